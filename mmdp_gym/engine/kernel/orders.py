"""Turning any action into orders that can be carried out."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.state import NOBODY, Rules, State, Vehicle
from mmdp_gym.engine.maps.routes import Routes, travel_time
from mmdp_gym.engine.maps.station_tables import StationTables, can_serve, is_low, nearest_with_room
from mmdp_gym.jit import inlined

_DONE = -2  # in place of a target that has been granted; NOBODY stands for one that has been refused


@inlined
def send_to_station(tables: StationTables, world: State, vehicle: Vehicle, station: int) -> None:
    vehicle.station = station
    vehicle.request = NOBODY
    vehicle.goal = tables.stations[np.uint32(station)]
    vehicle.pickup_s = np.inf
    world.load[np.uint32(station)] += 1


@inlined
def _order_station(tables: StationTables, world: State, vehicle: Vehicle, station: int) -> None:
    """Only a new order is tallied. Products stand in for branches, which a processor could not predict."""
    episode = world.episode
    new = (vehicle.station != station) | vehicle.needs_target
    dispatch_s = vehicle.free_s - episode.now_s + tables.to_station_s[np.uint32(vehicle.free_node), np.uint32(station)]
    episode.station_dispatch_s += dispatch_s * new
    episode.station_dispatches += new
    episode.vacant_dispatch_s += dispatch_s * (new > vehicle.occupied)
    episode.vacant_dispatches += new > vehicle.occupied
    send_to_station(tables, world, vehicle, station)
    vehicle.target = _DONE


@inlined
def _order_pickup(world: State, vehicle: Vehicle, index: int) -> None:
    if vehicle.request != index:
        world.episode.customer_dispatch_s += vehicle.pickup_s - world.episode.now_s
        world.episode.customer_dispatches += 1
    vehicle.station = NOBODY
    vehicle.request = index
    vehicle.goal = world.requests[index].origin
    vehicle.target = _DONE


@inlined
def _claim(tables: StationTables, routes: Routes, world: State, i: int, slot: int) -> None:
    """Let vehicle ``i`` ask for a customer. Of two, the first to arrive wins, and then the lower number."""
    vehicle = world.vehicles[i]
    episode = world.episode
    request = world.requests[world.queue[episode.queue_head + slot]]
    drive_s = travel_time(routes, vehicle.free_node, request.origin)
    if not can_serve(tables, vehicle.range_s, drive_s, request.origin):
        world.outcome.out_of_range += 1
        vehicle.target = NOBODY
        return
    vehicle.pickup_s = vehicle.free_s + drive_s
    if request.vehicle != NOBODY:
        world.outcome.conflicts += 1
        rival = world.vehicles[request.vehicle]
        if rival.pickup_s <= vehicle.pickup_s:
            vehicle.target = NOBODY
            return
        rival.target = NOBODY
    request.vehicle = i


@inlined
def _settle_claims(
    rules: Rules, tables: StationTables, routes: Routes, world: State, action: NDArray[np.int64]
) -> None:
    """Settle who gets each customer. Vehicles that stay with their station keep their place in it."""
    n_stations = len(world.load)
    waiting = world.episode.arrived - world.episode.queue_head
    for i in range(len(world.vehicles)):
        if world.vehicles[i].request != NOBODY:
            world.requests[world.vehicles[i].request].vehicle = NOBODY
    for station in range(n_stations):
        world.load[station] = 0
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        vehicle.target = action[i]
        if is_low(tables, vehicle.range_s, vehicle.free_node) and vehicle.station != NOBODY:
            world.outcome.out_of_range += vehicle.target != vehicle.station
            vehicle.target = vehicle.station
        slot = vehicle.target - n_stations
        nearest = tables.places[np.uint32(vehicle.free_node)].nearest_station
        world.outcome.empty_slots += slot >= waiting
        if np.uint64(slot) < np.uint64(waiting):  # one test for 0 <= slot < waiting
            _claim(tables, routes, world, i, slot)
        elif not rules.has_capacity:  # with room everywhere, nobody's turn matters
            _order_station(tables, world, vehicle, vehicle.target + (slot >= 0) * (nearest - vehicle.target))
        elif slot >= 0:
            vehicle.target = NOBODY
        elif vehicle.target == vehicle.station:
            _order_station(tables, world, vehicle, vehicle.station)


@inlined
def apply_action(rules: Rules, tables: StationTables, routes: Routes, world: State, action: NDArray[np.int64]) -> None:
    """Give each vehicle its target. One that cannot have it goes to its nearest station with room."""
    n_stations = len(world.load)
    _settle_claims(rules, tables, routes, world, action)
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        if vehicle.target >= n_stations:
            _order_pickup(world, vehicle, world.queue[world.episode.queue_head + vehicle.target - n_stations])
        elif vehicle.target >= 0 and world.load[vehicle.target] < tables.capacity[vehicle.target]:
            _order_station(tables, world, vehicle, vehicle.target)
        elif vehicle.target >= 0:
            world.outcome.station_full += 1
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        if vehicle.target != _DONE:
            _order_station(tables, world, vehicle, nearest_with_room(tables, world.load, vehicle.free_node))
        vehicle.needs_target = False
    world.episode.overflows += world.outcome.station_full
