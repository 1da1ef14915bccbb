"""What it costs to send each vehicle to each waiting customer."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, Routes, StationTables, arrival_s, can_serve, drives_to_customer, range_needed_s
from mmdp_gym.jit import allocating


@allocating
def pickup_costs(
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    b: int,
    taper: float,
    prices: NDArray[np.float64],
    patience_s: float,
) -> NDArray[np.float64]:
    """(customers, N) for the N oldest, or for all if they may give up: infinite beyond the battery or the deadline.

    ``prices`` is what a second of each vehicle's driving costs. A pickup in t seconds counts as
    ``2 (sqrt(1 + taper t) - 1) / taper``, since a long one is often handed to another vehicle later.
    """
    n_vehicles = len(prices)
    n_customers = min(seen.waiting[b, 0], seen.customer_node.shape[1])
    costs = np.empty((n_customers if patience_s < np.inf else min(n_customers, n_vehicles), n_vehicles))
    drives_s = np.empty(n_vehicles, np.float32)
    for slot in range(len(costs)):
        needed_s = range_needed_s(tables, routes, seen, b, slot)
        drives_to_customer(routes, seen, b, slot, drives_s)
        for i in range(n_vehicles):
            drive_s = drives_s[i]
            wait_s = arrival_s(seen, b, i, drive_s)
            cost = 2 * wait_s / (1 + np.sqrt(1 + taper * wait_s)) + prices[i] * drive_s
            in_time = seen.customer_wait_s[b, slot] + wait_s <= patience_s
            costs[slot, i] = cost if in_time and can_serve(seen, b, i, drive_s, needed_s) else np.inf
    return costs
