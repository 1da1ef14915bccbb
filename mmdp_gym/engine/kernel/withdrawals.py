"""What becomes of orders when an outage begins or ends."""

import numpy as np

from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.orders import count_blocked_places, send_to_station
from mmdp_gym.engine.kernel.state import NOBODY, State
from mmdp_gym.engine.maps.station_tables import StationTables, is_low, nearest_with_room
from mmdp_gym.jit import inlined, outlined


@inlined
def _leave_service(world: State, i: int, is_tied: bool) -> None:
    vehicle = world.vehicles[i]
    if vehicle.request != NOBODY:
        world.requests[vehicle.request].vehicle = NOBODY
    vehicle.request = NOBODY
    vehicle.pickup_s = np.inf
    vehicle.goal = vehicle.free_node
    vehicle.needs_target = False
    if not is_tied:  # a low battery keeps its place, since it may reach no other
        vehicle.station = NOBODY


@outlined
def follow_outages(tables: StationTables, options: Options, world: State) -> None:
    """Stop the vehicles that are out, and find a station for those that are back or have lost theirs."""
    episode = world.episode
    extras = options.vehicles[episode.row]
    for i in range(len(extras)):
        vehicle = world.vehicles[i]
        is_tied = vehicle.station != NOBODY and is_low(tables, vehicle.range_s, vehicle.free_node)
        in_service = extras[i].out_until_s <= episode.now_s
        if not in_service:
            _leave_service(world, i, is_tied)
        elif is_tied and not extras[i].in_service:
            vehicle.goal = tables.stations[vehicle.station]
            extras[i].parked_s = np.inf
        elif not is_tied and vehicle.station != NOBODY and not options.stations[episode.row, vehicle.station].is_open:
            vehicle.station = NOBODY
        extras[i].in_service = in_service
    count_blocked_places(options, world)
    for i in range(len(extras)):
        if world.vehicles[i].station != NOBODY and extras[i].in_service:
            world.load[world.vehicles[i].station] += 1
    for i in range(len(extras)):
        vehicle = world.vehicles[i]
        if extras[i].in_service and vehicle.station == NOBODY and vehicle.request == NOBODY:
            send_to_station(tables, options, world, vehicle, nearest_with_room(tables, world.load, vehicle.free_node))
