"""Which waiting customers to serve, when not all can be, and with which vehicles."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array
from mmdp_gym.jit import allocating
from mmdp_policies.algorithms.matching import UNMATCHED, match


@allocating
def choose_servers(costs: NDArray[np.float64], waits_s: Array, ageing: float) -> NDArray[np.int64]:
    """Each customer's vehicle, or `UNMATCHED`, from (customers, N) costs that are infinite where a pair is ruled out.

    As many are served as can be. Among such matchings it takes the cheapest, in which each second that a customer has
    waited counts ``ageing`` in their favour.
    """
    n_customers, n_vehicles = costs.shape
    if n_customers <= n_vehicles:
        servers = match(costs)
        is_contested = False
        for slot in range(n_customers):
            for i in range(n_vehicles if servers[slot] == UNMATCHED else 0):
                is_contested |= costs[slot, i] < np.inf
        if not is_contested:
            return servers
    # Vehicles choose customers. Each may stay without, which costs more than any change to the matching.
    dearest = 1.0
    for slot in range(n_customers):
        for i in range(n_vehicles):
            if costs[slot, i] < np.inf:
                dearest = max(dearest, costs[slot, i] + ageing * waits_s[0])
    turned = np.full((n_vehicles, n_customers + n_vehicles), np.inf)
    for i in range(n_vehicles):
        turned[i, n_customers + i] = dearest * (1 + min(n_customers, n_vehicles))
        for slot in range(n_customers):
            turned[i, slot] = costs[slot, i] + ageing * (waits_s[0] - waits_s[slot])
    chosen = match(turned)
    servers = np.full(n_customers, UNMATCHED)
    for i in range(n_vehicles):
        if chosen[i] < n_customers:
            servers[chosen[i]] = i
    return servers
