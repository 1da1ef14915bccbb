"""This module changes how many trips recorded days have: to remove their season, or to try another demand."""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Replay
from mmdp_gym.splitmix import hashed_units
from mmdp_gym.world.demand import HOUR_S

_MIN_DAYS = 14
_MIN_LEVEL = 0.9  # days below this level are left out; set by hand


def _columns(replay: Replay, rows: NDArray[np.bool_]) -> dict[str, Any]:
    """Return the replay's arrays, with only these rows of each."""
    columns = {field.name: getattr(replay, field.name) for field in fields(replay)}
    return {name: column[rows] for name, column in columns.items() if isinstance(column, np.ndarray)}


def only_days(replay: Replay, days: NDArray[np.integer]) -> Replay:
    """Return a replay of these days, which are ascending indices into its dates."""
    columns = _columns(replay, np.isin(replay.days, days))
    return Replay(
        tuple(replay.dates[day] for day in days), **columns | {"days": np.searchsorted(days, columns["days"])}
    )


def rescaled(replay: Replay, factors: NDArray[np.float64], seed: int = 0) -> Replay:
    """Multiply each day's trips by its factor, by dropping trips at random or by adding copies.

    A copy comes at a random time of its trip's hour. A larger factor keeps all the trips that a smaller one gives, so
    that a search over the factor meets no new chance at each step.
    """
    n_trips = len(replay.days)
    units = hashed_units(n_trips, seed)
    parts = []
    for copy in range(int(np.ceil(factors.max()))):
        kept = copy + units < factors[replay.days]
        kept[factors[replay.days].argmax()] |= not copy and not kept.any()  # A replay needs one trip.
        parts.append(columns := _columns(replay, kept))
        if copy:
            into_hour_s = np.floor(HOUR_S * hashed_units(n_trips, seed, copy * n_trips)[kept])
            columns["times_s"] = columns["times_s"] // HOUR_S * HOUR_S + into_hour_s
    return Replay(replay.dates, **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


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
    return only_days(rescaled(past, keep_shares), days), float(levels.max())
