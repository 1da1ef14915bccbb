"""Turn any action into orders that the vehicles can carry out.

`apply_action` makes three passes over the fleet. Between them, a vehicle's ``target`` holds the target that it still
asks for, `_REFUSED` if it cannot have that target, or `_DONE` if it needs no further order.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.options.tables import Options, is_in_service
from mmdp_gym.engine.kernel.options.traffic import factor_to_customer, factor_to_station
from mmdp_gym.engine.kernel.state import NOBODY, Model, Vehicle, World
from mmdp_gym.engine.maps.routes import travel_time
from mmdp_gym.engine.maps.station_tables import StationTables, is_low, job_s, nearest_with_room
from mmdp_gym.jit import inlined

_REFUSED, _DONE = -1, -2


@inlined
def reset_loads(options: Options | None, world: World) -> None:
    """Empty the stations' loads, except that a closed station is full and a vehicle out of service keeps its place."""
    world.load[:] = 0
    if options is not None:
        if len(options.outages):
            for station in range(len(world.load)):
                if not options.stations[world.episode.row, station].is_open:
                    world.load[station] = len(world.vehicles)
            for vehicle in world.vehicles:
                if vehicle.station != NOBODY and not is_in_service(options, world.episode, vehicle):
                    world.load[vehicle.station] += 1


@inlined
def send_to_station(
    tables: StationTables, options: Options | None, world: World, vehicle: Vehicle, station: int
) -> None:
    """Make a station the vehicle's goal, and add the vehicle to the station's load."""
    if options is not None:
        if vehicle.station != station:
            extra = options.vehicles[world.episode.row, vehicle.number]
            extra.goal_factor = factor_to_station(options, world.episode, vehicle, station)
            extra.parked_s = np.inf
    vehicle.station = station
    vehicle.request = NOBODY
    vehicle.goal = tables.stations[np.uint32(station)]
    vehicle.pickup_s = np.inf
    world.load[np.uint32(station)] += 1


@inlined
def _order_station(model: Model, options: Options | None, world: World, vehicle: Vehicle, station: int) -> None:
    """Send a vehicle to a station as part of an action, and count the order in the episode's totals if it is new."""
    episode = world.episode
    is_new = vehicle.station != station or vehicle.needs_target
    send_to_station(model.tables, options, world, vehicle, station)
    vehicle.target = _DONE
    if is_new:
        factor = 1.0 if options is None else options.vehicles[episode.row, vehicle.number].goal_factor
        drive_s = factor * model.tables.to_station_s[np.uint32(vehicle.free_node), np.uint32(station)]
        dispatch_s = vehicle.free_s - episode.now_s + drive_s
        episode.station_dispatch_s += dispatch_s
        episode.station_dispatches += 1
        if not vehicle.occupied:
            episode.vacant_dispatch_s += dispatch_s
            episode.vacant_dispatches += 1


@inlined
def _order_pickup(options: Options | None, world: World, vehicle: Vehicle, index: int) -> None:
    """Send a vehicle to the request that it has won, and count the order in the episode's totals if it is new."""
    if options is not None:
        factor = factor_to_customer(options, world.episode, vehicle, index, world.requests[index])
        options.vehicles[world.episode.row, vehicle.number].goal_factor = factor
    if vehicle.request != index:
        world.episode.customer_dispatch_s += vehicle.pickup_s - world.episode.now_s
        world.episode.customer_dispatches += 1
    vehicle.station = NOBODY
    vehicle.request = index
    vehicle.goal = world.requests[index].origin
    vehicle.target = _DONE


@inlined
def _claim_request(model: Model, options: Options | None, world: World, vehicle: Vehicle, index: int) -> None:
    """Let a vehicle ask for a request. Of two vehicles, the first to arrive wins, and in a tie the lower number."""
    request = world.requests[index]
    drive_s = travel_time(model.routes, vehicle.free_node, request.origin)
    destination = NOBODY
    factor = 1.0
    if options is not None:
        destination = request.destination if options.knows_destinations else NOBODY
        factor = factor_to_customer(options, world.episode, vehicle, index, request)
    if drive_s + job_s(model.tables, model.routes, request.origin, destination) > vehicle.range_s:
        world.outcome.out_of_range += 1
        vehicle.target = _REFUSED
        return
    vehicle.pickup_s = vehicle.free_s + factor * drive_s
    if request.vehicle != NOBODY:
        world.outcome.conflicts += 1
        rival = world.vehicles[request.vehicle]
        if rival.pickup_s <= vehicle.pickup_s:
            vehicle.target = _REFUSED
            return
        rival.target = _REFUSED
    request.vehicle = vehicle.number


@inlined
def _claim_target(model: Model, options: Options | None, world: World, vehicle: Vehicle, target: int) -> None:
    """Let a vehicle ask for its target, in the first pass over the fleet.

    A vehicle that is low on charge must keep its station. A station is granted at once if the vehicle already has a
    place there, or if stations never refuse a vehicle.
    """
    if is_low(model.tables, vehicle.range_s, vehicle.free_node) and vehicle.station not in (NOBODY, target):
        world.outcome.out_of_range += 1
        target = vehicle.station
    vehicle.target = target
    slot = target - len(world.load)
    if slot >= world.episode.arrived - world.episode.queue_head:
        world.outcome.empty_slots += 1
        vehicle.target = _REFUSED
        if not model.rules.has_capacity:
            nearest = model.tables.places[np.uint32(vehicle.free_node)].nearest_station
            _order_station(model, options, world, vehicle, nearest)
    elif slot >= 0:
        _claim_request(model, options, world, vehicle, world.queue[world.episode.queue_head + slot])
    elif not model.rules.has_capacity or target == vehicle.station:
        _order_station(model, options, world, vehicle, target)


@inlined
def _grant_target(model: Model, options: Options | None, world: World, vehicle: Vehicle) -> None:
    """Give a vehicle the customer that it has won, or the station that it asks for if there is room."""
    slot = vehicle.target - len(world.load)
    if slot >= 0:
        _order_pickup(options, world, vehicle, world.queue[world.episode.queue_head + slot])
    elif world.load[vehicle.target] < model.tables.capacity[vehicle.target]:
        _order_station(model, options, world, vehicle, vehicle.target)
    else:
        world.outcome.station_full += 1
        world.episode.overflows += 1


@inlined
def apply_action(model: Model, options: Options | None, world: World, action: NDArray[np.int64]) -> None:
    """Give each vehicle in service its target, or else the nearest station with room."""
    for vehicle in world.vehicles:
        if vehicle.request != NOBODY:
            world.requests[vehicle.request].vehicle = NOBODY
    reset_loads(options, world)
    for i, vehicle in enumerate(world.vehicles):
        if is_in_service(options, world.episode, vehicle):
            _claim_target(model, options, world, vehicle, action[i])
        else:
            vehicle.target = _DONE
    for vehicle in world.vehicles:
        if vehicle.target >= 0:
            _grant_target(model, options, world, vehicle)
    for vehicle in world.vehicles:
        if vehicle.target != _DONE:
            nearest = nearest_with_room(model.tables, world.load, vehicle.free_node)
            _order_station(model, options, world, vehicle, nearest)
        vehicle.needs_target = False
