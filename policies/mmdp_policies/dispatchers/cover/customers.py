"""This module prices the pickups, and chooses which of the waiting customers to serve now."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import (
    Observation,
    Routes,
    StationTables,
    arrival_s,
    can_serve,
    drives_to_customer,
    range_needed_s,
)
from mmdp_gym.jit import allocating, inlined
from mmdp_policies.algorithms.auction import MOST_EXACT_ROWS, match_by_auction
from mmdp_policies.algorithms.matching import UNMATCHED, match
from mmdp_policies.dispatchers.cover.charging import Fleet, charge_cost_s
from mmdp_policies.dispatchers.cover.params import Numbers
from mmdp_policies.dispatchers.cover.tables import CoverTables
from mmdp_policies.dispatchers.cover.today import Today

_RULED_OUT_S = 1e9  # This is dearer than all pickups together, so as many customers are served as can be.
_TOLERANCE_S = 1.0  # An auction's matching costs at most this much more for each vehicle than the best one.


@allocating
def pickup_costs_s(
    model: CoverTables,
    numbers: Numbers,
    tables: StationTables,
    routes: Routes,
    today: Today,
    fleet: Fleet,
    seen: Observation,
    b: int,
) -> NDArray[np.float64]:
    """Return the (customers, N) costs. A pickup beyond the vehicle's range or the customer's patience is infinite."""
    n_vehicles = len(fleet.nodes)
    costs_s = np.empty((min(seen.waiting[b, 0], seen.customer_node.shape[1]), n_vehicles))
    drives_s = np.empty(n_vehicles, np.float32)
    taper = numbers.taper / (today.travel_factor * model.areas.reaches_s[0])
    per_drive_s = numbers.km_price_s * model.km_per_s
    for slot in range(len(costs_s)):
        needed_s = range_needed_s(tables, routes, seen, b, slot)
        left_s = model.patience_s - seen.customer_wait_s[b, slot]
        drives_to_customer(routes, seen, b, slot, drives_s)
        for i in range(n_vehicles):
            wait_s = today.slowdown * arrival_s(seen, b, i, drives_s[i])
            cost_s = 2 * wait_s / (1 + np.sqrt(1 + taper * wait_s)) + per_drive_s * drives_s[i]
            is_allowed = can_serve(seen, b, i, drives_s[i], needed_s) & (wait_s <= left_s)
            costs_s[slot, i] = cost_s if is_allowed else np.inf
        if model.recharge < np.inf:
            for i in range(n_vehicles):
                costs_s[slot, i] += charge_cost_s(model, fleet, i, drives_s[i] + model.trip_s / 2, 0.0)
    return costs_s


@inlined
def _any_finite(costs_s: NDArray[np.float64]) -> bool:
    k = 0
    while k < len(costs_s) and costs_s[k] == np.inf:
        k += 1
    return k < len(costs_s)


@allocating
def match_customers(costs_s: NDArray[np.float64], waits_s: NDArray[np.float32], ageing: float) -> NDArray[np.int64]:
    """Return each customer's vehicle, or `UNMATCHED`. It is the cheapest of the matchings that serve the most."""
    n_customers, n_vehicles = costs_s.shape
    servers = np.full(n_customers, UNMATCHED)
    slots = np.empty(n_customers, np.int64)  # of the customers whom some vehicle can serve
    n_slots = 0
    for slot in range(n_customers):
        if _any_finite(costs_s[slot]):
            slots[n_slots] = slot
            n_slots += 1
    by_customer = n_slots <= n_vehicles  # The smaller side must be the rows.
    table_s = np.empty((n_slots, n_vehicles) if by_customer else (n_vehicles, n_slots))
    for k in range(n_slots):
        own_s, credit_s = costs_s[slots[k]], ageing * waits_s[slots[k]]
        for i in range(n_vehicles):
            if by_customer:
                table_s[k, i] = min(own_s[i] - credit_s, _RULED_OUT_S)
            else:
                table_s[i, k] = min(own_s[i] - credit_s, _RULED_OUT_S)
    columns = match(table_s) if len(table_s) <= MOST_EXACT_ROWS else match_by_auction(table_s, _TOLERANCE_S)
    for row in range(len(columns)):
        k, i = (row, columns[row]) if by_customer else (columns[row], row)
        if costs_s[slots[k], i] < np.inf:
            servers[slots[k]] = i
    return servers
