"""These rules keep a vehicle that is low on charge from a station without plugs, where it would stand for ever."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, StationTables, drive_to_station, longest_job_s
from mmdp_gym.jit import inlined

_MARGIN = 1.25  # Beyond the longest job, the range must also cover the drive to the customer. It was set by hand.


@inlined
def needs_plug(tables: StationTables, seen: Observation, b: int, i: int, station: int) -> bool:
    """Tell whether the station has no plug, and the vehicle would be short of charge there."""
    if tables.has_plugs[station]:
        return False
    left_s = seen.vehicle_range_s[b, i] - drive_to_station(tables, seen.vehicle_free_node[b, i], station)
    return left_s < _MARGIN * longest_job_s(tables, tables.stations[station])


@inlined
def nearest_plug(
    tables: StationTables, seen: Observation, b: int, i: int, load: NDArray[np.int32], fallback: int
) -> int:
    """Return the nearest station that has plugs and room, or ``fallback`` if there is none."""
    best = fallback
    best_s = np.inf
    for j in range(len(load)):
        drive_s = drive_to_station(tables, seen.vehicle_free_node[b, i], j)
        if tables.has_plugs[j] and load[j] < tables.capacity[j] and drive_s < best_s:
            best = j
            best_s = drive_s
    return best
