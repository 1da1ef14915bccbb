"""A service area tells a policy what it may know of a scenario: the travel times, and the demand of its history."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.engine.batches import checked_batch
from mmdp_gym.engine.kernel.observation import Observation, empty_observation
from mmdp_gym.engine.maps.routes import Routes, is_complete, routes_for
from mmdp_gym.engine.maps.station_tables import (
    StationTables,
    full_range_m,
    station_map,
    station_shares,
    times_from_stations,
    top_speed_m_s,
)
from mmdp_gym.engine.range_check import checked_tables
from mmdp_gym.engine.targets import reach, times_between, trip_times_s
from mmdp_gym.errors import InputError, check_count, check_indices, check_number
from mmdp_gym.world.demand import HOUR_S, Demand
from mmdp_gym.world.scenario import Scenario
from mmdp_gym.world.traffic import hourly_travel_factors

Selection = int | slice | NDArray[Any]  # of nodes, stations or vehicles, by their numbers
_ALL = slice(None)
_SAMPLED_DESTINATIONS = 256  # for the mean trip, on a network too large for all pairs
_SAMPLED_TRIPS = 1024


class ServiceArea:
    """This class gives a scenario's travel times and expected demand. Its tables are built once and shared.

    Parameters
    ----------
    scenario
        The scenario. Its replay and its surprises are dropped, so nothing here can reveal the future.

    Raises
    ------
    InputError
        If ``scenario`` is not a `Scenario`.

    Examples
    --------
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
        """This (n_s,) array holds the most vehicles that each station takes, which is N where there is no limit."""
        return checked_tables(self._scenario).capacity.astype(np.int64)

    def times_between(self, sources: ArrayLike, targets: ArrayLike) -> NDArray[np.float64]:
        """Compute the times of the fastest routes between two lists of nodes, without traffic.

        Parameters
        ----------
        sources, targets
            Lists of node numbers, each from 0 to ``n_nodes - 1``.

        Returns
        -------
        numpy.ndarray
            The (sources, targets) times in seconds.

        Raises
        ------
        InputError
            If a node is not on the map.
        """
        n_nodes = self._scenario.network.n_nodes
        return times_between(
            self._scenario, check_indices("sources", sources, n_nodes), check_indices("targets", targets, n_nodes)
        )

    def target_times(self, seen: Observation, n_customers: int) -> NDArray[np.float64]:
        """Compute the seconds until each vehicle could be at each station and at each of the oldest customers.

        Parameters
        ----------
        seen
            The batch of observations that `mmdp_policies.Dispatcher.decide` gets.
        n_customers
            How many slots of the window to include, from 0 to the scenario's ``n_slots``.

        Returns
        -------
        numpy.ndarray
            The (batch, N, n_s + n_customers) times. They include any drop-off and the hour's usual traffic, and are
            infinite for a target that the action mask rules out.

        Raises
        ------
        InputError
            If ``seen`` is not of this scenario, or ``n_customers`` is out of its range.
        """
        seen = checked_batch(self._scenario, seen)
        times_s, allowed = reach(
            self._scenario, seen, check_count("n_customers", n_customers, 0, self._scenario.n_slots)
        )
        times_s[~allowed] = np.inf
        return times_s

    def expected_requests(self, seen: Observation, ahead_s: float = 0.0) -> NDArray[np.float64]:
        """Compute the rate of requests that history expects at each node.

        Parameters
        ----------
        seen
            A batch of observations, which gives the weekday and the time of each episode.
        ahead_s
            How many seconds after each observation to look, at least 0.

        Returns
        -------
        numpy.ndarray
            The (batch, nodes) requests per second.

        Raises
        ------
        InputError
            If ``ahead_s`` is negative.
        """
        demand = self._scenario.demand
        periods = demand.period_at(seen.weekday[:, 0], seen.time_s[:, 0] + check_number("ahead_s", ahead_s))
        return demand.request_rates[periods, None] * demand.p_origin[periods]


class AreaTables(ServiceArea):
    """This is the service area of the built-in policies. It owns every travel time that their Python code uses.

    As in ``estimates.py``, a *drive* is in seconds at the network's own speeds, and an *arrival* includes the hour's
    traffic and the time until the vehicle is free. The methods that take a `Selection` do not check it.
    """

    _kept: tuple[StationTables, Routes] | None = None

    @property
    def for_kernels(self) -> tuple[StationTables, Routes]:
        """These tables are the arguments of the compiled functions in ``estimates.py``."""
        if self._kept:
            return self._kept
        found = checked_tables(self._scenario), routes_for(self._scenario.network)
        # Many towns in turn would drive each other out of the caches. A large network's routes belong to one thread.
        self._kept = found if is_complete(self._scenario.network) else None
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {"_scenario": self._scenario}

    def reach(self, seen: Observation, n_customers: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return the (batch, N, targets) arrivals at the stations and the oldest customers, and the action mask."""
        return reach(self._scenario, seen, n_customers)

    def drives_to_stations_s(self, nodes: Selection = _ALL) -> NDArray[np.float32]:
        """Return the (nodes, n_s) drives from these nodes to each station."""
        return checked_tables(self._scenario).to_station_s[nodes]

    def station_drives_s(self, nodes: NDArray[Any], stations: NDArray[Any]) -> NDArray[np.float32]:
        """Return the drive from each node to its own station."""
        return checked_tables(self._scenario).to_station_s[nodes, stations]

    def drives_from_stations_s(self, nodes: Selection = _ALL) -> NDArray[np.float64]:
        """Return the (n_s, nodes) drives from each station to these nodes."""
        return times_from_stations(self._scenario)[:, nodes]

    def nearest_stations(self, nodes: Selection) -> NDArray[np.int32]:
        """Return the station with the shortest drive from each of these nodes."""
        return checked_tables(self._scenario).places["nearest_station"][nodes]

    def catchments(self, stations: Selection = _ALL) -> NDArray[np.intp]:
        """Return, for each node, the place in ``stations`` of the one from which the node is reached first."""
        if stations is _ALL:
            return station_map(self._scenario).catchments
        return times_from_stations(self._scenario)[stations].argmin(axis=0)

    def longest_jobs_s(self, nodes: Selection = _ALL) -> NDArray[np.float32]:
        """Return the range that a customer at each of these nodes needs if the destination is not known."""
        return checked_tables(self._scenario).places["longest_job_s"][nodes]

    def in_traffic_s(self, seen: Observation, drives_s: NDArray[Any]) -> NDArray[np.float64]:
        """Return how long drives take in the usual traffic, at the hour of a batch of one observation."""
        return float(seen.travel_factor[0, 0]) * drives_s.astype(np.float64)

    def arrivals_s(self, seen: Observation, vehicles: Selection, drives_s: NDArray[Any]) -> NDArray[np.float64]:
        """Return the arrivals after (..., vehicles) drives, for some vehicles of a batch of one observation."""
        return seen.vehicle_free_in_s[0, vehicles] + self.in_traffic_s(seen, drives_s)

    def drives_for_arrivals_s(self, seen: Observation, vehicles: Selection, times_s: NDArray[Any]) -> NDArray[Any]:
        """Return the drives that `arrivals_s` turns into these (..., vehicles) times."""
        return (times_s - seen.vehicle_free_in_s[0, vehicles]) / float(seen.travel_factor[0, 0])

    @property
    def top_speed_m_s(self) -> float:
        """This is the speed of the fastest edge, by which a range in metres becomes one in seconds."""
        return top_speed_m_s(self._scenario)

    @property
    def full_range_s(self) -> float:
        """This is a vehicle's ``vehicle_range_s`` with a full battery."""
        return full_range_m(self._scenario) / top_speed_m_s(self._scenario)

    def trip_times_s(self, origins: NDArray[Any], destinations: NDArray[Any]) -> NDArray[np.float64]:
        """Return the drive from each origin to its own destination."""
        n_nodes = self._scenario.network.n_nodes
        ends = check_indices("origins", origins, n_nodes), check_indices("destinations", destinations, n_nodes)
        return trip_times_s(self._scenario.network, *np.broadcast_arrays(*ends))

    def blank_observation(self, weekday: int, time_s: float) -> Observation:
        """Make a batch of one observation at this time, with that hour's usual traffic, in which nobody waits."""
        seen = empty_observation(self._scenario, 1)
        seen.weekday[0] = weekday
        seen.time_s[0] = time_s
        factors = hourly_travel_factors(self._scenario.traffic)
        seen.travel_factor[0] = factors[(24 * weekday + int(time_s // HOUR_S)) % len(factors)]
        return seen

    def station_shares(self, demand: Demand, scale_s: float) -> NDArray[np.float64]:
        """Return each station's (periods, n_s) share of the requests: Σ_x p(x) softmax_j(-t(s_j, x) / scale_s)."""
        return station_shares(self.drives_from_stations_s(), demand, scale_s)

    def mean_trip_s(self, demand: Demand) -> NDArray[np.float64]:
        """Return, for each period of the demand, the mean drive from a request's origin to its destination."""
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
