"""This module computes the features of ``MMDP-Assign-v0`` from an observation of ``MMDP-v0`` and the town's history.

A station's *zone* is the nodes that it reaches before any other station does. Times are in mean trips. Each function
writes its features in the order in which `spaces` lists them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import (
    AreaTables,
    Observation,
    Routes,
    StationTables,
    arrival_s,
    can_serve,
    drive_to_station,
    drives_to_customer,
    held_station,
    in_traffic_s,
    longest_job_s,
    nearest_station,
    range_needed_s,
)
from mmdp_gym.jit import inlined, outlined
from mmdp_gym.score import KM_COST_S
from mmdp_policies.dispatchers.new_requests import NO_DECISION_YET, Window, empty_window, update_window
from mmdp_policies.rl.assign_v0.spaces import (
    LIMIT,
    MOST_PATIENCE,
    TARGET_FEATURES,
    USUAL_TRIP_S,
    VEHICLE_FEATURES,
    Shown,
)

# These were set by hand.
_MEMORY_S = 1800.0  # Recent requests fade in this time, which is well within a surge and holds some dozens of them.
_PRIOR_REQUESTS = 5.0  # History counts as so many recent requests.
_FORGOTTEN = 1e-6  # A smaller count is dropped, since tiny numbers slow the processor down.
_MOST_SPARE_TRIPS = 20.0
_FREE_IN, _OCCUPIED, _TO_TARGET, _AHEAD = map(VEHICLE_FEATURES.index, ("free_in", "occupied", "to_target", "ahead"))
_VEHICLES, _VACANT = map(TARGET_FEATURES.index, ("vehicles", "vacant"))


class Town(NamedTuple):
    """These tables hold what the features need of a town's map and history.

    Attributes
    ----------
    zone_of_node, week
        The zone of each node, and the demand's period in each hour of the week.
    rates, starts, ends
        Each period's requests per second, and each (period, zone)'s shares of their origins and destinations.
    station_times
        The mean drive from each station to a request in each zone.
    constants
        The fleet's features that never change.
    """

    zone_of_node: NDArray[np.int64]
    week: NDArray[np.int64]
    rates: NDArray[np.float64]
    starts: NDArray[np.float64]
    ends: NDArray[np.float64]
    station_times: NDArray[np.float32]
    constants: NDArray[np.float64]
    trip_s: float
    patience_s: float
    full_range_s: float
    has_capacity: bool


def town_tables(scenario: Scenario) -> Town:
    """Build the tables of a scenario. They use nothing of its surprises or its replay."""
    area = AreaTables(scenario)
    demand, network, battery = scenario.demand, scenario.network, scenario.battery
    zones = area.catchments().astype(np.int64)
    starts, ends = (
        np.array([np.bincount(zones, row, scenario.n_stations) for row in chances])
        for chances in (demand.p_origin, demand.p_destination)
    )
    trip_s = max(float(demand.overall(area.mean_trip_s(demand))), 1.0)
    weights = demand.overall(demand.p_origin) + 1e-12
    sums_s = np.array([np.bincount(zones, weights * row, scenario.n_stations) for row in area.drives_from_stations_s()])
    station_times = sums_s / np.bincount(zones, weights, scenario.n_stations).clip(min=1e-300) / trip_s
    constants = [
        np.log(scenario.n_vehicles / 12),
        np.log(scenario.n_vehicles / scenario.n_stations),
        np.log(trip_s / USUAL_TRIP_S),
        10 * KM_COST_S * network.lengths_m.sum() / network.times_s.sum() / 1000,
        scenario.decision_interval_s / trip_s,
        scenario.patience_s is not None,
        battery is not None,
        np.log(battery.charge_kw / battery.capacity_kwh / 3600 * area.full_range_s) if battery else 0.0,
    ]
    return Town(
        zones,
        demand.week.astype(np.int64),
        demand.request_rates.copy(),
        starts.astype(float),
        ends.astype(float),
        station_times.clip(max=LIMIT).astype(np.float32),
        np.clip(constants, -LIMIT, LIMIT),
        trip_s,
        float(scenario.patience_s or np.inf),
        float(area.full_range_s),
        scenario.station_capacity is not None,
    )


class Recent(NamedTuple):
    """This memory holds, for each (episode, zone), fading sums of the requests that came and of those expected.

    ``drives_s`` is room for each vehicle's drive to one customer.
    """

    window: Window
    counts: NDArray[np.float64]
    expected: NDArray[np.float64]
    drives_s: NDArray[np.float32]


def nothing_recent(n_rows: int, n_slots: int, n_stations: int, n_vehicles: int) -> Recent:
    counts, expected = np.zeros((2, n_rows, n_stations))
    return Recent(empty_window(n_rows, n_slots), counts, expected, np.zeros((n_rows, n_vehicles), np.float32))


@inlined
def _write(row: NDArray[np.float32], values: tuple[float, ...]) -> None:
    for k in range(len(values)):
        row[k] = min(max(values[k], -LIMIT), LIMIT)


@inlined
def _period(town: Town, seen: Observation, b: int, hours_ahead: int) -> int:
    return town.week[(24 * seen.weekday[b, 0] + int(seen.time_s[b, 0] / 3600) + hours_ahead) % len(town.week)]


@inlined
def _remember(town: Town, recent: Recent, seen: Observation, b: int) -> None:
    """Let the sums fade, and add the requests since the last decision."""
    then_s = update_window(recent.window, seen, b)
    passed_s = 0.0 if then_s == NO_DECISION_YET else max(seen.time_s[b, 0] - then_s, 0.0)
    fade = np.exp(-passed_s / _MEMORY_S)
    period = _period(town, seen, b, 0)
    expected = town.rates[period] * _MEMORY_S * (1 - fade)
    for z in range(recent.counts.shape[1]):
        recent.counts[b, z] = fade * recent.counts[b, z] if recent.counts[b, z] > _FORGOTTEN else 0.0
        recent.expected[b, z] = fade * recent.expected[b, z] + expected * town.starts[period, z]
    for slot in range(recent.window.size[b]):
        if recent.window.is_new[b, slot]:
            recent.counts[b, town.zone_of_node[seen.customer_node[b, slot]]] += 1


@inlined
def _write_fleet(town: Town, seen: Observation, b: int, level: float, fleet: NDArray[np.float32]) -> None:
    n_vehicles = seen.vehicle_node.shape[1]
    occupied = 0
    for i in range(n_vehicles):
        occupied += seen.vehicle_occupied[b, i]
    values = (
        town.rates[_period(town, seen, b, 0)] * town.trip_s / n_vehicles,
        town.rates[_period(town, seen, b, 1)] * town.trip_s / n_vehicles,
        np.float64(seen.time_s[b, 0]) / 3600 % 1,
        np.log(level),
        occupied / n_vehicles,
        seen.waiting[b, 0] / n_vehicles,
        np.log(in_traffic_s(seen, b, 1.0)),
    )
    _write(fleet, values)
    for k in range(len(town.constants)):
        fleet[len(values) + k] = town.constants[k]


@inlined
def _write_stations(
    town: Town, tables: StationTables, recent: Recent, seen: Observation, b: int, shown: Shown, row: int
) -> float:
    """Write the stations' features, but for their counts of vehicles. Return recent requests over those expected."""
    n_stations = len(tables.stations)
    crowd = max(seen.vehicle_node.shape[1] / n_stations, 1.0)
    now, later = _period(town, seen, b, 0), _period(town, seen, b, 1)
    all_counts = all_expected = _PRIOR_REQUESTS
    for j in range(n_stations):
        all_counts += recent.counts[b, j]
        all_expected += recent.expected[b, j]
    for j in range(n_stations):
        count, expected = recent.counts[b, j], recent.expected[b, j]
        values = (
            1.0,
            0.0,
            n_stations * town.starts[now, j],
            n_stations * town.starts[later, j],
            n_stations * (count + _PRIOR_REQUESTS * town.starts[now, j]) / all_counts,
            (count - expected) / np.sqrt(expected + 1) / 3,
            n_stations * town.ends[now, j],
            0.0,
            0.0,
            1.0 * (seen.station_room[b, j] > 0 or not town.has_capacity),
            1.0 * tables.has_plugs[j],
            max(1 - seen.station_free_plugs[b, j], 0) / crowd,
        )
        _write(shown.targets[row, j], values)
        shown.target_mask[row, j] = 1
        times, source = shown.station_times[row, j], town.station_times[j]
        for z in range(n_stations):
            times[z] = source[z]
    return all_counts / all_expected


@inlined
def _write_vehicle(
    town: Town, tables: StationTables, seen: Observation, b: int, i: int, shown: Shown, row: int
) -> None:
    """Write a vehicle's features but for ``to_target`` and ``ahead``, and its pairs with the stations."""
    n_stations = len(tables.stations)
    node, range_s = seen.vehicle_free_node[b, i], seen.vehicle_range_s[b, i]
    values = (
        1.0 * seen.vehicle_occupied[b, i],
        seen.vehicle_free_in_s[b, i] / town.trip_s,
        1.0 * seen.vehicle_needs_target[b, i],
        1.0 * (seen.vehicle_target[b, i] >= n_stations),
        1.0 * seen.vehicle_in_service[b, i],
        0.0,
        0.0,
        range_s / town.full_range_s if town.full_range_s < np.inf else 1.0,
        min((range_s - longest_job_s(tables, node)) / town.trip_s, _MOST_SPARE_TRIPS) / 10,
    )
    _write(shown.vehicles[row, i], values)
    shown.vehicle_mask[row, i] = 1
    held = held_station(tables, seen, b, i)
    pairs, allowed, is_open = shown.pairs[row, i], shown.action_mask[row, i], seen.station_open[b]
    per_s, free_in, limit = (
        np.float32(in_traffic_s(seen, b, 1 / town.trip_s)),
        np.float32(values[_FREE_IN]),
        np.float32(LIMIT),
    )
    for j in range(n_stations):
        drive = per_s * drive_to_station(tables, node, j)
        pairs[j, 0] = min(free_in + drive, limit)
        pairs[j, 1] = min(drive, limit)
        allowed[j] = (held < 0) & (tables.capacity[j] > 0) & (is_open[j] != 0)
    if held >= 0:
        allowed[held] = 1


@inlined
def _write_customer(
    town: Town,
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    b: int,
    slot: int,
    recent: Recent,
    shown: Shown,
    row: int,
) -> None:
    """Write a waiting customer's features, and their pairs with the vehicles."""
    j = len(tables.stations) + slot
    waited_s = seen.customer_wait_s[b, slot]
    features = shown.targets[row, j]
    features[1] = shown.target_mask[row, j] = 1
    _write(features[-2:], (waited_s / town.trip_s, min((town.patience_s - waited_s) / town.trip_s, MOST_PATIENCE)))
    needed_s = range_needed_s(tables, routes, seen, b, slot)
    drives_s = recent.drives_s[b]
    drives_to_customer(routes, seen, b, slot, drives_s)
    for i in range(len(drives_s)):
        times_s = arrival_s(seen, b, i, drives_s[i]), in_traffic_s(seen, b, drives_s[i])
        _write(shown.pairs[row, i, j], (times_s[0] / town.trip_s, times_s[1] / town.trip_s))
        shown.action_mask[row, i, j] = can_serve(seen, b, i, drives_s[i], needed_s)


@inlined
def _write_present_targets(seen: Observation, b: int, n_stations: int, shown: Shown, row: int) -> None:
    """Write all that follows from the vehicles' present targets."""
    targets, vehicles = seen.vehicle_target[b], shown.vehicles[row]
    one = 1 / max(len(targets) / n_stations, 1.0)
    for i, j in enumerate(targets):
        if j < shown.targets.shape[1]:
            shown.pairs[row, i, j, 2] = 1
            vehicles[i, _TO_TARGET] = shown.pairs[row, i, j, 0]
        if j < n_stations and seen.vehicle_in_service[b, i]:
            station = shown.targets[row, j]
            station[_VEHICLES] = min(station[_VEHICLES] + one, LIMIT)
            station[_VACANT] = min(station[_VACANT] + one * (1 - vehicles[i, _OCCUPIED]), LIMIT)
            for k in range(i):
                if targets[k] == j and seen.vehicle_in_service[b, k]:
                    later = k if vehicles[k, _TO_TARGET] > vehicles[i, _TO_TARGET] else i
                    vehicles[later, _AHEAD] = min(vehicles[later, _AHEAD] + one, LIMIT)


@inlined
def _clear(array: NDArray[np.generic]) -> None:
    for k in range(array.size):
        array.flat[k] = 0


@outlined
def write_features(
    town: Town, tables: StationTables, routes: Routes, recent: Recent, seen: Observation, b: int, shown: Shown, row: int
) -> None:
    """Take in observation ``b``, and write its features to a ``row`` of ``shown``. A second call changes nothing."""
    _clear(shown.action_mask[row])
    _clear(shown.pairs[row])
    _clear(shown.station_times[row])
    _clear(shown.target_mask[row])
    _clear(shown.targets[row])
    _clear(shown.vehicle_mask[row])
    _clear(shown.vehicles[row])
    n_vehicles, n_stations = seen.vehicle_node.shape[1], len(tables.stations)
    _remember(town, recent, seen, b)
    _write_fleet(town, seen, b, _write_stations(town, tables, recent, seen, b, shown, row), shown.fleet[row])
    for i in range(n_vehicles):
        _write_vehicle(town, tables, seen, b, i, shown, row)
    for i in range(n_vehicles, shown.vehicles.shape[1]):
        shown.action_mask[row, i, 0] = 1  # Samplers need one allowed target in every row.
    for slot in range(min(recent.window.size[b], shown.targets.shape[1] - n_stations)):
        _write_customer(town, tables, routes, seen, b, slot, recent, shown, row)
    _write_present_targets(seen, b, n_stations, shown, row)


@inlined
def unpad(
    tables: StationTables, seen: Observation, b: int, action: NDArray[np.int64], targets: NDArray[np.int64]
) -> None:
    """Turn a padded action into the town's ``targets``. A target that the town lacks becomes the nearest station."""
    n_targets = len(tables.stations) + seen.customer_node.shape[1]
    for i in range(len(targets)):
        targets[i] = action[i] if action[i] < n_targets else nearest_station(tables, seen.vehicle_free_node[b, i])
