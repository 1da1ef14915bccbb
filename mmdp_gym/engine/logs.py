"""Report what happened in an episode as tables: its requests, its vehicles' legs, and what its stations charged."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.state import CANCELLED, NOBODY, PICKED_UP
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.errors import InputError

Columns = dict[str, np.ndarray]
_KINDS = np.array(["to_station", "to_customer", "occupied"])


def requests_of(simulation: Simulation, row: int) -> Columns:
    """Return one world's requests so far, with the columns that `DispatchEnv.requests` describes."""
    episode = simulation.state.episode[row]
    requests = simulation.state.requests[row, : episode["arrived"]]
    table = {name: requests[name].copy() for name in ("time_s", "origin", "destination")}
    served = requests["status"] == PICKED_UP
    closed_s = requests["time_s"] + requests["wait_s"]
    dropoff_s = closed_s + simulation.rules.boarding_s + requests["ride_s"]
    table["vehicle"] = np.where(served, requests["vehicle"], NOBODY)
    table["pickup_s"] = np.where(served, closed_s, np.nan)
    table["dropoff_s"] = np.where(served & (dropoff_s <= episode["now_s"]), dropoff_s, np.nan)
    if simulation.scenario.patience_s is not None:
        table["cancel_s"] = np.where(requests["status"] == CANCELLED, closed_s, np.nan)
    return table


def charging_of(simulation: Simulation, row: int) -> Columns:
    """Return what one world's stations have charged, with the columns that `DispatchEnv.charging` describes."""
    battery = simulation.scenario.battery
    if simulation.scenario.station_plugs is None or not (battery and simulation.options):
        raise InputError("Each station's charging is counted only with station_plugs. Give them a number.")
    stations = simulation.options.stations[row]
    return {
        "energy_kwh": stations["charged_m"] / 1000 * battery.kwh_per_km,
        "peak_kw": stations["most_charging"] * battery.charge_kw,
    }


class LegLog:
    """A leg log collects the legs that one world's vehicles drive. Call `note` after each step.

    ``options`` is what `Simulation.log_legs` returned.
    """

    def __init__(self, simulation: Simulation, options: Options, row: int) -> None:
        self._episode = simulation.state.episode[row]
        self._vehicles = simulation.state.vehicles[row]
        self._totals = options.episodes[row]
        self._latest, self._finished = np.split(options.legs[row], [len(self._vehicles)])
        self._collected: list[NDArray[np.void]] = []

    def note(self) -> None:
        """Move the finished legs out of the kernel's buffer, which has room for those of one step."""
        if count := self._totals["n_legs"]:
            self._collected.append(self._finished[:count].copy())
            self._totals["n_legs"] = 0

    def legs(self) -> Columns:
        """Return the legs so far, sorted by vehicle and time. ``end_s`` is NaN for a leg that is still under way."""
        now_s = self._episode["now_s"]
        latest = self._latest.copy()
        latest["distance_m"] -= (self._vehicles["arrive_s"] - now_s) * self._vehicles["speed_m_s"]
        legs = np.concatenate([*self._collected, latest[latest["end_s"] > latest["start_s"]]])
        legs = legs[np.lexsort((legs["start_s"], legs["vehicle"]))]
        legs["end_s"][legs["end_s"] > now_s] = np.nan
        names = ("vehicle", "kind", "request", "start_s", "end_s", "from_node", "to_node")
        columns = {name: _KINDS[legs[name]] if name == "kind" else legs[name] for name in names}
        return columns | {"distance_km": legs["distance_m"] / 1000}
