"""Find the valid assignment of least energy, as a transportation problem with convex costs.

The energy is ``Σ_i costs[i, target of i] + b1 Σ_j (tau_j - load of station j)²``, and every customer gets one vehicle.
The (q + 1)-th vehicle at station j adds ``b1 * (2q + 1 - 2 tau_j)``, which rises with q. Each station starts with the
quota that this term alone would give it, and each customer with a quota of 1. Vehicles then enter one by one, along a
shortest path to an unfilled quota. Stations are never expanded into slots, so memory is that of the cost matrix.

The nodes of the `Search` are the targets and one more, the hub. A step is either a vehicle that moves to a target, or a
unit of quota that moves between a station and the hub. The second kind is stored as ``-2 - the node that it leaves``.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError
from mmdp_gym.jit import compiled, inlined
from mmdp_policies.algorithms.large_transport import Costs, best_large_assignment, reassign
from mmdp_policies.algorithms.scaling import without_constants
from mmdp_policies.algorithms.search import NONE, Search, new_search, raise_prices, relax, restart, settle

LARGE_FLEET = 200  # from this many vehicles on, `large_transport` takes over


class _Flow(NamedTuple):
    """The assignment so far is kept in these arrays.

    Attributes
    ----------
    quota, unfilled
        (nodes,) how many vehicles each target is to get, and how many of those it still lacks.
    first_at, next_at
        (nodes,) and (N,) each target's vehicles as a linked list, as `reassign` keeps it.
    """

    quota: NDArray[np.int64]
    unfilled: NDArray[np.int64]
    first_at: NDArray[np.int64]
    next_at: NDArray[np.int64]


class _Case(NamedTuple):
    """This is one problem of a batch. ``hub`` is the hub's node, and so also the number of targets in use."""

    costs: NDArray[np.float64]
    tau: NDArray[np.float64]
    b1: float
    capacity: NDArray[np.int64]
    hub: int


@inlined
def _marginal(case: _Case, station: int, load: int) -> float:
    """Return what one more vehicle adds to the quadratic term at a station that has ``load`` vehicles."""
    return case.b1 * (2 * load + 1 - 2 * case.tau[station])


@inlined
def _set_quotas(case: _Case, flow: _Flow, prices: NDArray[np.float64]) -> bool:
    """Give each customer a quota of 1, and the other vehicles one by one to the station where they add least.

    Return False if the stations have too little room. The hub's price becomes minus the last marginal cost.
    """
    n_stations = len(case.tau)
    for node in range(case.hub + 1):
        flow.quota[node] = flow.unfilled[node] = 1 if n_stations <= node < case.hub else 0
        flow.first_at[node] = NONE
    n_parked = len(case.costs) - (case.hub - n_stations)
    for _ in range(max(n_parked, 1)):  # the hub needs a price even if no vehicle parks
        best = NONE
        lowest = np.inf
        for j in range(n_stations):
            cost = _marginal(case, j, flow.quota[j])
            if cost < lowest and flow.quota[j] < case.capacity[j]:
                best = j
                lowest = cost
        if best == NONE:
            return n_parked == 0
        prices[case.hub] = -lowest
        if n_parked > 0:
            flow.quota[best] = flow.unfilled[best] = flow.quota[best] + 1
    return True


@inlined
def _set_first_prices(case: _Case, prices: NDArray[np.float64]) -> None:
    """Price each customer so that its best vehicle likes it as much as a station, which keeps the paths short."""
    n_stations = len(case.tau)
    for node in range(case.hub + 1):
        prices[node] = -np.inf if n_stations <= node < case.hub else 0.0
    if case.hub == n_stations:
        return
    for i in range(len(case.costs)):
        station_cost = 1e6  # stands in for infinity where the vehicle may take no station
        for j in range(n_stations):
            station_cost = min(station_cost, case.costs[i, j])
        for target in range(n_stations, case.hub):
            prices[target] = max(prices[target], station_cost - case.costs[i, target])
    for target in range(n_stations, case.hub):
        prices[target] = prices[target] if prices[target] > -np.inf else 0.0


@inlined
def _relax_quota(search: Search, source: int, node: int, cost: float) -> None:
    """Try the step between a station and the hub, which moves a unit of quota."""
    length = search.settled_at[source] + cost - search.price[source] + search.open_price[node]
    if length < search.distance[node]:
        search.distance[node] = length
        search.via[node] = -2 - source


@inlined
def _expand(case: _Case, flow: _Flow, search: Search, node: int) -> None:
    """Try every step that leaves a settled node."""
    if node == case.hub:
        for j in range(len(case.tau)):
            if flow.quota[j] > 0:
                _relax_quota(search, node, j, -_marginal(case, j, flow.quota[j] - 1))
        return
    if node < len(case.tau) and flow.quota[node] < case.capacity[node]:
        _relax_quota(search, node, case.hub, _marginal(case, node, flow.quota[node]))
    vehicle = flow.first_at[node]
    while vehicle != NONE:
        base = search.settled_at[node] - case.costs[vehicle, node] - search.price[node]
        relax(search, case.hub, case.costs[vehicle], base, vehicle)
        vehicle = flow.next_at[vehicle]


@inlined
def _nearest_unfilled(case: _Case, flow: _Flow, search: Search, vehicle: int) -> int:
    """Search from a new vehicle for the nearest target with an unfilled quota, and return it or `NONE`."""
    restart(search, case.hub + 1)
    relax(search, case.hub, case.costs[vehicle], 0.0, vehicle)
    while True:
        nearest = NONE
        shortest = np.inf
        for node in range(case.hub + 1):
            if search.distance[node] <= shortest and (search.distance[node] < shortest or flow.unfilled[node]):
                nearest = node
                shortest = search.distance[node]
        if shortest == np.inf:
            return NONE
        if flow.unfilled[nearest]:
            raise_prices(search, case.hub + 1, shortest)
            return nearest
        settle(search, nearest)
        _expand(case, flow, search, nearest)


@inlined
def _augment(flow: _Flow, search: Search, node: int, targets: NDArray[np.int64]) -> None:
    """Take the steps of the path that ends at ``node``, from its end back to the new vehicle."""
    flow.unfilled[node] -= 1
    while node != NONE:
        step = search.via[node]
        if step < 0:
            source = -2 - step
            flow.quota[source] += 1
            flow.quota[node] -= 1
        else:
            source = reassign(targets, flow.first_at, flow.next_at, step, node)
        node = source


@inlined
def _solve(case: _Case, flow: _Flow, search: Search, targets: NDArray[np.int64]) -> bool:
    """Fill in one problem's ``targets``, which start as `NONE`. Return False if it has no valid assignment."""
    _set_first_prices(case, search.price)
    if not _set_quotas(case, flow, search.price):
        return False
    for vehicle in range(len(targets)):
        node = _nearest_unfilled(case, flow, search, vehicle)
        if node == NONE:
            return False
        _augment(flow, search, node, targets)
    return True


@compiled
def _solve_all(
    costs: NDArray[np.float64],
    n_customers: NDArray[np.int64],
    tau: NDArray[np.float64],
    b1: NDArray[np.float64],
    capacity: NDArray[np.int64],
) -> NDArray[np.int64]:
    """Return the (batch, N) targets, or an array without rows if any problem has no valid assignment."""
    n_rows, n_vehicles, n_targets = costs.shape
    targets = np.full((n_rows, n_vehicles), NONE)
    by_node = np.empty((3, n_targets + 1), np.int64)
    flow = _Flow(by_node[0], by_node[1], by_node[2], np.empty(n_vehicles, np.int64))
    search = new_search(np.empty(n_targets + 1))
    for b in range(n_rows):
        case = _Case(costs[b], tau[b], b1[b], capacity, tau.shape[1] + n_customers[b])
        if not _solve(case, flow, search, targets[b]):
            return targets[:0]
    return targets


def _solve_large(
    costs: NDArray[np.float64], n_customers: int, tau: NDArray[np.float64], b1: float, capacity: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Solve one problem with `large_transport`, and return no targets if it has no valid assignment.

    That algorithm needs finite costs, so a pair that is ruled out gets a cost above all that it could save.
    """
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
    """Return the (batch, N) targets of least energy for a batch of problems, or raise if any has no valid ones.

    ``costs`` is (batch, N, targets), with the stations first, and is infinite where a pair is ruled out.
    ``n_customers`` and ``b1`` are (batch,), ``tau`` is (batch, n_s), and ``capacity`` is (n_s,).
    """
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
    """Return the (N,) targets of least energy for one problem. All columns after the stations are customers."""
    n_customers = np.array([costs.shape[1] - len(tau)])
    return best_assignments(np.ascontiguousarray(costs)[None], n_customers, tau[None], np.array([b1]), capacity)[0]
