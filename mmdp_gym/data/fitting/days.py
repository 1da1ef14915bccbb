"""Split the recorded days into the history, to which everything is fitted, and the days to replay."""

from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.fitting.day_choice import representative_days
from mmdp_gym.data.fitting.demand import Requests
from mmdp_gym.data.fitting.recorded_hours import RecordedHours, recorded_hours
from mmdp_gym.data.fitting.round_trips import durations_of_round_trips_s
from mmdp_gym.errors import InputError
from mmdp_gym.world.demand import HOUR_S, Demand, Replay

_LEAST_REPLAYED_SHARE = 0.5  # of a usual day's trips
_MOST_PAST_DAYS = 92
_MOST_PAST_TRIPS = 250_000
_MUCH_BUSIER = 1.5


class Days(NamedTuple):
    """This record holds the requests after the split.

    Attributes
    ----------
    history, recorded
        The requests before the first replayed day, without strays, and the hours that they cover.
    unused
        A mask of the requests that are in neither the history nor the replay.
    """

    history: Requests
    recorded: RecordedHours
    replay: Replay | None
    unused: NDArray[np.bool_]


def first_replayed_day(replay_from: str | date | None) -> np.datetime64 | None:
    try:
        return None if replay_from is None else np.datetime64(date.fromisoformat(str(replay_from)))
    except ValueError:
        raise InputError(f"Write --replay-from as YYYY-MM-DD, not {replay_from!r}.") from None


def _listed(dates: NDArray[np.datetime64]) -> str:
    return ", ".join(map(str, dates[:4])) + (f" and {len(dates) - 4:,} more" if len(dates) > 4 else "")


def _history_notes(recorded: RecordedHours) -> list[str]:
    """Say which days of the history are stray, partly recorded or missing."""
    notes = []
    dates = recorded.dates[~recorded.stray]
    if len(stray := recorded.dates[recorded.stray]):
        notes.append(f"History leaves out days with only stray trips: {_listed(stray)}.")
    if len(partial := recorded.dates[recorded.partial]):
        notes.append(f"History counts only the hours that were recorded on {_listed(partial)}.")
    if len(missing := np.setdiff1d(np.arange(dates[0], dates[-1]), recorded.dates)):
        notes.append(f"Days without any trip are taken as not recorded: {_listed(missing)}.")
    return notes


def _replayed_dates(requests: Requests, first_day: np.datetime64, notes: list[str]) -> NDArray[np.datetime64]:
    """Choose the dates to replay: those from ``first_day`` on, without strays and days that were mostly unrecorded.

    Coverage is judged from all the trips here, which is safe because nothing is fitted to the result.
    """
    recorded = recorded_hours(requests.days, requests.times_s)
    later = (recorded.dates >= first_day) & recorded.counts.any(axis=1)
    too_short = recorded.stray | (recorded.partial & (recorded.shares < _LEAST_REPLAYED_SHARE))
    if not (later & ~too_short).any():
        too_short = recorded.stray
    if not (later & ~too_short).any():
        raise InputError(
            f"--replay-from {first_day} leaves only stray trips to replay. "
            f"The last recorded day is {recorded.dates[~too_short][-1]}: choose a day up to that."
        )
    if len(left_out := recorded.dates[later & too_short]):
        notes.append(f"The replay leaves out {_listed(left_out)}: too little of the day was recorded.")
    if (cut_short := later & ~too_short & recorded.partial).any():
        notes.append(f"The replay has only a part of {_listed(recorded.dates[cut_short])}.")
    return recorded.dates[later & ~too_short]


def _as_replay(requests: Requests, dates: NDArray[np.datetime64], timed: bool) -> Replay:
    """Make a replay of the requests that fall on the sorted ``dates``. If ``timed``, round trips keep their time."""
    trips = requests.where(np.isin(requests.days, dates))
    days = np.searchsorted(dates, trips.days).astype(np.int32)
    durations_s = durations_of_round_trips_s(trips) if timed else None
    return Replay(tuple(map(str, dates)), days, trips.times_s, trips.origins, trips.destinations, durations_s)


def split_days(requests: Requests, first_day: np.datetime64 | None, notes: list[str], timed: bool = False) -> Days:
    """Split the requests at the first replayed day. Without one, all of them are history.

    The history's coverage is judged from the history alone, so that no replayed day changes what is fitted. With
    ``timed``, the replay has the durations of its round trips.
    """
    later = replayed = np.zeros(len(requests.days), bool)
    replay = None
    if first_day is not None:
        later = requests.days >= first_day
        if later.all() or not later.any():
            raise InputError(
                f"--replay-from {first_day} leaves no trips {'for history' if later.all() else 'to replay'}. "
                f"The trips run from {requests.days[0]} to {requests.days[-1]}: "
                "choose a later day than the first, up to the last."
            )
        dates = _replayed_dates(requests, first_day, notes)
        replay, replayed = _as_replay(requests, dates, timed), np.isin(requests.days, dates)
    recorded = recorded_hours(requests.days[~later], requests.times_s[~later])
    notes += _history_notes(recorded)
    fitted = np.isin(requests.days, recorded.dates[~recorded.stray])
    return Days(requests.where(fitted), recorded, replay, ~fitted & ~replayed)


def past_days(history: Requests, recorded: RecordedHours, timed: bool = False) -> Replay | None:
    """Return the fully recorded days of the history as a replay, or None if there are none.

    If there are too many days or trips, representative days are chosen. ``timed`` is as for `split_days`.
    """
    dates = recorded.dates[~recorded.stray & ~recorded.partial & recorded.counts.any(axis=1)]
    if not len(dates):
        return None
    count = min(len(dates), _MOST_PAST_DAYS, max(3, _MOST_PAST_TRIPS * len(dates) // len(history.days)))
    trips = recorded.counts.sum(axis=1)[np.searchsorted(recorded.dates, dates)]
    return _as_replay(history, dates[representative_days(list(map(str, dates)), trips, count)], timed)


def mismatch_notes(demand: Demand, replay: Replay | None) -> list[str]:
    """Warn if the replayed days are far busier or quieter than the fitted demand of the same weekdays."""
    if replay is None:
        return []
    daily = demand.request_rates[demand.week].reshape(7, 24).sum(axis=1) * HOUR_S
    expected = np.mean([daily[date.fromisoformat(day).weekday()] for day in replay.dates])
    played = len(replay.days) / len(replay.dates)
    if expected / _MUCH_BUSIER <= played <= expected * _MUCH_BUSIER:
        return []
    return [
        f"The replayed days are far {'busier' if played > expected else 'quieter'} than the history: "
        f"{played:,.0f} trips per day against {expected:,.0f}. The fleet and the forecasts follow the history."
    ]
