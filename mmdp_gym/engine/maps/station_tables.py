"""Tabulate the times to the stations and their capacity, and apply the rules on a battery's range.

A customer's *job* is their trip and the drive on to the farthest station. With a battery, a vehicle takes a customer
only if its range covers the job, so a full station strands nobody. Unless destinations are known, the longest job from
the customer's node counts, so the rule reveals nothing. Ranges are in the network's own times, whatever the traffic.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from mmdp_gym.engine.maps.routes import Routes, is_complete, routes_for, travel_time
from mmdp_gym.errors import InputError
from mmdp_gym.jit import inlined
from mmdp_gym.world.demand import Demand
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.scenario import Scenario

PLACE = np.dtype([("nearest_station", "i4"), ("farthest_station_s", "f4"), ("longest_job_s", "f4")], align=True)
RESERVE_M = 1.0  # never planned with, so that rounding cannot empty a battery


class StationTables(NamedTuple):
    """These tables hold what the kernel and compiled policies need to know of the stations.

    Attributes
    ----------
    stations
        The node of each station.
    capacity
        The most vehicles that each station takes. It is N where there is no limit.
    to_station_s
        (nodes, stations) travel times.
    places
        For each node: its ``nearest_station``, the time to its farthest station, and a bound on the time of a job that
        starts there. That bound, ``longest_job_s``, is 0 without batteries.
    has_plugs
        Whether each station has a plug. All do where plugs are unlimited.
    """

    stations: NDArray[np.int32]
    capacity: NDArray[np.int32]
    to_station_s: NDArray[np.float32]
    places: NDArray[np.void]
    has_plugs: NDArray[np.bool_]


class StationMap:
    """This class computes the tables that depend on the network and the stations alone, each when it is first read.

    On a large network they take longer than a simulated day, and a plan tries many fleets at the same stations.
    """

    def __init__(self, network: RoadNetwork, stations: tuple[int, ...]) -> None:
        self._network = network
        self._stations = np.array(stations)

    @cached_property
    def to_station_s(self) -> NDArray[np.float32]:
        """These are the (nodes, stations) seconds from each node to each station."""
        return dijkstra(self._network.graph().T, indices=self._stations).T.astype(np.float32, order="C")

    @cached_property
    def from_stations_s(self) -> NDArray[np.float64]:
        """These are the (stations, nodes) seconds from each station to each node."""
        return dijkstra(self._network.graph(), indices=self._stations)

    @cached_property
    def catchments(self) -> NDArray[np.intp]:
        """This is, for each node, the station from which it is reached first."""
        return self.from_stations_s.argmin(axis=0)

    @cached_property
    def longest_jobs_s(self) -> NDArray[np.floating]:
        """This is a bound on the seconds of a job from each node."""
        farthest_s = self.to_station_s.max(axis=1)
        if is_complete(self._network):
            return (routes_for(self._network).times_s + farthest_s[:, None]).max(axis=0)
        # Without all pairs, a detour through a station bounds the trip.
        return (self.to_station_s + (self.from_stations_s + farthest_s).max(axis=1)).min(axis=1)


_station_map = lru_cache(maxsize=2)(StationMap)


def station_map(scenario: Scenario) -> StationMap:
    return _station_map(scenario.network, tuple(scenario.stations.tolist()))


def times_from_stations(scenario: Scenario) -> NDArray[np.float64]:
    """Return the (stations, nodes) seconds from each station to each node. Callers share the array."""
    return station_map(scenario).from_stations_s


def station_shares(from_stations_s: NDArray[np.float64], demand: Demand, scale_s: float) -> NDArray[np.float64]:
    """Return the (periods, stations) share of the requests that falls to each station.

    Station j's share is Σ_x p(x) softmax_j(-t(s_j, x) / scale_s). Here p(x) is the probability that a request starts at
    node x, and t(s_j, x) is the time from the station to that node, which ``from_stations_s`` holds.
    """
    weights = np.exp((from_stations_s.min(axis=0) - from_stations_s) / scale_s)
    return demand.p_origin @ (weights / weights.sum(axis=0)).T


def top_speed_m_s(scenario: Scenario) -> float:
    """Return the highest speed on any edge. A route's time multiplied by this speed bounds its length."""
    return max(float((scenario.network.lengths_m / scenario.network.times_s).max()), 1e-9)


def full_range_m(scenario: Scenario) -> float:
    """Return how far a full battery lasts, which is infinite without batteries."""
    battery = scenario.battery
    return 1000 * battery.capacity_kwh / battery.kwh_per_km if battery else np.inf


@lru_cache(maxsize=8)
def station_tables(scenario: Scenario) -> StationTables:
    """Build a scenario's tables. This raises `InputError` if a full battery does not cover every job."""
    to_station_s = station_map(scenario).to_station_s
    places = np.zeros(scenario.network.n_nodes, PLACE)
    places["nearest_station"] = to_station_s.argmin(axis=1)
    places["farthest_station_s"] = to_station_s.max(axis=1)
    capacity = np.full(scenario.n_stations, scenario.n_vehicles, np.int32)
    if scenario.station_capacity is not None:
        capacity = np.minimum(capacity, scenario.station_capacity)
    if scenario.battery:
        places["longest_job_s"] = _longest_jobs(scenario)
    has_plugs = np.ones(scenario.n_stations, bool) if scenario.station_plugs is None else scenario.station_plugs > 0
    return StationTables(scenario.stations.copy(), capacity, to_station_s, places, has_plugs)


def _longest_jobs(scenario: Scenario) -> NDArray[np.floating]:
    """Return a bound on the seconds of a job from each node, and check that a full battery covers every job."""
    longest = station_map(scenario).longest_jobs_s
    needed_m = (times_from_stations(scenario).min(axis=0) + longest).max() * top_speed_m_s(scenario) + RESERVE_M
    if needed_m > full_range_m(scenario):
        raise InputError(
            f"A full battery lasts {full_range_m(scenario) / 1000:.1f} km, but the longest job on this map "
            f"can take {needed_m / 1000:.1f} km. Raise the battery's capacity_kwh, or import only the streets that "
            "are needed, with --service-area auto or a file of polygons. If customers name their destination when they "
            "book, set destinations_known=true: then only the jobs that the demand can produce count."
        )
    return longest


@inlined
def job_s(tables: StationTables, routes: Routes, origin: int, destination: int) -> float:
    """Return the range that a customer's job needs, or 0 without batteries. ``destination`` is negative if unknown."""
    longest_s = tables.places[origin].longest_job_s
    if destination < 0 or longest_s == 0:
        return longest_s
    return travel_time(routes, origin, destination) + tables.places[destination].farthest_station_s


@inlined
def is_low(tables: StationTables, range_s: float, node: int) -> bool:
    """Return whether some station is out of range from ``node``. A vehicle so low on charge keeps its station."""
    return range_s < tables.places[np.uint32(node)].farthest_station_s


@inlined
def nearest_with_room(tables: StationTables, load: NDArray[np.int32], node: int) -> int:
    """Return the nearest station whose ``load`` is below its capacity, or the nearest of all if none has room."""
    best = tables.places[node].nearest_station
    if load[best] < tables.capacity[best]:
        return best
    best_s = np.inf
    for station in range(len(load)):
        if load[station] < tables.capacity[station] and tables.to_station_s[node, station] < best_s:
            best = station
            best_s = tables.to_station_s[node, station]
    return best
