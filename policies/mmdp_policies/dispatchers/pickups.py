"""This module prices the pickups of the waiting customers, and chooses which vehicle serves whom.

The id ``MMDP-Rebalance-v1`` depends on the results, ties included, so they must not change.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, Routes, StationTables, arrival_s, can_serve, drives_to_customer, range_needed_s
from mmdp_gym.jit import allocating
from mmdp_policies.algorithms.matching import UNMATCHED, match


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
    """Return the (customers, N) costs in seconds. A pair beyond the battery or the customer's patience is infinite.

    The customers are the N oldest, or all in the window if they may give up. ``prices`` has the cost of a second of
    each vehicle's driving. A pickup in t seconds counts as ``2 (sqrt(1 + taper t) - 1) / taper``, which is less than t,
    because a long pickup is often handed to another vehicle later.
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


@allocating
def choose_servers(costs: NDArray[np.float64], waits_s: NDArray[np.float32], ageing: float) -> NDArray[np.int64]:
    """Return each customer's vehicle, or `UNMATCHED`, from (customers, N) costs that are infinite for a ruled-out pair.

    As many customers are served as can be. Among such matchings the cheapest is taken, in which each second that a
    customer has waited counts ``ageing`` in their favour.
    """
    n_customers, n_vehicles = costs.shape
    if n_customers <= n_vehicles:
        servers = match(costs)
        is_contested = False  # whether a customer whom some vehicle could serve was left out
        for slot in range(n_customers):
            if servers[slot] == UNMATCHED:
                for i in range(n_vehicles):
                    is_contested |= costs[slot, i] < np.inf
        if not is_contested:
            return servers
    # Vehicles choose customers. A vehicle may stay without one, which costs more than any change to the matching.
    dearest = 1.0
    for slot in range(n_customers):
        for i in range(n_vehicles):
            if costs[slot, i] < np.inf:
                dearest = max(dearest, costs[slot, i] + ageing * waits_s[0])
    by_vehicle = np.full((n_vehicles, n_customers + n_vehicles), np.inf)
    for i in range(n_vehicles):
        by_vehicle[i, n_customers + i] = dearest * (1 + min(n_customers, n_vehicles))
        for slot in range(n_customers):
            by_vehicle[i, slot] = costs[slot, i] + ageing * (waits_s[0] - waits_s[slot])
    chosen = match(by_vehicle)
    servers = np.full(n_customers, UNMATCHED)
    for i in range(n_vehicles):
        if chosen[i] < n_customers:
            servers[chosen[i]] = i
    return servers
