"""Where stations may stand, and the scenario that a choice of them gives."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario, ServiceArea
from mmdp_gym.aliases import ArrayLike
from mmdp_gym.data import read_stations
from mmdp_gym.data.fitting.snapping import Snapper
from mmdp_gym.data.geo import places
from mmdp_gym.errors import unknown
from mmdp_gym.files import PathLike
from mmdp_lab.planning.medians import k_medians
from mmdp_lab.results.cases import distinct
from mmdp_policies.dispatchers.geography import demand_points

_POINTS = 1536
_MOST_SITES = 8000
_SNAP_M = 250.0
_NEW_NAMES = ("Near ", "Site at node ")


def _read_places(world: Scenario, file: PathLike, notes: list[str]) -> dict[int, tuple[str, float]]:
    """Each node that a file's places fall on, with its name and its capacity."""
    if not world.network.crs:
        raise InputError(f"{world!r} is no real place, so {file} cannot be laid on it. Leave the file out.")
    listed = read_stations(file)
    snapper = Snapper(world.network, _SNAP_M)
    nodes = snapper.nodes(listed.positions)
    if (nodes < 0).all():
        raise snapper.missed(f"place of {file}", listed.positions)
    off = int((nodes < 0).sum()) + listed.dropped.get("off the map", 0)
    if dropped := listed.dropped | ({"off the map": off} if off else {}):
        notes.append(f"Places of {Path(file).name} left out ({places.listing(dropped)}).")
    rows = {int(node): np.flatnonzero(nodes == node) for node in np.unique(nodes[nodes >= 0])}
    return {
        node: (min(listed.names[k] or listed.ids[k] for k in at), listed.capacity[at].sum())
        for node, at in rows.items()
    }


def _pinned(world: Scenario, pins: Iterable[Any], notes: list[str]) -> dict[int, tuple[str, float]]:
    """A pin is ``"all"``, a station's name or number, or a file of places."""
    found = dict[int, tuple[str, float]]()
    names = list(world.station_names)
    for pin in map(str, pins):
        if pin in names or pin == "all":
            numbers = [j for j in range(world.n_stations) if pin not in names or names[j] == pin]
        elif pin.isdecimal() and int(pin) < world.n_stations:
            numbers = [int(pin)]
        elif Path(pin).is_file():
            found |= _read_places(world, pin, notes)
            continue
        else:
            hint = unknown("station", pin, names).args[0].partition(" Choose from")[0].removesuffix(" There are none.")
            raise InputError(f"{hint} Pin a station's name, its number below {world.n_stations}, all, or a file.")
        found |= {int(world.stations[j]): ("", np.nan) for j in numbers}
    return found


def _named_in_surprises(world: Scenario) -> list[str]:
    """A station that an outage or a surge names must stay."""
    named = [j for outage in world.outages if not isinstance(outage.stations, int) for j in outage.stations]
    if not all(isinstance(station, str) for station in named):
        raise InputError(
            "An outage lists stations by number, which siting changes. List them by name, or give a count."
        )
    return [name for name in (*named, *(surge.node for surge in world.surges)) if isinstance(name, str)]


class Sites:
    """A layout is an array of nodes, with the pinned ones first."""

    def __init__(self, world: Scenario, allowed: PathLike | None, pins: Iterable[Any], notes: list[str]) -> None:
        self._world = world
        area = ServiceArea(world)
        pinned = _pinned(world, [*pins, *_named_in_surprises(world)], notes)
        listed = {} if allowed is None else _read_places(world, allowed, notes)
        names = world.station_names or [""] * world.n_stations
        capacity = world.station_capacity
        present = zip(names, np.full(len(names), np.nan) if capacity is None else capacity, strict=True)
        self._known = dict(zip(world.stations.tolist(), present, strict=True))
        for node, (name, room) in (listed | pinned).items():  # a station that exists keeps what it has
            own_name, own_room = self._known.get(node, ("", np.nan))
            self._known[node] = own_name or name, own_room if own_room >= 0 else room
        self.pinned = np.array(list(pinned), np.int64)
        self.points = demand_points(world.without_future(), _POINTS)
        self.weights = world.demand.overall(self.points.shares)
        free = np.array(list(listed), np.int64)
        if allowed is None:
            every = np.arange(0, world.network.n_nodes, world.network.n_nodes // _MOST_SITES + 1)
            free = np.concatenate([every, self.points.nodes, world.stations])
        if allowed is None and world.battery:  # a job may end at any station, so none may lie farther out than today's
            remote_s = area.times_between(self.points.nodes, free).max(axis=0)
            free = free[remote_s <= area.times_between(self.points.nodes, world.stations).max()]
        self.nodes = np.union1d(free, self.pinned)
        self.times_s = area.times_between(self.nodes, self.points.nodes).astype(np.float32)

    def medians(
        self, count: int, weights: ArrayLike = None, start: Any = None, hold: bool = False
    ) -> NDArray[np.int64]:
        """The k-medians from ``start``, which stays whole with ``hold``."""
        given = np.searchsorted(self.nodes, self.pinned if start is None else start)
        weights = self.weights if weights is None else weights
        return self.nodes[k_medians(self.times_s, weights, count, given, len(given) if hold else len(self.pinned))]

    def scenario(self, layout: Any, n_vehicles: int) -> Scenario:
        """New stations get the usual capacity, and then as many more places as the fleet needs."""
        known = [self._known.get(node, ("", np.nan)) for node in layout.tolist()]
        capacity = None
        if self._world.station_capacity is not None:
            given = np.array([room for _, room in known], float)
            capacity = np.where(given >= 0, given, np.ceil(np.median(self._world.station_capacity))).astype(int)
            growing = np.flatnonzero(~(given >= 0)) if not (given >= 0).all() else np.arange(len(layout))
            np.add.at(capacity, np.resize(growing, max(n_vehicles - capacity.sum(), 0)), 1)
        plugs = self._world.station_plugs
        if plugs is not None:
            own = dict(zip(self._world.stations.tolist(), plugs.tolist(), strict=True))
            plugs = np.array([own.get(node, max(round(np.median(plugs)), 1)) for node in layout.tolist()])
        names = distinct(name or self._new_name(node) for node, (name, _) in zip(layout.tolist(), known, strict=True))
        stations = {
            "stations": layout,
            "station_names": tuple(names),
            "station_capacity": capacity,
            "station_plugs": plugs,
        }
        return self._world.replace(**stations, n_vehicles=n_vehicles)

    def _new_name(self, node: int) -> str:
        named = [known for known, (name, _) in self._known.items() if name and not name.startswith(_NEW_NAMES)]
        if not named:
            return f"Site at node {node}"
        positions = self._world.network.positions
        return f"Near {self._known[named[np.hypot(*(positions[named] - positions[node]).T).argmin()]][0]}"
