"""Work out which hours an export really covers, so that unrecorded hours are not taken for hours without demand.

An export may begin or end in mid-day, have a hole, or hold a few *stray* rows from days that it does not cover.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.trips.plausibility import clock_step_s
from mmdp_gym.world.demand import DAY_S, HOUR_S

_THIN_SHARE = 0.15  # of the trips of a usual day nearby
_NEARLY_EMPTY_SHARE = 0.01  # of the same; such a day is always stray
_NEARBY_DAYS = 7
_SPARSE_TRIPS = 5  # with fewer trips on a usual day, one without any is no sign of a gap
_UNLIKELY_TRIPS = 7.0  # so many trips expected and none seen: less than one chance in a thousand
_LONG_GAP_SHARE = 0.25  # of a day's trips. A shorter silence among whole days is the weather's doing.


class RecordedHours(NamedTuple):
    """This record says how many trips each hour of each day has, and how much of the hour was recorded.

    Attributes
    ----------
    dates
        The days, in order.
    counts
        The number of trips, as (dates, 24).
    coverage
        The share of each hour that was recorded, from 0 to 1, as (dates, 24). It is 0 throughout a day of strays.
    """

    dates: NDArray[np.datetime64]
    counts: NDArray[np.float64]
    coverage: NDArray[np.float64]

    @property
    def weekend(self) -> NDArray[np.bool_]:
        return ~np.is_busday(self.dates)

    @property
    def stray(self) -> NDArray[np.bool_]:
        return self.coverage.sum(axis=1) == 0

    def trips_per_hour(self, days: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return the mean trips in each of the 24 hours of the marked ``days``. An hour that none covers gives NaN."""
        hours = self.coverage[days].sum(axis=0)
        return self.counts[days & ~self.stray].sum(axis=0) / np.where(hours > 0, hours, np.nan)

    @property
    def shares(self) -> NDArray[np.float64]:
        """This is the share of a usual day's trips that falls in the covered hours of each date."""
        profile = np.nan_to_num(self.trips_per_hour(~self.stray))
        return self.coverage @ profile / profile.sum()

    @property
    def partial(self) -> NDArray[np.bool_]:
        """This marks the days that lack over a tenth of a usual day, and have too many trips for that to be chance."""
        shares = self.shares
        totals = self.counts.sum(axis=1)
        return ~self.stray & (shares < 0.9) & (totals * np.log(np.maximum(shares, 1e-9)) < -_UNLIKELY_TRIPS)


def _usual_total(totals: NDArray[np.float64]) -> float:
    """Return the trip-weighted median of the days' totals, which even many days of strays cannot pull down."""
    ordered = np.sort(totals)
    return float(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)])


def _stray_days(days: NDArray[np.int64], counts: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the days that hold only stray trips. ``days`` counts from 1970, and ``counts`` is (days, 24).

    A day is *thin* if it has far fewer trips than a usual day nearby. A thin day is stray unless it lies between busy
    days in an unbroken run of dates, or its trips fill the day, as on a holiday.
    """
    totals = counts.sum(axis=1)
    usual = np.full(len(days), _usual_total(totals))
    for k, day in enumerate(days):
        nearby = totals[np.abs(days - day) <= _NEARBY_DAYS]
        if len(nearby) > _NEARBY_DAYS and _usual_total(nearby) > _SPARSE_TRIPS:
            usual[k] = _usual_total(nearby)
    thin = totals <= _THIN_SHARE * usual
    runs = np.cumsum(np.diff(days, prepend=days[0]) > 1)
    busy = np.flatnonzero(~thin)
    before, after = (busy[np.clip(np.searchsorted(busy, np.arange(len(days))) - k, 0, len(busy) - 1)] for k in (1, 0))
    between = (runs[before] == runs) & (runs[after] == runs) & (days[before] < days) & (days < days[after])
    fills_the_day = (counts > 0).sum(axis=1) >= max(8, 0.6 * np.median((counts[busy] > 0).sum(axis=1)))
    return thin & ((totals < _NEARLY_EMPTY_SHARE * usual) | ~(between | fills_the_day))


def _coverage_from_first_trip(times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the coverage of the 24 hours of a day on which recording begins, given the day's sorted times.

    Coverage begins with the first trip's hour. It begins within that hour if trips are so frequent that the silence
    before the first cannot be chance.
    """
    hour, fraction = divmod(times_s[0] / HOUR_S, 1)
    covered = (np.arange(24) >= hour).astype(float)
    if (times_s < times_s[0] + HOUR_S).sum() * fraction > _UNLIKELY_TRIPS:
        covered[int(hour)] = max(1 - fraction, 1 / 60)
    return covered


def _largest_gap(counts: NDArray[np.float64], profile: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the run of hours without trips in which the hourly ``profile`` expects most trips."""
    runs = np.cumsum(counts > 0)
    return (runs == np.bincount(runs, profile * (counts == 0)).argmax()) & (counts == 0)


def recorded_hours(days: NDArray[np.datetime64], times_s: NDArray[np.float64]) -> RecordedHours:
    """Find the covered hours from each trip's date and seconds since midnight. The trips must be in order of time.

    First the stray days are found. Then the first and last day of each run of dates are trimmed, where the end of a day
    is judged like a beginning with time reversed. Finally each day's largest gap counts as unrecorded if the other days
    of its kind, weekday or weekend, show that it cannot be chance.
    """
    dates, date_index = np.unique(days, return_inverse=True)
    counts = np.zeros((len(dates), 24))
    np.add.at(counts, (date_index, (times_s // HOUR_S).astype(int)), 1)
    if _usual_total(counts.sum(axis=1)) < _SPARSE_TRIPS:
        return _with_empty_days(dates, counts)
    kept = ~_stray_days(dates.astype(np.int64), counts)
    step_s = clock_step_s(times_s)
    recorded = RecordedHours(dates, counts, kept[:, None] * np.ones(24))
    for k in np.flatnonzero(kept):
        day_s = times_s[np.searchsorted(date_index, k) : np.searchsorted(date_index, k + 1)]
        if dates[k] - np.timedelta64(1, "D") not in dates[kept]:
            recorded.coverage[k] = _coverage_from_first_trip(day_s)
        if dates[k] + np.timedelta64(1, "D") not in dates[kept]:
            reversed_s = np.maximum(DAY_S - day_s[::-1] - step_s, 0)
            recorded.coverage[k] = np.minimum(recorded.coverage[k], _coverage_from_first_trip(reversed_s)[::-1])
    for k in np.flatnonzero(kept):
        similar = kept & (recorded.weekend == recorded.weekend[k]) & (dates != dates[k])
        profile = np.nan_to_num(recorded.trips_per_hour(similar)) * recorded.coverage[k]
        gap = _largest_gap(counts[k], profile)
        share = profile[gap].sum() / (profile.sum() + 1)
        if share > _LONG_GAP_SHARE and counts[k].sum() * -np.log1p(-share) > 2 * _UNLIKELY_TRIPS:
            recorded.coverage[k, gap] = 0
    return recorded


def _with_empty_days(dates: NDArray[np.datetime64], counts: NDArray[np.float64]) -> RecordedHours:
    """Count every day as covered, including days without trips in gaps of up to a week. This suits sparse trips."""
    gaps = np.diff(dates.astype(np.int64), append=0)
    lengths = np.where((gaps > 0) & (gaps <= _NEARBY_DAYS), gaps, 1).tolist()
    every = np.hstack([date + np.arange(n, dtype="m8[D]") for date, n in zip(dates, lengths, strict=True)])
    filled = np.zeros((len(every), 24))
    filled[np.searchsorted(every, dates)] = counts
    return RecordedHours(every, filled, np.ones(filled.shape))
