"""This module works out the stations' state at one moment, from the scenario, its outages and the snapshot."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_policies.live.situation import Vehicles, station_numbers
from mmdp_policies.live.snapshot import Snapshot

_DAY_S = 86_400


class Stations(NamedTuple):
    """For each station: its node, whether it is open, and its places and working plugs, infinite without a limit."""

    nodes: NDArray[np.int32]
    is_open: NDArray[np.bool_]
    capacity: NDArray[np.float64]
    plugs: NDArray[np.float64]


class StationReader:
    """A reader keeps what a scenario says of its stations. An outage that names stations closes them on every day."""

    def __init__(self, scenario: Scenario) -> None:
        self._numbers = station_numbers(scenario)
        self._nodes = scenario.stations
        self._has_battery = scenario.battery is not None
        self._capacity, self._plugs = (
            np.full(scenario.n_stations, np.inf) if limits is None else limits.astype(float)
            for limits in (scenario.station_capacity, scenario.station_plugs)
        )
        self._closures: list[tuple[float, float, list[int]]] = []
        refused = [name for name in ("speed_scale", "demand_scale") if getattr(scenario, name) != 1]
        refused += ["surges"] if scenario.surges else []
        for k, outage in enumerate(scenario.outages):
            if outage.vehicles:
                refused.append(f"the vehicles of outages[{k}]")
            if not isinstance(outage.stations, int) and outage.start_s < _DAY_S:
                closed = [j for j in outage.stations if isinstance(j, int)]
                closed += [j for j, name in enumerate(scenario.station_names) if name in outage.stations]
                self._closures.append((outage.start_s, outage.end_s, closed))
            elif outage.stations:
                refused.append(f"the stations of outages[{k}]")
        self._refused = ", ".join(refused)

    def open_at(self, time_s: float) -> NDArray[np.bool_]:
        """Tell which stations the scenario leaves open at ``time_s`` after a midnight."""
        is_open = np.ones(len(self._capacity), bool)
        for start_s, end_s, closed in self._closures:
            is_open[closed] &= not start_s <= time_s % _DAY_S < end_s
        return is_open

    def read(self, snapshot: Snapshot, vehicles: Vehicles, time_s: float, warnings: list[str]) -> Stations:
        """Return the state at ``time_s`` after a midnight. What the snapshot says overrules the scenario."""
        if self._refused:
            warnings.append(
                f"These settings are for simulations, and are not used: {self._refused}. A controller follows only "
                "outages that name their stations and begin within a day. Send the real state in the snapshot."
            )
        found = Stations(self._nodes, self.open_at(time_s), self._capacity.copy(), self._plugs.copy())
        for station in snapshot.get("stations") or ():
            if (j := self._numbers.get(station["id"])) is None:
                warnings.append(f"There is no station {station['id']!r}, so its state is left out.")
                continue
            if (is_open := station.get("open")) is not None:
                found.is_open[j] = is_open
            if (free := station.get("free_places")) is not None:
                is_there = (vehicles.nodes == self._nodes[j]) & (vehicles.to_free_s == 0) & ~vehicles.occupied
                found.capacity[j] = free + is_there.sum()
            if (plugs := station.get("plugs")) is not None:
                found.plugs[j] = plugs
        if not self._has_battery and any(
            station.get("plugs") is not None for station in snapshot.get("stations") or ()
        ):
            warnings.append("The scenario has no battery, so the stations' plugs are not used.")
        return found
