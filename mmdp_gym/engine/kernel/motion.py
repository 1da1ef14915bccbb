"""Drive vehicles along their routes, charge them at their stations, and measure how far apart they are."""

import numpy as np

from mmdp_gym.engine.kernel.options.charging import update_charging
from mmdp_gym.engine.kernel.options.legs import log_drive
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.state import NOBODY, Episode, Model, Rules, Vehicle, World
from mmdp_gym.engine.maps.routes import Routes, row_to
from mmdp_gym.engine.maps.station_tables import RESERVE_M
from mmdp_gym.jit import inlined
from mmdp_gym.world.network import TICKS_PER_S


@inlined
def _drive_towards(routes: Routes, options: Options | None, episode: Episode, vehicle: Vehicle, goal: int) -> None:
    """Follow the route to ``goal`` until the vehicle is on the edge where the clock finds it, or on the last edge.

    An edge's whole length is counted, and taken from the battery, as soon as the vehicle enters the edge.
    """
    now_s = episode.now_s
    node = from_node = np.uint32(vehicle.node)
    arrive_s = start_s = vehicle.arrive_s
    if arrive_s >= now_s or node == goal:
        return
    factor = 1.0
    if options is not None:
        extra = options.vehicles[episode.row, vehicle.number]
        if not vehicle.occupied:
            extra.committed_factor = extra.goal_factor
        factor = extra.committed_factor
    turns = routes.turns[row_to(routes, goal)]
    entered_m = 0.0
    first_out = np.uint32(routes.nodes[node].first_out)
    while True:
        edge = routes.out_edges[first_out + turns[node]]
        tail = node
        node = edge.head
        first_out = edge.head_first_out
        arrive_s += factor * edge.time_s
        entered_m += edge.length_m
        if arrive_s >= now_s or node == goal:
            break
    vehicle.tail = int(tail)
    vehicle.node = int(node)
    vehicle.arrive_s = arrive_s
    vehicle.edge_s = factor * edge.time_s
    vehicle.speed_m_s = np.float64(edge.length_m) / (factor * edge.time_s)
    vehicle.charge_m -= entered_m
    episode.lowest_charge_m = min(episode.lowest_charge_m, vehicle.charge_m)
    episode.entered_m += entered_m
    if not vehicle.occupied:
        episode.empty_entered_m += entered_m
    if options is not None:
        if options.legs.shape[1]:
            log_drive(options, episode, vehicle, goal, int(from_node), start_s, entered_m)


@inlined
def drive(model: Model, options: Options | None, episode: Episode, vehicle: Vehicle) -> None:
    """Bring a vehicle up to the clock: it finishes any ride, drives on to its goal, and charges if that is a station.

    Where plugs are limited, `options.charging` does the charging instead.
    """
    now_s = episode.now_s
    if vehicle.occupied:
        _drive_towards(model.routes, options, episode, vehicle, vehicle.free_node)
        if vehicle.free_s > now_s:
            return
        vehicle.occupied = False
    _drive_towards(model.routes, options, episode, vehicle, vehicle.goal)
    charges = model.rules.charge_m_per_s > 0 and vehicle.station != NOBODY
    if options is not None:
        extra = options.vehicles[episode.row, vehicle.number]
        if vehicle.node == vehicle.goal:
            extra.parked_s = min(extra.parked_s, vehicle.arrive_s)
        if charges:
            station = options.stations[episode.row, vehicle.station]
            charges = not options.has_plugs and station.is_open and extra.in_service
    if charges:
        gained_m = max(now_s - vehicle.arrive_s, 0.0) * model.rules.charge_m_per_s
        vehicle.charge_m = min(model.rules.full_charge_m, vehicle.charge_m + gained_m)
    vehicle.arrive_s = max(vehicle.arrive_s, now_s)
    vehicle.free_node = vehicle.node
    vehicle.free_s = vehicle.arrive_s


@inlined
def _range_s(rules: Rules, vehicle: Vehicle, factor: float) -> float:
    """Return how long a vehicle can surely drive once it is free, in the network's times, rounded down to a tick.

    ``factor`` is the travel factor of what it must drive first. The 1e-4 keeps a rounding error from costing a tick.
    """
    if rules.full_charge_m == np.inf:
        return np.inf
    range_s = (vehicle.charge_m - RESERVE_M) / rules.top_speed_m_s - (vehicle.free_s - vehicle.arrive_s) / factor
    return max(0.0, np.floor(range_s * TICKS_PER_S + 1e-4) / TICKS_PER_S)


@inlined
def drive_fleet(model: Model, options: Options | None, world: World) -> None:
    """Bring all vehicles up to the clock, and update their ranges and the distance that is left on their edges."""
    episode = world.episode
    ahead_m = empty_ahead_m = 0.0
    for vehicle in world.vehicles:
        drive(model, options, episode, vehicle)
        left_m = (vehicle.arrive_s - episode.now_s) * vehicle.speed_m_s
        ahead_m += left_m
        if not vehicle.occupied:
            empty_ahead_m += left_m
    episode.ahead_m = ahead_m
    episode.empty_ahead_m = empty_ahead_m
    if options is not None:
        update_charging(model, options, world)
    for vehicle in world.vehicles:
        factor = 1.0 if options is None else options.vehicles[episode.row, vehicle.number].committed_factor
        vehicle.range_s = _range_s(model.rules, vehicle, factor)


@inlined
def _locate(routes: Routes, vehicle: Vehicle, now_s: float) -> None:
    """Set the vehicle's ``x`` and ``y``, in metres from the map's south-west corner."""
    head = routes.nodes[vehicle.node]
    tail = routes.nodes[vehicle.tail]
    share_left = (vehicle.arrive_s - now_s) / vehicle.edge_s if vehicle.tail != vehicle.node else 0.0
    vehicle.x = head.x + share_left * (tail.x - head.x)
    vehicle.y = head.y + share_left * (tail.y - head.y)


@inlined
def mean_spread_m(routes: Routes, world: World) -> float:
    """Return the fleet's spread, which is the mean straight-line distance between two vehicles."""
    vehicles = world.vehicles
    total_m = 0.0
    for i in range(len(vehicles)):
        _locate(routes, vehicles[i], world.episode.now_s)
        for k in range(i):
            east = vehicles[i].x - vehicles[k].x
            north = vehicles[i].y - vehicles[k].y
            total_m += np.sqrt(east * east + north * north)
    return total_m / max(1, len(vehicles) * (len(vehicles) - 1) // 2)
