"""These rules keep a vehicle that is low on charge from a station without plugs, where it would stand for ever.

`keep_charged` is the last step of every built-in policy. Besides, ``greedy`` and the QUBO's candidates avoid such
stations themselves. The id ``MMDP-B1-v0`` depends on those two, so `needs_plug` and `nearest_plug` must not change.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import (
    Observation,
    Routes,
    StationTables,
    arrival_s,
    can_serve,
    clear_loads,
    drive_to_station,
    drives_to_customer,
    in_traffic_s,
    longest_job_s,
    nearest_station,
    nearest_with_room,
    range_needed_s,
)
from mmdp_gym.jit import allocating, compiled, inlined

_MARGIN = 1.25  # Beyond the longest job, the range must also cover the drive to the customer. It was set by hand.
_CHARGED = 0.95  # With this share of the full range, a vehicle has little to gain from its place at a plug.
_NONE = -1


@inlined
def _is_short(tables: StationTables, seen: Observation, b: int, i: int, station: int) -> bool:
    """Tell whether the vehicle would arrive at the station with too little charge to serve the customers around it."""
    left_s = seen.vehicle_range_s[b, i] - drive_to_station(tables, seen.vehicle_free_node[b, i], station)
    return left_s < _MARGIN * longest_job_s(tables, tables.stations[station])


@inlined
def needs_plug(tables: StationTables, seen: Observation, b: int, i: int, station: int) -> bool:
    """Tell whether the station has no plug, and the vehicle would be short of charge there."""
    return not tables.has_plugs[station] and _is_short(tables, seen, b, i, station)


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


@inlined
def _farthest_s(tables: StationTables, node: int) -> float:
    """Return the drive to the farthest station. With less range, the simulator ties a vehicle to its own station."""
    farthest_s = 0.0
    for j in range(len(tables.stations)):
        farthest_s = max(farthest_s, drive_to_station(tables, node, j))
    return farthest_s


@inlined
def _has_reserve(tables: StationTables, seen: Observation, b: int, i: int, job_s: float, interval_s: float) -> bool:
    """Tell whether a vehicle that takes a job will still be free to choose its station at the next decision.

    If the job ends before then, the simulator sends the vehicle to the nearest station, which may have no plug. Each
    second of driving costs a second of range, and may add one to the drive to the farthest station. A range that covers
    a second job is enough however long the interval is.
    """
    node = seen.vehicle_free_node[b, i]
    unattended_s = max(interval_s - seen.vehicle_free_in_s[b, i], 0.0) / in_traffic_s(seen, b, 1.0)
    needed_s = min(_farthest_s(tables, node) + 2 * _MARGIN * unattended_s, job_s + longest_job_s(tables, node))
    return seen.vehicle_range_s[b, i] >= needed_s


@allocating
def _settle_claims(
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    b: int,
    charged_s: float,
    interval_s: float,
    action: NDArray[np.int64],
) -> None:
    """Give a station to each vehicle that will not get the customer whom it asks for, or lacks the reserve for the job.

    As in the simulator, a claim fails if the slot is empty, the job is out of range, or another vehicle arrives sooner.
    """
    n_stations = len(tables.stations)
    closed = np.empty(n_stations, np.int32)
    clear_loads(tables, seen, b, closed)
    winners = np.full(seen.customer_node.shape[1], _NONE)
    winners_s = np.full(len(winners), np.inf)
    drives_s = np.empty(len(action), np.float32)
    for i in range(len(action)):
        slot = action[i] - n_stations
        if not 0 <= slot < seen.waiting[b, 0]:
            continue
        drives_to_customer(routes, seen, b, slot, drives_s)
        needed_s = range_needed_s(tables, routes, seen, b, slot)
        if not can_serve(seen, b, i, drives_s[i], needed_s):
            continue
        is_charged = seen.vehicle_range_s[b, i] >= charged_s  # Such a vehicle would wait for its reserve in vain.
        time_s = arrival_s(seen, b, i, drives_s[i])
        if not is_charged and not _has_reserve(tables, seen, b, i, drives_s[i] + needed_s, interval_s):
            action[i] = nearest_plug(tables, seen, b, i, closed, nearest_station(tables, seen.vehicle_free_node[b, i]))
        elif time_s < winners_s[slot]:
            winners[slot] = i
            winners_s[slot] = time_s
    for i in range(len(action)):
        if action[i] >= n_stations and winners[action[i] - n_stations] != i:
            action[i] = nearest_station(tables, seen.vehicle_free_node[b, i])


@inlined
def _keeps_place(tables: StationTables, seen: Observation, b: int, i: int, wanted: int, charged_s: float) -> bool:
    """Tell whether the vehicle's place at its present station is reserved until its own turn comes."""
    present = seen.vehicle_target[b, i]
    if present >= len(tables.stations) or (tables.has_plugs[present] and seen.vehicle_range_s[b, i] >= charged_s):
        return False
    return wanted == present or _is_short(tables, seen, b, i, wanted)


@inlined
def _safest_station(tables: StationTables, node: int, load: NDArray[np.int32]) -> int:
    """Return the station with room at which a vehicle from this node has the most range to spare for a job."""
    best = nearest_station(tables, node)
    best_s = np.inf
    for j in range(len(load)):
        needed_s = drive_to_station(tables, node, j) + longest_job_s(tables, tables.stations[j])
        if load[j] < tables.capacity[j] and needed_s < best_s:
            best = j
            best_s = needed_s
    return best


@inlined
def _safe_station(
    tables: StationTables,
    seen: Observation,
    b: int,
    i: int,
    wanted: int,
    granted: NDArray[np.int32],
    load: NDArray[np.int32],
) -> int:
    """Return the wanted station if it has room and the vehicle needs no plug there, and otherwise a substitute.

    ``granted`` counts the places that are given away at each station, and ``load`` also those that are reserved. A
    vehicle takes another's reserved place only if it would otherwise be tied to a station without plugs.
    """
    node = seen.vehicle_free_node[b, i]
    taken = granted[wanted] if wanted == seen.vehicle_target[b, i] else load[wanted]
    station = wanted if taken < tables.capacity[wanted] else nearest_with_room(tables, load, node)
    if not needs_plug(tables, seen, b, i, station):
        return station
    plug = nearest_plug(tables, seen, b, i, load, _NONE)
    if plug != _NONE:
        return plug
    station = _safest_station(tables, node, load)
    left_s = seen.vehicle_range_s[b, i] - drive_to_station(tables, node, station)
    if left_s >= _farthest_s(tables, tables.stations[station]):
        return station
    return nearest_plug(tables, seen, b, i, granted, station)


@allocating
def _place(tables: StationTables, seen: Observation, b: int, charged_s: float, action: NDArray[np.int64]) -> None:
    """Give each vehicle without a customer a station that the simulator will grant. The emptiest chooses first."""
    n_stations = len(tables.stations)
    present = seen.vehicle_target[b]
    granted = np.empty(n_stations, np.int32)
    clear_loads(tables, seen, b, granted)
    load = granted.copy()
    may_move = np.zeros(len(action), np.bool_)
    is_reserved = np.zeros(len(action), np.bool_)
    for i in range(len(action)):
        if present[i] < n_stations and seen.vehicle_range_s[b, i] < _farthest_s(tables, seen.vehicle_free_node[b, i]):
            action[i] = present[i]
            granted[present[i]] += 1
            load[present[i]] += 1
        elif seen.vehicle_in_service[b, i] and action[i] < n_stations:
            may_move[i] = True
            if _keeps_place(tables, seen, b, i, action[i], charged_s):
                is_reserved[i] = True
                load[present[i]] += 1
    for i in np.argsort(seen.vehicle_range_s[b], kind="mergesort"):
        if is_reserved[i]:
            load[present[i]] -= 1
        if may_move[i]:
            action[i] = _safe_station(tables, seen, b, i, action[i], granted, load)
            granted[action[i]] += 1
            load[action[i]] += 1


@compiled
def keep_charged(
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    full_range_s: float,
    interval_s: float,
    actions: NDArray[np.int64],
) -> None:
    """Change the (batch, N) actions in place, so that no vehicle ends up short of charge at a station without plugs.

    Such a vehicle goes to the nearest station with plugs and room, where a charged vehicle gives way to it. If there is
    none, it waits where it has the most range to spare. An order that the simulator would refuse is replaced here,
    because the simulator's own substitute is the nearest station, which may have no plug. ``interval_s`` is the
    scenario's decision interval.
    """
    for b in range(len(actions)):
        _settle_claims(tables, routes, seen, b, _CHARGED * full_range_s, interval_s, actions[b])
        _place(tables, seen, b, _CHARGED * full_range_s, actions[b])
