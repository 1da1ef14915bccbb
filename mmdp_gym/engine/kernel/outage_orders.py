"""Change the vehicles' orders when an outage begins or ends. `options.outages` decides whom the outage affects."""

import numpy as np

from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.orders import reset_loads, send_to_station
from mmdp_gym.engine.kernel.state import NOBODY, Vehicle, World
from mmdp_gym.engine.maps.station_tables import StationTables, is_low, nearest_with_room
from mmdp_gym.jit import inlined, outlined


@inlined
def _update_service(tables: StationTables, options: Options, world: World, vehicle: Vehicle) -> None:
    """Take a vehicle out of service or put it back, and make it give up a station that has closed.

    A vehicle that is out of service stops where it is next free. One that is low on charge keeps its station
    throughout, because it may reach no other.
    """
    extra = options.vehicles[world.episode.row, vehicle.number]
    in_service = extra.out_until_s <= world.episode.now_s
    if not in_service:
        if vehicle.request != NOBODY:
            world.requests[vehicle.request].vehicle = NOBODY
        vehicle.request = NOBODY
        vehicle.pickup_s = np.inf
        vehicle.goal = vehicle.free_node
        vehicle.needs_target = False
    if vehicle.station != NOBODY:
        if is_low(tables, vehicle.range_s, vehicle.free_node):
            if in_service and not extra.in_service:
                vehicle.goal = tables.stations[vehicle.station]
                extra.parked_s = np.inf
        elif not in_service or not options.stations[world.episode.row, vehicle.station].is_open:
            vehicle.station = NOBODY
    extra.in_service = in_service


@outlined
def adapt_orders_to_outages(tables: StationTables, options: Options, world: World) -> None:
    """Stop the vehicles that are out of service, and find a station for those that are back or have lost theirs."""
    extras = options.vehicles[world.episode.row]
    for vehicle in world.vehicles:
        _update_service(tables, options, world, vehicle)
    reset_loads(options, world)
    for vehicle in world.vehicles:
        if extras[vehicle.number].in_service and vehicle.station != NOBODY:
            world.load[vehicle.station] += 1
    for vehicle in world.vehicles:
        if extras[vehicle.number].in_service and vehicle.station == NOBODY and vehicle.request == NOBODY:
            send_to_station(tables, options, world, vehicle, nearest_with_room(tables, world.load, vehicle.free_node))
