"""Vehicles that leave service, and stations that close."""

from typing import Any

import numpy as np

from mmdp_gym.engine.kernel.options.paces import OUTAGES, hashed
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.orders import count_blocked_places, send_to_station
from mmdp_gym.engine.kernel.state import NOBODY, Episode, State
from mmdp_gym.engine.maps.station_tables import StationTables, is_low, nearest_with_room
from mmdp_gym.jit import inlined, outlined


@outlined
def _strike(episode: Episode, until_s: Any, named: Any, count: int, end_s: float, salt: int) -> None:
    """Put out the ``named``, and ``count`` more of those that work."""
    for k in named:
        until_s[k] = max(until_s[k], end_s)
    working = 0
    for k in range(len(until_s)):
        working += until_s[k] <= episode.now_s
    for k in range(len(until_s)):
        if until_s[k] <= episode.now_s:
            if np.int64(hashed(episode, OUTAGES, salt * 100_003 + k) % np.uint64(working)) < count:
                until_s[k] = end_s
                count -= 1
            working -= 1


@outlined
def begin_outages(options: Options, episode: Episode) -> None:
    """Draw those that begin now, and find when the next one begins or ends."""
    next_s = np.inf
    for k in range(len(options.outages)):
        outage = options.outages[k]
        if outage.start_s == episode.now_s:
            named = options.listed[outage.first_vehicle : outage.first_station]
            _strike(episode, options.vehicles[episode.row].out_until_s, named, outage.n_vehicles, outage.end_s, 2 * k)
            named = options.listed[outage.first_station : outage.last]
            closed_until_s = options.stations[episode.row].closed_until_s
            _strike(episode, closed_until_s, named, outage.n_stations, outage.end_s, 2 * k + 1)
        for time_s in (outage.start_s, outage.end_s):
            if episode.now_s < time_s < episode.end_s:
                next_s = min(next_s, time_s)
    options.episodes[episode.row].next_outage_s = next_s
    for j in range(options.stations.shape[1]):
        options.stations[episode.row, j].is_open = options.stations[episode.row, j].closed_until_s <= episode.now_s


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
