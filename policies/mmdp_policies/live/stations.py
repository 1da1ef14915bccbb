"""This module works out the stations' state at one moment, from the scenario, its outages and the snapshot."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.world.demand import DAY_S
from mmdp_policies.live.situation import Vehicles, station_numbers
from mmdp_policies.live.snapshot import Snapshot


class Stations(NamedTuple):
    """For each station: whether it is open, and the fleet's places and working plugs, infinite without a limit."""

    is_open: NDArray[np.bool_]
    places: NDArray[np.float64]
    plugs: NDArray[np.float64]


class StationReader:
    """A reader keeps what a scenario says of its stations. An outage that names stations closes them on every day."""

    def __init__(self, scenario: Scenario) -> None:
        self._numbers = station_numbers(scenario)
        self._nodes = scenario.stations
        self._has_battery = scenario.battery is not None
        self._places, self._plugs = (
            np.full(scenario.n_stations, np.inf) if limits is None else limits.astype(float)
            for limits in (scenario.station_capacity, scenario.station_plugs)
        )
        self._closures: list[tuple[float, float, list[int]]] = []
        refused = [name for name in ("speed_scale", "demand_scale") if getattr(scenario, name) != 1]
        refused += ["surges"] if scenario.surges else []
        for k, outage in enumerate(scenario.outages):
            if outage.vehicles:
                refused.append(f"the vehicles of outages[{k}]")
            if not isinstance(outage.stations, int) and outage.start_s < DAY_S:
                names = scenario.station_names
                closed = [names.index(name) if isinstance(name, str) else name for name in outage.stations]
                self._closures.append((outage.start_s, outage.end_s, closed))
            elif outage.stations:
                refused.append(f"the stations of outages[{k}]")
        self._refused = ", ".join(refused)

    def read(self, snapshot: Snapshot, vehicles: Vehicles, time_s: float, warnings: list[str]) -> Stations:
        """Return the state at ``time_s`` after a midnight. What the snapshot says overrules the scenario."""
        if self._refused:
            warnings.append(
                f"These settings are for simulations, and are not used: {self._refused}. A controller follows only "
                "outages that name their stations and begin within a day. Send the real state in the snapshot."
            )
        found = Stations(np.ones(len(self._places), bool), self._places.copy(), self._plugs.copy())
        for start_s, end_s, closed in self._closures:
            found.is_open[closed] &= not start_s <= time_s % DAY_S < end_s
        for station in snapshot.get("stations") or ():
            if (j := self._numbers.get(station["id"])) is None:
                warnings.append(f"There is no station {station['id']!r}, so its state is left out.")
                continue
            if (is_open := station.get("open")) is not None:
                found.is_open[j] = is_open
            if (free := station.get("free_places")) is not None:
                is_there = (vehicles.nodes == self._nodes[j]) & (vehicles.to_free_s == 0) & ~vehicles.occupied
                found.places[j] = free + is_there.sum()
            if (plugs := station.get("plugs")) is not None:
                found.plugs[j] = plugs
        if not self._has_battery and any(
            station.get("plugs") is not None for station in snapshot.get("stations") or ()
        ):
            warnings.append("The scenario has no battery, so the stations' plugs are not used.")
        return found
