"""What a policy may know of a scenario: travel times, and the demand that history leads it to expect."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike
from mmdp_gym.engine.batches import checked_batch
from mmdp_gym.engine.kernel.observation import Observation, empty_observation
from mmdp_gym.engine.maps.routes import Routes, is_complete, routes_for
from mmdp_gym.engine.maps.station_tables import (
    StationTables,
    full_range_m,
    station_shares,
    station_tables,
    times_from_stations,
    top_speed_m_s,
)
from mmdp_gym.engine.targets import reach, times_between, trip_times_s
from mmdp_gym.errors import InputError, check_count, check_indices, check_number
from mmdp_gym.world.demand import Demand
from mmdp_gym.world.scenario import Scenario

_SAMPLED_DESTINATIONS = 256  # for the mean trip, on a network too large for all pairs
_SAMPLED_TRIPS = 1024
_from_stations = lru_cache(maxsize=2)(times_from_stations)


class ServiceArea:
    """A scenario's travel times and expected demand. It holds no replay, and its tables are built once and shared.

    >>> from mmdp_gym import load_scenario
    >>> ServiceArea(load_scenario("paper")).times_between([0], [0, 4])
    array([[ 0. , 32.5]])
    """

    def __init__(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"ServiceArea takes a Scenario, such as env.unwrapped.scenario, not {scenario!r}.")
        self._scenario = scenario.without_future()

    @property
    def capacity(self) -> NDArray[np.int64]:
        """(n_s,) the most vehicles that each station takes: N where there is no limit."""
        return station_tables(self._scenario).capacity.astype(np.int64)

    def times_between(self, sources: ArrayLike, targets: ArrayLike) -> NDArray[np.float64]:
        """(sources, targets) seconds on the fastest routes between two lists of nodes."""
        n_nodes = self._scenario.network.n_nodes
        return times_between(
            self._scenario, check_indices("sources", sources, n_nodes), check_indices("targets", targets, n_nodes)
        )

    def target_times(self, seen: Observation, n_customers: int) -> NDArray[np.float64]:
        """(batch, N, n_s + n_customers) seconds until each vehicle could be at each station and oldest customer.

        They follow the hour's usual traffic, and are infinite for a target that the action mask rules out.
        """
        seen = checked_batch(self._scenario, seen)
        times_s, allowed = self._reach(seen, check_count("n_customers", n_customers, 0, self._scenario.n_slots))
        times_s[~allowed] = np.inf
        return times_s

    def expected_requests(self, seen: Observation, ahead_s: float = 0.0) -> NDArray[np.float64]:
        """(batch, nodes) requests per second that start at each node, ``ahead_s`` after each observation."""
        demand = self._scenario.demand
        periods = demand.period_at(seen.weekday[:, 0], seen.time_s[:, 0] + check_number("ahead_s", ahead_s))
        return demand.request_rates[periods, None] * demand.p_origin[periods]

    def _reach(self, seen: Observation, n_customers: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        return reach(self._scenario, seen, n_customers)


class AreaTables(ServiceArea):
    """What the built-in policies use beyond the public part: the kernel's own tables, not copied."""

    reach = ServiceArea._reach

    _kept: tuple[StationTables, Routes] | None = None

    @property
    def for_kernels(self) -> tuple[StationTables, Routes]:
        """The arguments of the compiled rules, such as `can_serve` and `drives_to_customer`."""
        if self._kept:
            return self._kept
        found = station_tables(self._scenario), routes_for(self._scenario.network)
        # Kept, since many towns in turn would drive each other out of the caches. Growing routes are one thread's.
        self._kept = found if is_complete(self._scenario.network) else None
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {"_scenario": self._scenario}

    @property
    def to_stations_s(self) -> NDArray[np.float32]:
        """(nodes, n_s)"""
        return station_tables(self._scenario).to_station_s

    @property
    def from_stations_s(self) -> NDArray[np.float64]:
        """(n_s, nodes)"""
        return _from_stations(self._scenario)

    @property
    def top_speed_m_s(self) -> float:
        return top_speed_m_s(self._scenario)

    @property
    def full_range_s(self) -> float:
        """``vehicle_range_s`` with a full battery."""
        return full_range_m(self._scenario) / top_speed_m_s(self._scenario)

    def trip_times_s(self, origins: NDArray[Any], destinations: NDArray[Any]) -> NDArray[np.float64]:
        """From each origin to its destination."""
        n_nodes = self._scenario.network.n_nodes
        ends = check_indices("origins", origins, n_nodes), check_indices("destinations", destinations, n_nodes)
        return trip_times_s(self._scenario.network, *np.broadcast_arrays(*ends))

    def blank_observation(self) -> Observation:
        """A batch of one, with nobody waiting."""
        return empty_observation(self._scenario, 1)

    def station_shares(self, demand: Demand, scale_s: float) -> NDArray[np.float64]:
        """(periods, n_s) shares of the requests: Σ_x p(x) softmax_j(-t(s_j, x) / scale_s)."""
        return station_shares(self.from_stations_s, demand, scale_s)

    def mean_trip_s(self, demand: Demand) -> NDArray[np.float64]:
        """(periods,) the time from a request's origin to its destination."""
        network = self._scenario.network
        p_destination = demand.p_destination
        if demand.trips is not None:
            trips = demand.trips[np.argsort(demand.trips[:, 2], kind="stable")]
            sample = trips[np.linspace(0, len(trips) - 1, min(len(trips), _SAMPLED_TRIPS)).astype(int)]
            times_s = [times_between(self._scenario, trip[1:2], trip[2:]).item() for trip in sample]
            return np.full(len(p_destination), np.mean(times_s))
        nodes = np.arange(network.n_nodes)
        destinations = nodes
        weights = p_destination
        if not is_complete(network):
            overall = p_destination.mean(axis=0)
            shares = (np.arange(_SAMPLED_DESTINATIONS) + 0.5) / _SAMPLED_DESTINATIONS
            destinations = np.searchsorted(overall.cumsum(), shares)
            weights = p_destination[:, destinations] / overall[destinations] + 1e-12
        return np.average(demand.p_origin @ self.times_between(nodes, destinations), axis=1, weights=weights)
