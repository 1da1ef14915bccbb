"""Fit hourly speeds, and how much they vary, to the recorded durations of rides.

A ride's *planned* time is that of the quickest route on the network. A *pace* is a recorded time over a planned time,
which is the inverse of a speed factor.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import median_abs_deviation

from mmdp_gym.data.fitting.demand import Requests, smooth_hours
from mmdp_gym.engine.targets import trip_times_s
from mmdp_gym.errors import InputError
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.traffic import FASTEST, MOST_SPREAD, SLOWEST, Traffic

_FEWEST_RIDES = 20
_MOST_SEARCHED_NODES = 2e8  # destinations × nodes, which bounds the time that routes take
_SLACK_S = 120  # for the ends of a ride, which the map knows only roughly
_MOST_DELAY = 4.0  # times the usual duration. A ride that is slower made a stop, or its meter was left running
_MOST_SPEEDUP = 8.0
_PRIOR_RIDES = 30  # an hour with this many rides gives its own pace about half the weight
_FEWEST_DAILY_RIDES = 20  # fewer say nothing about a day's speed
_MEDIAN_VARIANCE = np.pi / 2  # of a sample's median, over that of its mean
_MOST_USUAL_FACTOR = 2.5  # either way. Congestion halves a speed, and city taxis are twice as fast as the default
_USUAL_SPEEDS_M_S = (1.0, 30.0)  # from a slow walk to a motorway
_LEISURE_ROUND_SHARE = 0.1
_LEISURE_SLOW_SHARE = 0.05
_LEISURE_SPREAD = 0.6


def _timed_rides(network: RoadNetwork, history: Requests) -> Requests:
    """Select the rides that have a duration and are no round trips. On a large network, sample their destinations."""
    rides = history.where((history.durations_s > 0) & (history.origins != history.destinations))
    ends = np.unique(rides.destinations)
    stride = int(len(ends) * network.n_nodes / _MOST_SEARCHED_NODES) + 1
    rides = rides.where(np.isin(rides.destinations, ends[::stride]))
    if len(rides.days) < _FEWEST_RIDES:
        raise InputError(
            f"--traffic fit needs the durations of at least {_FEWEST_RIDES} rides of the history, and the files give "
            f"{len(rides.days)}. Name their column with --column end_time=NAME or duration=NAME, or leave it out."
        )
    return rides


def _paces(
    periods: NDArray[np.int64], n_periods: int, taken_s: NDArray[np.float64], planned_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return each period's pace, as a ratio of sums so that the mean ride comes out right.

    A period with few rides is pulled towards the neighbouring hours, by adding `_PRIOR_RIDES` rides at their pace.
    """
    taken, planned = (np.bincount(periods, times_s, n_periods).reshape(-1, 24) for times_s in (taken_s, planned_s))
    nearby = (smooth_hours(taken) + taken_s.mean()) / (smooth_hours(planned) + planned_s.mean())
    prior_s = _PRIOR_RIDES * planned_s.mean()
    return ((taken + prior_s * nearby) / (planned + prior_s)).ravel()


def _spreads(days: NDArray[np.datetime64], residuals: NDArray[np.float64]) -> tuple[float, float]:
    """Estimate the standard deviation of the rides' log ``residuals`` between days, and between the trips of one day.

    The spread between days leaves out the variance that sampling alone would give the daily medians.
    """
    by_day = pd.Series(residuals).groupby(days)
    trip = float(median_abs_deviation(residuals - by_day.transform("median"), scale="normal"))
    counts = by_day.size()
    medians = by_day.median()[counts >= _FEWEST_DAILY_RIDES]
    if len(medians) < 3:
        return 0.0, trip
    by_chance = _MEDIAN_VARIANCE * trip**2 * np.mean(1 / counts[medians.index])
    return float(np.sqrt(max(medians.var() - by_chance, 0))), trip


def _doubt_notes(network: RoadNetwork, usual_pace: float, source: str) -> list[str]:
    """Question a fitted speed that is far from the network's, or that no fleet has."""
    speed_m_s = network.lengths_m.sum() / network.times_s.sum() / usual_pace
    is_near_network = 1 / _MOST_USUAL_FACTOR < usual_pace < _MOST_USUAL_FACTOR
    if is_near_network and _USUAL_SPEEDS_M_S[0] < speed_m_s < _USUAL_SPEEDS_M_S[1]:
        return []
    return [
        f"The fitted speed is doubtful: a usual ride goes at {1 / usual_pace:.0%} of the network's speed, or about "
        f"{3.6 * speed_m_s:.3g} km/h. Is the time from pickup to drop-off really given by {source}? If not, pass "
        "--column end_time=NAME or duration=NAME. If it is, check the network's speeds, or give --speed."
    ]


def fit_traffic(network: RoadNetwork, history: Requests, n_periods: int, source: str, notes: list[str]) -> Traffic:
    """Fit a speed factor for each of 24 or 48 periods, and the spreads between days and between trips.

    Rides that are far slower or faster than usual are left out. A note warns if the rides look like leisure: many are
    round trips or very slow, or their durations vary widely. ``source`` names the columns of the durations.
    """
    rides = _timed_rides(network, history)
    planned_s = trip_times_s(network, rides.origins, rides.destinations)
    taken_s = rides.durations_s.astype(float)
    usual = float(np.median(taken_s / planned_s))
    if not 1 / FASTEST < usual < 1 / SLOWEST:
        raise InputError(
            f"The recorded rides take {usual:.3g} times as long as the network says, which no traffic explains. "
            f"Their durations come from {source}. Name another column with --column end_time=NAME or duration=NAME, "
            "state the unit in the column's name, as in duration_min, or check the network's speeds."
        )
    is_slow = taken_s > _MOST_DELAY * usual * (planned_s + _SLACK_S)
    kept = ~is_slow & (taken_s > usual * planned_s / _MOST_SPEEDUP)
    periods = rides.periods(n_periods)
    paces = _paces(periods[kept], n_periods, taken_s[kept], planned_s[kept])
    longer = kept & (planned_s >= np.median(planned_s[kept]))  # a short ride's ratio is mostly the map's error
    day, trip = _spreads(rides.days[longer], np.log(taken_s / planned_s / paces[periods])[longer])
    factors = (1 / paces).clip(SLOWEST, FASTEST).round(3)
    notes.append(
        f"Traffic was fitted to {kept.sum():,} rides, leaving out {(~kept).sum():,} that were far slower or faster. "
        f"Their durations come from {source}. "
        f"Speeds are {factors.min():.0%} to {factors.max():.0%} of the network's, and vary by {day:.0%} between "
        f"days and by {trip:.0%} between trips."
    )
    notes += _doubt_notes(network, usual, source)
    round_trips = np.mean(history.origins == history.destinations)
    if round_trips > _LEISURE_ROUND_SHARE or is_slow.mean() > _LEISURE_SLOW_SHARE or trip > _LEISURE_SPREAD:
        notes.append(
            f"The durations look like those of leisure rides: {round_trips:.0%} end where they began, and "
            f"{is_slow.mean():.0%} of the others take over {_MOST_DELAY:g} times the usual. Stops and detours "
            "then count as traffic, and slow the empty vehicles too."
        )
    return Traffic(factors.tolist(), round(min(day, MOST_SPREAD), 3), round(min(trip, MOST_SPREAD), 3))
