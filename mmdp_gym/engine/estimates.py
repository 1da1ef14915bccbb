"""The travel times that a policy may expect. Compiled policies get them here, and never from the routes themselves."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.maps.routes import Routes, row_to
from mmdp_gym.engine.maps.station_tables import StationTables
from mmdp_gym.jit import inlined


@inlined
def drives_to_customer(routes: Routes, seen: Observation, b: int, slot: int, drives_s: NDArray[np.float32]) -> None:
    """Fill in each vehicle's drive to a waiting customer, from where it is next free."""
    row = routes.times_s[row_to(routes, seen.customer_node[b, slot])]
    nodes = seen.vehicle_free_node[b]
    for i in range(len(nodes)):
        drives_s[i] = row[np.uint32(nodes[i])]


@inlined
def times_to_stations(tables: StationTables, seen: Observation, b: int, i: int, times_s: NDArray[np.float64]) -> None:
    """Fill in how soon one vehicle could be at each station, any drop-off included."""
    drives_s = tables.to_station_s[seen.vehicle_free_node[b, i]]
    free_in_s = np.float64(seen.vehicle_free_in_s[b, i])
    for j in range(len(drives_s)):
        times_s[j] = free_in_s + drives_s[j]
