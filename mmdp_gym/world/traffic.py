"""Speeds that follow the hour, the day and the trip."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, check_floats, check_number
from mmdp_gym.world.demand import HOURS_OF_TWO_DAYS

SLOWEST = 0.05
FASTEST = 20.0
MOST_SPREAD = 1.0


@dataclass(frozen=True)
class Traffic:
    """A leg's time is the network's, over the factor of the hour in which it begins, times two random numbers.

    Policies know the factors, and not the random numbers. Those are log-normal with a mean of 1.

    Parameters
    ----------
    speed_factors
        On the network's speeds, each from 0.05 to 20: one, one per hour, or 24 for weekdays and then 24 for weekends.
    day_spread, trip_spread
        The standard deviation of the logarithm of each day's number, and of each leg's. From 0 to 1.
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
    """For each hour of the week from Monday on, the expected travel time over the network's."""
    factors = np.array(traffic.speed_factors if traffic else [1.0])
    return (1 / factors[HOURS_OF_TWO_DAYS % len(factors)]).astype(np.float32)
