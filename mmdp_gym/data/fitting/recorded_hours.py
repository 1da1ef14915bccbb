"""Which hours an export really covers. It may begin or end in mid-day, and hold stray rows from other days."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.trips.plausibility import clock_step_s
from mmdp_gym.world.demand import DAY_S, HOUR_S

_THIN = 0.15  # of the trips of a usual day nearby
_EMPTY = 0.01  # likewise
_NEARBY_DAYS = 7
_SPARSE = 5  # with fewer trips on a usual day, one without any is no sign of a gap
_UNLIKELY = 7.0  # so many trips expected and none seen: less than one chance in a thousand
_LONG_GAP = 0.25  # of a day's trips. A shorter silence among whole days is the weather's doing.


class RecordedHours(NamedTuple):
    dates: NDArray[np.datetime64]
    counts: NDArray[np.float64]  # (dates, 24) trips
    hours: NDArray[np.float64]  # (dates, 24) the share of each hour that is covered; all 0 on a day of strays

    @property
    def weekend(self) -> NDArray[np.bool_]:
        return ~np.is_busday(self.dates)

    @property
    def stray(self) -> NDArray[np.bool_]:
        return self.hours.sum(axis=1) == 0

    def per_hour(self, days: NDArray[np.bool_]) -> NDArray[np.float64]:
        """(24,) trips in a covered hour of these days. NaN for an hour that none covers."""
        hours = self.hours[days].sum(axis=0)
        return self.counts[days & ~self.stray].sum(axis=0) / np.where(hours > 0, hours, np.nan)

    @property
    def shares(self) -> NDArray[np.float64]:
        """How much of a day's trips the covered hours of each date stand for."""
        profile = np.nan_to_num(self.per_hour(~self.stray))
        return self.hours @ profile / profile.sum()

    @property
    def partial(self) -> NDArray[np.bool_]:
        """The days that lack over a tenth, where chance cannot explain it."""
        shares = self.shares
        totals = self.counts.sum(axis=1)
        return ~self.stray & (shares < 0.9) & (totals * np.log(np.maximum(shares, 1e-9)) < -_UNLIKELY)


def _usual(totals: NDArray[np.float64]) -> float:
    """The count of the day that the middle trip falls on, which many days of strays cannot pull down."""
    ordered = np.sort(totals)
    return float(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)])


def _strays(days: NDArray[np.int64], counts: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Thin days are strays, unless they lie between busy ones or their trips fill the day, as on a holiday."""
    totals = counts.sum(axis=1)
    nearby = [totals[np.abs(days - day) <= _NEARBY_DAYS] for day in days]
    overall = _usual(totals)
    usual = np.array(
        [_usual(near) if len(near) > _NEARBY_DAYS and _usual(near) > _SPARSE else overall for near in nearby]
    )
    thin = totals <= _THIN * usual
    runs = np.cumsum(np.diff(days, prepend=days[0]) > 1)
    busy = np.flatnonzero(~thin)
    before, after = (busy[np.clip(np.searchsorted(busy, np.arange(len(days))) - k, 0, len(busy) - 1)] for k in (1, 0))
    between = (runs[before] == runs) & (runs[after] == runs) & (days[before] < days) & (days < days[after])
    spread = (counts > 0).sum(axis=1) >= max(8, 0.6 * np.median((counts[busy] > 0).sum(axis=1)))
    return thin & ((totals < _EMPTY * usual) | ~(between | spread))


def _lead_in(times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """(24,) coverage of a day that begins with these sorted times: from the first one's hour, or from within it."""
    hour, into = divmod(times_s[0] / HOUR_S, 1)
    covered = (np.arange(24) >= hour).astype(float)
    if (times_s < times_s[0] + HOUR_S).sum() * into > _UNLIKELY:
        covered[int(hour)] = max(1 - into, 1 / 60)
    return covered


def _longest_silence(counts: NDArray[np.float64], profile: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The run of empty hours in which most trips were to be expected."""
    runs = np.cumsum(counts > 0)
    return (runs == np.bincount(runs, profile * (counts == 0)).argmax()) & (counts == 0)


def recorded_hours(days: NDArray[np.datetime64], times_s: NDArray[np.float64]) -> RecordedHours:
    """From each trip's day and time of day, in order of time."""
    dates, places = np.unique(days, return_inverse=True)
    counts = np.zeros((len(dates), 24))
    np.add.at(counts, (places, (times_s // HOUR_S).astype(int)), 1)
    if _usual(counts.sum(axis=1)) < _SPARSE:
        return _with_empty_days(dates, counts)
    kept = ~_strays(dates.astype(np.int64), counts)
    step_s = clock_step_s(times_s)
    recorded = RecordedHours(dates, counts, kept[:, None] * np.ones(24))
    for k in np.flatnonzero(kept):
        own = times_s[np.searchsorted(places, k) : np.searchsorted(places, k + 1)]
        first, last = (dates[k] + np.timedelta64(side, "D") not in dates[kept] for side in (-1, 1))
        if first:
            recorded.hours[k] = _lead_in(own)
        if last:
            recorded.hours[k] = np.minimum(recorded.hours[k], _lead_in(np.maximum(DAY_S - own[::-1] - step_s, 0))[::-1])
    for k in np.flatnonzero(kept):
        like_it = kept & (recorded.weekend == recorded.weekend[k]) & (dates != dates[k])
        profile = np.nan_to_num(recorded.per_hour(like_it)) * recorded.hours[k]
        silence = _longest_silence(counts[k], profile)
        share = profile[silence].sum() / (profile.sum() + 1)
        if share > _LONG_GAP and counts[k].sum() * -np.log1p(-share) > 2 * _UNLIKELY:
            recorded.hours[k, silence] = 0
    return recorded


def _with_empty_days(dates: NDArray[np.datetime64], counts: NDArray[np.float64]) -> RecordedHours:
    """For sparse trips: every day counts whole, and so do the empty ones in gaps of up to a week."""
    gaps = np.diff(dates.astype(np.int64), append=0)
    lengths = np.where((gaps > 0) & (gaps <= _NEARBY_DAYS), gaps, 1).tolist()
    every = np.hstack([date + np.arange(n, dtype="m8[D]") for date, n in zip(dates, lengths, strict=True)])
    filled = np.zeros((len(every), 24))
    filled[np.searchsorted(every, dates)] = counts
    return RecordedHours(every, filled, np.ones(filled.shape))
