"""This module removes the season from recorded days, and keeps the variation from day to day."""

import numpy as np

from mmdp_gym import Replay
from mmdp_gym.splitmix import hashed_units

_MIN_DAYS = 14
_MIN_LEVEL = 0.9  # days below this level are left out; set by hand


def at_mean_level(past: Replay) -> tuple[Replay, float]:
    """Return the days as they would be in a week of mean demand, and the busiest week's demand relative to the mean.

    A day's level is the number of trips on the seven recorded days nearest to it, divided by the mean for as many
    working days and weekend days. A day above the mean level loses trips at random. Trips cannot be added, so days far
    below the mean level are left out, and the others lose fewer trips to make up for the days slightly below it.
    A history of less than two weeks is returned unchanged.
    """
    counts = np.bincount(past.days, minlength=len(past.dates))
    dates = np.array(past.dates, "datetime64[D]")
    if len(dates) < _MIN_DAYS:
        return past, 1.0
    weeks = np.abs(dates[:, None] - dates).argsort(axis=1, kind="stable")[:, :7]
    working = np.is_busday(dates)
    mean_counts = np.array([counts[working == kind].mean() for kind in working])
    levels = counts[weeks].sum(axis=1) / mean_counts[weeks].sum(axis=1).clip(min=1)
    days = np.flatnonzero(levels >= _MIN_LEVEL)
    keep_shares = np.minimum(levels[days].clip(max=1).mean() ** -1 / levels.clip(min=1e-9), 1)
    kept = np.isin(past.days, days) & (hashed_units(len(past.days)) < keep_shares[past.days])
    trips = (column[kept] for column in (past.times_s, past.origins, past.destinations))
    numbers = np.searchsorted(days, past.days[kept]).astype(np.int32)
    return Replay(tuple(past.dates[day] for day in days), numbers, *trips), float(levels.max())
