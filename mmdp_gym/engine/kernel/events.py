"""Running the clock from one decision to the next."""

from typing import Any

import numpy as np

from mmdp_gym.engine.kernel.draws import SURVEYS
from mmdp_gym.engine.kernel.motion import drive, drive_fleet, mean_spread_m
from mmdp_gym.engine.kernel.options.outages import begin_outages
from mmdp_gym.engine.kernel.options.paces import RIDES, identity, leg_pace
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.orders import send_to_station
from mmdp_gym.engine.kernel.state import CANCELLED, NOBODY, PICKED_UP, Episode, Request, Rules, State, Vehicle
from mmdp_gym.engine.kernel.withdrawals import follow_outages
from mmdp_gym.engine.maps.routes import Routes, travel_time
from mmdp_gym.engine.maps.station_tables import StationTables, nearest_with_room
from mmdp_gym.jit import inlined


@inlined
def _pass_time(episode: Episode, until_s: float) -> None:
    episode.waited_s += (episode.arrived - episode.queue_head) * (until_s - episode.now_s)
    episode.now_s = until_s


@inlined
def _close(world: State, index: int, status: int) -> None:
    """End a request's wait. Older ones move up in the queue, which is at most a window's worth of work."""
    episode = world.episode
    request = world.requests[index]
    request.status = status
    request.wait_s = episode.now_s - request.time_s
    at = episode.queue_head
    moved = world.queue[episode.queue_head]
    while moved != index:
        at += 1
        world.queue[at], moved = moved, world.queue[at]
    episode.queue_head += 1


@inlined
def _board(
    rules: Rules, routes: Routes, options: Options | None, episode: Episode, vehicle: Vehicle, request: Request
) -> None:
    vehicle.tail = vehicle.node
    vehicle.speed_m_s = 0.0
    vehicle.occupied = True
    vehicle.arrive_s = episode.now_s + rules.boarding_s
    vehicle.free_node = request.destination
    ride_s = 1.0 * travel_time(routes, request.origin, request.destination)
    if options is not None:
        extra = options.vehicles[episode.row, vehicle.number]
        extra.committed_pace = leg_pace(options, episode, episode.now_s, RIDES, identity(request))
        extra.ride = vehicle.request
        ride_s *= extra.committed_pace
        extra.dropoff_s = vehicle.arrive_s + ride_s
        options.episodes[episode.row].ride_s += ride_s
    request.ride_s = ride_s
    vehicle.free_s = vehicle.arrive_s + ride_s
    episode.occupied_s += min(vehicle.free_s, episode.end_s) - episode.now_s
    episode.picked_up += 1


@inlined
def _end_wait(
    rules: Rules, tables: StationTables, routes: Routes, options: Options | None, world: State, index: int, status: int
) -> None:
    """A pickup or a cancellation. Until the next decision, its vehicle heads for a station."""
    request = world.requests[index]
    _close(world, index, status)
    world.episode.cancelled += status == CANCELLED
    if request.vehicle != NOBODY:
        vehicle = world.vehicles[request.vehicle]
        drive(rules, routes, options, world.episode, vehicle)
        if status == PICKED_UP:
            _board(rules, routes, options, world.episode, vehicle, request)
        send_to_station(tables, options, world, vehicle, nearest_with_room(tables, world.load, vehicle.free_node))
        vehicle.needs_target = True


@inlined
def _next_departure(rules: Rules, world: State) -> tuple[float, Any, int]:
    """When the next customer stops waiting, who, and why. A pickup wins a tie with a cancellation."""
    episode = world.episode
    time_s = np.inf
    index = NOBODY
    for i in range(len(world.vehicles)):
        if world.vehicles[i].pickup_s < time_s:
            time_s = world.vehicles[i].pickup_s
            index = world.vehicles[i].request
    if episode.queue_head < episode.arrived:
        oldest = world.queue[episode.queue_head]
        if world.requests[oldest].time_s + rules.patience_s < time_s:
            return world.requests[oldest].time_s + rules.patience_s, oldest, CANCELLED
    return time_s, index, PICKED_UP


@inlined
def _run_events(
    rules: Rules,
    tables: StationTables,
    routes: Routes,
    options: Options | None,
    world: State,
    earliest_s: float,
    stop_s: float,
    pause_s: float,
) -> float:
    """Handle events up to ``stop_s`` or ``pause_s``. The first one brings the stop forward."""
    episode = world.episode
    while True:
        departure_s, index, status = _next_departure(rules, world)
        arrival_s = world.requests[episode.arrived].time_s if episode.arrived < episode.n_requests else np.inf
        event_s = min(departure_s, arrival_s)
        if event_s > min(stop_s, pause_s):
            return stop_s
        _pass_time(episode, event_s)
        if departure_s <= arrival_s:
            _end_wait(rules, tables, routes, options, world, index, status)
        else:
            episode.arrived += 1
        stop_s = min(stop_s, max(event_s, earliest_s))


@inlined
def advance(
    rules: Rules, tables: StationTables, routes: Routes, options: Options | None, world: State, stop_s: float
) -> None:
    """Run to the next decision, or to ``stop_s`` if that comes first."""
    episode = world.episode
    earliest_s = episode.now_s + rules.decision_interval_s
    while True:
        pause_s = episode.survey_s
        if options is not None:
            pause_s = min(pause_s, options.episodes[episode.row].next_outage_s)
        stop_s = _run_events(rules, tables, routes, options, world, earliest_s, stop_s, pause_s)
        _pass_time(episode, min(stop_s, pause_s))
        drive_fleet(rules, tables, routes, options, world)
        if episode.now_s < pause_s:
            return
        if options is not None:
            if episode.now_s == options.episodes[episode.row].next_outage_s:
                begin_outages(options, episode)
                follow_outages(tables, options, world)
                stop_s = min(stop_s, max(episode.now_s, earliest_s))
        if episode.now_s == episode.survey_s:
            episode.spread_m += mean_spread_m(routes, world)
            episode.surveys += 1
            episode.survey_s += rules.horizon_s / SURVEYS
