"""Driving, charging, and where vehicles are."""

from typing import Any

import numpy as np

from mmdp_gym.engine.kernel.options.charging import settle_charging
from mmdp_gym.engine.kernel.options.legs import note_drive
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.state import NOBODY, Episode, Rules, State, Vehicle
from mmdp_gym.engine.maps.routes import Routes, row_to
from mmdp_gym.engine.maps.station_tables import RESERVE_M, StationTables
from mmdp_gym.jit import inlined
from mmdp_gym.world.network import TICKS_PER_S


@inlined
def _drive_towards(
    routes: Routes, options: Options | None, episode: Episode, vehicle: Vehicle, goal: int, until_s: float
) -> None:
    """Enter edges until the vehicle is on the one where ``until_s`` finds it, or on the last one."""
    node: Any = np.uint32(vehicle.node)  # numba checks signed indices for wrapping
    arrive_s = vehicle.arrive_s
    if arrive_s >= until_s or node == goal:
        return
    pace = 1.0
    if options is not None:
        extra = options.vehicles[episode.row, vehicle.number]
        pace = extra.committed_pace = extra.committed_pace if vehicle.occupied else extra.pace
    start = vehicle.node, arrive_s
    turns = routes.turns[row_to(routes, goal)]
    entered_m = 0.0
    first_out = np.uint32(routes.nodes[node].first_out)
    while True:
        edge = routes.out_edges[first_out + turns[node]]
        tail = node
        node = edge.head
        first_out = edge.onward
        arrive_s += pace * edge.time_s
        entered_m += edge.length_m
        if arrive_s >= until_s or node == goal:
            break
    vehicle.tail = tail
    vehicle.node = node
    vehicle.arrive_s = arrive_s
    vehicle.edge_s = pace * edge.time_s
    vehicle.speed_m_s = np.float64(edge.length_m) / (pace * edge.time_s)
    vehicle.charge_m -= entered_m
    episode.lowest_charge_m = min(episode.lowest_charge_m, vehicle.charge_m)
    episode.entered_m += entered_m
    episode.empty_entered_m += entered_m * (not vehicle.occupied)
    if options is not None:
        if options.legs.shape[1]:
            note_drive(options, episode, vehicle, goal, start, entered_m)


@inlined
def drive(rules: Rules, routes: Routes, options: Options | None, episode: Episode, vehicle: Vehicle) -> None:
    """Bring a vehicle up to the episode's clock: to the drop-off, on to its goal, and charging there."""
    now_s = episode.now_s
    if vehicle.occupied:
        _drive_towards(routes, options, episode, vehicle, vehicle.free_node, now_s)
        if vehicle.free_s > now_s:
            return
        vehicle.occupied = False
    _drive_towards(routes, options, episode, vehicle, vehicle.goal, now_s)
    charges = rules.charge_m_per_s > 0 and vehicle.station != NOBODY
    if options is not None:
        extra = options.vehicles[episode.row, vehicle.number]
        if vehicle.node == vehicle.goal:
            extra.parked_s = min(extra.parked_s, vehicle.arrive_s)
        has_power = vehicle.station != NOBODY and options.stations[episode.row, vehicle.station].is_open
        charges = charges and has_power and extra.in_service and not options.has_plugs
    if charges:
        gained_m = max(now_s - vehicle.arrive_s, 0.0) * rules.charge_m_per_s
        vehicle.charge_m = min(rules.full_charge_m, vehicle.charge_m + gained_m)
    vehicle.arrive_s = max(vehicle.arrive_s, now_s)
    vehicle.free_node = vehicle.node
    vehicle.free_s = vehicle.arrive_s


@inlined
def _range_s(rules: Rules, vehicle: Vehicle, pace: float) -> float:
    """How long the vehicle is sure to be able to drive once it is free, in whole ticks of the network's times."""
    if rules.full_charge_m == np.inf:
        return np.inf
    range_s = (vehicle.charge_m - RESERVE_M) / rules.top_speed_m_s - (vehicle.free_s - vehicle.arrive_s) / pace
    return max(0.0, np.floor(range_s * TICKS_PER_S + 1e-4) / TICKS_PER_S)


@inlined
def drive_fleet(rules: Rules, tables: StationTables, routes: Routes, options: Options | None, world: State) -> None:
    episode = world.episode
    ahead_m = empty_ahead_m = 0.0
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        drive(rules, routes, options, episode, vehicle)
        if options is None:
            vehicle.range_s = _range_s(rules, vehicle, 1.0)
        left_m = (vehicle.arrive_s - episode.now_s) * vehicle.speed_m_s
        ahead_m += left_m
        empty_ahead_m += left_m * (not vehicle.occupied)
    episode.ahead_m = ahead_m
    episode.empty_ahead_m = empty_ahead_m
    if options is not None:
        settle_charging(rules, tables, options, world)
        for i in range(len(world.vehicles)):
            vehicle = world.vehicles[i]
            vehicle.range_s = _range_s(rules, vehicle, options.vehicles[episode.row, i].committed_pace)


@inlined
def locate(routes: Routes, vehicle: Vehicle, now_s: float) -> None:
    """Set the vehicle's ``x`` and ``y``, from the map's south-west corner."""
    head = routes.nodes[np.uint32(vehicle.node)]
    tail = routes.nodes[np.uint32(vehicle.tail)]
    left = (vehicle.arrive_s - now_s) / vehicle.edge_s if vehicle.tail != vehicle.node else 0.0
    vehicle.x = head.x + left * (tail.x - head.x)
    vehicle.y = head.y + left * (tail.y - head.y)


@inlined
def mean_spread_m(routes: Routes, world: State) -> float:
    """The mean straight-line distance between two vehicles."""
    vehicles = world.vehicles
    total_m = 0.0
    for i in range(len(vehicles)):
        locate(routes, vehicles[i], world.episode.now_s)
        for k in range(i):
            east = vehicles[i].x - vehicles[k].x
            north = vehicles[i].y - vehicles[k].y
            total_m += np.sqrt(east * east + north * north)
    return total_m / max(1, len(vehicles) * (len(vehicles) - 1) // 2)
