"""Give the engine its `StationTables`, once a full battery is known to cover every job that can occur.

If destinations are hidden, that is every job on the map, which `station_tables` checks. If customers name them, a
vehicle only takes a job that it can finish. A smaller battery is then enough, as long as no customer is out of reach.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from mmdp_gym.engine.kernel.options.tables import surge_tables
from mmdp_gym.engine.maps.station_tables import (
    RESERVE_M,
    StationTables,
    full_range_m,
    station_tables,
    times_from_stations,
    top_speed_m_s,
)
from mmdp_gym.errors import InputError
from mmdp_gym.world.network import TICKS_PER_S
from mmdp_gym.world.scenario import Scenario


class _Rides(NamedTuple):
    """This record holds the rides that a scenario can produce, by their nodes.

    Attributes
    ----------
    origins, destinations
        The two ends of each distinct recorded trip.
    free_origins, free_destinations
        Where the ends are drawn independently, any of the former can be paired with any of the latter.
    """

    origins: NDArray[np.int64]
    destinations: NDArray[np.int64]
    free_origins: NDArray[np.int64]
    free_destinations: NDArray[np.int64]


def _possible_rides(scenario: Scenario) -> _Rides:
    """Collect the rides of the demand, the recorded days and the surges. Each station adds a ride of no length."""
    demand = scenario.demand
    n_nodes = scenario.network.n_nodes
    ends = [(scenario.stations, scenario.stations)]
    ends += [(days.origins, days.destinations) for days in (scenario.replay, scenario.past) if days]
    is_free = demand.origins.max(axis=0) > 0
    is_free[surge_tables(scenario)[2]] = True
    if demand.trips is not None:
        ends.append((demand.trips[:, 1], demand.trips[:, 2]))
        is_free[demand.trips[:, 1]] = False
    pairs = np.unique(np.hstack([origins.astype(np.int64) * n_nodes + destinations for origins, destinations in ends]))
    is_destination = demand.destinations.any(axis=0) & is_free.any()
    return _Rides(pairs // n_nodes, pairs % n_nodes, np.flatnonzero(is_free), np.flatnonzero(is_destination))


def _longest_job_s(
    scenario: Scenario, rides: _Rides, tables: StationTables, from_stations_s: NDArray[np.float64]
) -> float:
    """Return the longest drive from the nearest station to a customer, with the ride, and on to the farthest station.

    A detour through the station nearest to a destination bounds the jobs that end there. Routes are only searched to
    the destinations whose bound exceeds the longest job found so far.
    """
    approach_s = from_stations_s.min(axis=0)
    via = from_stations_s.argmin(axis=0)
    onward_s = tables.places["farthest_station_s"]
    bounds_s = np.full(len(via), -np.inf)
    if len(free := rides.free_origins):
        by_station_s = (approach_s[free, None] + tables.to_station_s[free]).max(axis=0)
        bounds_s[rides.free_destinations] = by_station_s[via[rides.free_destinations]]
    to_via_s = approach_s[rides.origins] + tables.to_station_s[rides.origins, via[rides.destinations]]
    np.maximum.at(bounds_s, rides.destinations, to_via_s)
    bounds_s += approach_s + onward_s
    backwards = scenario.network.graph().T.tocsr()
    longest_s = 0.0
    for node in np.argsort(-bounds_s):
        if bounds_s[node] <= longest_s:
            break
        origins = np.r_[
            rides.origins[rides.destinations == node], free if node in rides.free_destinations else free[:0]
        ]
        longest_s = max(longest_s, (approach_s + dijkstra(backwards, indices=node))[origins].max() + onward_s[node])
    return float(longest_s)


def _tables_for_known_destinations(scenario: Scenario) -> StationTables:
    """Build the tables of a scenario whose battery need only cover the rides that it can produce."""
    tables = station_tables(scenario.replace(battery=None, station_plugs=None))
    from_stations_s = times_from_stations(scenario)
    rides = _possible_rides(scenario)
    longest_s = _longest_job_s(scenario, rides, tables, from_stations_s)
    if (needed_m := longest_s * top_speed_m_s(scenario) + RESERVE_M) > full_range_m(scenario):
        raise InputError(
            f"A full battery lasts {full_range_m(scenario) / 1000:.1f} km, but the longest job of this demand can take "
            f"{needed_m / 1000:.1f} km, with the drive on to the farthest station. Raise the battery's capacity_kwh, "
            "or import a smaller area with --service-area FILE."
        )
    # Policies keep a reserve for the longest job from a node. It now ends at a destination that can occur.
    ends = np.union1d(rides.destinations, rides.free_destinations)
    from_station_on_s = (from_stations_s[:, ends] + tables.places["farthest_station_s"][ends]).max(axis=1)
    jobs_s = (tables.to_station_s + from_station_on_s).min(axis=1)
    origins = np.union1d(rides.origins, rides.free_origins)
    jobs_s[origins] = np.minimum(jobs_s[origins], longest_s - from_stations_s.min(axis=0)[origins])
    places = tables.places.copy()
    places["longest_job_s"] = np.maximum(jobs_s, 1 / TICKS_PER_S)  # 0 would mean that there are no batteries
    has_plugs = tables.has_plugs if scenario.station_plugs is None else scenario.station_plugs > 0
    return tables._replace(places=places, has_plugs=has_plugs)


@lru_cache(maxsize=8)
def checked_tables(scenario: Scenario) -> StationTables:
    """Return a scenario's tables. This raises `InputError` if a job can occur that a full battery does not cover."""
    try:
        return station_tables(scenario)
    except InputError:
        if not scenario.destinations_known:
            raise
    return _tables_for_known_destinations(scenario)
