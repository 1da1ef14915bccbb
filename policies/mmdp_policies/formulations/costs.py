"""Compute the linear terms of the dispatch energy. Every path to a solver takes the cost of a leg from here.

A leg is the drive of one vehicle to one target. docs/mathematics.md gives the equations, under "What pickup changes".
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import compiled, inlined

PAPERS_B0 = 0.1
PAPERS_B1 = 0.3
COVER_REACH = 4.0  # in θ_c: the travel time over which a vehicle's cover of a station falls by a factor of e
TINY = 1e-200  # a smaller sum of times, or τ, counts as 0
NO_EXTRA_TIMES = np.zeros((0, 0, 0))


class LegWeights(NamedTuple):
    """These weights turn a leg's travel time into its cost. The defaults are the paper's.

    Attributes
    ----------
    b0
        The weight of a leg of average length.
    customer_weight
        How many times a second on the way to a customer counts.
    cover
        The most that is added to a leg to a far or little-wanted station, in units of ``theta_c``.
    taper
        How strongly a long pickup is discounted. With 0, every second counts alike.
    theta_c
        The mean dispatch time to a customer, in seconds.
    """

    b0: float = PAPERS_B0
    customer_weight: float = 1.0
    cover: float = 0.0
    taper: float = 0.0
    theta_c: float = 1.0


@inlined
def station_cost(weights: LegWeights, per_second: float, time_s: float, covered: float, extra_s: float) -> float:
    """Return the cost of a leg to a station.

    ``per_second`` is ``b0 / t_avg``, and ``covered`` is ``exp(-time_s / (COVER_REACH θ_c)) τ_j / max τ``.
    """
    return per_second * time_s + per_second * (weights.cover * weights.theta_c * (1 - covered) + extra_s)


@inlined
def customer_cost(weights: LegWeights, per_second: float, time_s: float, extra_s: float) -> float:
    """Return the cost of a leg to a customer. ``per_second`` is ``b0 / t_avg``."""
    taper = weights.taper / weights.theta_c
    if taper > 0:
        extra_s += weights.customer_weight * (np.log1p(taper * time_s) / taper - time_s)
    return per_second * weights.customer_weight * time_s + per_second * extra_s


@compiled
def leg_costs(
    times_s: NDArray[np.float64],
    n_customers: NDArray[np.int64],
    tau: NDArray[np.float64],
    weights: tuple[float, float, float, float, float],
    extra_s: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Return the costs of (batch, N, targets) travel times. The columns beyond a decision's customers are infinite.

    ``n_customers`` is (batch,) and ``tau`` is (batch, n_s). ``weights`` is `LegWeights` as a plain tuple, which numba
    unpacks faster. ``extra_s`` is added to the times and has their shape, or is `NO_EXTRA_TIMES`.
    """
    legs = LegWeights(*weights)
    n_rows, n_vehicles, _ = times_s.shape
    n_stations = tau.shape[1]
    reach_s = COVER_REACH * legs.theta_c
    costs = np.full(times_s.shape, np.inf)
    for b in range(n_rows):
        n_targets = n_stations + n_customers[b]
        total_s = 0.0
        for i in range(n_vehicles):
            for target in range(n_targets):
                total_s += times_s[b, i, target]
        per_second = legs.b0 * n_vehicles * n_targets / total_s if total_s > TINY else 0.0
        max_tau = TINY
        for quota in tau[b]:
            max_tau = max(max_tau, quota)
        for i in range(n_vehicles):
            for target in range(n_targets):
                time_s = times_s[b, i, target]
                added_s = extra_s[b, i, target] if len(extra_s) else 0.0
                if target >= n_stations:
                    costs[b, i, target] = customer_cost(legs, per_second, time_s, added_s)
                else:
                    covered = tau[b, target] / max_tau * np.exp(-time_s / reach_s) if legs.cover else 0.0
                    costs[b, i, target] = station_cost(legs, per_second, time_s, covered, added_s)
    return costs


@compiled
def plan_cost(costs: NDArray[np.float64], capacity: NDArray[np.int64], plan: NDArray[np.int64]) -> float:
    """Return the linear part of H for (N,) targets, or infinity if they are not a valid plan."""
    loads = np.zeros(costs.shape[1], np.int64)
    cost = 0.0
    for i in range(len(plan)):
        if not 0 <= plan[i] < len(loads):
            return np.inf
        loads[plan[i]] += 1
        cost += costs[i, plan[i]]
    for target in range(len(loads)):
        is_valid = loads[target] <= capacity[target] if target < len(capacity) else loads[target] == 1
        if not is_valid:
            return np.inf
    return cost
