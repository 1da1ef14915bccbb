"""The least-energy valid assignment, as a transportation problem with convex costs.

The (q + 1)-th vehicle at station j adds ``b1 * (2q + 1 - 2 tau_j)``, which rises with q. Each station
starts with the quota that this term alone would give it, and each customer with a quota of 1. Vehicles
then enter one by one along a shortest path to an unfilled quota. A path may move other vehicles and,
through one extra node (the hub), move a unit of quota between stations. Stations are never expanded into
slots, so memory is that of the cost matrix. `large_transport` does the same for a large fleet.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array, ArrayLike
from mmdp_gym.errors import InputError
from mmdp_gym.jit import compiled, inlined
from mmdp_policies.algorithms.large_transport import Costs, best_large_assignment
from mmdp_policies.algorithms.scaling import without_constants

_NONE = -1
LARGE_FLEET = 200


class _Work(NamedTuple):
    """One entry for each target and the hub, but for ``behind``."""

    price: NDArray[np.float64]
    open_price: NDArray[np.float64]  # infinite once the search has settled the node
    distance: NDArray[np.float64]  # likewise
    settled_at: NDArray[np.float64]
    via: NDArray[np.int64]  # the vehicle that moves here, or -2 - node for a step to or from the hub
    quota: NDArray[np.int64]
    unfilled: NDArray[np.int64]
    front: NDArray[np.int64]  # the first of the target's vehicles
    behind: NDArray[np.int64]  # for each vehicle, the next one at its target


class _Case(NamedTuple):
    costs: NDArray[np.float64]
    tau: NDArray[np.float64]
    b1: float
    capacity: NDArray[np.int64]
    hub: int  # the number of targets in use


@inlined
def _marginal(case: _Case, station: int, load: int) -> float:
    return case.b1 * (2 * load + 1 - 2 * case.tau[station])


@inlined
def _set_quotas(case: _Case, work: _Work) -> bool:
    """Fill the stations like water, given their prices. False if they are too small."""
    n_stations = len(case.tau)
    for target in range(case.hub + 1):
        work.quota[target] = work.unfilled[target] = n_stations <= target < case.hub
        work.front[target] = _NONE
    n_parked = len(case.costs) - (case.hub - n_stations)
    for k in range(max(n_parked, 1)):  # the hub needs a price even if nobody parks
        best = _NONE
        lowest = np.inf
        for j in range(n_stations):
            level = _marginal(case, j, work.quota[j]) - work.price[j]
            if level < lowest and work.quota[j] < case.capacity[j]:
                best = j
                lowest = level
        if best == _NONE:
            return n_parked == 0
        work.price[case.hub] = -lowest
        work.quota[best] = work.unfilled[best] = work.quota[best] + (k < n_parked)
    return True


@inlined
def _price_customers(case: _Case, work: _Work) -> None:
    """Make each customer as attractive as a station to the vehicle that suits it best. Paths stay short."""
    n_stations = len(case.tau)
    for target in range(n_stations, case.hub):
        work.price[target] = -np.inf
    for i in range(len(case.costs) if case.hub > n_stations else 0):
        parked = np.inf
        for j in range(n_stations):
            parked = min(parked, case.costs[i, j])
        for target in range(n_stations, case.hub):
            work.price[target] = max(work.price[target], min(parked, 1e6) - case.costs[i, target])
    for target in range(n_stations, case.hub):
        work.price[target] = work.price[target] if work.price[target] > -np.inf else 0.0


@inlined
def _offer_vehicle(case: _Case, work: _Work, vehicle: int, base: float) -> None:
    costs = case.costs[vehicle]
    distance = work.distance
    via = work.via
    price = work.open_price
    for target in range(case.hub):
        offer = base + costs[target] + price[target]
        better = offer < distance[target]
        distance[target] = offer if better else distance[target]
        via[target] = vehicle if better else via[target]


@inlined
def _offer_quota(work: _Work, source: int, node: int, cost: float) -> None:
    offer = work.settled_at[source] + cost - work.price[source] + work.open_price[node]
    if offer < work.distance[node]:
        work.distance[node] = offer
        work.via[node] = -2 - source


@inlined
def _expand(case: _Case, work: _Work, node: int) -> None:
    if node == case.hub:
        for j in range(len(case.tau)):
            if work.quota[j] > 0:
                _offer_quota(work, node, j, -_marginal(case, j, work.quota[j] - 1))
        return
    if node < len(case.tau) and work.quota[node] < case.capacity[node]:
        _offer_quota(work, node, case.hub, _marginal(case, node, work.quota[node]))
    vehicle = work.front[node]
    while vehicle != _NONE:
        _offer_vehicle(case, work, vehicle, work.settled_at[node] - case.costs[vehicle, node] - work.price[node])
        vehicle = work.behind[vehicle]


@inlined
def _search(case: _Case, work: _Work, vehicle: int) -> int:
    """Dijkstra's algorithm to the nearest unfilled quota, and the new prices. `_NONE` if there is none."""
    for node in range(case.hub + 1):
        work.distance[node] = np.inf
        work.settled_at[node] = np.inf
        work.open_price[node] = work.price[node]
    _offer_vehicle(case, work, vehicle, 0.0)
    while True:
        nearest = _NONE
        shortest = np.inf
        for node in range(case.hub + 1):
            if work.distance[node] <= shortest and (work.distance[node] < shortest or work.unfilled[node]):
                nearest = node
                shortest = work.distance[node]
        if shortest == np.inf:
            return _NONE
        if work.unfilled[nearest]:
            break
        work.settled_at[nearest] = shortest
        work.distance[nearest] = np.inf
        work.open_price[nearest] = np.inf
        _expand(case, work, nearest)
    for node in range(case.hub + 1):
        work.price[node] += max(0.0, shortest - work.settled_at[node])
    return nearest


@inlined
def _unlink(work: _Work, vehicle: int, target: int) -> None:
    ahead = work.front[target]
    if ahead == vehicle:
        work.front[target] = work.behind[vehicle]
        return
    while work.behind[ahead] != vehicle:
        ahead = work.behind[ahead]
    work.behind[ahead] = work.behind[vehicle]


@inlined
def _follow_path(work: _Work, node: int, targets: NDArray[np.int64]) -> None:
    work.unfilled[node] -= 1
    while node != _NONE:
        vehicle = work.via[node]
        if vehicle < 0:
            source = -2 - vehicle
            work.quota[source] += 1
            work.quota[node] -= 1
        else:
            source = targets[vehicle]
            if source != _NONE:
                _unlink(work, vehicle, source)
            targets[vehicle] = node
            work.behind[vehicle] = work.front[node]
            work.front[node] = vehicle
        node = source


@inlined
def _solve(case: _Case, work: _Work, targets: NDArray[np.int64]) -> bool:
    for target in range(case.hub + 1):
        work.price[target] = 0.0
    _price_customers(case, work)
    if not _set_quotas(case, work):
        return False
    for vehicle in range(len(targets)):
        targets[vehicle] = _NONE
        node = _search(case, work, vehicle)
        if node == _NONE:
            return False
        _follow_path(work, node, targets)
    return True


@compiled
def _solve_all(costs: Array, n_customers: Array, tau: Array, b1: Array, capacity: Any) -> NDArray[np.int64]:
    """The targets, or no rows if a problem has no valid assignment."""
    real = np.empty((4, costs.shape[2] + 1))
    whole = np.empty((4, costs.shape[2] + 1), np.int64)
    behind = np.empty(costs.shape[1], np.int64)
    targets = np.empty(costs.shape[:2], np.int64)
    work = _Work(real[0], real[1], real[2], real[3], whole[0], whole[1], whole[2], whole[3], behind)
    for b in range(len(costs)):
        case = _Case(costs[b], tau[b], b1[b], capacity, tau.shape[1] + n_customers[b])
        if not _solve(case, work, targets[b]):
            return targets[:0]
    return targets


def _solve_large(
    costs: ArrayLike, n_customers: int, tau: ArrayLike, b1: float, capacity: ArrayLike
) -> NDArray[np.int64]:
    """A pair that is ruled out costs more than any valid assignment could save."""
    costs = without_constants(costs[:, : len(tau) + n_customers], len(tau))
    allowed = np.isfinite(costs)
    if not allowed.all():
        spread = np.ptp(costs[allowed]) + 2 * b1 * (len(costs) + np.ptp(tau)) if allowed.any() else 0
        costs = np.where(allowed, costs, costs[allowed].max(initial=0) + len(costs) * (spread or 1.0))
    parts = costs[:, : len(tau)].copy(), costs[:, len(tau) :].T.copy()
    targets = best_large_assignment(Costs(*parts, tau, float(b1), capacity))
    return targets if allowed[np.arange(len(targets)), targets].all() else targets[:0]


def best_assignments(
    costs: NDArray[np.float64],
    n_customers: NDArray[np.int64],
    tau: NDArray[np.float64],
    b1: NDArray[np.float64],
    capacity: NDArray[np.int64],
) -> NDArray[np.int64]:
    """Solve a batch: ``costs`` is (batch, N, targets), infinite where a pair is ruled out."""
    if tau.shape != (len(costs), len(capacity)) or len(capacity) > costs.shape[2]:
        raise InputError(
            f"tau and capacity need one value for each station, and have {tau.shape[1]} and {len(capacity)}."
        )
    if costs.shape[1] < LARGE_FLEET:
        targets = _solve_all(costs, n_customers, tau, b1, capacity)
    else:
        rows = [_solve_large(*row, capacity) for row in zip(costs, n_customers, tau, b1, strict=True)]
        targets = np.array(rows if all(map(len, rows)) else [], np.int64)
    if not len(targets):
        raise InputError("No assignment serves every customer within the capacity and the allowed pairs. Loosen them.")
    return targets


def best_assignment(
    costs: NDArray[np.float64], tau: NDArray[np.float64], b1: float, capacity: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Solve one problem. The columns after the stations are the customers."""
    n_customers = np.array([costs.shape[1] - len(tau)])
    return best_assignments(np.ascontiguousarray(costs)[None], n_customers, tau[None], np.array([b1]), capacity)[0]
