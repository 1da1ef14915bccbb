"""Occupy a vehicle for the length of a round trip, which is a ride that ends at the node where it began.

The route of such a ride is not known, so the vehicle stays at the node, as it does while a customer boards. It covers
no distance and neither uses nor gains charge. A duration is a recorded one, which traffic does not change.
"""

import numpy as np

from mmdp_gym.engine.kernel.options.legs import log_drive
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.options.traffic import request_hash
from mmdp_gym.engine.kernel.randomness import ROUND_TRIPS, hashed
from mmdp_gym.engine.kernel.state import NOBODY, Episode, Request, Vehicle, World
from mmdp_gym.jit import inlined, outlined


@inlined
def _first_longer(options: Options, elapsed_s: float) -> int:
    """Return the index of the shortest of the history's round trips that lasted longer than ``elapsed_s``."""
    return int(np.searchsorted(options.round_trips_s, elapsed_s, side="right"))


@inlined
def _draw_duration_s(options: Options, episode: Episode, request: Request, first: int) -> float:
    """Draw one of the history's round trips from the index ``first`` on. Every policy meets the same duration."""
    n_choices = np.uint64(len(options.round_trips_s) - first)
    return options.round_trips_s[first + int(hashed(episode, ROUND_TRIPS, request_hash(request)) % n_choices)]


@outlined
def begin_round_trip(options: Options, episode: Episode, vehicle: Vehicle, request: Request) -> float:
    """Return how long a round trip lasts after boarding, and log it. Without a recorded duration, one is drawn."""
    duration_s: float = np.float64(request.ride_s)
    if duration_s == 0 and len(options.round_trips_s):
        duration_s = _draw_duration_s(options, episode, request, 0)
    if duration_s > 0:
        start_s = vehicle.arrive_s
        options.vehicles[episode.row, vehicle.number].round_trip_start_s = start_s
        vehicle.arrive_s += duration_s
        if options.legs.shape[1]:
            log_drive(options, episode, vehicle, vehicle.node, vehicle.node, start_s, 0.0)
    return duration_s


@inlined
def is_on_round_trip(options: Options, episode: Episode, vehicle: Vehicle) -> bool:
    return vehicle.occupied and options.vehicles[episode.row, vehicle.number].round_trip_start_s < np.inf


@outlined
def expected_return_in_s(options: Options, episode: Episode, vehicle: Vehicle) -> float:
    """Estimate the rest of a round trip, as the mean rest of the history's round trips that lasted longer than it has.

    A ride that has outlasted them all is expected to take their mean once more.
    """
    elapsed_s = episode.now_s - options.vehicles[episode.row, vehicle.number].round_trip_start_s
    first = _first_longer(options, elapsed_s)
    if first < len(options.round_trips_s):
        return max(options.round_trip_means_s[first] - elapsed_s, 0.0)
    return options.round_trip_means_s[0] if first else max(-elapsed_s, 0.0)


@outlined
def redraw_round_trips(options: Options, world: World) -> None:
    """Give each round trip under way a new end for a fork, from the history's round trips that lasted as long.

    A ride that has outlasted them all takes one of their durations once more.
    """
    episode = world.episode
    for vehicle in world.vehicles:
        if not len(options.round_trips_s) or not is_on_round_trip(options, episode, vehicle):
            continue
        extra = options.vehicles[episode.row, vehicle.number]
        request = world.requests[extra.ride]
        first = _first_longer(options, episode.now_s - extra.round_trip_start_s)
        if first < len(options.round_trips_s):
            end_s = extra.round_trip_start_s + _draw_duration_s(options, episode, request, first)
        else:
            end_s = episode.now_s + _draw_duration_s(options, episode, request, 0)
        delay_s = end_s - vehicle.free_s
        episode.occupied_s += min(end_s, episode.end_s) - min(vehicle.free_s, episode.end_s)
        options.episodes[episode.row].ride_s += delay_s
        request.ride_s = end_s - extra.round_trip_start_s
        vehicle.arrive_s = vehicle.free_s = extra.dropoff_s = end_s
        if vehicle.request != NOBODY:
            vehicle.pickup_s += delay_s
