"""The travel times that a policy may expect. Compiled policies get them here, and never from the routes themselves."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.maps.routes import Routes, row_to
from mmdp_gym.engine.maps.station_tables import StationTables, job_s
from mmdp_gym.jit import inlined


@inlined
def drives_to_customer(routes: Routes, seen: Observation, b: int, slot: int, drives_s: NDArray[np.float32]) -> None:
    """Fill in each vehicle's drive to a waiting customer from where it is next free, in the network's own times."""
    row = routes.times_s[row_to(routes, seen.customer_node[b, slot])]
    nodes = seen.vehicle_free_node[b]
    for i in range(len(nodes)):
        drives_s[i] = row[np.uint32(nodes[i])]
    given_s = seen.given_drives_s[b, slot * len(nodes) : (slot + 1) * len(nodes)]
    for i in range(len(given_s)):
        if np.isfinite(given_s[i]):
            drives_s[i] = given_s[i]


@inlined
def arrival_s(seen: Observation, b: int, i: int, drive_s: Any) -> Any:
    """How soon a vehicle can be expected at the end of such a drive, any drop-off included."""
    return np.float64(seen.vehicle_free_in_s[b, i]) + np.float64(seen.travel_factor[b, 0]) * drive_s


@inlined
def times_to_stations(tables: StationTables, seen: Observation, b: int, i: int, times_s: NDArray[np.float64]) -> None:
    """Fill in one vehicle's `arrival_s` at each station."""
    drives_s = tables.to_station_s[seen.vehicle_free_node[b, i]]
    free_in_s = np.float64(seen.vehicle_free_in_s[b, i])
    factor = np.float64(seen.travel_factor[b, 0])
    for j in range(len(drives_s)):
        times_s[j] = free_in_s + factor * drives_s[j]


@inlined
def range_needed_s(tables: StationTables, routes: Routes, seen: Observation, b: int, slot: int) -> Any:
    """What a customer takes of a battery, from the pickup on."""
    return job_s(tables, routes, seen.customer_node[b, slot], seen.customer_destination[b, slot])


@inlined
def can_serve(seen: Observation, b: int, i: int, drive_s: Any, needed_s: Any) -> Any:
    """Whether a vehicle is in service, and has the range for the drive and the job."""
    return (drive_s + needed_s <= seen.vehicle_range_s[b, i]) & (seen.vehicle_in_service[b, i] != 0)


@inlined
def clear_loads(tables: StationTables, seen: Observation, b: int, load: NDArray[np.int32]) -> None:
    """For counting the vehicles sent to each station. A closed one starts as full."""
    for j in range(len(load)):
        load[j] = 0 if seen.station_open[b, j] else tables.capacity[j]
