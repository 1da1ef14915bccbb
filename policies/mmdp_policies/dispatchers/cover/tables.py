"""This module builds what ``cover`` knows of a scenario before any decision: its neighbourhoods, and their demand."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables
from mmdp_gym.score import CANCEL_COST_S
from mmdp_policies.dispatchers.cover.params import CoverParams

Floats = NDArray[np.float32]
# These only keep the arithmetic sound.
_TINY_SHARE = 1e-6  # Every point has this much of the requests, so that one without history has a neighbourhood.
_MOST_EXPONENT = 60.0
_SINKHORN_ROUNDS = 200


class Neighbourhoods(NamedTuple):
    """Each level has neighbourhoods of one size. They are numbered through all levels, from the smallest on.

    Attributes
    ----------
    firsts, reaches_s
        Where each level's numbers begin, with the total at the end, and the mean drive from its neighbourhoods' edge.
    membership
        For each (node, neighbourhood), how far a vehicle at the node counts as inside, from 0 to 1.
    owners, widths_s
        For each (level, point), its neighbourhood, and how much longer a customer waits if that is empty.
    stakes, rates, dropoff_shares
        For each (period, neighbourhood): the sum of its points' rates times their widths, the requests per second that
        take a vehicle from it, and the share of all rides that end in it.
    """

    firsts: NDArray[np.int64]
    reaches_s: NDArray[np.float64]
    membership: Floats
    owners: NDArray[np.int64]
    widths_s: Floats
    stakes: Floats
    rates: Floats
    dropoff_shares: Floats


class Points(NamedTuple):
    """A demand point stands for the requests at the nodes that are nearest to it.

    Attributes
    ----------
    of_node, homes
        Each node's point, and the node of the station that reaches each point first.
    nearby
        For each (point, point), 1 if the first lies within the first level's reach of the second, and otherwise 0.
    rates
        For each (period, point), the requests per second that history expects.
    """

    of_node: NDArray[np.int64]
    homes: NDArray[np.int64]
    nearby: Floats
    rates: Floats


class CoverTables(NamedTuple):
    """These figures are the same at every decision. Drives and ranges are in the network's own seconds.

    Attributes
    ----------
    week, total_rates
        The period of each hour of the week, and each period's requests per second.
    places_s
        For each (period, station), the empty driving that a vehicle there still has ahead of it, from 0 on.
    plugs
        Each station's plugs. The array is empty if they are unlimited.
    needed_s
        For each node, the range that a vehicle there needs to take a usual customer.
    most_spare_s
        For each station, the range beyond ``needed_s`` that a vehicle has left if it comes from a full charge.
    trip_s, km_per_s, approach_s
        The mean trip, the network's mean speed, and the mean drive to a request from its nearest station.
    full_range_s, recharge
        A full battery's range, and the range that one second at a plug gives. Both are infinite without batteries.
    """

    areas: Neighbourhoods
    points: Points
    week: NDArray[np.int64]
    total_rates: NDArray[np.float64]
    places_s: Floats
    plugs: NDArray[np.int64]
    needed_s: NDArray[np.float64]
    most_spare_s: NDArray[np.float64]
    trip_s: float
    km_per_s: float
    approach_s: float
    full_range_s: float
    recharge: float
    patience_s: float
    interval_s: float


def _floats(values: NDArray[np.floating]) -> Floats:
    return np.ascontiguousarray(values, np.float32)


@lru_cache(maxsize=8)
def _choose_points(scenario: Scenario, n_centres: int, most: int) -> tuple[NDArray[np.int64], Floats]:
    """Pick nodes one by one, each where demand is farthest from those before. Return them, and all drives to them.

    The stations come first, up to ``n_centres``, since the first nodes become the centres of neighbourhoods.
    """
    area = AreaTables(scenario)
    shares = scenario.demand.overall(scenario.demand.p_origin)
    is_station = np.isin(np.arange(len(shares)), scenario.stations)
    is_candidate = (shares > 0) | is_station
    weights = _floats(np.where(is_candidate, shares + 1 / is_candidate.sum(), 0))  # The rounding makes ties exact.
    nodes: list[int] = []
    drives_s = []
    nearest_s = np.ones(len(shares), np.float32)
    while len(nodes) < min(most, is_candidate.sum()):
        is_allowed = is_station if len(nodes) < min(is_station.sum(), n_centres) else is_candidate
        nodes.append(int(np.where(is_allowed, weights * nearest_s, -1).argmax()))
        drives_s.append(_floats(area.times_between(np.arange(len(shares)), nodes[-1:])[:, 0]))
        nearest_s = np.minimum(nearest_s, drives_s[-1]) if len(nodes) > 1 else drives_s[0]
    return np.array(nodes), np.column_stack(drives_s)


def _sizes(n_stations: int, n_vehicles: int, params: CoverParams) -> list[int]:
    """List how many stations the neighbourhoods of each level hold. They grow by one factor, up to all but one."""
    largest = max(n_stations - 1, 1)
    smallest = np.clip(n_stations / n_vehicles, 1, largest)
    sizes = [0]
    for size in np.geomspace(smallest, largest, params.levels):
        if sizes[-1] < largest:
            sizes.append(max(round(size), sizes[-1] + 1))
    return sizes[1:]


def _sums_by(groups: NDArray[np.int64], n_groups: int, rows: NDArray[np.floating]) -> NDArray[np.float64]:
    return np.array([np.bincount(groups, row, n_groups) for row in rows])


def _neighbourhoods(
    scenario: Scenario, params: CoverParams, nodes: NDArray[np.int64], drives_s: Floats, ranked_s: Floats, n_first: int
) -> Neighbourhoods:
    """Build the levels. ``ranked_s`` has, for each point, the drives to it from the stations, the shortest first."""
    demand = scenario.demand
    shares = _sums_by(drives_s.argmin(axis=1), len(nodes), demand.p_origin)
    usual = demand.overall(shares) + _TINY_SHARE
    radii_s = ranked_s[np.minimum([0, *_sizes(len(ranked_s), scenario.n_vehicles, params)], len(ranked_s) - 1)]
    patience_s = scenario.patience_s or np.inf
    waits_s, edges_s = (times_s + np.float32(CANCEL_COST_S) * (times_s > patience_s) for times_s in (drives_s, radii_s))
    widths_s = np.diff(edges_s, axis=0)
    firsts = [0]
    memberships, owners, stakes = [], [], []
    for level, own_widths_s in enumerate(widths_s):
        n_centres = min(max(int(n_first / params.thinning**level), 1), len(nodes))
        groups = drives_s[nodes, :n_centres].argmin(axis=1)
        weights = np.eye(n_centres)[groups] * usual[:, None]
        saved_s = np.clip(edges_s[level + 1] - waits_s, 0, own_widths_s)
        memberships.append(saved_s @ _floats(weights / np.maximum(own_widths_s @ weights, _TINY_SHARE**2)))
        stakes.append(demand.request_rates[:, None] * _sums_by(groups, n_centres, shares * own_widths_s))
        owners.append(firsts[-1] + groups[:n_first])
        firsts.append(firsts[-1] + n_centres)
    membership = _floats(np.hstack(memberships))
    catchments = AreaTables(scenario).catchments()
    starts, ends = (
        _sums_by(catchments, scenario.n_stations, chances) @ membership[scenario.stations]
        for chances in (demand.p_origin, demand.p_destination)
    )
    reaches_s = np.maximum(radii_s[1:] @ usual, 1.0)
    rates = _floats(demand.request_rates[:, None] * starts)
    by_level = np.array(owners), _floats(widths_s[:, :n_first])
    return Neighbourhoods(
        np.array(firsts), reaches_s, membership, *by_level, _floats(np.hstack(stakes)), rates, _floats(ends)
    )


def _places_s(scenario: Scenario, nodes: NDArray[np.int64], drives_s: Floats, smoothing_s: float) -> Floats:
    """Work out how far a vehicle at each station must still drive empty, in each period.

    Empty drives must carry as many vehicles back as rides carry away. These are the prices of that transportation
    problem, which Sinkhorn's method smooths, so that a slight imbalance counts for less than a strong one.
    """
    cells = drives_s.argmin(axis=1)
    starts, ends = (
        _sums_by(cells, len(nodes), chances) + _TINY_SHARE
        for chances in (scenario.demand.p_origin, scenario.demand.p_destination)
    )
    between, from_stations = (
        np.exp(-np.minimum(drives_s[sources].astype(float) / smoothing_s, _MOST_EXPONENT))
        for sources in (nodes, scenario.stations)
    )
    scaling = starts
    for _ in range(_SINKHORN_ROUNDS):
        scaling = starts / ((ends / (scaling @ between.T)) @ between)
        scaling /= scaling.max(axis=1, keepdims=True)
    places_s = -smoothing_s * np.log(scaling @ from_stations.T)
    return _floats(places_s - places_s.min(axis=1, keepdims=True))


@lru_cache(maxsize=8)
def cover_tables(scenario: Scenario, params: CoverParams) -> CoverTables:
    """Build the tables of a scenario."""
    area = AreaTables(scenario)
    demand = scenario.demand
    n_first = min(max(scenario.n_stations, params.neighbourhoods), params.most_neighbourhoods)
    any_fleet = Scenario(scenario.network, scenario.stations, demand, 1)  # All fleets share the cached points.
    nodes, drives_s = _choose_points(any_fleet, n_first, params.points_each * n_first)
    ranked_s = np.sort(drives_s[scenario.stations[area.capacity > 0]], axis=0)
    areas = _neighbourhoods(scenario, params, nodes, drives_s, ranked_s, n_first)
    usual = demand.overall(_sums_by(drives_s.argmin(axis=1), len(nodes), demand.p_origin))
    centres = nodes[:n_first]
    of_node = drives_s[:, :n_first].argmin(axis=1)
    shares = _sums_by(of_node, len(centres), demand.p_origin)
    homes = scenario.stations[area.catchments()[centres]].astype(np.int64)
    nearby = _floats(areas.reaches_s[0] >= drives_s[centres, :n_first].T)
    trip_s = max(float(demand.overall(area.mean_trip_s(demand))), 1.0)
    # With the fleet spread evenly, the nearest vehicle is at about this rank among the stations.
    pickup_s = ranked_s[(len(ranked_s) - 1) // scenario.n_vehicles] @ usual
    jobs_s = area.drives_to_stations_s().max(axis=1) + trip_s if scenario.destinations_known else area.longest_jobs_s()
    needed_s = jobs_s.astype(float) + pickup_s
    plugs = np.array([] if scenario.station_plugs is None else scenario.station_plugs, np.int64)
    chargers = scenario.stations[plugs > 0] if plugs.any() else scenario.stations
    from_plug_s = area.drives_to_stations_s()[chargers].min(axis=0)
    n_coarse = int(np.diff(areas.firsts)[min(2, len(areas.reaches_s) - 1)])
    battery = scenario.battery
    return CoverTables(
        areas=areas,
        points=Points(of_node, homes, nearby, _floats(demand.request_rates[:, None] * shares)),
        week=demand.week.astype(np.int64),
        total_rates=demand.request_rates.copy(),
        places_s=_places_s(scenario, nodes[:n_coarse], drives_s[:, :n_coarse], params.place_smoothing * trip_s),
        plugs=plugs,
        needed_s=needed_s,
        most_spare_s=np.maximum(area.full_range_s - from_plug_s - needed_s[scenario.stations], 0.0),
        trip_s=trip_s,
        km_per_s=float(scenario.network.lengths_m.sum() / scenario.network.times_s.sum() / 1000),
        approach_s=float(ranked_s[0] @ usual),
        full_range_s=float(area.full_range_s),
        recharge=battery.charge_kw / battery.capacity_kwh / 3600 * area.full_range_s if battery else np.inf,
        patience_s=float(scenario.patience_s or np.inf),
        interval_s=float(scenario.decision_interval_s),
    )
