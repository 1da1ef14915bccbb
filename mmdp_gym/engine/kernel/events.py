"""Run a world's clock from one decision to the next, and handle the requests, pickups and cancellations on the way."""

import numpy as np

from mmdp_gym.engine.kernel.motion import drive, drive_fleet, mean_spread_m
from mmdp_gym.engine.kernel.options.outages import update_outages
from mmdp_gym.engine.kernel.options.round_trips import begin_round_trip
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.options.traffic import leg_factor, request_hash
from mmdp_gym.engine.kernel.orders import send_to_station
from mmdp_gym.engine.kernel.outage_orders import adapt_orders_to_outages
from mmdp_gym.engine.kernel.randomness import RIDES
from mmdp_gym.engine.kernel.state import CANCELLED, NOBODY, PICKED_UP, Episode, Model, Request, Rules, Vehicle, World
from mmdp_gym.engine.maps.routes import travel_time
from mmdp_gym.engine.maps.station_tables import nearest_with_room
from mmdp_gym.jit import inlined

SPREAD_SAMPLES = 50  # in an episode, evenly spaced; the metric inter_vehicle_distance_m is their mean


@inlined
def _pass_time(episode: Episode, until_s: float) -> None:
    """Move the clock to ``until_s``, and add the time that the customers in the queue wait meanwhile."""
    episode.waited_s += (episode.arrived - episode.queue_head) * (until_s - episode.now_s)
    episode.now_s = until_s


@inlined
def _leave_queue(world: World, index: int) -> None:
    """Take a request out of the queue. The older requests shift by one place to close the gap."""
    at = world.episode.queue_head
    moved = world.queue[at]
    while moved != index:
        at += 1
        world.queue[at], moved = moved, world.queue[at]
    world.episode.queue_head += 1


@inlined
def _board(model: Model, options: Options | None, episode: Episode, vehicle: Vehicle, request: Request) -> None:
    """Begin a ride. The vehicle stands while the customer boards, and is next free at the destination."""
    vehicle.tail = vehicle.node
    vehicle.speed_m_s = 0.0
    vehicle.occupied = True
    vehicle.arrive_s = boarded_s = episode.now_s + model.rules.boarding_s
    vehicle.free_node = request.destination
    ride_s: float = np.float64(travel_time(model.routes, request.origin, request.destination))
    if options is not None:
        extra = options.vehicles[episode.row, vehicle.number]
        extra.committed_factor = leg_factor(options, episode, episode.now_s, RIDES, request_hash(request))
        extra.ride = vehicle.request
        ride_s *= extra.committed_factor
        extra.round_trip_start_s = np.inf
        if request.origin == request.destination:
            ride_s = begin_round_trip(options, episode, vehicle, request)
        extra.dropoff_s = boarded_s + ride_s
        options.episodes[episode.row].ride_s += ride_s
    request.ride_s = ride_s
    vehicle.free_s = boarded_s + ride_s
    episode.occupied_s += min(vehicle.free_s, episode.end_s) - episode.now_s
    episode.picked_up += 1


@inlined
def _end_wait(model: Model, options: Options | None, world: World, index: int, status: int) -> None:
    """Handle a pickup or a cancellation. Until the next decision, the request's vehicle is given a station."""
    request = world.requests[index]
    request.status = status
    request.wait_s = world.episode.now_s - request.time_s
    _leave_queue(world, index)
    if status == CANCELLED:
        world.episode.cancelled += 1
    if request.vehicle != NOBODY:
        vehicle = world.vehicles[request.vehicle]
        drive(model, options, world.episode, vehicle)
        if status == PICKED_UP:
            _board(model, options, world.episode, vehicle, request)
        station = nearest_with_room(model.tables, world.load, vehicle.free_node)
        send_to_station(model.tables, options, world, vehicle, station)
        vehicle.needs_target = True


@inlined
def _next_end_of_wait(rules: Rules, world: World) -> tuple[float, int, int]:
    """Return when the next wait ends, the request and its new status. A pickup wins a tie with a cancellation."""
    time_s = np.inf
    index = NOBODY
    for vehicle in world.vehicles:
        if vehicle.pickup_s < time_s:
            time_s = vehicle.pickup_s
            index = vehicle.request
    if world.episode.queue_head < world.episode.arrived:
        oldest = world.queue[world.episode.queue_head]
        cancel_s = world.requests[oldest].time_s + rules.patience_s
        if cancel_s < time_s:
            return cancel_s, oldest, CANCELLED
    return time_s, index, PICKED_UP


@inlined
def _run_events(
    model: Model, options: Options | None, world: World, earliest_s: float, stop_s: float, pause_s: float
) -> float:
    """Handle the customers' events up to ``stop_s`` or ``pause_s``, and return the new ``stop_s``.

    An event calls for a decision, so it brings ``stop_s`` forward to its own time, though not before ``earliest_s``.
    """
    episode = world.episode
    while True:
        wait_ends_s, index, status = _next_end_of_wait(model.rules, world)
        arrival_s = world.requests[episode.arrived].time_s if episode.arrived < episode.n_requests else np.inf
        event_s = min(wait_ends_s, arrival_s)
        if event_s > min(stop_s, pause_s):
            return stop_s
        _pass_time(episode, event_s)
        if wait_ends_s <= arrival_s:
            _end_wait(model, options, world, index, status)
        else:
            episode.arrived += 1
        stop_s = min(stop_s, max(event_s, earliest_s))


@inlined
def advance(model: Model, options: Options | None, world: World, stop_s: float) -> None:
    """Run to the next decision, or to ``stop_s`` if that comes first.

    The clock pauses on the way wherever the whole fleet must be up to date: for a sample of the fleet's spread, and
    when an outage begins or ends. An outage also calls for a decision.
    """
    episode = world.episode
    earliest_s = episode.now_s + model.rules.decision_interval_s
    while True:
        pause_s = episode.next_sample_s
        if options is not None:
            pause_s = min(pause_s, options.episodes[episode.row].next_outage_s)
        stop_s = _run_events(model, options, world, earliest_s, stop_s, pause_s)
        _pass_time(episode, min(stop_s, pause_s))
        drive_fleet(model, options, world)
        if episode.now_s < pause_s:
            return
        if options is not None:
            if episode.now_s == options.episodes[episode.row].next_outage_s:
                update_outages(options, episode)
                adapt_orders_to_outages(model.tables, options, world)
                stop_s = min(stop_s, max(episode.now_s, earliest_s))
        if episode.now_s == episode.next_sample_s:
            episode.spread_m += mean_spread_m(model.routes, world)
            episode.spread_samples += 1
            episode.next_sample_s += model.rules.horizon_s / SPREAD_SAMPLES
