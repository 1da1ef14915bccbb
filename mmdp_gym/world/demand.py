"""Where and when customers ask for a ride: as distributions, or as recorded trips."""

from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike
from mmdp_gym.errors import InputError, check_floats, check_indices, check_number
from mmdp_gym.world.frozen import Frozen
from mmdp_gym.world.limits import MAX_NODES
from mmdp_gym.world.network import to_ticks

HOUR_S = 3600
DAY_S = 24 * HOUR_S
WEEK_HOURS = 7 * 24
_MOST_WEIGHT = 1e300  # their sum must stay finite
PRIOR_TRIPS = 100  # a period with this many recorded trips counts its own places and those of other hours alike
HOURS_OF_TWO_DAYS = np.array(5 * [*range(24)] + 2 * [*range(24, 48)], np.int32)  # a weekday's, then a weekend day's


@dataclass(frozen=True, eq=False, repr=False)
class Demand(Frozen):
    """Poisson requests.

    Demand is constant (1 period), follows the hour of the day (24), or does so with weekdays and then
    weekends (48). Episodes start at midnight.

    Parameters
    ----------
    request_rates
        Requests per second: one number, or one for each period.
    origins, destinations
        Weights of the nodes: (nodes,), or (periods, nodes). They need not add up to 1.
    trips
        (trips, 3) the period, origin and destination of recorded trips. A request then goes where one of those from
        its origin went, most likely one of its period. Without any from its origin, it draws from ``destinations``.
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
        self._settle(request_rates=rates)
        for name in ("origins", "destinations"):
            weights = check_floats(name, np.atleast_2d(getattr(self, name)), 2)
            if len(weights) not in (1, len(rates)) or not weights.any(axis=1).all():
                raise InputError(f"{name} needs 1 or {len(rates)} rows, each with a weight above 0.")
            if weights.max() > _MOST_WEIGHT:
                raise InputError(f"{name} must have weights of at most {_MOST_WEIGHT:g}. Scale them down.")
            self._settle(**{name: weights})
        if self.origins.shape[1] != self.destinations.shape[1]:
            raise InputError("origins and destinations must have one weight for each node.")
        if self.trips is not None:
            self._settle(trips=self._checked_trips(np.asarray(self.trips)))

    def _checked_trips(self, trips: NDArray[Any]) -> NDArray[np.int32]:
        """Sorted by origin and then by period, as the kernel searches them."""
        if trips.shape[1:] != (3,) or not len(trips):
            raise InputError("trips must have at least one row, each of a period, an origin and a destination.")
        periods = check_indices("The periods of trips", trips[:, 0], len(self.request_rates))
        origins, ends = (check_indices("The nodes of trips", trips[:, k], self.origins.shape[1]) for k in (1, 2))
        return np.column_stack([periods, origins, ends])[np.lexsort((ends, periods, origins))]

    def __repr__(self) -> str:
        return f"Demand(a request every {1 / self.mean_rate:.3g} s, {len(self.request_rates)} period(s))"

    @property
    def week(self) -> NDArray[np.int32]:
        """The period of each hour of the week, from Monday 00:00."""
        return HOURS_OF_TWO_DAYS % len(self.request_rates)

    @property
    def mean_rate(self) -> float:
        """Requests per second, over a week."""
        return float(self.request_rates[self.week].mean())

    @property
    def p_origin(self) -> NDArray[np.float64]:
        """(periods, nodes) probabilities."""
        return self._by_period(self.origins)

    @property
    def p_destination(self) -> NDArray[np.float64]:
        """(periods, nodes) probabilities."""
        return self._by_period(self.destinations)

    def _by_period(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        shape = len(self.request_rates), weights.shape[1]
        return np.broadcast_to(weights / weights.sum(axis=1, keepdims=True), shape)

    def overall(self, by_period: NDArray[np.float64]) -> NDArray[np.float64]:
        """Average (periods, ...) values over a week's requests."""
        requests = np.bincount(self.week) * self.request_rates
        return np.average(by_period, axis=0, weights=requests)

    def period_at(self, weekday: Any, time_s: ArrayLike) -> Any:
        """The period ``time_s`` after the midnight that starts ``weekday`` (Monday is 0)."""
        return self.week[(weekday * 24 + np.asarray(time_s // HOUR_S, dtype=np.int64)) % WEEK_HOURS]

    def with_interval(self, request_interval_s: float) -> Self:
        """The same pattern, scaled to a mean time between requests."""
        interval_s = check_number("request_interval_s", request_interval_s, above=True)
        if len(self.request_rates) == 1:
            return replace(self, request_rates=np.array([1 / interval_s]))
        return replace(self, request_rates=self.request_rates / (self.mean_rate * interval_s))


def days_in(horizon_s: float) -> int:
    """To the nearest whole day, so that an hour more than a day only lets the queue drain."""
    return max(int(horizon_s / DAY_S + 0.5), 1)


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Frozen):
    """Recorded trips, one day per episode. Seed ``s`` plays day ``s % len(dates)``.

    With a horizon of several days, an episode plays that many consecutive ones, and the next seed those after them.

    Parameters
    ----------
    dates
        The days, as ``YYYY-MM-DD``.
    days
        For each trip, its index in ``dates``.
    times_s
        For each trip, the seconds since its day's midnight.
    origins, destinations
        For each trip, two nodes.
    """

    dates: tuple[str, ...]
    days: NDArray[np.int32]
    times_s: NDArray[np.float64]
    origins: NDArray[np.int32]
    destinations: NDArray[np.int32]

    _always_hashed = ("dates", "days", "times_s", "origins", "destinations")

    def __post_init__(self) -> None:
        try:
            self._settle(dates=tuple(date.fromisoformat(str(day)).isoformat() for day in self.dates))
        except ValueError as error:
            raise InputError(f"Write a replay's dates as YYYY-MM-DD ({error}).") from None
        columns = {
            "days": check_indices("days", self.days, len(self.dates)),
            "times_s": to_ticks(check_floats("times_s", self.times_s, 1)),
            "origins": check_indices("origins", self.origins, MAX_NODES),
            "destinations": check_indices("destinations", self.destinations, MAX_NODES),
        }
        if len({len(column) for column in columns.values()}) > 1 or not len(self.days):
            raise InputError("A replay needs at least one trip, each with a day, time, origin and destination.")
        order = np.lexsort(list(columns.values())[::-1])
        self._settle(**{name: column[order] for name, column in columns.items()})

    def __repr__(self) -> str:
        return f"Replay({len(self.days):,} trips on {len(self.dates)} day(s))"

    def spans(self, horizon_s: float) -> list[range]:
        """The days of each episode. Days that make no whole episode are left out, unless none do."""
        n_days = days_in(horizon_s)
        if n_days == 1 or self.times_s.max() > DAY_S:
            return [range(day, day + 1) for day in range(len(self.dates))]
        gaps = np.diff(np.array(self.dates, "datetime64[D]").astype(np.int64)) != 1
        runs = pairwise([0, *(np.flatnonzero(gaps) + 1).tolist(), len(self.dates)])
        spans = [range(day, min(day + n_days, end)) for first, end in runs for day in range(first, end, n_days)]
        longest = max(map(len, spans))
        return [span for span in spans if len(span) == longest]
