"""For a large fleet, this module writes the paper's costs once and straight into the exact solver's layout."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import History, Scenario
from mmdp_gym.engine import (
    AreaTables,
    Observation,
    Routes,
    StationTables,
    arrival_s,
    drives_to_customer,
    times_to_stations,
)
from mmdp_gym.jit import compiled, compiled_in_place, vectorised
from mmdp_policies.algorithms.large_transport import Costs, best_large_assignment
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.paper.tau import Estimates, station_targets
from mmdp_policies.dispatchers.paper.weights import Weights
from mmdp_policies.formulations.costs import COVER_REACH, TINY, LegWeights, customer_cost, station_cost


@vectorised
def _total(values: NDArray[np.float64]) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@compiled
def _fill_times(
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    stations: NDArray[np.float64],
    customers: NDArray[np.float64],
) -> float:
    """Fill in the (N, n_s) arrivals at the stations and the (customers, N) arrivals at those. Return their mean."""
    drives_s = np.empty(len(stations), np.float32)
    total_s = 0.0
    for i in range(len(stations)):
        times_to_stations(tables, seen, 0, i, stations[i])
        total_s += _total(stations[i])
    for c in range(len(customers)):
        row = customers[c]
        drives_to_customer(routes, seen, 0, c, drives_s)
        for i in range(len(row)):
            row[i] = arrival_s(seen, 0, i, drives_s[i])
        total_s += _total(row)
    return total_s / (stations.size + customers.size)


@compiled_in_place
def _price(
    costs: Costs,
    seen: Observation,
    nearness: NDArray[np.float64],
    shares: NDArray[np.float64],
    legs: LegWeights,
    per_second: float,
) -> None:
    """Turn the times into costs. ``shares`` is τ over its highest, and ``nearness`` saves an exponential per leg."""
    for i in range(len(costs.stations)):
        row = costs.stations[i]
        near = nearness[seen.vehicle_free_node[0, i]]
        soon = np.exp(-np.float64(seen.vehicle_free_in_s[0, i]) / (COVER_REACH * legs.theta_c))
        for j in range(len(row)):
            row[j] = station_cost(legs, per_second, row[j], shares[j] * soon * near[j], 0.0)
    for c in range(len(costs.customers)):
        row = costs.customers[c]
        for i in range(len(row)):
            row[i] = customer_cost(legs, per_second, row[i], 0.0)


def _station_prices(n_rows: int, n_stations: int) -> NDArray[np.float64]:
    """Make the memory of the solver's dual prices, which only shorten its next search."""
    return np.zeros((n_rows, n_stations))


class LargeFleet:
    """This class solves each decision exactly. It cannot handle batteries, traffic or outages."""

    def __init__(self, scenario: Scenario, history: History, weights: Weights) -> None:
        self._scenario = scenario
        self._history = history
        self._weights = weights
        self._area = AreaTables(scenario)
        self._estimates = Estimates.of(history, 1)
        self._nearness = np.exp(-self._area.drives_to_stations_s().astype(float) / (COVER_REACH * weights.legs.theta_c))
        self._stations = np.empty((scenario.n_vehicles, scenario.n_stations))
        self._customers = np.empty((0, scenario.n_vehicles))

    def decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        prices = state.memory(_station_prices, self._scenario.n_stations)
        return np.array([self._decide(seen.rows([b]), prices[b]) for b in range(len(prices))])

    def _decide(self, seen: Observation, prices: NDArray[np.float64]) -> NDArray[np.int64]:
        world = self._scenario
        legs, b1, blend, tau_scale, _ = self._weights
        n_customers = min(int(seen.waiting[0, 0]), world.n_vehicles, world.n_slots)
        if n_customers > len(self._customers):
            self._customers = np.empty((min(2 * n_customers, world.n_vehicles), world.n_vehicles))
        stations = self._stations
        customers = self._customers[:n_customers]
        mean_s = _fill_times(*self._area.for_kernels, seen, stations, customers)
        travel = stations[None], np.array([n_customers])
        tau = tau_scale * station_targets(world, self._history.demand, seen, self._estimates, travel, blend)[0]
        costs = Costs(stations, customers, tau, b1, self._area.capacity)
        per_second = legs.b0 / mean_s if mean_s > TINY else 0.0
        _price(costs, seen, self._nearness, tau / max(tau.max(), TINY), legs, per_second)
        return best_large_assignment(costs, prices)
