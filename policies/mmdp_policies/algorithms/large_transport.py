"""Solve the problem of `transport` for a large fleet, starting from the prices of a similar problem.

Every vehicle first takes its best station at those prices, and the customers are matched on top of that. Whatever is
then out of balance moves along shortest paths. The nodes of the `Search` are the stations, the customers and last the
hub, through which a unit of quota changes its station. A step is the node that the path comes from.

Two things keep a search small. Between two stations only the cheapest move of any vehicle matters, and a customer is
offered only to the few vehicles that nearly won it. At the end every pair is checked against the prices, which either
proves the optimum or adds the pairs that were missing.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import allocating, compiled, inlined, outlined
from mmdp_gym.splitmix import hashed_units
from mmdp_policies.algorithms.heap import pop, sift_up
from mmdp_policies.algorithms.matching import match_from
from mmdp_policies.algorithms.scans import least_few, least_sum
from mmdp_policies.algorithms.search import NONE, Search, new_search, raise_prices, relax, restart, settle

_FIRST_OFFERS = 6  # vehicles to which each customer is offered at first, set by hand
_OFFER_ROOM = 32  # room for the offers that the final check adds, as a multiple of the first offers
_SAMPLED_ROWS = 8  # from which a typical difference of costs is estimated
_ROUNDING = 1e-7  # of the largest price: a smaller typical difference would give noise that is lost in rounding
_NOISE_OFFSETS = 100_003  # places at which a customer's noise can begin
_TIE_BREAK = 1e-7  # of a typical difference: with less noise, rounding still decides among a crowd of like vehicles


class Costs(NamedTuple):
    """This record holds one problem, with each table laid out for fast scans.

    Attributes
    ----------
    stations, customers
        (N, n_s) and (n_c, N) finite costs.
    tau, b1, capacity
        The (n_s,) quotas, the weight of their squared misfit, and the (n_s,) most vehicles that each station takes.
    """

    stations: NDArray[np.float64]
    customers: NDArray[np.float64]
    tau: NDArray[np.float64]
    b1: float
    capacity: NDArray[np.int64]


class _State(NamedTuple):
    """The assignment so far is kept in these arrays.

    Attributes
    ----------
    surplus
        (nodes,) a target's vehicles minus its quota. For the hub, the stations' quotas minus the parked vehicles.
    quota
        (nodes,) how many vehicles each station is to get.
    target, paid
        (N,) each vehicle's target, and its cost there.
    first_at, next_at
        (nodes,) and (N,) each target's vehicles as a linked list, as `reassign` keeps it.
    move_costs, stale
        (n_s, n_s) the least cost of moving any vehicle from one station to another, and (nodes,) whether a
        station's row is out of date because a vehicle has left.
    last_offer, offers, n_offers
        Each vehicle's offers as a linked list. ``last_offer`` is (N,) rows of ``offers``, of which ``n_offers[0]`` are
        in use. A row holds a customer, and the row of the same vehicle's previous offer.
    heap, heap_positions
        The customers and the hub that a search has reached and not yet settled. See the module `heap`.
    zeros
        (n_s,) zeros, with which `_argmin_of_sum` scans the stations' distances.
    """

    surplus: NDArray[np.int64]
    quota: NDArray[np.int64]
    target: NDArray[np.int64]
    paid: NDArray[np.float64]
    first_at: NDArray[np.int64]
    next_at: NDArray[np.int64]
    move_costs: NDArray[np.float64]
    stale: NDArray[np.bool_]
    last_offer: NDArray[np.int64]
    offers: NDArray[np.int64]
    n_offers: NDArray[np.int64]
    heap: NDArray[np.int64]
    heap_positions: NDArray[np.int64]
    zeros: NDArray[np.float64]


@inlined
def reassign(
    targets: NDArray[np.int64], first_at: NDArray[np.int64], next_at: NDArray[np.int64], i: int, target: int
) -> int:
    """Give vehicle ``i`` a target, and return its previous target or `NONE`.

    Each target's vehicles form a linked list: ``first_at`` holds a target's first vehicle, and ``next_at`` the
    vehicle after each vehicle.
    """
    previous = targets[i]
    if previous != NONE:
        ahead = first_at[previous]
        if ahead == i:
            first_at[previous] = next_at[i]
        else:
            while next_at[ahead] != i:
                ahead = next_at[ahead]
            next_at[ahead] = next_at[i]
    targets[i] = target
    next_at[i] = first_at[target]
    first_at[target] = i
    return previous


@inlined
def _argmin_of_sum(one: NDArray[np.float64], other: NDArray[np.float64]) -> int:
    """Return the first index at which ``one + other`` is least, over the length of ``one``."""
    least = least_sum(one, other)
    k = 0
    while one[k] + other[k] > least and k + 1 < len(one):
        k += 1
    return k


@inlined
def _cost(costs: Costs, i: int, node: int) -> float:
    return costs.stations[i, node] if node < len(costs.tau) else costs.customers[node - len(costs.tau), i]


@inlined
def _update_move_costs(costs: Costs, state: _State, i: int) -> None:
    """Lower the move costs from vehicle ``i``'s station to what moving this vehicle would cost."""
    moves = state.move_costs[state.target[i]]
    paid = state.paid[i]
    for j in range(len(moves)):
        moves[j] = min(moves[j], costs.stations[i, j] - paid)


@outlined
def _move(costs: Costs, state: _State, i: int, node: int) -> None:
    """Move vehicle ``i`` to a target, and keep the surpluses and the move costs in step."""
    previous = reassign(state.target, state.first_at, state.next_at, i, node)
    if previous != NONE:
        state.surplus[previous] -= 1
        state.stale[previous] = True
    state.paid[i] = _cost(costs, i, node)
    state.surplus[node] += 1
    if node < len(costs.tau) and not state.stale[node]:
        _update_move_costs(costs, state, i)


@inlined
def _relax_in_heap(state: _State, search: Search, source: int, node: int, length: float) -> None:
    """Try a step to a customer or to the hub. ``length`` is that of the path, without the node's price."""
    if length + search.open_price[node] < search.distance[node]:
        if search.via[node] == NONE:
            state.heap_positions[node] = state.heap[-1]
            state.heap[-1] += 1
        search.distance[node] = length + search.open_price[node]
        search.via[node] = source
        sift_up(state.heap, state.heap_positions, search.distance, node)


@inlined
def _marginal(costs: Costs, station: int, load: int) -> float:
    """Return what one more vehicle adds to the quadratic term at a station that has ``load`` vehicles."""
    return costs.b1 * (2 * load + 1 - 2 * costs.tau[station])


@outlined
def _expand(costs: Costs, state: _State, search: Search, node: int) -> None:
    """Try every step that leaves a settled node."""
    n_stations = len(costs.tau)
    hub = len(search.price) - 1
    base = search.settled_at[node] - search.price[node]
    if node == hub:
        for j in range(n_stations):
            length = base - _marginal(costs, j, state.quota[j] - 1) + search.open_price[j]
            if state.quota[j] > 0 and length < search.distance[j]:
                search.distance[j] = length
                search.via[j] = hub
        return
    if node < n_stations and state.stale[node]:
        state.move_costs[node, :] = np.inf
    i = state.first_at[node]
    while i != NONE:
        if node >= n_stations:
            relax(search, n_stations, costs.stations[i], base - state.paid[i], node)
        elif state.stale[node]:
            _update_move_costs(costs, state, i)
        k = state.last_offer[i]
        while k != NONE:
            c, k = state.offers[k, 0], state.offers[k, 1]
            _relax_in_heap(state, search, node, n_stations + c, base - state.paid[i] + costs.customers[c, i])
        i = state.next_at[i]
    if node < n_stations:
        state.stale[node] = False
        relax(search, n_stations, state.move_costs[node], base, node)
        if state.quota[node] < costs.capacity[node]:
            _relax_in_heap(state, search, node, hub, base + _marginal(costs, node, state.quota[node]))


@outlined
def _nearest_deficit(costs: Costs, state: _State, search: Search, node: int) -> int:
    """Search from a node with a surplus for the nearest node with a deficit, and return that or `NONE`."""
    restart(search, len(search.price))
    search.via[:] = NONE
    state.heap[-1] = 0
    search.distance[node] = 0.0
    while state.surplus[node] >= 0:
        settle(search, node)
        _expand(costs, state, search, node)
        node = _argmin_of_sum(state.zeros, search.distance)
        if state.heap[-1] and search.distance[state.heap[0]] <= search.distance[node]:
            node = pop(state.heap, state.heap_positions, search.distance)
        if search.distance[node] == np.inf:
            return NONE
    raise_prices(search, len(search.price), search.distance[node])
    return node


@outlined
def _augment(costs: Costs, state: _State, search: Search, node: int) -> None:
    """Take the steps of the path that ends at ``node``, backwards, so that no vehicle moves twice."""
    hub = len(search.price) - 1
    while search.via[node] != NONE:
        source = search.via[node]
        if hub in (source, node):
            station, change = (source, 1) if node == hub else (node, -1)
            state.quota[station] += change
            state.surplus[source] -= 1
            state.surplus[node] += 1
        else:
            best = NONE
            least = np.inf
            i = state.first_at[source]
            while i != NONE:
                if _cost(costs, i, node) - state.paid[i] < least:
                    best = i
                    least = _cost(costs, i, node) - state.paid[i]
                i = state.next_at[i]
            _move(costs, state, best, node)
        node = source


@inlined
def _quota_at(costs: Costs, j: int, price_gap: float) -> int:
    """Return the quota that suits a station whose price is ``price_gap`` above the hub's, or 0 if any quota does."""
    if costs.b1 == 0:
        return 0
    return int(min(max(np.ceil(costs.tau[j] - 0.5 + price_gap / (2 * costs.b1)), 0), costs.capacity[j]))


@outlined
def _set_quotas(costs: Costs, state: _State, prices: NDArray[np.float64], n_parked: int) -> None:
    """Bisect the hub's price until the stations' quotas about add up. The hub's surplus is what is left over."""
    low, high = np.inf, -np.inf
    for j in range(len(costs.tau)):
        low = min(low, prices[j] - _marginal(costs, j, len(state.target)))
        high = max(high, prices[j] - _marginal(costs, j, -1))
    for _ in range(40):
        level = (low + high) / 2
        total = 0
        for j in range(len(costs.tau)):
            total += _quota_at(costs, j, prices[j] - level)
        low = level if total >= n_parked else low
        high = level if total <= n_parked else high
    prices[-1] = low
    state.surplus[-1] = -n_parked
    for j in range(len(costs.tau)):
        state.quota[j] = _quota_at(costs, j, prices[j] - low) if costs.b1 else min(state.surplus[j], costs.capacity[j])
        state.surplus[j] -= state.quota[j]
        state.surplus[-1] += state.quota[j]


@inlined
def _is_offered(state: _State, i: int, c: int) -> bool:
    k = state.last_offer[i]
    while k != NONE and state.offers[k, 0] != c:
        k = state.offers[k, 1]
    return k != NONE


@inlined
def _add_offer(state: _State, i: int, c: int) -> bool:
    """Offer customer ``c`` to vehicle ``i``. Return False if there is no room for the offer."""
    k = state.n_offers[0]
    if k < len(state.offers):
        state.offers[k, 0] = c
        state.offers[k, 1] = state.last_offer[i]
        state.last_offer[i] = k
        state.n_offers[0] = k + 1
    return k < len(state.offers)


@outlined
def _balance(costs: Costs, state: _State, search: Search) -> bool:
    """Move every surplus to a deficit along shortest paths. Return False if a surplus can reach no deficit."""
    for node in range(len(search.price) - 1, -1, -1):
        while state.surplus[node] > 0:
            end = _nearest_deficit(costs, state, search, node)
            if end == NONE:
                return False
            _augment(costs, state, search, end)
    return True


@outlined
def _add_missing_pairs(
    costs: Costs, state: _State, prices: NDArray[np.float64], savings: NDArray[np.float64], tolerance: float
) -> int:
    """Move each vehicle that prefers, at these prices, a customer who was not offered to it.

    Return how many moved, which is 0 at the optimum, or -1 if there is no room for their offers. ``savings`` is
    overwritten with minus each vehicle's present cost and price.
    """
    count = 0
    for i in range(len(savings)):
        savings[i] = -state.paid[i] - prices[state.target[i]]
    for c in range(len(costs.customers)):
        row, node = costs.customers[c], len(costs.tau) + c
        if least_sum(row, savings) + prices[node] >= -tolerance:
            continue
        for i in range(len(row)):
            # A pair that was offered already can look better only through rounding.
            if row[i] + savings[i] + prices[node] < -tolerance and not _is_offered(state, i, c):
                if not _add_offer(state, i, c):
                    return -1
                _move(costs, state, i, node)
                savings[i] = -row[i] - prices[node]
                count = count + 1
    return count


@allocating
def _empty_state(n_vehicles: int, n_stations: int, n_nodes: int, most_offers: int) -> _State:
    """Allocate a state in which no vehicle has a target or an offer."""
    return _State(
        surplus=np.zeros(n_nodes, np.int64),
        quota=np.zeros(n_nodes, np.int64),
        target=np.full(n_vehicles, NONE),
        paid=np.empty(n_vehicles),
        first_at=np.full(n_nodes, NONE),
        next_at=np.full(n_vehicles, NONE),
        move_costs=np.empty((n_stations, n_stations)),
        stale=np.ones(n_nodes, np.bool_),
        last_offer=np.full(n_vehicles, NONE),
        offers=np.empty((most_offers, 2), np.int64),
        n_offers=np.zeros(1, np.int64),
        heap=np.zeros(n_nodes + 1, np.int64),
        heap_positions=np.zeros(n_nodes, np.int64),
        zeros=np.zeros(n_stations),
    )


@compiled
def _solve(costs: Costs, station_prices: NDArray[np.float64], n_offers: int, tolerance: float) -> NDArray[np.int64]:
    """Return the targets and update ``station_prices``, or return no targets if the offers did not suffice."""
    n_vehicles, n_stations = costs.stations.shape
    n_customers = len(costs.customers)
    prices = np.zeros(n_stations + n_customers + 1)
    state = _empty_state(n_vehicles, n_stations, len(prices), _OFFER_ROOM * n_offers * n_customers)
    for j in range(n_stations):
        prices[j] = station_prices[j]
    savings = np.empty(n_vehicles)
    for i in range(n_vehicles):
        _move(costs, state, i, _argmin_of_sum(costs.stations[i], prices))
        savings[i] = -state.paid[i] - prices[state.target[i]]
    candidates = np.empty(n_offers, np.int64)
    for c, i in enumerate(match_from(costs.customers, savings)):
        if i == NONE:
            return state.target[:0]
        prices[n_stations + c] = -costs.customers[c, i] - savings[i]
        state.surplus[n_stations + c] = -1
        _move(costs, state, i, n_stations + c)
        for k in range(least_few(costs.customers[c], savings, candidates)):
            _add_offer(state, candidates[k], c)
    _set_quotas(costs, state, prices, n_vehicles - n_customers)
    search = new_search(prices)
    n_moved = 1
    while n_moved > 0:
        n_moved = _add_missing_pairs(costs, state, prices, savings, tolerance) if _balance(costs, state, search) else -1
    if n_moved < 0:
        return state.target[:0]
    for j in range(n_stations):
        station_prices[j] = prices[j] - prices[-1]
    return state.target


@lru_cache(maxsize=2)
def _noise(n_vehicles: int, n_stations: int) -> NDArray[np.float32]:
    """Return the fixed random numbers, from 0 to 1, that break the ties of all problems of this size."""
    return hashed_units(n_vehicles * (n_stations + 1) + _NOISE_OFFSETS).astype(np.float32)


@compiled
def _break_ties(costs: Costs, noise: NDArray[np.float32], size: float) -> None:
    """Add noise of at most ``size`` to the costs, so that there is one optimum, whatever the first prices are."""
    flat = costs.stations.reshape(-1)
    for k in range(len(flat)):
        flat[k] += size * noise[k]
    for c in range(len(costs.customers)):
        row = costs.customers[c]
        own = noise[len(flat) + c * c * 7919 % _NOISE_OFFSETS :]
        for i in range(len(row)):
            row[i] += size * own[i]


def _typical_difference(costs: Costs) -> float:
    """Estimate how much dearer a vehicle's second station is, or a customer's second vehicle, than the first."""
    typical = []
    for table in (costs.stations, costs.customers):
        sample = np.sort(table[:: len(table) // _SAMPLED_ROWS + 1], axis=1)
        beyond = sample - sample[:, :1]
        second = np.where(beyond > 1e-9 * np.abs(sample), beyond, np.inf).min(axis=1, initial=np.inf)
        if (second < np.inf).any():
            typical.append(float(np.median(second[second < np.inf])))
    rounding = _ROUNDING * costs.b1 * (len(costs.stations) + np.abs(costs.tau).max())
    return max(min(typical, default=costs.b1 or 1.0), rounding)


def best_large_assignment(costs: Costs, prices: NDArray[np.float64] | None = None) -> NDArray[np.int64]:
    """Return each vehicle's target, or an empty array if the stations have too little room.

    The costs must be finite, and get noise in place. ``prices`` holds a first price for each station, and is
    overwritten with the final prices. All first prices lead to the same answer, and good ones lead there sooner.
    """
    prices = np.zeros(len(costs.tau)) if prices is None else prices
    if costs.b1 <= 0:  # without a quadratic term, every quota suits the price 0 alone
        prices[:] = 0.0
    size = _TIE_BREAK * _typical_difference(costs)
    _break_ties(costs, _noise(*costs.stations.shape), size)
    n_offers = _FIRST_OFFERS
    n_vehicles = len(costs.stations)
    while not len(targets := _solve(costs, prices, min(n_offers, n_vehicles), 1e-6 * size)) and n_offers < n_vehicles:
        n_offers *= 6
    return targets


def best_full_assignment(
    costs: NDArray[np.float64], room: NDArray[np.int64], prices: NDArray[np.float64]
) -> NDArray[np.int64]:
    """Return each row's column, where column j takes exactly ``room[j]`` rows.

    ``costs`` and ``prices`` change as in `best_large_assignment`. With every place taken, the quadratic term is a
    constant. It has a weight all the same, because the prices are dropped without one.
    """
    return best_large_assignment(Costs(costs, np.empty((0, len(costs))), room.astype(float), 1.0, room), prices)
