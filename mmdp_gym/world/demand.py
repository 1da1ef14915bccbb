"""This module describes where and when customers ask for rides: as distributions, or as recorded trips."""

from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, check_floats, check_indices, check_number
from mmdp_gym.world.frozen import Frozen, store_fields
from mmdp_gym.world.limits import MAX_HORIZON_S, MAX_NODES
from mmdp_gym.world.network import to_ticks

HOUR_S = 3600
DAY_S = 24 * HOUR_S
WEEK_HOURS = 7 * 24
_MAX_WEIGHT = 1e300  # keeps the sum of the weights finite
PRIOR_TRIPS = 100  # a period with this many recorded trips weighs its own places and those of all hours equally
PERIOD_OF_WEEK_HOUR = np.array(5 * [*range(24)] + 2 * [*range(24, 48)], np.int32)  # each hour of the week, as one of 48


@dataclass(frozen=True, eq=False, repr=False)
class Demand(Frozen):
    """Demand describes requests that arrive as a Poisson process, whose rate and places can follow the hour.

    Time is divided into periods. With 1 period, demand is constant. With 24 periods, it follows the hour of the day.
    With 48 periods, the first 24 are the hours of a weekday and the rest are the hours of a Saturday or Sunday.
    Episodes start at midnight.

    Parameters
    ----------
    request_rates : float or array of shape (periods,)
        The requests per second in each of the 1, 24 or 48 periods. No rate may be negative, and at least one must be
        above 0.
    origins : array of shape (nodes,) or (periods, nodes)
        The relative weight of each node as the start of a ride. Weights lie from 0 to 1e300 and need not add up to 1,
        but each period needs a weight above 0.
    destinations : array of shape (nodes,) or (periods, nodes)
        The relative weight of each node as the end of a ride, under the same rules.
    trips : int array of shape (trips, 3), optional
        The period, origin node and destination node of recorded trips. A request then takes the destination of a
        recorded trip from the same origin, with a preference for trips of the same period. If no trip starts at that
        origin, and by default, the destination is drawn from ``destinations``.

    Raises
    ------
    InputError
        If the shapes do not agree, or a value is outside its range.
    """

    request_rates: NDArray[np.float64]
    origins: NDArray[np.float64]
    destinations: NDArray[np.float64]
    trips: NDArray[np.int32] | None = None

    _always_hashed = ("request_rates", "origins", "destinations")
    _hashed_without_name = ("trips",)

    def __post_init__(self) -> None:
        rates = check_floats("request_rates", np.atleast_1d(self.request_rates), 1)
        if len(rates) not in (1, 24, 48) or not rates.any():
            raise InputError("request_rates must hold 1, 24 or 48 rates, and at least one above 0.")
        store_fields(self, request_rates=rates)
        for name in ("origins", "destinations"):
            weights = check_floats(name, np.atleast_2d(getattr(self, name)), 2)
            if len(weights) not in (1, len(rates)) or not weights.any(axis=1).all():
                raise InputError(f"{name} needs 1 or {len(rates)} rows, each with a weight above 0.")
            if weights.max() > _MAX_WEIGHT:
                raise InputError(f"{name} must have weights of at most {_MAX_WEIGHT:g}. Scale them down.")
            store_fields(self, **{name: weights})
        if self.origins.shape[1] != self.destinations.shape[1]:
            raise InputError("origins and destinations must have one weight for each node.")
        if self.trips is not None:
            store_fields(self, trips=self._checked_trips(np.asarray(self.trips)))

    def _checked_trips(self, trips: NDArray[np.integer]) -> NDArray[np.int32]:
        """Check the trips, and sort them by origin and then by period, as the simulator's search requires."""
        if trips.shape[1:] != (3,) or not len(trips):
            raise InputError("trips must have at least one row, each of a period, an origin and a destination.")
        periods = check_indices("The periods of trips", trips[:, 0], len(self.request_rates))
        origins, ends = (check_indices("The nodes of trips", trips[:, k], self.origins.shape[1]) for k in (1, 2))
        return np.column_stack([periods, origins, ends])[np.lexsort((ends, periods, origins))]

    def __repr__(self) -> str:
        return f"Demand(a request every {1 / self.mean_rate:.3g} s, {len(self.request_rates)} period(s))"

    @property
    def week(self) -> NDArray[np.int32]:
        """This array of shape (168,) gives the period of each hour of the week, starting on Monday at 00:00."""
        return PERIOD_OF_WEEK_HOUR % len(self.request_rates)

    @property
    def mean_rate(self) -> float:
        """The mean rate is the number of requests per second, averaged over a week."""
        return float(self.request_rates[self.week].mean())

    @property
    def p_origin(self) -> NDArray[np.float64]:
        """This array of shape (periods, nodes) gives the probability that a request starts at each node."""
        return self._probabilities(self.origins)

    @property
    def p_destination(self) -> NDArray[np.float64]:
        """This array of shape (periods, nodes) gives ``destinations`` as probabilities."""
        return self._probabilities(self.destinations)

    def _probabilities(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        shape = len(self.request_rates), weights.shape[1]
        return np.broadcast_to(weights / weights.sum(axis=1, keepdims=True), shape)

    def overall(self, by_period: NDArray[np.float64]) -> NDArray[np.float64]:
        """Average values over the periods, weighting each period by its share of a week's requests.

        Parameters
        ----------
        by_period : array of shape (periods, ...)
            The values in each period, such as `p_origin`.

        Returns
        -------
        numpy.ndarray
            The weighted mean, without the first axis.
        """
        requests = np.bincount(self.week) * self.request_rates
        return np.average(by_period, axis=0, weights=requests)

    def period_at(self, weekday: int | NDArray[np.integer], time_s: float | NDArray[np.floating]) -> Any:
        """Return the period in which a moment of an episode falls.

        Parameters
        ----------
        weekday : int or int array
            The day on which the episode began, from 0 for Monday to 6 for Sunday.
        time_s : float or array
            The seconds since the midnight that started that day. They may run into later days.

        Returns
        -------
        int or int array
            The index of the period, in the shape to which the arguments broadcast.
        """
        return self.week[(weekday * 24 + np.asarray(time_s // HOUR_S, dtype=np.int64)) % WEEK_HOURS]

    def with_interval(self, request_interval_s: float) -> Self:
        """Return a copy whose rates are all scaled by one factor, to give a mean time between requests.

        Parameters
        ----------
        request_interval_s : float
            The mean time between two requests over a week, in seconds. It must be above 0.

        Returns
        -------
        Demand
            The scaled demand, with the same places and the same daily pattern.

        Raises
        ------
        InputError
            If the interval is not a finite number above 0.
        """
        interval_s = check_number("request_interval_s", request_interval_s, above=True)
        if len(self.request_rates) == 1:
            return replace(self, request_rates=np.array([1 / interval_s]))
        return replace(self, request_rates=self.request_rates / (self.mean_rate * interval_s))


def check_durations(name: str, values: object) -> NDArray[np.float64]:
    """Check a list of the durations of round trips, and round them up to whole ticks."""
    durations_s = check_floats(name, values, 1)
    if (durations_s > MAX_HORIZON_S).any():
        raise InputError(f"{name} must be seconds, and at most 366 days, but one is {durations_s.max():g}.")
    return to_ticks(durations_s)


def days_in(horizon_s: float) -> int:
    """Return the number of days that an episode covers, which is at least 1.

    The horizon is rounded to the nearest day, so that an extra hour lets the queue drain without starting a new day.
    """
    return max(int(horizon_s / DAY_S + 0.5), 1)


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Frozen):
    """A replay holds recorded trips, which episodes play as they happened.

    With a horizon of one day, seed ``s`` plays the day ``s % len(dates)``. With a horizon of several days, an episode
    plays that many consecutive days, and the next seed plays the days after them. The trips may be given in any order,
    and are stored sorted by day and time.

    Parameters
    ----------
    dates : sequence of str
        The recorded days, each as ``YYYY-MM-DD``.
    days : int array of shape (trips,)
        The day of each trip, as an index into ``dates``.
    times_s : array of shape (trips,)
        The time of each request, in seconds since its day's midnight. Times are rounded up to 1/256 s.
    origins : int array of shape (trips,)
        The node at which each trip starts.
    destinations : int array of shape (trips,)
        The node at which each trip ends.
    durations_s : array of shape (trips,), optional
        How long each round trip, which ends where it starts, occupies its vehicle, in seconds and at most 366 days. It
        is 0 for every other trip. A round trip without a duration, or with 0, draws one from the scenario's
        ``round_trips_s``, or else takes no time.

    Raises
    ------
    InputError
        If there is no trip, the arrays differ in length, a date cannot be read, or a value is negative or too large.
    """

    dates: tuple[str, ...]
    days: NDArray[np.int32]
    times_s: NDArray[np.float64]
    origins: NDArray[np.int32]
    destinations: NDArray[np.int32]
    durations_s: NDArray[np.float64] | None = None

    _always_hashed = ("dates", "days", "times_s", "origins", "destinations")

    def __post_init__(self) -> None:
        try:
            store_fields(self, dates=tuple(date.fromisoformat(str(day)).isoformat() for day in self.dates))
        except ValueError as error:
            raise InputError(f"Write a replay's dates as YYYY-MM-DD ({error}).") from None
        columns: dict[str, NDArray[Any]] = {
            "days": check_indices("days", self.days, len(self.dates)),
            "times_s": to_ticks(check_floats("times_s", self.times_s, 1)),
            "origins": check_indices("origins", self.origins, MAX_NODES),
            "destinations": check_indices("destinations", self.destinations, MAX_NODES),
        }
        if len({len(column) for column in columns.values()}) > 1 or not len(self.days):
            raise InputError("A replay needs at least one trip, each with a day, time, origin and destination.")
        order = np.lexsort(list(columns.values())[::-1])
        if self.durations_s is not None:
            durations_s = check_durations("durations_s", self.durations_s)
            if len(durations_s) != len(order) or durations_s[columns["origins"] != columns["destinations"]].any():
                raise InputError("durations_s needs a value for each trip, which is 0 unless it ends where it starts.")
            order = np.lexsort([durations_s, *list(columns.values())[::-1]])
            columns["durations_s"] = durations_s
        store_fields(self, **{name: column[order] for name, column in columns.items()})

    def __repr__(self) -> str:
        return f"Replay({len(self.days):,} trips on {len(self.dates)} day(s))"

    def spans(self, horizon_s: float) -> list[range]:
        """Group the recorded days into episodes.

        An episode covers consecutive dates. Where a gap in the dates or their end cuts a group short, the group is
        left out, so that all episodes have as many days as the longest. If any trip lies more than 24 hours after its
        day's midnight, each recorded day is an episode of its own.

        Parameters
        ----------
        horizon_s : float
            The length of an episode, in seconds. It is rounded to the nearest whole number of days, and at least 1.

        Returns
        -------
        list of range
            For each episode, the indices into ``dates`` of the days that it plays.
        """
        n_days = days_in(horizon_s)
        if n_days == 1 or self.times_s.max() > DAY_S:
            return [range(day, day + 1) for day in range(len(self.dates))]
        gaps = np.diff(np.array(self.dates, "datetime64[D]").astype(np.int64)) != 1
        runs = pairwise([0, *(np.flatnonzero(gaps) + 1).tolist(), len(self.dates)])
        spans = [range(day, min(day + n_days, end)) for first, end in runs for day in range(first, end, n_days)]
        longest = max(map(len, spans))
        return [span for span in spans if len(span) == longest]
