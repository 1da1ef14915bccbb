"""Taking the season out of recorded days, so that what is left is how days vary within a week."""

import numpy as np

from mmdp_gym import Replay
from mmdp_gym.splitmix import hashed_units

_LEAST_DAYS = 14
_NEAR_MEAN = 0.9


def at_mean_level(past: Replay) -> tuple[Replay, float]:
    """The days as they would be in a week of mean demand, and the busiest week's demand over that.

    A day of a busier week loses trips at random. Days of much quieter weeks are left out, since trips cannot be added.
    """
    counts = np.bincount(past.days, minlength=len(past.dates))
    dates = np.array(past.dates, "datetime64[D]")
    if len(dates) < _LEAST_DAYS:
        return past, 1.0
    # The seven days nearest to each, against what their kinds of day have on average.
    weeks = np.abs(dates[:, None] - dates).argsort(axis=1, kind="stable")[:, :7]
    working = np.is_busday(dates)
    usual = np.array([counts[working == kind].mean() for kind in working])
    levels = counts[weeks].sum(axis=1) / usual[weeks].sum(axis=1).clip(min=1)
    days = np.flatnonzero(levels >= _NEAR_MEAN)
    shares = np.minimum(levels[days].clip(max=1).mean() ** -1 / levels.clip(min=1e-9), 1)
    kept = np.isin(past.days, days) & (hashed_units(len(past.days)) < shares[past.days])
    trips = (column[kept] for column in (past.times_s, past.origins, past.destinations))
    numbers = np.searchsorted(days, past.days[kept]).astype(np.int32)
    return Replay(tuple(past.dates[day] for day in days), numbers, *trips), float(levels.max())
