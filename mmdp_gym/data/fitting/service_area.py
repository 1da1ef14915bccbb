"""Cut the trips, the stations and the streets of an import to a service area.

The area is an `Outline`, or else the fastest routes between the *places*: the nodes at which the history's trips start
and end, and the stations. Only those places decide which streets stay, so the map tells nothing of the replayed days.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mmdp_gym.data.fitting.demand import Requests, busiest_stations
from mmdp_gym.data.fitting.needed_streets import connected_inside, on_routes, subnetwork
from mmdp_gym.data.fitting.snapping import LESS_BUSY, Snapper
from mmdp_gym.data.geo import places
from mmdp_gym.data.geo.outline import Outline
from mmdp_gym.data.geo.zones import NO_ZONE
from mmdp_gym.data.stations.reading import Stations
from mmdp_gym.data.trips.reading import Trips
from mmdp_gym.errors import InputError

OUTSIDE = "outside the service area"


class Cut(NamedTuple):
    """This record holds a snapper of the streets that stay, and the trips on them, also as requests between nodes."""

    snapper: Snapper
    trips: Trips
    requests: Requests


def _has_point(trips: Trips) -> NDArray[np.bool_]:
    """Mark the (trips, 2) origins and destinations that have a point of their own, and not only a zone."""
    return np.ones((len(trips), 2), bool) if trips.zones is None else trips.zones.ends == NO_ZONE


def trips_inside(trips: Trips, outline: Outline) -> Trips:
    """Drop the trips that start or end at a point outside. An end in a zone is judged later, when it has a node."""
    inside = np.column_stack([outline.holds(trips.origins), outline.holds(trips.destinations)]) | ~_has_point(trips)
    if not (is_whole := inside[:, 0] & inside[:, 1]).any():
        raise outline.missed("whole trip", trips.origins)
    return trips.without(~is_whole, OUTSIDE)


def _without(listed: Stations, rows: NDArray[np.bool_], reason: str) -> Stations:
    """Drop and count some stations. The result serves to place stations, and not to look up those of trips."""
    dropped = dict(listed.dropped)
    kept = places.drop_rows(len(listed), [(reason, rows)], dropped)
    ids, names = (tuple(compress(labels, kept)) for labels in (listed.ids, listed.names))
    return Stations(ids, names, listed.positions[kept], listed.capacity[kept], dropped)


def stations_inside(listed: Stations, outline: Outline) -> Stations:
    if not (inside := outline.holds(listed.positions)).any():
        raise outline.missed("station", listed.positions)
    return _without(listed, ~inside, OUTSIDE)


def busiest_sites(whole: Cut, first_day: np.datetime64 | None, listed: Stations, count: int | None) -> Stations:
    """Keep the stations at the ``count`` busiest nodes, so that no street stays for a station that is left out."""
    nodes = whole.snapper.nodes(listed.positions)
    distinct = np.unique(nodes[nodes >= 0])
    if count is None or len(distinct) <= count:
        return listed
    origins = whole.requests.origins[_is_history(whole.requests, first_day)]
    chosen = distinct[busiest_stations(whole.snapper.network, distinct, origins, count)]
    return _without(listed, (nodes >= 0) & ~np.isin(nodes, chosen), LESS_BUSY)


def _moved_onto(
    kept: NDArray[np.bool_], snapper: Snapper, nodes: NDArray[np.int32], degrees: NDArray[np.float64]
) -> NDArray[np.int32]:
    """Replace each node that is not kept by the kept node nearest to its point, or by -1 if none is near enough."""
    lost = ~kept[nodes]
    moved = nodes.copy()
    if lost.any():
        points = places.transform(degrees[lost], places.DEGREES, snapper.network.crs)
        nearest = KDTree(snapper.network.positions[kept]).query(points, distance_upper_bound=snapper.snap_m)[1]
        moved[lost] = np.r_[np.flatnonzero(kept), -1][nearest]
    return moved


def _ends(snapper: Snapper, trips: Trips, requests: Requests) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Return the (trips, 2) nodes and the (trips, 2, 2) points of the trips' ends. A zone's end lies at its node."""
    nodes = np.column_stack([requests.origins, requests.destinations])
    degrees = np.stack([trips.origins, trips.destinations], axis=1)
    in_zone = ~_has_point(trips)
    degrees[in_zone] = places.transform(snapper.network.positions, snapper.network.crs, places.DEGREES)[nodes[in_zone]]
    return nodes, degrees


def _is_history(requests: Requests, first_day: np.datetime64 | None) -> NDArray[np.bool_]:
    is_history = np.ones(len(requests.days), bool) if first_day is None else requests.days < first_day
    if not is_history.any():
        raise InputError(f"The service area has no trips before --replay-from {first_day}. Choose a later day.")
    return is_history


def _cut(whole: Cut, kept: NDArray[np.bool_], first_day: np.datetime64 | None, notes: list[str]) -> Cut:
    """Keep the marked nodes. Any other end of a trip moves to the nearest within reach, or the trip is lost."""
    snapper, trips, requests = whole
    if kept.sum() < 2:
        raise InputError("The service area would hold a single node. Give larger polygons, or leave it out.")
    nodes, degrees = _ends(*whole)
    moved = _moved_onto(kept, snapper, nodes, degrees)
    lost = moved.min(axis=1) < 0
    replayed = ~_is_history(requests, first_day)
    if replayed.any() and lost[replayed].all():
        raise InputError(
            "No replayed trip lies near the streets that the history needs. Give --service-area polygons that hold "
            "them, or a later --replay-from."
        )
    if (changed := (moved != nodes).any(axis=1)).any():
        notes.append(
            f"{changed.sum():,} of the {replayed.sum():,} replayed trips start or end off the streets that were kept. "
            f"{(changed & ~lost).sum():,} moved to a node within {snapper.snap_m:g} m (--snap), and {lost.sum():,} are "
            "dropped. Polygons for --service-area can take in more streets."
        )
    origins, destinations = (np.cumsum(kept, dtype=np.int32) - 1)[moved].T
    requests = requests._replace(origins=origins, destinations=destinations).where(~lost)
    return Cut(replace(snapper, network=subnetwork(snapper.network, kept)), trips.without(lost, OUTSIDE), requests)


def cut_to_routes(whole: Cut, first_day: np.datetime64 | None, stations: Stations | None, notes: list[str]) -> Cut:
    """Keep the fastest routes between the history's places."""
    network = whole.snapper.network
    history = whole.requests.where(_is_history(whole.requests, first_day))
    needed = np.union1d(history.origins, history.destinations)
    if stations is not None:
        nodes = whole.snapper.nodes(stations.positions)
        needed = np.union1d(needed, nodes[nodes >= 0])
    kept = on_routes(network, needed, network.times_s)
    notes.append(
        f"The service area keeps {kept.sum():,} of the {network.n_nodes:,} nodes: the fastest routes between the "
        f"{len(needed):,} places of the history's trips and the stations. Times between those places are unchanged."
    )
    return _cut(whole, kept, first_day, notes)


def cut_to_outline(
    whole: Cut, outline: Outline, first_day: np.datetime64 | None, stations: Stations | None, notes: list[str]
) -> Cut:
    """Keep the streets inside the outline, and those outside without which its places could not reach each other.

    A trip or a station takes the nearest node inside. If there is none within reach, it keeps its node outside.
    """
    snapper, trips, requests = whole
    network = snapper.network
    node_degrees = places.transform(network.positions, network.crs, places.DEGREES)
    if not (inside := outline.holds(node_degrees)).any():
        raise outline.missed("street", node_degrees)
    nodes, degrees = _ends(*whole)
    if (is_outside := ~(inside[nodes] | _has_point(trips)).min(axis=1)).all():
        raise outline.missed("whole trip", trips.origins)
    moved = _moved_onto(inside, snapper, nodes, degrees)
    origins, destinations = np.where(moved < 0, nodes, moved).T
    requests = requests._replace(origins=origins, destinations=destinations).where(~is_outside)
    trips = trips.without(is_outside, OUTSIDE)
    history = requests.where(_is_history(requests, first_day))
    needed = np.r_[history.origins, history.destinations]
    if stations is not None:
        nodes = snapper.nodes(stations.positions)
        moved = _moved_onto(inside, snapper, nodes[nodes >= 0], stations.positions[nodes >= 0])
        needed = np.r_[needed, np.where(moved < 0, nodes[nodes >= 0], moved)]
    kept = connected_inside(network, inside, np.unique(needed))
    n_outside = trips.dropped.get(OUTSIDE, 0)
    notes.append(
        f"The service area keeps {kept.sum():,} of the {network.n_nodes:,} nodes, and leaves out {n_outside:,} trips "
        f"({n_outside / (n_outside + len(trips)):.0%}) that start or end outside it. Vehicles take no short cuts "
        "outside it, so a drive may be longer than on the whole map."
    )
    if n_joining := np.count_nonzero(kept & ~inside):
        notes.append(
            f"{n_joining:,} of those nodes lie outside the polygons. Without them, some trips or stations inside "
            "could not reach the others."
        )
    if n_cut_off := np.count_nonzero(inside & ~kept):
        notes.append(f"{n_cut_off:,} nodes inside the polygons are cut off from the rest, and are left out.")
    return _cut(Cut(snapper, trips, requests), kept, first_day, notes)
