"""The travel term of the dispatch energy, for a batch of decisions."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import compiled


@compiled
def travel_costs(
    times_s: NDArray[np.float64],
    n_stations: int,
    n_customers: NDArray[np.int64],
    b0: float,
    customer_weight: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """``b0 * t / t_avg``, with the customers' columns weighted, and each decision's ``b0 / t_avg``.

    ``times_s`` is (batch, N, targets). Columns beyond a decision's customers are ignored.
    """
    n_rows, n_vehicles, n_targets = times_s.shape
    costs, per_second = np.empty(times_s.shape), np.empty(n_rows)
    for b in range(n_rows):
        in_use, total_s = n_stations + n_customers[b], 0.0
        for i in range(n_vehicles):
            for target in range(in_use):
                total_s += times_s[b, i, target]
        scale = per_second[b] = b0 * n_vehicles * in_use / total_s if total_s > 1e-200 else 0.0
        for i in range(n_vehicles):
            for target in range(n_stations):
                costs[b, i, target] = scale * times_s[b, i, target]
            for target in range(n_stations, n_targets):
                costs[b, i, target] = (
                    scale * customer_weight * times_s[b, i, target] if target < in_use else np.inf
                )
    return costs, per_second
