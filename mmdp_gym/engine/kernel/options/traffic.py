"""Work out how long legs really take in traffic, and how long a dispatcher would expect them to take.

A leg's *travel factor* is its real time divided by its time on the network. The factor's random part follows from the
episode's key and from where the leg goes, so every policy meets the same traffic.
"""

import numpy as np

from mmdp_gym.engine.kernel.demand import hour_of_week
from mmdp_gym.engine.kernel.options.tables import QUANTILES, Options
from mmdp_gym.engine.kernel.randomness import DAYS, PICKUPS, STATIONS, hashed
from mmdp_gym.engine.kernel.state import Episode, Request, Vehicle
from mmdp_gym.jit import inlined
from mmdp_gym.world.demand import DAY_S, HOUR_S
from mmdp_gym.world.network import TICKS_PER_S

_FACTOR_STEPS = 2.0**16  # factors are multiples of 1 / this, so that edges' times still add up exactly in traffic


@inlined
def request_hash(request: Request) -> int:
    """Return a number that identifies a request. Unlike the request's index, it stays when other requests are added."""
    return int(request.time_s * TICKS_PER_S) * 1_000_003 + request.origin * 1009 + request.destination


@inlined
def leg_factor(options: Options, episode: Episode, start_s: float, purpose: int, index: int) -> float:
    """Return the travel factor of a leg that begins at ``start_s``. ``purpose`` and ``index`` identify the leg.

    It is the product of the hour's usual factor, the day's random factor and the leg's own, over ``speed_scale``.
    """
    day = options.day_factors[hashed(episode, DAYS, int(start_s / DAY_S)) % np.uint64(QUANTILES)]
    trip = options.trip_factors[hashed(episode, purpose, index) % np.uint64(QUANTILES)]
    factor = options.hourly_travel_factors[hour_of_week(episode, start_s)] * day * trip / options.speed_scale
    return max(np.rint(factor * _FACTOR_STEPS), 1.0) / _FACTOR_STEPS


@inlined
def factor_to_station(options: Options, episode: Episode, vehicle: Vehicle, station: int) -> float:
    """Return the travel factor of a drive to a station. All drives there that begin in the same hour share it."""
    return leg_factor(options, episode, vehicle.free_s, STATIONS, int(vehicle.free_s / HOUR_S) * 100_003 + station)


@inlined
def factor_to_customer(options: Options, episode: Episode, vehicle: Vehicle, index: int, request: Request) -> float:
    """Return the travel factor of a drive to request ``index``. A vehicle that keeps its order keeps its factor."""
    if vehicle.request == index:
        return options.vehicles[episode.row, vehicle.number].goal_factor
    return leg_factor(options, episode, vehicle.free_s, PICKUPS, request_hash(request))


@inlined
def expected_free_in_s(options: Options, episode: Episode, vehicle: Vehicle, usual_factor: float) -> float:
    """Estimate how soon a vehicle is free: the rest of any boarding, and of its drive at this hour's usual factor."""
    is_boarding = vehicle.occupied and vehicle.tail == vehicle.node
    boarding_s = vehicle.arrive_s - episode.now_s if is_boarding else 0.0
    real_factor = options.vehicles[episode.row, vehicle.number].committed_factor
    network_s = (vehicle.free_s - episode.now_s - boarding_s) / real_factor
    return boarding_s + network_s * usual_factor
