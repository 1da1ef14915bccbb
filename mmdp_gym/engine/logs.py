"""What happened in an episode: its requests, the legs that its vehicles drove, and what its stations charged."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.state import CANCELLED, NOBODY, PICKED_UP
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.errors import InputError

Columns = dict[str, NDArray[Any]]
_KINDS = np.array(["to_station", "to_customer", "occupied"])


def requests_of(simulation: Simulation, b: int) -> Columns:
    """`DispatchEnv.requests` of one world."""
    episode = simulation.state.episode[b]
    rows = simulation.state.requests[b, : episode["arrived"]]
    table = {name: rows[name].copy() for name in ("time_s", "origin", "destination")}
    served = rows["status"] == PICKED_UP
    closed_s = rows["time_s"] + rows["wait_s"]
    dropoff_s = closed_s + simulation.rules.boarding_s + rows["ride_s"]
    table["vehicle"] = np.where(served, rows["vehicle"], NOBODY)
    table["pickup_s"] = np.where(served, closed_s, np.nan)
    table["dropoff_s"] = np.where(served & (dropoff_s <= episode["now_s"]), dropoff_s, np.nan)
    if simulation.scenario.patience_s is not None:
        table["cancel_s"] = np.where(rows["status"] == CANCELLED, closed_s, np.nan)
    return table


def charging_of(simulation: Simulation, b: int) -> Columns:
    """`DispatchEnv.charging` of one world."""
    battery = simulation.scenario.battery
    if simulation.scenario.station_plugs is None or not (battery and simulation.options):
        raise InputError("Each station's charging is counted only with station_plugs. Give them a number.")
    stations = simulation.options.stations[b]
    return {
        "energy_kwh": stations["charged_m"] / 1000 * battery.kwh_per_km,
        "peak_kw": stations["most_charging"] * battery.charge_kw,
    }


class LegLog:
    """Collects the legs of one world of a simulation that logs them. Call `note` after each step."""

    def __init__(self, simulation: Simulation, b: int) -> None:
        options: Any = simulation.options
        self._simulation = simulation
        self._b = b
        self._tally = options.episodes[b]
        self._latest, self._finished = np.split(options.legs[b], [simulation.shape[1]])
        self._parts: list[NDArray[Any]] = []

    def note(self) -> None:
        if count := self._tally["n_legs"]:
            self._parts.append(self._finished[:count].copy())
            self._tally["n_legs"] = 0

    def legs(self) -> Columns:
        """Each stretch that a vehicle drove towards one goal. ``end_s`` is NaN for one that is still under way."""
        now_s = self._simulation.state.episode["now_s"][self._b]
        vehicles = self._simulation.state.vehicles[self._b]
        latest = self._latest.copy()
        latest["distance_m"] -= (vehicles["arrive_s"] - now_s) * vehicles["speed_m_s"]
        legs = np.concatenate([*self._parts, latest[latest["end_s"] > latest["start_s"]]])
        legs = legs[np.lexsort((legs["start_s"], legs["vehicle"]))]
        legs["end_s"][legs["end_s"] > now_s] = np.nan
        names = ("vehicle", "kind", "request", "start_s", "end_s", "from_node", "to_node")
        columns = {name: _KINDS[legs[name]] if name == "kind" else legs[name] for name in names}
        return columns | {"distance_km": legs["distance_m"] / 1000}
