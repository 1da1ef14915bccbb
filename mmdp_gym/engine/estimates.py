"""Compiled policies get their travel times and the rules on range here, and never read the tables themselves.

A *drive* is a time in seconds at the network's own speeds, which is also how a battery's range is measured. An
*arrival* is what a customer would experience: it includes the hour's usual traffic, and the time until the vehicle is
free. In all functions, ``b`` is the episode's row in the batch, ``i`` is a vehicle, and ``slot`` is a customer's place
in the window.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.maps.routes import Routes, row_to
from mmdp_gym.engine.maps.station_tables import StationTables, is_low, job_s
from mmdp_gym.jit import inlined


@inlined
def drive_to_station(tables: StationTables, node: int, station: int) -> float:
    """Return the drive from a node to a station."""
    return tables.to_station_s[node, station]


@inlined
def nearest_station(tables: StationTables, node: int) -> int:
    """Return the station with the shortest drive from a node, whether or not it has room."""
    return tables.places[node].nearest_station


@inlined
def drives_to_customer(routes: Routes, seen: Observation, b: int, slot: int, drives_s: NDArray[np.float32]) -> None:
    """Fill in each vehicle's drive to a waiting customer, from the node at which the vehicle is next free.

    A drive that the observation gives, such as a navigation service's, takes the place of the map's.
    """
    row = routes.times_s[row_to(routes, seen.customer_node[b, slot])]
    nodes = seen.vehicle_free_node[b]
    for i in range(len(nodes)):
        drives_s[i] = row[np.uint32(nodes[i])]
    given_s = seen.given_drives_s[b, slot * len(nodes) : (slot + 1) * len(nodes)]
    for i in range(len(given_s)):
        if np.isfinite(given_s[i]):
            drives_s[i] = given_s[i]


@inlined
def in_traffic_s(seen: Observation, b: int, drive_s: float) -> float:
    """Return how long a drive takes in the usual traffic of this hour."""
    return np.float64(seen.travel_factor[b, 0]) * drive_s


@inlined
def arrival_s(seen: Observation, b: int, i: int, drive_s: float) -> float:
    """Return how soon a vehicle can be expected at the end of a drive that starts when the vehicle is free."""
    return np.float64(seen.vehicle_free_in_s[b, i]) + in_traffic_s(seen, b, drive_s)


@inlined
def times_to_stations(tables: StationTables, seen: Observation, b: int, i: int, times_s: NDArray[np.float64]) -> None:
    """Fill in one vehicle's `arrival_s` at each station."""
    drives_s = tables.to_station_s[seen.vehicle_free_node[b, i]]
    free_in_s = np.float64(seen.vehicle_free_in_s[b, i])
    factor = np.float64(seen.travel_factor[b, 0])
    for j in range(len(drives_s)):
        times_s[j] = free_in_s + factor * drives_s[j]


@inlined
def longest_job_s(tables: StationTables, node: int) -> float:
    """Return the range that a customer at a node needs if the destination is not known. It is 0 without batteries."""
    return tables.places[node].longest_job_s


@inlined
def range_needed_s(tables: StationTables, routes: Routes, seen: Observation, b: int, slot: int) -> float:
    """Return the range that a vehicle must have at the pickup to take this customer."""
    return job_s(tables, routes, seen.customer_node[b, slot], seen.customer_destination[b, slot])


@inlined
def can_serve(seen: Observation, b: int, i: int, drive_s: float, needed_s: float) -> bool:
    """Tell whether a vehicle is in service, and has the range for the drive to a customer and for the job."""
    return (drive_s + needed_s <= seen.vehicle_range_s[b, i]) & (seen.vehicle_in_service[b, i] != 0)


@inlined
def held_station(tables: StationTables, seen: Observation, b: int, i: int) -> int:
    """Return the station that a vehicle must keep, because it is low on charge or out of service, or else -1."""
    low = is_low(tables, seen.vehicle_range_s[b, i], seen.vehicle_free_node[b, i]) or not seen.vehicle_in_service[b, i]
    return seen.vehicle_target[b, i] if low and seen.vehicle_target[b, i] < len(tables.stations) else -1


@inlined
def clear_loads(tables: StationTables, seen: Observation, b: int, load: NDArray[np.int32]) -> None:
    """Start a count of the vehicles that are sent to each station. A closed station starts as full."""
    for j in range(len(load)):
        load[j] = 0 if seen.station_open[b, j] else tables.capacity[j]
