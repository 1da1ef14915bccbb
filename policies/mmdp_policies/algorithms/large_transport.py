"""The same optimum as `transport` gives, for a large fleet, from the prices of a problem like this one.

Every vehicle first takes its best station at those prices, and the customers are matched on top of that. What is then
out of balance is moved along shortest paths. A path runs over targets, not vehicles: for two stations only the
cheapest move between them matters, and a customer is offered only to the few vehicles that nearly won it. At the end
every pair is checked against the prices, which proves the optimum or adds the pairs that were missing.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array
from mmdp_gym.jit import compiled, inlined, outlined
from mmdp_gym.splitmix import hashed_units
from mmdp_policies.algorithms.heap import pop, rise
from mmdp_policies.algorithms.matching import UNMATCHED, match_from
from mmdp_policies.algorithms.scans import least_few, least_sum

_NONE = -1
_FAR = 1e300  # infinity, but for its sums and differences
_OFFERS = 6  # of a customer, at first
_ROOM = 32  # for the offers that the check adds, as a multiple of the first
_SAMPLED_ROWS = 8
_ROUNDING = 1e-7  # of the largest price, below which a tie-break of its own small share would be lost
_WINDOWS = 100_003  # places at which a customer's noise can begin
_TIE_BREAK = 1e-7  # of a typical difference; with less, rounding still decides among a crowd of like vehicles


class Costs(NamedTuple):
    stations: NDArray[np.float64]  # (N, n_s)
    customers: NDArray[np.float64]  # (n_c, N)
    tau: NDArray[np.float64]
    b1: float
    capacity: NDArray[np.int64]


class _State(NamedTuple):
    """Nodes are the stations, the customers and last the hub, through which a unit of quota changes its station."""

    price: NDArray[np.float64]
    surplus: NDArray[np.int64]  # vehicles over the quota; for the hub, quotas over the parked vehicles
    quota: NDArray[np.int64]
    front: NDArray[np.int64]  # the first of a node's vehicles
    target: NDArray[np.int64]  # of each vehicle
    behind: NDArray[np.int64]  # the next vehicle at its target
    paid: NDArray[np.float64]  # its cost there
    moves: NDArray[np.float64]  # (n_s, n_s) the least that a vehicle's move from one station to another adds
    stale: NDArray[np.bool_]
    latest: NDArray[np.int64]  # each vehicle's latest offer, and at the end the number of offers
    offers: NDArray[np.int64]  # (room, 2) a customer, and the vehicle's offer before


class _Search(NamedTuple):
    distance: NDArray[np.float64]
    open_price: NDArray[np.float64]
    settled_at: NDArray[np.float64]
    via: NDArray[np.int64]  # the node before
    heap: NDArray[np.int64]  # of the open nodes beyond the stations, and at the end their number
    place: NDArray[np.int64]  # of each in the heap


@inlined
def _place_of_least(one: Array, other: Array) -> int:
    least = least_sum(one, other)
    k = 0
    while one[k] + other[k] > least and k + 1 < len(one):
        k += 1
    return k


@inlined
def _cost(costs: Costs, i: int, node: int) -> float:
    return costs.stations[i, node] if node < len(costs.tau) else costs.customers[node - len(costs.tau), i]


@inlined
def _note_moves(costs: Costs, state: _State, i: int) -> None:
    moves = state.moves[state.target[i]]
    own = costs.stations[i]
    paid = state.paid[i]
    for j in range(len(moves)):
        moves[j] = min(moves[j], own[j] - paid)


@outlined
def _seat(costs: Costs, state: _State, i: int, node: int) -> None:
    """Move a vehicle, from wherever it is."""
    old = state.target[i]
    if old != _NONE:
        ahead = state.front[old]
        if ahead == i:
            state.front[old] = state.behind[i]
        else:
            while state.behind[ahead] != i:
                ahead = state.behind[ahead]
            state.behind[ahead] = state.behind[i]
        state.surplus[old] -= 1
        state.stale[old] = True
    state.target[i] = node
    state.behind[i] = state.front[node]
    state.front[node] = i
    state.paid[i] = _cost(costs, i, node)
    state.surplus[node] += 1
    if node < len(costs.tau) and not state.stale[node]:
        _note_moves(costs, state, i)


@inlined
def _offer(work: _Search, source: int, node: int, distance: float) -> None:
    """To a customer or the hub."""
    if distance + work.open_price[node] < work.distance[node]:
        if work.via[node] == _NONE:
            work.place[node] = work.heap[-1]
            work.heap[-1] += 1
        work.distance[node] = distance + work.open_price[node]
        work.via[node] = source
        rise(work.heap, work.place, work.distance, node)


@inlined
def _offer_stations(work: _Search, source: int, base: float, row: Array) -> None:
    distance = work.distance
    via = work.via
    price = work.open_price
    for j in range(len(row)):
        offer = base + row[j] + price[j]
        better = offer < distance[j]
        distance[j] = offer if better else distance[j]
        via[j] = source if better else via[j]


@inlined
def _marginal(costs: Costs, station: int, load: int) -> float:
    return costs.b1 * (2 * load + 1 - 2 * costs.tau[station])


@outlined
def _expand(costs: Costs, state: _State, work: _Search, node: int) -> None:
    n_stations = len(costs.tau)
    hub = len(state.price) - 1
    base = work.settled_at[node] - state.price[node]
    if node == hub:
        for j in range(n_stations):
            offer = base - _marginal(costs, j, state.quota[j] - 1) + work.open_price[j]
            if state.quota[j] > 0 and offer < work.distance[j]:
                work.distance[j] = offer
                work.via[j] = hub
        return
    renew = node < n_stations and state.stale[node]
    i = state.front[node]
    for j in range(n_stations * renew):
        state.moves[node, j] = _FAR
    while i != _NONE:
        if renew:
            _note_moves(costs, state, i)
        elif node >= n_stations:
            _offer_stations(work, node, base - state.paid[i], costs.stations[i])
        k = state.latest[i]
        while k != _NONE:
            c = state.offers[k, 0]
            k = state.offers[k, 1]
            _offer(work, node, n_stations + c, base - state.paid[i] + costs.customers[c, i])
        i = state.behind[i]
    if node < n_stations:
        state.stale[node] = False
        _offer_stations(work, node, base, state.moves[node])
        if state.quota[node] < costs.capacity[node]:
            _offer(work, node, hub, base + _marginal(costs, node, state.quota[node]))


@outlined
def _search(costs: Costs, state: _State, work: _Search, node: int, zeros: Any) -> int:
    """Dijkstra's algorithm from a surplus to the nearest lack, and the new prices. `_NONE` if there is none."""
    for k in range(len(state.price)):
        work.distance[k] = _FAR
        work.settled_at[k] = _FAR
        work.open_price[k] = state.price[k]
        work.via[k] = _NONE
    work.heap[-1] = 0
    shortest = 0.0
    while state.surplus[node] >= 0:
        work.settled_at[node] = shortest
        work.distance[node] = _FAR
        work.open_price[node] = 2 * _FAR
        _expand(costs, state, work, node)
        node = _place_of_least(zeros, work.distance)
        if work.heap[-1] and work.distance[work.heap[0]] <= work.distance[node]:
            node = pop(work.heap, work.place, work.distance)
        shortest = work.distance[node]
        if shortest > _FAR / 2:
            return _NONE
    for k in range(len(state.price)):
        state.price[k] += max(0.0, shortest - work.settled_at[k])
    return node


@outlined
def _follow(costs: Costs, state: _State, work: _Search, node: int) -> None:
    """From the path's end backwards, so that no vehicle that has just moved is chosen again."""
    hub = len(state.price) - 1
    while work.via[node] != _NONE:
        source = work.via[node]
        if hub in (source, node):
            state.quota[source + node - hub] += 1 if node == hub else -1
            state.surplus[source] -= 1
            state.surplus[node] += 1
        else:
            best = _NONE
            least = np.inf
            i = state.front[source]
            while i != _NONE:
                if _cost(costs, i, node) - state.paid[i] < least:
                    best = i
                    least = _cost(costs, i, node) - state.paid[i]
                i = state.behind[i]
            _seat(costs, state, best, node)
        node = source


@inlined
def _quota_range(costs: Costs, state: _State, j: int, level: float) -> tuple[int, int]:
    """The quotas that suit a station's price and the hub's."""
    if costs.b1 == 0:
        return 0, costs.capacity[j]
    quota = int(min(max(np.ceil(costs.tau[j] - 0.5 + (state.price[j] - level) / (2 * costs.b1)), 0), costs.capacity[j]))
    return quota, quota


@outlined
def _set_quotas(costs: Costs, state: _State, n_parked: int) -> None:
    """Bisect the hub's price until the quotas about add up. The hub holds what is left over."""
    low = _FAR
    high = -_FAR
    for j in range(len(costs.tau)):
        low = min(low, state.price[j] - _marginal(costs, j, len(state.target)))
        high = max(high, state.price[j] - _marginal(costs, j, -1))
    for _ in range(40):
        level = (low + high) / 2
        total = 0
        for j in range(len(costs.tau)):
            total += _quota_range(costs, state, j, level)[0]
        low = level if total >= n_parked else low
        high = level if total <= n_parked else high
    state.price[-1] = low
    state.surplus[-1] = -n_parked
    for j in range(len(costs.tau)):
        fewest, most = _quota_range(costs, state, j, low)
        state.quota[j] = min(max(state.surplus[j], fewest), most)
        state.surplus[j] -= state.quota[j]
        state.surplus[-1] += state.quota[j]


@inlined
def _is_offered(state: _State, i: int, c: int) -> bool:
    k = state.latest[i]
    while k != _NONE and state.offers[k, 0] != c:
        k = state.offers[k, 1]
    return k != _NONE


@inlined
def _add_offer(state: _State, i: int, c: int) -> bool:
    """False if there is no room for it."""
    k = state.latest[-1]
    if k < len(state.offers):
        state.offers[k, 0] = c
        state.offers[k, 1] = state.latest[i]
        state.latest[i] = k
        state.latest[-1] = k + 1
    return k < len(state.offers)


@outlined
def _list_rivals(costs: Costs, state: _State, savings: Any, rivals: Array) -> None:
    """Offer each customer to the vehicles for which it is nearest to worth it."""
    for c in range(len(costs.customers)):
        for k in range(least_few(costs.customers[c], savings, rivals)):
            _add_offer(state, rivals[k], c)


@outlined
def _balance(costs: Costs, state: _State, work: _Search, zeros: Any) -> bool:
    for node in range(len(state.price) - 1, -1, -1):
        while state.surplus[node] > 0:
            end = _search(costs, state, work, node, zeros)
            if end == _NONE:
                return False
            _follow(costs, state, work, end)
    return True


@outlined
def _mend(costs: Costs, state: _State, savings: Array, tolerance: float) -> int:
    """Seat each vehicle that would rather have a customer at the present prices. Their count, or -1 if one can't."""
    n_stations = len(costs.tau)
    count = 0
    for i in range(len(savings)):
        savings[i] = -state.paid[i] - state.price[state.target[i]]
    for c in range(len(costs.customers)):
        row = costs.customers[c]
        price = state.price[n_stations + c]
        for i in range(len(row) * (least_sum(row, savings) + price < -tolerance)):
            if row[i] + savings[i] + price < -tolerance and not _is_offered(state, i, c):  # or it is rounding
                if not _add_offer(state, i, c):
                    return -1
                _seat(costs, state, i, n_stations + c)
                savings[i] = -row[i] - price
                count = count + 1
    return count


@compiled
def _solve(costs: Costs, prices: NDArray[np.float64], n_offers: int, tolerance: float) -> NDArray[np.int64]:
    """The targets, or none if ``n_offers`` was too few. ``prices`` are the stations', and are brought up to date."""
    n_vehicles, n_stations = costs.stations.shape
    n_nodes = len(costs.tau) + len(costs.customers) + 1
    real = np.zeros((4, n_nodes))
    whole = np.zeros((6, n_nodes + 1), np.int64)
    fleet = np.full((2, n_vehicles), _NONE)
    zeros = np.zeros(n_stations)
    moves = np.empty((n_stations, n_stations))
    offers = np.empty((_ROOM * n_offers * len(costs.customers), 2), np.int64)
    latest = np.full(n_vehicles + 1, _NONE)
    paid = np.empty(n_vehicles)
    stale = np.ones(n_nodes, np.bool_)
    savings = np.empty(n_vehicles)
    state = _State(real[0], whole[0, :-1], whole[1], whole[2], fleet[0], fleet[1], paid, moves, stale, latest, offers)
    work = _Search(real[1], real[2], real[3], whole[3], whole[4], whole[5])
    whole[2] = _NONE
    latest[-1] = 0
    for j in range(n_stations):
        state.price[j] = prices[j]
    for i in range(n_vehicles):
        _seat(costs, state, i, _place_of_least(costs.stations[i], prices))
        savings[i] = -paid[i] - prices[state.target[i]]
    servers = match_from(costs.customers, savings)
    for c in range(len(servers)):
        if servers[c] == UNMATCHED:
            return fleet[0, :0]
        state.price[n_stations + c] = -costs.customers[c, servers[c]] - savings[servers[c]]
        state.surplus[n_stations + c] = -1
        _seat(costs, state, servers[c], n_stations + c)
    _list_rivals(costs, state, savings, np.empty(n_offers, np.int64))
    _set_quotas(costs, state, n_vehicles - len(servers))
    mended = 1
    while mended > 0:
        mended = _mend(costs, state, savings, tolerance) if _balance(costs, state, work, zeros) else -1
    for j in range(n_stations * (mended == 0)):
        prices[j] = state.price[j] - state.price[-1]
    return fleet[0] if mended == 0 else fleet[0, :0]


@lru_cache(maxsize=2)
def _noise(n_vehicles: int, n_stations: int) -> NDArray[np.float32]:
    return hashed_units(n_vehicles * (n_stations + 1) + _WINDOWS).astype(np.float32)


@compiled
def _break_ties(costs: Costs, noise: NDArray[np.float32], size: float) -> None:
    """Leave one optimum, so that the answer does not depend on the first prices."""
    flat = costs.stations.reshape(-1)
    for k in range(len(flat)):
        flat[k] += size * noise[k]
    for c in range(len(costs.customers)):
        row = costs.customers[c]
        own = noise[len(flat) + c * c * 7919 % _WINDOWS :]
        for i in range(len(row)):
            row[i] += size * own[i]


def _typical_difference(costs: Costs) -> float:
    """What a vehicle pays for its second choice of station, or a customer for its second choice of vehicle."""
    typical = []
    for table in (costs.stations, costs.customers):
        sample = np.sort(table[:: len(table) // _SAMPLED_ROWS + 1], axis=1)
        beyond = sample - sample[:, :1]
        second = np.where(beyond > 1e-9 * np.abs(sample), beyond, np.inf).min(axis=1, initial=np.inf)
        typical += [float(np.median(second[second < np.inf]))] if (second < np.inf).any() else []
    rounding = _ROUNDING * costs.b1 * (len(costs.stations) + np.abs(costs.tau).max())
    return max(min(typical, default=costs.b1 or 1.0), rounding)


def best_large_assignment(costs: Costs, prices: NDArray[np.float64] | None = None) -> NDArray[np.int64]:
    """Each vehicle's target, or none where the stations are too small. The costs must be finite, and are changed.

    ``prices`` holds one for each station: any lead to the same answer, and good ones sooner. It gets the new ones.
    """
    prices = np.zeros(len(costs.tau)) if prices is None else prices
    prices *= costs.b1 > 0
    size = _TIE_BREAK * _typical_difference(costs)
    _break_ties(costs, _noise(*costs.stations.shape), size)
    n_offers = _OFFERS
    n_vehicles = len(costs.stations)
    while not len(targets := _solve(costs, prices, min(n_offers, n_vehicles), 1e-6 * size)) and n_offers < n_vehicles:
        n_offers *= 6
    return targets


def best_full_assignment(
    costs: NDArray[np.float64], room: NDArray[np.int64], prices: NDArray[np.float64]
) -> NDArray[np.int64]:
    """Each row's column, where the columns' ``room`` adds up to the rows. ``costs`` and ``prices`` are changed."""
    # With every place taken the quadratic term is a constant. It is there because without one prices are not kept.
    return best_large_assignment(Costs(costs, np.empty((0, len(costs))), room.astype(float), 1.0, room), prices)
