"""This module splits the cost of a day into its items, each a quantity times a price."""

from typing import Any

from mmdp_gym import Prices, Scenario
from mmdp_lab.results.result import Result


def daily_costs(scenario: Scenario, result: Result, paid_days: float) -> list[dict[str, Any]]:
    """List the items of a mean day of the result, whose episodes together last ``paid_days``.

    Each has its ``item``, ``quantity``, ``unit``, ``price`` and ``cost``. An item that has no price is listed too, so
    that a reader sees what the total leaves out.
    """
    prices = scenario.prices or Prices()
    fleet = scenario.n_vehicles
    items: list[tuple[str, float, str, float]] = [("vehicles", fleet, "vehicles", prices.vehicle_day)]
    if battery := scenario.battery:
        plugs = fleet if scenario.station_plugs is None else scenario.station_plugs.sum()
        items.append(("batteries", fleet * battery.capacity_kwh, "kWh of capacity", prices.battery_kwh_day))
        items.append(("plugs", plugs, "plugs", prices.plug_day))
    items.append(("stations", scenario.n_stations, "stations", prices.station_day))
    items.append(("driving", fleet * result["travel_distance_km"].sum() / paid_days, "km", prices.km))
    if battery:
        items.append(("energy", result["energy_kwh"].sum() / paid_days, "kWh", prices.kwh))
    return [
        {"item": item, "quantity": float(quantity), "unit": unit, "price": price, "cost": float(quantity * price)}
        for item, quantity, unit, price in items
    ]
