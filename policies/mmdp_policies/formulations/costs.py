"""The linear terms of the dispatch energy. Every path to a solver takes a leg's cost from here."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import compiled, inlined

PAPERS_B0 = 0.1
PAPERS_B1 = 0.3
COVER_REACH = 4.0  # in θ_c: how far off a vehicle still counts as covering a station
TINY = 1e-200  # a smaller sum of times, or τ, counts as 0
NO_EXTRA_TIMES = np.zeros((0, 0, 0))


class LegWeights(NamedTuple):
    """`QuboDispatcher` describes them. The defaults are the paper's."""

    b0: float = PAPERS_B0
    customer_weight: float = 1.0
    cover: float = 0.0
    taper: float = 0.0
    theta_c: float = 1.0


@inlined
def station_cost(weights: LegWeights, per_second: float, time_s: float, covered: float, extra_s: float) -> float:
    """``covered`` is ``exp(-time_s / (COVER_REACH θ_c)) τ_j / max τ``, and ``per_second`` is ``b0 / t_avg``."""
    return per_second * time_s + per_second * (weights.cover * weights.theta_c * (1 - covered) + extra_s)


@inlined
def customer_cost(weights: LegWeights, per_second: float, time_s: float, extra_s: float) -> float:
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
    """The costs of (batch, N, targets) times. Columns beyond a decision's customers are infinite.

    ``weights`` is `LegWeights` as a plain tuple, which numba takes sooner. ``extra_s`` has the shape of the times,
    or is `NO_EXTRA_TIMES`.
    """
    legs = LegWeights(*weights)
    n_rows, n_vehicles, _ = times_s.shape
    n_stations = tau.shape[1]
    reach_s = COVER_REACH * legs.theta_c
    costs = np.full(times_s.shape, np.inf)
    for b in range(n_rows):
        in_use = n_stations + n_customers[b]
        total_s = 0.0
        for i in range(n_vehicles):
            for target in range(in_use):
                total_s += times_s[b, i, target]
        per_second = legs.b0 * n_vehicles * in_use / total_s if total_s > TINY else 0.0
        highest = TINY
        for j in range(n_stations):
            highest = max(highest, tau[b, j])
        for i in range(n_vehicles):
            for target in range(in_use):
                time_s = times_s[b, i, target]
                added_s = extra_s[b, i, target] if len(extra_s) else 0.0
                if target >= n_stations:
                    costs[b, i, target] = customer_cost(legs, per_second, time_s, added_s)
                else:
                    covered = tau[b, target] / highest * np.exp(-time_s / reach_s) if legs.cover else 0.0
                    costs[b, i, target] = station_cost(legs, per_second, time_s, covered, added_s)
    return costs


@compiled
def plan_cost(costs: NDArray[np.float64], capacity: NDArray[np.int64], plan: NDArray[np.int64]) -> float:
    """The linear part of H, for one target for each vehicle. It is infinite if the plan is not valid."""
    loads = np.zeros(costs.shape[1], np.int64)
    cost = 0.0
    for i in range(len(plan)):
        if not 0 <= plan[i] < len(loads):
            return np.inf
        loads[plan[i]] += 1
        cost += costs[i, plan[i]]
    for target in range(len(loads)):
        if loads[target] > capacity[target] if target < len(capacity) else loads[target] != 1:
            return np.inf
    return cost
