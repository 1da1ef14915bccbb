"""This is the fast path of the exact QUBO policies, for a small fleet where Python's calls would outlast the work."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import (
    AreaTables,
    Observation,
    ObservationBuffer,
    Routes,
    StationTables,
    arrival_s,
    drives_to_customer,
    times_to_stations,
)
from mmdp_gym.jit import Box, bind, compiled
from mmdp_policies.algorithms.transport import best_assignments
from mmdp_policies.dispatchers.base import FastPath
from mmdp_policies.dispatchers.paper.decisions import DispatchModel
from mmdp_policies.dispatchers.paper.tau import Estimates, static_times_by_period, station_rates
from mmdp_policies.formulations.costs import NO_EXTRA_TIMES, leg_costs
from mmdp_policies.formulations.station_times import dynamic_times


@compiled
def _times(
    box: Box[tuple[StationTables, Routes, Observation, NDArray[np.int32], NDArray[np.int64]]],
) -> NDArray[np.float64]:
    """Return the (1, N, targets) times of `candidates`. The number of customers and the period go into ``counts``."""
    tables, routes, seen, week, counts = box.contents
    n_vehicles = seen.vehicle_node.shape[1]
    n_stations = len(tables.stations)
    counts[0] = min(seen.waiting[0, 0], n_vehicles, seen.customer_node.shape[1])
    counts[1] = week[(24 * seen.weekday[0, 0] + int(seen.time_s[0, 0] // 3600)) % len(week)]
    times_s = np.empty((1, n_vehicles, n_stations + counts[0]))
    drives_s = np.empty(n_vehicles, np.float32)
    for i in range(n_vehicles):
        times_to_stations(tables, seen, 0, i, times_s[0, i])
    for slot in range(counts[0]):
        drives_to_customer(routes, seen, 0, slot, drives_s)
        for i in range(n_vehicles):
            times_s[0, i, n_stations + slot] = arrival_s(seen, 0, i, drives_s[i])
    return times_s


def exact_fast_path(model: DispatchModel) -> FastPath:
    """Make the fast path. It adds in the same order as the path for batches, so both give the same actions."""
    scenario = model.scenario
    demand = model.history.demand
    buffer = ObservationBuffer(scenario)
    counts = np.zeros(2, np.int64)
    times = bind(_times, (*AreaTables(scenario).for_kernels, buffer.seen, demand.week, counts))
    legs, b1, blend, tau_scale, _ = model.weights
    estimates = Estimates.of(model.history, 1)
    n_customers = counts[:1]
    static_s = (1 - blend) * static_times_by_period(scenario, demand, estimates) if blend < 1 else None
    rates = list(station_rates(scenario, demand, estimates.theta_c[0])[:, None])
    b1s = np.array([b1])
    capacity = model.capacity
    n_stations = scenario.n_stations
    leg_weights = legs[:]

    def fast_path(observation: Mapping[str, Any]) -> NDArray[np.int64] | None:
        if not buffer.take(observation):
            return None
        times_s = times()
        period = counts[1]
        lead_s = dynamic_times(times_s, n_stations, n_customers, estimates.theta_s) if blend else 0.0
        tau = (lead_s if static_s is None else static_s[period : period + 1] + blend * lead_s) * rates[period]
        tau = tau if tau_scale == 1 else tau_scale * tau
        costs = leg_costs(times_s, n_customers, tau, leg_weights, NO_EXTRA_TIMES)
        return best_assignments(costs, n_customers, tau, b1s, capacity)[0]

    return fast_path
