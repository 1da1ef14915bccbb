"""This module prices each vehicle's range, and gives each vehicle its present station, which for a low one has a plug.

A low vehicle keeps that station until it is no longer low, or gets a customer. So it always gets there, and charges.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, StationTables, clear_loads, drive_to_station, held_station, nearest_with_room
from mmdp_gym.jit import allocating, inlined, outlined
from mmdp_policies.dispatchers.cover.params import Numbers
from mmdp_policies.dispatchers.cover.tables import CoverTables
from mmdp_policies.dispatchers.cover.today import Today

_NO_STATION = -1


class Fleet(NamedTuple):
    """These are the vehicles of one decision, and the queues that they form at the plugs.

    Attributes
    ----------
    nodes, ranges_s, values
        For each vehicle: where it is next free, its range there, and the seconds of waiting that one second at a plug
        saves.
    stations, is_committed
        For each vehicle, its present station, and whether it must keep that.
    holders, fill_times_s
        For each station, how many of the vehicles that have it are not full, and their total time to fill up.
    """

    nodes: NDArray[np.int32]
    ranges_s: NDArray[np.float32]
    values: NDArray[np.float64]
    stations: NDArray[np.int64]
    is_committed: NDArray[np.bool_]
    holders: NDArray[np.float64]
    fill_times_s: NDArray[np.float64]


@inlined
def spare_on_arrival_s(model: CoverTables, tables: StationTables, fleet: Fleet, i: int, j: int) -> float:
    """Return the range that vehicle i would have at station j, beyond what it needs to take a customer there."""
    return fleet.ranges_s[i] - drive_to_station(tables, fleet.nodes[i], j) - model.needed_s[tables.stations[j]]


@inlined
def is_low_at(model: CoverTables, numbers: Numbers, tables: StationTables, fleet: Fleet, i: int, j: int) -> bool:
    least_s = min(numbers.low_trips * model.trip_s, numbers.low_share * model.most_spare_s[j])
    return spare_on_arrival_s(model, tables, fleet, i, j) < least_s


@inlined
def plug_wait_s(model: CoverTables, today: Today, fleet: Fleet, i: int, j: int) -> float:
    """Return how long vehicle i would wait for a plug at station j. A vehicle keeps one until full or hired."""
    if len(model.plugs) == 0:
        return 0.0
    if model.plugs[j] == 0:
        return np.inf
    in_queue = fleet.holders[j] - model.plugs[j] + (0 if fleet.stations[i] == j else 1)
    if in_queue <= 0:
        return 0.0
    return in_queue * min(fleet.fill_times_s[j] / fleet.holders[j], today.turnover_s) / model.plugs[j]


@inlined
def charge_cost_s(model: CoverTables, fleet: Fleet, i: int, drive_s: float, wait_s: float) -> float:
    """Price the time at a plug that a drive takes to make up for, and the time at a plug that drive and wait take away.

    No more charging can be lost than the battery has room for.
    """
    lost_s = min(drive_s + wait_s, (model.full_range_s - fleet.ranges_s[i] + drive_s) / model.recharge)
    return fleet.values[i] * (drive_s / model.recharge + lost_s)


@inlined
def _value_of_charge(model: CoverTables, numbers: Numbers, range_s: float, needed_s: float) -> float:
    """Return the seconds of waiting that a second at a plug saves. They fall with the range, to 0 for a full battery.

    Without that last condition, a fleet with small batteries would hardly rebalance, even when all of them are full.
    """
    scale_s = numbers.charge_trips * model.trip_s
    now = np.exp(-max(range_s - needed_s, 0.0) / scale_s)
    when_full = np.exp(-max(model.full_range_s - needed_s, 0.0) / scale_s)
    return numbers.charge_value * max(now - when_full, 0.0)


@inlined
def _take_station(model: CoverTables, fleet: Fleet, load: NDArray[np.int32], i: int, j: int, counts: bool) -> None:
    fleet.stations[i] = j
    if counts:
        load[j] += 1
        if fleet.ranges_s[i] < model.full_range_s - 1:  # A second's range covers the rounding.
            fleet.holders[j] += 1
            fleet.fill_times_s[j] += (model.full_range_s - fleet.ranges_s[i]) / model.recharge


@outlined
def _first_to_charge_at(
    model: CoverTables, tables: StationTables, today: Today, fleet: Fleet, load: NDArray[np.int32], i: int, best: int
) -> int:
    """Return the station with room at which a vehicle would soonest have made up for its drive, or else ``best``."""
    least_s = np.inf
    for j in range(len(load)):
        time_s = drive_to_station(tables, fleet.nodes[i], j) * (1 + 1 / model.recharge) + plug_wait_s(
            model, today, fleet, i, j
        )
        if time_s < least_s and load[j] < tables.capacity[j]:
            best = j
            least_s = time_s
    return best


@allocating
def fleet_of(
    model: CoverTables, numbers: Numbers, tables: StationTables, today: Today, seen: Observation, b: int
) -> Fleet:
    """Price the vehicles' range, and give each a station: its own if that will do, or else the next best."""
    n_vehicles, n_stations = seen.vehicle_node.shape[1], len(tables.stations)
    stations = np.full(n_vehicles, _NO_STATION)
    by_vehicle = np.zeros(n_vehicles), stations, np.zeros(n_vehicles, np.bool_)
    fleet = Fleet(
        seen.vehicle_free_node[b], seen.vehicle_range_s[b], *by_vehicle, np.zeros(n_stations), np.zeros(n_stations)
    )
    load = np.empty(n_stations, np.int32)
    clear_loads(tables, seen, b, load)
    has_battery = model.recharge < np.inf
    for i in range(n_vehicles):
        j = int(seen.vehicle_target[b, i])
        fleet.is_committed[i] = held_station(tables, seen, b, i) >= 0
        keeps_it = j < n_stations
        if has_battery:
            fleet.values[i] = _value_of_charge(model, numbers, fleet.ranges_s[i], model.needed_s[fleet.nodes[i]])
            if keeps_it and not fleet.is_committed[i] and is_low_at(model, numbers, tables, fleet, i, j):
                keeps_it = tables.has_plugs[j] and not seen.vehicle_needs_target[b, i]
                fleet.is_committed[i] = keeps_it and not seen.vehicle_occupied[b, i]
        if keeps_it:
            _take_station(model, fleet, load, i, j, seen.vehicle_in_service[b, i] != 0)
    for i in range(n_vehicles):
        if stations[i] == _NO_STATION:
            j = nearest_with_room(tables, load, fleet.nodes[i])
            if has_battery and is_low_at(model, numbers, tables, fleet, i, j):
                j = _first_to_charge_at(model, tables, today, fleet, load, i, j)
            _take_station(model, fleet, load, i, j, True)
    return fleet
