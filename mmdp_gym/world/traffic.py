"""This module describes how driving speeds vary with the hour, from day to day and from trip to trip."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, check_floats, check_number
from mmdp_gym.world.demand import PERIOD_OF_WEEK_HOUR

SLOWEST = 0.05  # the smallest factor on speeds that is accepted
FASTEST = 20.0
MOST_SPREAD = 1.0


@dataclass(frozen=True)
class Traffic:
    """Traffic makes travel times depend on the hour, and on chance.

    A leg is a stretch that a vehicle drives towards one goal. Its travel time is::

        network time / speed factor of the hour in which the leg begins * day factor * leg factor

    The day factor and the leg factor are random, and log-normal with a mean of 1. Policies know the speed factors but
    not the random factors, so a vehicle can arrive later than planned.

    Parameters
    ----------
    speed_factors : float or sequence of float, default (1.0,)
        Factors on the network's speeds, each from 0.05 to 20. Give one factor for all hours, 24 for the hours of the
        day, or 48 for the hours of a weekday followed by those of a weekend day.
    day_spread : float, default 0
        The standard deviation of the logarithm of the day factor, from 0 to 1.
    trip_spread : float, default 0
        The standard deviation of the logarithm of the leg factor, from 0 to 1.

    Raises
    ------
    InputError
        If there are not 1, 24 or 48 speed factors, or a value is outside its range.
    """

    speed_factors: Sequence[float] = (1.0,)
    day_spread: float = 0.0
    trip_spread: float = 0.0

    def __post_init__(self) -> None:
        given = self.speed_factors
        factors = check_floats("speed_factors", [given] if np.isscalar(given) else given, 1).tolist()
        if len(factors) not in (1, 24, 48):
            raise InputError(f"speed_factors must hold 1, 24 or 48 factors, not {len(factors)}.")
        checked = tuple(check_number("Each of speed_factors", factor, SLOWEST, FASTEST) for factor in factors)
        object.__setattr__(self, "speed_factors", checked)
        for name in ("day_spread", "trip_spread"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), 0, MOST_SPREAD))


def hourly_travel_factors(traffic: Traffic | None) -> NDArray[np.float32]:
    """Return the expected travel time as a multiple of the network's, for each of the 168 hours from Monday 00:00."""
    factors = np.array(traffic.speed_factors if traffic else [1.0])
    return (1 / factors[PERIOD_OF_WEEK_HOUR % len(factors)]).astype(np.float32)
