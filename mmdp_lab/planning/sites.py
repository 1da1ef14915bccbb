"""This module determines where stations may stand, and builds the scenario for a choice of those sites."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario, ServiceArea
from mmdp_gym.data import read_stations
from mmdp_gym.data.fitting.snapping import Snapper
from mmdp_gym.data.geo import places
from mmdp_gym.errors import unknown
from mmdp_gym.files import PathLike
from mmdp_lab.planning.conditions import Conditions, relocated_outages
from mmdp_lab.planning.medians import k_medians
from mmdp_lab.results.cases import distinct
from mmdp_policies.dispatchers.geography import demand_points

Layout = NDArray[np.int64]
_MAX_POINTS = 1536  # this and the next bound the table of travel times; set by hand
_MAX_SITES = 8000
_SNAP_M = 250.0  # a listed place that is farther from every node is left out
_GENERATED_NAMES = ("Near ", "Site at node ")


class _Place(NamedTuple):
    """A place is what is known of a site. An empty name and a capacity of NaN mean that they are unknown."""

    name: str = ""
    capacity: float = np.nan


def _read_places(scenario: Scenario, file: PathLike, notes: list[str]) -> dict[int, _Place]:
    """Snap the places in a file to the network, and return them by node. Dropped places are reported in ``notes``."""
    if not scenario.network.crs:
        raise InputError(f"{scenario!r} is no real place, so {file} cannot be laid on it. Leave the file out.")
    listed = read_stations(file)
    snapper = Snapper(scenario.network, _SNAP_M)
    nodes = snapper.nodes(listed.positions)
    if (nodes < 0).all():
        raise snapper.missed(f"place of {file}", listed.positions)
    off = int((nodes < 0).sum()) + listed.dropped.get("off the map", 0)
    if dropped := listed.dropped | ({"off the map": off} if off else {}):
        notes.append(f"Places of {Path(file).name} left out ({places.listing(dropped)}).")
    found = {}
    for node in np.unique(nodes[nodes >= 0]).tolist():
        rows = np.flatnonzero(nodes == node)
        found[node] = _Place(min(listed.names[k] or listed.ids[k] for k in rows), listed.capacity[rows].sum())
    return found


def _pinned_places(scenario: Scenario, pins: Iterable[object], notes: list[str]) -> dict[int, _Place]:
    """Return the places at which a station must stand, by node.

    A pin is ``"all"``, a station's name or number, or a file of places.
    """
    found: dict[int, _Place] = {}
    names = list(scenario.station_names)
    for pin in map(str, pins):
        if pin in names or pin == "all":
            numbers = [j for j in range(scenario.n_stations) if pin not in names or names[j] == pin]
        elif pin.isdecimal() and int(pin) < scenario.n_stations:
            numbers = [int(pin)]
        elif Path(pin).is_file():
            found |= _read_places(scenario, pin, notes)
            continue
        else:
            hint = unknown("station", pin, names).args[0].partition(" Choose from")[0].removesuffix(" There are none.")
            raise InputError(f"{hint} Pin a station's name, its number below {scenario.n_stations}, all, or a file.")
        found |= {int(scenario.stations[j]): _Place() for j in numbers}
    return found


class Sites:
    """The sites are the nodes at which a plan may put a station.

    A layout is a choice of sites: an array of nodes, with the pinned ones first. ``allowed`` is a file of the permitted
    places, and without it the sites are spread over the whole network. ``pins`` says which stations must stay. So must
    those that the ``conditions`` close, and those after which the scenario's surges are named. Remarks for the user are
    appended to ``notes``.

    Attributes
    ----------
    nodes
        All sites, in ascending order.
    pinned
        The sites that every layout contains.
    points
        The clusters of nodes that stand for the demand.
    weights
        Each point's share of the requests.
    times_s
        The travel times, with shape (sites, points).
    """

    def __init__(
        self,
        scenario: Scenario,
        allowed: PathLike | None,
        pins: Iterable[object],
        conditions: Conditions,
        notes: list[str],
    ) -> None:
        self._scenario = scenario
        self._conditions = conditions
        area = ServiceArea(scenario)
        pinned = _pinned_places(scenario, [*pins, *(s.node for s in scenario.surges if isinstance(s.node, str))], notes)
        pinned = dict.fromkeys(conditions.closed_nodes, _Place()) | pinned
        listed = {} if allowed is None else _read_places(scenario, allowed, notes)
        names = scenario.station_names or [""] * scenario.n_stations
        capacity = scenario.station_capacity
        present = map(_Place, names, np.full(len(names), np.nan) if capacity is None else capacity)
        self._known = dict(zip(scenario.stations.tolist(), present, strict=True))
        for node, place in (listed | pinned).items():  # an existing station keeps its name and capacity
            own = self._known.get(node, _Place())
            self._known[node] = _Place(own.name or place.name, own.capacity if own.capacity >= 0 else place.capacity)
        self.pinned = np.array(list(pinned), np.int64)
        self.points = demand_points(scenario.without_future(), _MAX_POINTS)
        self.weights = scenario.demand.overall(self.points.shares)
        candidates = np.array(list(listed), np.int64)
        if allowed is None:
            spread = np.arange(0, scenario.network.n_nodes, scenario.network.n_nodes // _MAX_SITES + 1)
            candidates = np.concatenate([spread, self.points.nodes, scenario.stations])
        if allowed is None and scenario.battery:  # a battery must reach any station, so allow none more remote
            remote_s = area.times_between(self.points.nodes, candidates).max(axis=0)
            candidates = candidates[remote_s <= area.times_between(self.points.nodes, scenario.stations).max()]
        self.nodes = np.union1d(candidates, self.pinned)
        self.times_s = area.times_between(self.nodes, self.points.nodes).astype(np.float32)

    def medians(self, count: int, weights: NDArray[np.float64], start: Layout, n_fixed: int) -> Layout:
        """Return a k-medians layout of up to ``count`` stations for these ``weights`` of the points.

        The search begins with the layout ``start``, and keeps its first ``n_fixed`` stations in place.
        """
        return self.nodes[k_medians(self.times_s, weights, count, np.searchsorted(self.nodes, start), n_fixed)]

    def scenario(self, layout: Layout, n_vehicles: int) -> Scenario:
        """Return the scenario with this layout and fleet.

        Existing stations keep their name, capacity and plugs, and new stations get the median of the existing ones. If
        the fleet does not fit under some condition, places are added in turn to the stations of unknown capacity, or
        else to all stations.
        """
        known = [self._known.get(node, _Place()) for node in layout.tolist()]
        plugs = self._scenario.station_plugs
        if plugs is not None:
            own = dict(zip(self._scenario.stations.tolist(), plugs.tolist(), strict=True))
            plugs = np.array([own.get(node, max(round(np.median(plugs)), 1)) for node in layout.tolist()])
        names = distinct(name or self._new_name(node) for node, (name, _) in zip(layout.tolist(), known, strict=True))
        outages = relocated_outages(self._scenario, layout.tolist(), names)
        changes = {"station_names": tuple(names), "station_plugs": plugs, "station_capacity": None, "outages": outages}
        unlimited = self._scenario.replace(stations=layout, n_vehicles=n_vehicles, **changes)
        self._conditions.scenarios(unlimited)  # This refuses a layout of which an outage closes every station.
        if self._scenario.station_capacity is None:
            return unlimited
        given = np.array([place.capacity for place in known], float)
        capacity = np.where(given >= 0, given, np.ceil(np.median(self._scenario.station_capacity))).astype(int)
        growing = np.arange(len(layout)) if (given >= 0).all() else np.flatnonzero(~(given >= 0))
        np.add.at(capacity, np.resize(growing, max(n_vehicles - capacity.sum(), 0)), 1)
        while True:
            try:
                return self._conditions.scenarios(unlimited.replace(station_capacity=capacity))[0]
            except InputError:  # The stations that stay open in an outage do not hold the fleet.
                capacity = capacity + 1

    def _new_name(self, node: int) -> str:
        """Name a new station after the nearest place that has a name of its own."""
        named = [known for known, (name, _) in self._known.items() if name and not name.startswith(_GENERATED_NAMES)]
        if not named:
            return f"Site at node {node}"
        positions = self._scenario.network.positions
        return f"Near {self._known[named[np.hypot(*(positions[named] - positions[node]).T).argmin()]].name}"
