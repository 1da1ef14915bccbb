"""Turning any action into orders that can be carried out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.area import Area, can_serve, is_low, nearest_with_room
from mmdp_gym.engine.routes import Routes, travel_time
from mmdp_gym.engine.state import NOBODY, Rules, State
from mmdp_gym.jit import inlined

_DONE = -2  # a wish that has been granted; NOBODY is one that has been refused


@inlined
def send_to_station(area: Area, world: State, vehicle: Any, station: int) -> None:
    vehicle.station, vehicle.request = station, NOBODY
    vehicle.goal, vehicle.pickup_s = area.stations[np.uint32(station)], np.inf
    world.load[np.uint32(station)] += 1


@inlined
def _order_station(area: Area, world: State, vehicle: Any, station: int) -> None:
    """Only a new order is tallied. Products stand in for branches, which a processor could not predict."""
    episode, new = world.episode, (vehicle.station != station) | vehicle.needs_target
    dispatch_s = vehicle.free_s - episode.now_s + area.to_station_s[np.uint32(vehicle.free_node), np.uint32(station)]
    episode.station_dispatch_s += dispatch_s * new
    episode.station_dispatches += new
    episode.vacant_dispatch_s += dispatch_s * (new > vehicle.occupied)
    episode.vacant_dispatches += new > vehicle.occupied
    send_to_station(area, world, vehicle, station)
    vehicle.wish = _DONE


@inlined
def _order_pickup(world: State, vehicle: Any, index: int) -> None:
    if vehicle.request != index:
        world.episode.customer_dispatch_s += vehicle.pickup_s - world.episode.now_s
        world.episode.customer_dispatches += 1
    vehicle.station, vehicle.request, vehicle.goal = NOBODY, index, world.requests[index].origin
    vehicle.wish = _DONE


@inlined
def _claim(area: Area, routes: Routes, world: State, i: int, slot: int) -> None:
    """Let vehicle ``i`` ask for a customer. Of two, the first to arrive wins, and then the lower number."""
    vehicle, episode = world.vehicles[i], world.episode
    request = world.requests[world.queue[episode.queue_head + slot]]
    drive_s = travel_time(routes, vehicle.free_node, request.origin)
    if not can_serve(area, vehicle.range_s, drive_s, request.origin):
        world.outcome.out_of_range += 1
        vehicle.wish = NOBODY
        return
    vehicle.pickup_s = vehicle.free_s + drive_s
    if request.vehicle != NOBODY:
        world.outcome.conflicts += 1
        rival = world.vehicles[request.vehicle]
        if rival.pickup_s <= vehicle.pickup_s:
            vehicle.wish = NOBODY
            return
        rival.wish = NOBODY
    request.vehicle = i


@inlined
def _take_wishes(rules: Rules, area: Area, routes: Routes, world: State, action: NDArray[np.int64]) -> None:
    """Settle who gets each customer. Vehicles that stay with their station keep their place in it."""
    n_stations, waiting = len(world.load), world.episode.arrived - world.episode.queue_head
    for i in range(len(world.vehicles)):
        if world.vehicles[i].request != NOBODY:
            world.requests[world.vehicles[i].request].vehicle = NOBODY
    for station in range(n_stations):
        world.load[station] = 0
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        vehicle.wish = action[i]
        if is_low(area, vehicle.range_s, vehicle.free_node) and vehicle.station != NOBODY:
            world.outcome.out_of_range += vehicle.wish != vehicle.station
            vehicle.wish = vehicle.station
        slot, nearest = vehicle.wish - n_stations, area.places[np.uint32(vehicle.free_node)].nearest_station
        world.outcome.empty_slots += slot >= waiting
        if np.uint64(slot) < np.uint64(waiting):  # one test for 0 <= slot < waiting
            _claim(area, routes, world, i, slot)
        elif not rules.has_capacity:  # with room everywhere, nobody's turn matters
            _order_station(area, world, vehicle, vehicle.wish + (slot >= 0) * (nearest - vehicle.wish))
        elif slot >= 0:
            vehicle.wish = NOBODY
        elif vehicle.wish == vehicle.station:
            _order_station(area, world, vehicle, vehicle.station)


@inlined
def apply_action(rules: Rules, area: Area, routes: Routes, world: State, action: NDArray[np.int64]) -> None:
    """Give each vehicle its target. One that cannot have it goes to its nearest station with room."""
    n_stations = len(world.load)
    _take_wishes(rules, area, routes, world, action)
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        if vehicle.wish >= n_stations:
            _order_pickup(world, vehicle, world.queue[world.episode.queue_head + vehicle.wish - n_stations])
        elif vehicle.wish >= 0 and world.load[vehicle.wish] < area.capacity[vehicle.wish]:
            _order_station(area, world, vehicle, vehicle.wish)
        elif vehicle.wish >= 0:
            world.outcome.station_full += 1
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        if vehicle.wish != _DONE:
            _order_station(area, world, vehicle, nearest_with_room(area, world.load, vehicle.free_node))
        vehicle.needs_target = False
    world.episode.overflows += world.outcome.station_full
