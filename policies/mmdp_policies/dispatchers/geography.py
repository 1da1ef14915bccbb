"""This module measures a scenario: where its demand lies, which stations serve it best, and how near a vehicle can be.

Policies derive their defaults from these scales, so that the same numbers suit any map. The ids ``MMDP-Rebalance-v0``
and ``-v1`` and stored agents depend on the results, so they must not change.
"""

import heapq
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables

_MOST_RANKED = 512  # Ranking takes a time in proportion to this times the number of stations.
_LEAST_FREE = 0.1  # This share of the fleet counts as free even where the demand exceeds the fleet.
POINTS = 192  # The nodes are clustered into this many demand points. It was set by hand.


class Points(NamedTuple):
    """A demand point is a cluster of the nodes at which requests start.

    Attributes
    ----------
    nodes
        For each point, a node near its centre.
    shares
        For each (period, point), its share of the requests.
    cells
        For each node, its point. A node without requests may have the number of points instead.
    """

    nodes: NDArray[np.int64]
    shares: NDArray[np.float64]
    cells: NDArray[np.int64]

    def sums(self, by_node: NDArray[np.float64]) -> NDArray[Any]:
        """Add up one value for each node into one for each point."""
        return np.bincount(self.cells, by_node, len(self.nodes))[: len(self.nodes)]


class Scales(NamedTuple):
    """These figures give a scenario's own units of time and size.

    Attributes
    ----------
    ranking
        The stations in order of use. Each is the one that, added to those before it, shortens the mean drive to a
        request most.
    free
        The mean number of vehicles that carry nobody.
    response_s
        The *response time*: the mean drive to a request, if the free vehicles stood at the first stations of the
        ranking.
    speed_m_s
        The network's mean speed.
    """

    ranking: NDArray[np.int64]
    free: float
    response_s: float
    speed_m_s: float


@lru_cache(maxsize=8)
def demand_points(scenario: Scenario, most: int) -> Points:
    """Make up to ``most`` points by cutting the most spread-out cluster in two, again and again. Nothing is random."""
    p_origin = scenario.demand.p_origin
    positions = scenario.network.positions
    weights = scenario.demand.overall(p_origin) + 1e-3 * p_origin.mean(axis=0)

    def entry(members: NDArray[np.intp]) -> tuple[float, int, NDArray[np.intp], NDArray[np.float64]]:
        offsets = positions[members] - np.average(positions[members], axis=0, weights=weights[members])
        spread = float(weights[members] @ (offsets**2).sum(axis=1)) if np.ptp(offsets, axis=0).any() else 0.0
        return -spread, int(members[0]), members, offsets

    clusters = [entry(np.flatnonzero(weights))]
    while len(clusters) < most and clusters[0][0] < -1e-12:
        _, _, members, offsets = heapq.heappop(clusters)
        along = offsets[:, ((weights[members] @ offsets**2) * (np.ptp(offsets, axis=0) > 0)).argmax()]
        beyond = along > 0
        if beyond.all() or not beyond.any():  # one node has all the weight, but for rounding
            beyond = along > along.min()
        for half in (members[beyond], members[~beyond]):
            heapq.heappush(clusters, entry(half))
    nodes = [members[(offsets**2).sum(axis=1).argmin()] for _, _, members, offsets in clusters]
    cells = np.full(len(weights), len(clusters))
    for k, (_, _, members, _) in enumerate(clusters):
        cells[members] = k
    return Points(
        np.array(nodes), np.column_stack([p_origin[:, members].sum(axis=1) for _, _, members, _ in clusters]), cells
    )


def station_points(scenario: Scenario, stations: NDArray[np.int64]) -> Points:
    """Make a point of each of these stations, which stands for the requests that it reaches first."""
    cells = AreaTables(scenario).catchments(stations)
    shares = [np.bincount(cells, row, len(stations)) for row in scenario.demand.p_origin]
    return Points(scenario.stations[stations].astype(np.int64), np.array(shares), cells)


@lru_cache(maxsize=8)
def scales_of(scenario: Scenario, tie_s: float = 0.0) -> Scales:
    """Measure a scenario. Stations within ``tie_s`` of each other rank by number; with 0, rounding decides."""
    area = AreaTables(scenario)
    demand = scenario.demand
    network = scenario.network
    points = demand_points(scenario, 8 * POINTS)
    shares = demand.overall(points.shares)
    times_s = area.drives_from_stations_s(points.nodes)
    open_stations = np.flatnonzero(area.capacity > 0).tolist()
    ranking: list[int] = []
    responses_s = []
    nearest_s = np.full(len(shares), np.inf)
    while open_stations and len(ranking) < _MOST_RANKED:
        means_s = np.minimum(times_s[open_stations], nearest_s) @ shares
        ranking.append(open_stations.pop((means_s <= means_s.min() + tie_s).argmax()))
        nearest_s = np.minimum(nearest_s, times_s[ranking[-1]])
        responses_s.append(nearest_s @ shares)
    busy = demand.overall(demand.request_rates * (area.mean_trip_s(demand) + scenario.boarding_s))
    free = max(scenario.n_vehicles - float(busy), _LEAST_FREE * scenario.n_vehicles, 1.0)
    # Where every request starts at a station the drive is 0, but the map still has a scale.
    least_s = max(responses_s[0] / np.sqrt(min(free, len(ranking))) / 2, 1.0)
    response_s = max(float(np.interp(free, np.arange(1, len(ranking) + 1), responses_s)), least_s)
    return Scales(np.array(ranking), free, response_s, float(network.lengths_m.sum() / network.times_s.sum()))
