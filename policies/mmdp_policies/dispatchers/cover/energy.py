"""This module poses one decision of ``cover`` as a `CoverProblem`.

The expected wait in a neighbourhood is its cost when empty, times one factor 1 - a for each vehicle, where a is how
much the vehicle relieves it. That product is expanded to second order around the *present plan*, in which the customers
are matched and the other vehicles keep their stations. The QUBO is then exact for every plan that changes one or two
vehicles.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, Routes, StationTables, drive_to_station, in_traffic_s, nearest_station
from mmdp_gym.jit import allocating, inlined, outlined, vectorised
from mmdp_policies.algorithms.matching import UNMATCHED
from mmdp_policies.dispatchers.cover.charging import (
    Fleet,
    charge_cost_s,
    fleet_of,
    is_low_at,
    plug_wait_s,
    spare_on_arrival_s,
)
from mmdp_policies.dispatchers.cover.customers import match_customers, pickup_costs_s
from mmdp_policies.dispatchers.cover.params import Numbers
from mmdp_policies.dispatchers.cover.shortage import Shortage, discount, shortage_of
from mmdp_policies.dispatchers.cover.tables import CoverTables, Floats
from mmdp_policies.dispatchers.cover.today import Today, dot
from mmdp_policies.formulations.problem import Coverage

_UNLISTED = -1
# These limits keep single precision from underflowing, which would slow the processor down, and from overflowing.
_NEGLIGIBLE = np.float32(1e-12)
_MOST_EXPONENT = 80.0


class Posed(NamedTuple):
    """These are the arrays of one decision's problem.

    Attributes
    ----------
    costs, capacity, cover, roots
        The (N, columns) linear terms, the stations' room, the quadratic term, and the root of each neighbourhood's
        weight.
    plan, targets
        The present plan as a column for each vehicle, and each column's number in the action.
    """

    costs: NDArray[np.float64]
    capacity: NDArray[np.int64]
    cover: Coverage
    roots: Floats
    plan: NDArray[np.int64]
    targets: NDArray[np.int64]


class _Situation(NamedTuple):
    """This is what is known at one decision. ``delays_s`` has the drive that each vehicle has left until it is free."""

    model: CoverTables
    tables: StationTables
    today: Today
    shortage: Shortage
    fleet: Fleet
    delays_s: Floats
    price_per_s: float


@vectorised
def _mix(out: Floats, scale: Floats, here: Floats, there: Floats, stays: np.float32, arrives: np.float32) -> None:
    for x in range(len(out)):
        out[x] = scale[x] * (stays * here[x] + arrives * there[x])


@vectorised
def _squared_distance(one: Floats, other: Floats) -> np.float32:
    total = np.float32(0)
    for x in range(len(one)):
        total += (one[x] - other[x]) ** 2
    return total


@inlined
def _empty_price_per_s(model: CoverTables, numbers: Numbers, tables: StationTables, today: Today) -> float:
    """Price a second of driving to a station. A vehicle on the move acts as one more station, which shortens waits."""
    price = numbers.km_price_s * model.km_per_s
    saving = today.rate * today.travel_factor**2 * model.approach_s / (2 * len(tables.stations))
    return price * price / (price + saving) if price > 0 else 0.0


@outlined
def _station_terms(now: _Situation, i: int, j: int, scale: Floats, out: Floats) -> float:
    """Fill in how far vehicle i is in each neighbourhood if it goes to station j, times ``scale``. Return the cost."""
    model, tables, today, shortage, fleet, delays_s, price_per_s = now
    drive_s = drive_to_station(tables, fleet.nodes[i], j)
    cost_s = price_per_s * (drive_s + model.places_s[today.period, j])
    ready_s = delays_s[i] + drive_s
    can_serve_here = fleet.ranges_s[i] >= model.needed_s[fleet.nodes[i]]
    if model.recharge < np.inf:
        wait_s = plug_wait_s(model, today, fleet, i, j)
        cost_s += charge_cost_s(model, fleet, i, drive_s, wait_s)
        spare_s = spare_on_arrival_s(model, tables, fleet, i, j)
        if spare_s < 0:
            ready_s += (wait_s - spare_s / model.recharge) / today.travel_factor
    areas = model.areas
    here, there = areas.membership[fleet.nodes[i]], areas.membership[tables.stations[j]]
    for level in range(len(areas.reaches_s)):
        per_s = shortage.per_drive_s[level]
        stays = np.float32(0)
        if can_serve_here:
            on_the_way = discount(per_s * delays_s[i]) - discount(per_s * (delays_s[i] + drive_s))
            stays = np.float32(on_the_way / (1 + drive_s / areas.reaches_s[level]))
        own = slice(areas.firsts[level], areas.firsts[level + 1])
        _mix(out[own], scale[own], here[own], there[own], stays, discount(np.float32(per_s * ready_s)))
    return cost_s


@allocating
def _with_customers(
    capacity: NDArray[np.integer],
    stations: NDArray[np.int64],
    pickups_s: NDArray[np.float64],
    servers: NDArray[np.int64],
    reaches: Floats,
) -> Posed:
    """Start a problem that has a column for each matched customer, and no station on any list yet."""
    n_vehicles, n_listed, n_areas = reaches.shape
    n_stations = len(capacity)
    n_columns = n_stations
    for server in servers:
        if server != UNMATCHED:
            n_columns += 1
    lists = np.full((n_vehicles, n_stations), _UNLISTED, np.int16), np.full((n_vehicles, n_listed), _UNLISTED)
    cover = Coverage(*lists, reaches, np.empty(n_areas, np.float32))
    costs = np.full((n_vehicles, n_columns), np.inf)
    room = np.empty(n_stations, np.int64)
    posed = Posed(costs, room, cover, np.empty(n_areas, np.float32), stations.copy(), np.arange(n_columns))
    for j in range(n_stations):
        room[j] = capacity[j]
    column = n_stations
    for slot in range(len(servers)):
        if servers[slot] != UNMATCHED:
            posed.targets[column] = n_stations + slot
            posed.plan[servers[slot]] = column
            column += 1
    for i in range(n_vehicles):
        for column in range(n_stations, n_columns):
            costs[i, column] = pickups_s[posed.targets[column] - n_stations, i]
    return posed


@outlined
def _list_present_stations(now: _Situation, posed: Posed, seen: Observation, b: int, empty_chances: Floats) -> None:
    """Put each vehicle's present station first on its list, and weigh each neighbourhood by its expected wait."""
    areas = now.model.areas
    reliefs = now.shortage.reliefs
    n_stations = len(posed.capacity)
    for level in range(len(areas.reaches_s)):
        # The ratio q already allows for the usual drop-offs, so only the known ones beyond those may count.
        dropoffs = 0.0
        for i in range(len(posed.plan)):
            if seen.vehicle_occupied[b, i] and posed.plan[i] < n_stations:
                dropoffs += float(discount(now.shortage.per_drive_s[level] * now.delays_s[i]))
        for x in range(areas.firsts[level], areas.firsts[level + 1]):
            exponent = dropoffs * areas.dropoff_shares[now.today.period, x] * reliefs[x]
            empty_chances[x] = np.exp(np.float32(min(exponent, _MOST_EXPONENT)))
    for i in range(len(posed.plan)):
        j = now.fleet.stations[i]
        relief = posed.cover.reaches[i, 0]
        posed.costs[i, j] = _station_terms(now, i, j, reliefs, relief)
        posed.cover.slots[i, j] = 0
        posed.cover.stations[i, 0] = j
        if not seen.vehicle_in_service[b, i]:  # It stays in the problem, but covers nothing and takes no place.
            posed.capacity[j] += 1
            for x in range(len(relief)):
                relief[x] = 0
        if posed.plan[i] < n_stations:
            for x in range(len(relief)):
                empty_chances[x] = max(empty_chances[x] * (np.float32(1) - relief[x]), _NEGLIGIBLE)
    for x in range(len(reliefs)):
        posed.roots[x] = np.sqrt(now.shortage.costs_s[x] * min(empty_chances[x], 1) / 2 + _NEGLIGIBLE)
        posed.cover.wants[x] = posed.roots[x]


@outlined
def _weigh_stations(now: _Situation, roots: Floats, slopes: Floats, worths_s: Floats) -> None:
    """Fill ``worths_s`` with the wait that one more vehicle would save at each (level, station)."""
    areas = now.model.areas
    for x in range(len(roots)):
        slopes[x] = 2 * roots[x] ** 2 * now.shortage.reliefs[x]
    for level in range(len(worths_s)):
        own = slice(areas.firsts[level], areas.firsts[level + 1])
        for j in range(worths_s.shape[1]):
            worths_s[level, j] = dot(slopes[own], areas.membership[now.tables.stations[j]][own])


@vectorised
def _add_level_gains(
    gains_s: Floats,
    drives_s: Floats,
    worths_s: Floats,
    home_s: np.float32,
    delay_s: np.float32,
    per_s: np.float32,
    reach_s: np.float32,
) -> None:
    is_free = discount(per_s * delay_s)
    for j in range(len(gains_s)):
        arrives = discount(per_s * (delay_s + drives_s[j]))
        gains_s[j] += arrives * worths_s[j] + (is_free - arrives) * (home_s * reach_s) / (reach_s + drives_s[j])


@outlined
def _estimate_gains(now: _Situation, worths_s: Floats, i: int, drives_s: Floats, gains_s: Floats) -> None:
    """Fill in about what vehicle i would save by going to each station, if no other vehicle changed its plan."""
    model, tables, today, shortage, fleet, delays_s, price_per_s = now
    node = fleet.nodes[i]
    places_s = model.places_s[today.period]
    for j in range(len(gains_s)):
        drives_s[j] = drive_to_station(tables, node, j)
    for j in range(len(gains_s)):
        gains_s[j] = -np.float32(price_per_s) * (drives_s[j] + places_s[j])
    for level in range(len(worths_s)):
        home_s = worths_s[level, nearest_station(tables, node)]
        reach_s = np.float32(model.areas.reaches_s[level])
        _add_level_gains(gains_s, drives_s, worths_s[level], home_s, delays_s[i], shortage.per_drive_s[level], reach_s)
    if model.recharge < np.inf:
        for j in range(len(gains_s)):
            wait_s = plug_wait_s(model, today, fleet, i, j)
            gains_s[j] -= charge_cost_s(model, fleet, i, drives_s[j], wait_s)


@outlined
def _keep_best(
    now: _Situation, numbers: Numbers, is_open: NDArray[np.int8], i: int, gains_s: Floats, best: NDArray[np.int64]
) -> int:
    """Fill ``best`` with the stations that promise more than the present one, the best first. Return their number."""
    n_best = 0
    to_beat_s = gains_s[now.fleet.stations[i]]
    for j in range(len(gains_s)):
        if gains_s[j] <= to_beat_s or not is_open[j] or now.tables.capacity[j] == 0:
            continue
        if now.tables.has_plugs[j] or not is_low_at(now.model, numbers, now.tables, now.fleet, i, j):
            n_best = min(n_best + 1, len(best))
            at = n_best - 1
            while at > 0 and gains_s[best[at - 1]] < gains_s[j]:
                best[at] = best[at - 1]
                at -= 1
            best[at] = j
            if n_best == len(best):
                to_beat_s = gains_s[best[-1]]
    return n_best


@inlined
def _expand_around(posed: Posed, reliefs: Floats, i: int, scale: Floats, present: Floats) -> None:
    """Turn vehicle i's relief into its coverage, and fill in the ``scale`` for its other stations."""
    first = posed.cover.reaches[i, 0]
    is_parked = np.float32(1 if posed.plan[i] < len(posed.capacity) else 0)
    for x in range(len(scale)):
        factor = posed.roots[x] / (np.float32(1) - is_parked * first[x])
        scale[x] = factor * reliefs[x]
        first[x] *= factor
        present[x] = is_parked * first[x]
        posed.cover.wants[x] += present[x]


@inlined
def _settle_costs(posed: Posed, i: int, present: Floats) -> None:
    """Take out the squares of vehicle i's own changes, which a product does not have. Then make its least cost 0."""
    costs = posed.costs[i]
    n_stations = len(posed.capacity)
    serving_s = dot(present, present)
    least_s = np.inf
    for column in range(n_stations, len(costs)):
        costs[column] -= serving_s
        least_s = min(least_s, costs[column])
    for place, j in enumerate(posed.cover.stations[i]):
        if j != _UNLISTED:
            costs[j] -= _squared_distance(posed.cover.reaches[i, place], present)
            least_s = min(least_s, costs[j])
    for column in range(n_stations, len(costs)):
        costs[column] -= least_s
    for j in posed.cover.stations[i]:
        if j != _UNLISTED:
            costs[j] -= least_s


@allocating
def pose(
    model: CoverTables,
    numbers: Numbers,
    tables: StationTables,
    routes: Routes,
    today: Today,
    seen: Observation,
    b: int,
    reaches: Floats,
) -> Posed:
    """Pose episode b's decision. ``reaches`` is room for the (N, listed, neighbourhoods) coverage."""
    fleet = fleet_of(model, numbers, tables, today, seen, b)
    delays_s = np.empty(len(fleet.nodes), np.float32)
    for i in range(len(delays_s)):
        delays_s[i] = seen.vehicle_free_in_s[b, i] / in_traffic_s(seen, b, 1.0)
    shortage = shortage_of(model, numbers, today)
    now = _Situation(model, tables, today, shortage, fleet, delays_s, _empty_price_per_s(model, numbers, tables, today))
    pickups_s = pickup_costs_s(model, numbers, tables, routes, today, fleet, seen, b)
    # A customer who is left out waits until their patience ends, so serving a newer one saves more.
    ageing = numbers.ageing if model.patience_s == np.inf else -1.0
    servers = match_customers(pickups_s, seen.customer_wait_s[b], ageing)
    posed = _with_customers(tables.capacity, fleet.stations, pickups_s, servers, reaches)
    # The steps below get their arrays from here, since a function that creates one counts references to all of `now`.
    _list_present_stations(now, posed, seen, b, np.empty(reaches.shape[2], np.float32))
    worths_s = np.empty((len(model.areas.reaches_s), len(tables.stations)), np.float32)
    _weigh_stations(now, posed.roots, np.empty(reaches.shape[2], np.float32), worths_s)
    drives_s, gains_s = np.empty(len(tables.stations), np.float32), np.empty(len(tables.stations), np.float32)
    scale, present = np.empty(reaches.shape[2], np.float32), np.empty(reaches.shape[2], np.float32)
    for i in range(len(delays_s)):
        _expand_around(posed, shortage.reliefs, i, scale, present)
        late_s = seen.vehicle_free_in_s[b, i] - model.interval_s
        can_wait = seen.vehicle_occupied[b, i] != 0 and late_s * today.rate > numbers.notice
        if reaches.shape[1] > 1 and not fleet.is_committed[i] and not can_wait:
            _estimate_gains(now, worths_s, i, drives_s, gains_s)
            others = posed.cover.stations[i, 1:]
            for k in range(_keep_best(now, numbers, seen.station_open[b], i, gains_s, others)):
                posed.costs[i, others[k]] = _station_terms(now, i, others[k], scale, reaches[i, k + 1])
                posed.cover.slots[i, others[k]] = k + 1
        _settle_costs(posed, i, present)
    return posed
