"""How long legs really take, and what a dispatcher would expect of them.

A leg's random factor follows from the episode and from where the leg goes, so every policy meets the same traffic.
"""

from typing import Any

import numpy as np

from mmdp_gym.engine.kernel.draws import hour_of_week
from mmdp_gym.engine.kernel.options.tables import QUANTILES, Options
from mmdp_gym.engine.kernel.state import Episode, Request, Vehicle
from mmdp_gym.jit import inlined
from mmdp_gym.splitmix import GAMMA, scramble
from mmdp_gym.world.demand import DAY_S, HOUR_S
from mmdp_gym.world.network import TICKS_PER_S

_PACE_STEPS = 2.0**16  # products of such paces and of edges' times add up exactly, as the times themselves do
# Each use of chance has a stream of its own, so that changing one changes no other.
DAYS, RIDES, PICKUPS, STATIONS, THINNING, ADDING, SURGES, OUTAGES = range(1, 9)


@inlined
def hashed(episode: Episode, stream: int, number: int) -> Any:
    return scramble(scramble(episode.key + GAMMA * np.uint64(stream)) + GAMMA * np.uint64(number))


@inlined
def identity(request: Request) -> int:
    """Unlike its index, this stays when other requests are added."""
    return int(request.time_s * TICKS_PER_S) * 1_000_003 + request.origin * 1009 + request.destination


@inlined
def leg_pace(options: Options, episode: Episode, start_s: float, stream: int, number: int) -> float:
    day = options.day_paces[hashed(episode, DAYS, int(start_s / DAY_S)) % np.uint64(QUANTILES)]
    trip = options.trip_paces[hashed(episode, stream, number) % np.uint64(QUANTILES)]
    pace = options.hourly_travel_factors[hour_of_week(episode, start_s)] * day * trip / options.speed_scale
    return max(np.rint(pace * _PACE_STEPS), 1.0) / _PACE_STEPS


@inlined
def pace_to_station(options: Options, episode: Episode, vehicle: Vehicle, station: int) -> float:
    return leg_pace(options, episode, vehicle.free_s, STATIONS, int(vehicle.free_s / HOUR_S) * 100_003 + station)


@inlined
def pace_to_customer(options: Options, episode: Episode, vehicle: Vehicle, index: int, request: Request) -> float:
    """A vehicle that keeps its order keeps its pace."""
    if vehicle.request == index:
        return options.vehicles[episode.row, vehicle.number].pace
    return leg_pace(options, episode, vehicle.free_s, PICKUPS, identity(request))


@inlined
def expected_free_in_s(options: Options, episode: Episode, vehicle: Vehicle, usual_pace: float) -> float:
    """What is left of boarding, and of the drive at this hour's usual speed."""
    is_boarding = vehicle.occupied and vehicle.tail == vehicle.node
    boarding_s = vehicle.arrive_s - episode.now_s if is_boarding else 0.0
    pace = options.vehicles[episode.row, vehicle.number].committed_pace
    left_s = (vehicle.free_s - episode.now_s - boarding_s) / pace
    return boarding_s + left_s * usual_pace
