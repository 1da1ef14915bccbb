"""What it costs to send each vehicle to each waiting customer."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, Routes, StationTables, arrival_s, can_serve, drives_to_customer, range_needed_s
from mmdp_gym.jit import compiled


@compiled
def pickup_costs(
    tables: StationTables, routes: Routes, seen: Observation, b: int, taper: float, prices: NDArray[np.float64]
) -> NDArray[np.float64]:
    """(customers, N) for the N oldest: infinite beyond the battery.

    ``prices`` is what a second of each vehicle's driving costs. A pickup in t seconds counts as
    ``2 (sqrt(1 + taper t) - 1) / taper``, since a long one is often handed to another vehicle later.
    """
    n_vehicles = len(prices)
    costs = np.empty((min(seen.waiting[b, 0], seen.customer_node.shape[1], n_vehicles), n_vehicles))
    drives_s = np.empty(n_vehicles, np.float32)
    for slot in range(len(costs)):
        needed_s = range_needed_s(tables, routes, seen, b, slot)
        drives_to_customer(routes, seen, b, slot, drives_s)
        for i in range(n_vehicles):
            drive_s = drives_s[i]
            wait_s = arrival_s(seen, b, i, drive_s)
            cost = 2 * wait_s / (1 + np.sqrt(1 + taper * wait_s)) + prices[i] * drive_s
            costs[slot, i] = cost if can_serve(seen, b, i, drive_s, needed_s) else np.inf
    return costs
