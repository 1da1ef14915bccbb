"""An episode's figures, from the kernel's tallies."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.area import full_range_m
from mmdp_gym.engine.state import EPISODE, WAITING, State
from mmdp_gym.world.scenario import Scenario


def tallies(state: State, b: int) -> dict[str, Any]:
    """World ``b``'s counters as plain numbers."""
    return dict(zip(EPISODE.names or (), state.episode.item(b), strict=True))


def waits_s(state: State, b: int) -> NDArray[np.float64]:
    """The wait of every request so far. One that still waits counts up to now."""
    requests = state.requests[b, : state.episode["arrived"][b]]
    so_far_s = state.episode["now_s"][b] - requests["time_s"]
    return np.where(requests["status"] == WAITING, so_far_s, requests["wait_s"])


def _percentile_95(values: NDArray[np.float64]) -> float:
    """As `numpy.percentile`, whose overhead would cost as much as a whole episode."""
    if not len(values):
        return 0.0
    below, share = divmod(0.95 * (len(values) - 1), 1)
    values.sort()
    return (1 - share) * values.item(int(below)) + share * values.item(min(int(below) + 1, len(values) - 1))


def episode_metrics(scenario: Scenario, state: State, b: int) -> dict[str, float]:
    """The metrics of world ``b`` so far. A mean over nothing is 0."""
    tally = tallies(state, b)
    fleet_km = (tally["entered_m"] - tally["ahead_m"]) / 1000
    metrics = {
        "wait_time_s": tally["waited_s"] / max(tally["arrived"], 1),
        "waiting_customers": tally["waited_s"] / (tally["now_s"] or 1),
        "customer_dispatch_time_s": tally["customer_dispatch_s"] / max(tally["customer_dispatches"], 1),
        "station_dispatch_time_s": tally["station_dispatch_s"] / max(tally["station_dispatches"], 1),
        "inter_vehicle_distance_m": tally["spread_m"] / max(tally["surveys"], 1),
        "travel_distance_km": fleet_km / scenario.n_vehicles,
        "wait_time_p95_s": _percentile_95(waits_s(state, b)),
        "empty_distance_km": (tally["empty_entered_m"] - tally["empty_ahead_m"]) / 1000 / scenario.n_vehicles,
        "requests": tally["arrived"],
        "picked_up": tally["picked_up"],
        "cancelled": tally["cancelled"],
        "still_waiting": tally["arrived"] - tally["queue_head"],
    }
    if scenario.battery:
        metrics["energy_kwh"] = fleet_km * scenario.battery.kwh_per_km
        metrics["lowest_charge"] = tally["lowest_charge_m"] / full_range_m(scenario)
    if scenario.station_capacity is not None:
        metrics["station_overflows"] = tally["overflows"]
    return metrics
