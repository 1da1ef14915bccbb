"""Turning any action into orders that can be carried out."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.options.paces import pace_to_customer, pace_to_station
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.state import NOBODY, Rules, State, Vehicle
from mmdp_gym.engine.maps.routes import Routes, travel_time
from mmdp_gym.engine.maps.station_tables import StationTables, is_low, job_s, nearest_with_room
from mmdp_gym.jit import inlined

_DONE = -2  # in place of a target that has been granted; NOBODY stands for one that has been refused


@inlined
def count_blocked_places(options: Options | None, world: State) -> None:
    """Start the stations' loads afresh. A closed station counts as full."""
    for station in range(len(world.load)):
        world.load[station] = 0
    if options is not None:
        if len(options.outages):
            for station in range(len(world.load)):
                if not options.stations[world.episode.row, station].is_open:
                    world.load[station] = len(world.vehicles)
            for i in range(len(world.vehicles)):
                if world.vehicles[i].station != NOBODY and not options.vehicles[world.episode.row, i].in_service:
                    world.load[world.vehicles[i].station] += 1


@inlined
def send_to_station(
    tables: StationTables, options: Options | None, world: State, vehicle: Vehicle, station: int
) -> None:
    if options is not None:
        if vehicle.station != station:
            extra = options.vehicles[world.episode.row, vehicle.number]
            extra.pace = pace_to_station(options, world.episode, vehicle, station)
            extra.parked_s = np.inf
    vehicle.station = station
    vehicle.request = NOBODY
    vehicle.goal = tables.stations[np.uint32(station)]
    vehicle.pickup_s = np.inf
    world.load[np.uint32(station)] += 1


@inlined
def _order_station(
    tables: StationTables, options: Options | None, world: State, vehicle: Vehicle, station: int
) -> None:
    """Only a new order is tallied. Products stand in for branches, which a processor could not predict."""
    episode = world.episode
    new = (vehicle.station != station) | vehicle.needs_target
    send_to_station(tables, options, world, vehicle, station)
    pace = 1.0
    if options is not None:
        pace = options.vehicles[episode.row, vehicle.number].pace
    drive_s = pace * tables.to_station_s[np.uint32(vehicle.free_node), np.uint32(station)]
    dispatch_s = vehicle.free_s - episode.now_s + drive_s
    episode.station_dispatch_s += dispatch_s * new
    episode.station_dispatches += new
    episode.vacant_dispatch_s += dispatch_s * (new > vehicle.occupied)
    episode.vacant_dispatches += new > vehicle.occupied
    vehicle.target = _DONE


@inlined
def _order_pickup(options: Options | None, world: State, vehicle: Vehicle, index: int) -> None:
    if options is not None:
        pace = pace_to_customer(options, world.episode, vehicle, index, world.requests[index])
        options.vehicles[world.episode.row, vehicle.number].pace = pace
    if vehicle.request != index:
        world.episode.customer_dispatch_s += vehicle.pickup_s - world.episode.now_s
        world.episode.customer_dispatches += 1
    vehicle.station = NOBODY
    vehicle.request = index
    vehicle.goal = world.requests[index].origin
    vehicle.target = _DONE


@inlined
def _claim(tables: StationTables, routes: Routes, options: Options | None, world: State, i: int, slot: int) -> None:
    """Let vehicle ``i`` ask for a customer. Of two, the first to arrive wins, and then the lower number."""
    vehicle = world.vehicles[i]
    episode = world.episode
    index = world.queue[episode.queue_head + slot]
    request = world.requests[index]
    drive_s = travel_time(routes, vehicle.free_node, request.origin)
    destination = NOBODY
    pace = 1.0
    if options is not None:
        destination = request.destination if options.knows_destinations else NOBODY
        pace = pace_to_customer(options, episode, vehicle, index, request)
    if drive_s + job_s(tables, routes, request.origin, destination) > vehicle.range_s:
        world.outcome.out_of_range += 1
        vehicle.target = NOBODY
        return
    vehicle.pickup_s = vehicle.free_s + pace * drive_s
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
    rules: Rules,
    tables: StationTables,
    routes: Routes,
    options: Options | None,
    world: State,
    action: NDArray[np.int64],
) -> None:
    """Settle who gets each customer. Vehicles that stay with their station keep their place in it."""
    n_stations = len(world.load)
    waiting = world.episode.arrived - world.episode.queue_head
    for i in range(len(world.vehicles)):
        if world.vehicles[i].request != NOBODY:
            world.requests[world.vehicles[i].request].vehicle = NOBODY
    count_blocked_places(options, world)
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        vehicle.target = action[i]
        if options is not None:
            if not options.vehicles[world.episode.row, i].in_service:
                vehicle.target = _DONE
                continue
        if is_low(tables, vehicle.range_s, vehicle.free_node) and vehicle.station != NOBODY:
            world.outcome.out_of_range += vehicle.target != vehicle.station
            vehicle.target = vehicle.station
        slot = vehicle.target - n_stations
        nearest = tables.places[np.uint32(vehicle.free_node)].nearest_station
        world.outcome.empty_slots += slot >= waiting
        if np.uint64(slot) < np.uint64(waiting):  # one test for 0 <= slot < waiting
            _claim(tables, routes, options, world, i, slot)
        elif not rules.has_capacity:  # with room everywhere, nobody's turn matters
            _order_station(tables, options, world, vehicle, vehicle.target + (slot >= 0) * (nearest - vehicle.target))
        elif slot >= 0:
            vehicle.target = NOBODY
        elif vehicle.target == vehicle.station:
            _order_station(tables, options, world, vehicle, vehicle.station)


@inlined
def apply_action(
    rules: Rules,
    tables: StationTables,
    routes: Routes,
    options: Options | None,
    world: State,
    action: NDArray[np.int64],
) -> None:
    """Give each vehicle its target. One that cannot have it goes to its nearest station with room."""
    n_stations = len(world.load)
    _settle_claims(rules, tables, routes, options, world, action)
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        if vehicle.target >= n_stations:
            _order_pickup(options, world, vehicle, world.queue[world.episode.queue_head + vehicle.target - n_stations])
        elif vehicle.target >= 0 and world.load[vehicle.target] < tables.capacity[vehicle.target]:
            _order_station(tables, options, world, vehicle, vehicle.target)
        elif vehicle.target >= 0:
            world.outcome.station_full += 1
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        if vehicle.target != _DONE:
            _order_station(tables, options, world, vehicle, nearest_with_room(tables, world.load, vehicle.free_node))
        vehicle.needs_target = False
    world.episode.overflows += world.outcome.station_full
