"""Keeping a vehicle that is low on charge from a station without plugs, where it would stand for ever."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, StationTables
from mmdp_gym.jit import inlined

_MARGIN = 1.25  # on the range of the longest job, which must also cover the drive to the customer


@inlined
def needs_plug(tables: StationTables, seen: Observation, b: int, i: int, station: int) -> bool:
    """Whether the station has no plug, and the vehicle would be short of charge there."""
    if tables.has_plugs[station]:
        return False
    left_s = seen.vehicle_range_s[b, i] - tables.to_station_s[seen.vehicle_free_node[b, i], station]
    return left_s < _MARGIN * tables.places[tables.stations[station]].longest_job_s


@inlined
def nearest_plug(
    tables: StationTables, seen: Observation, b: int, i: int, load: NDArray[np.int32], fallback: int
) -> int:
    """The nearest station that has plugs and room."""
    drives_s = tables.to_station_s[seen.vehicle_free_node[b, i]]
    best = fallback
    best_s = np.inf
    for j in range(len(load)):
        if tables.has_plugs[j] and load[j] < tables.capacity[j] and drives_s[j] < best_s:
            best = j
            best_s = drives_s[j]
    return best
