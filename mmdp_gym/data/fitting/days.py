"""Dividing the recorded days into history and replay."""

from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.fitting.demand import Requests
from mmdp_gym.data.fitting.recorded_hours import RecordedHours, recorded_hours
from mmdp_gym.errors import InputError
from mmdp_gym.world.demand import HOUR_S, Demand, Replay

_LEAST_REPLAYED = 0.5  # of a day
_MOST_PAST_DAYS = 92
_MOST_PAST_TRIPS = 250_000
_MUCH_BUSIER = 1.5


class Days(NamedTuple):
    history: Requests
    recorded: RecordedHours  # of the history
    replay: Replay | None
    unused: NDArray[np.bool_]  # for each request


def first_replayed_day(replay_from: str | date | None) -> np.datetime64 | None:
    try:
        return None if replay_from is None else np.datetime64(date.fromisoformat(str(replay_from)))
    except ValueError:
        raise InputError(f"Write --replay-from as YYYY-MM-DD, not {replay_from!r}.") from None


def _listed(dates: NDArray[np.datetime64]) -> str:
    return ", ".join(map(str, dates[:4])) + (f" and {len(dates) - 4:,} more" if len(dates) > 4 else "")


def _history_notes(recorded: RecordedHours) -> list[str]:
    notes = []
    dates = recorded.dates[~recorded.stray]
    if recorded.stray.any():
        notes.append(f"History leaves out days with only stray trips: {_listed(recorded.dates[recorded.stray])}.")
    if recorded.partial.any():
        notes.append(
            f"History counts only the hours that were recorded on {_listed(recorded.dates[recorded.partial])}."
        )
    if len(missing := np.setdiff1d(np.arange(dates[0], dates[-1]), recorded.dates)):
        notes.append(f"Days without any trip are taken as not recorded: {_listed(missing)}.")
    return notes


def _replayed_dates(requests: Requests, first_day: np.datetime64, notes: list[str]) -> NDArray[np.datetime64]:
    """Slivers are left out. They are told from whole days by all the trips, since nothing is fitted to this."""
    recorded = recorded_hours(requests.days, requests.times_s)
    later = (recorded.dates >= first_day) & recorded.counts.any(axis=1)
    sliver = recorded.stray | (recorded.partial & (recorded.shares < _LEAST_REPLAYED))
    if not (later & ~sliver).any():
        sliver = recorded.stray
    if not (later & ~sliver).any():
        raise InputError(
            f"--replay-from {first_day} leaves only stray trips to replay. "
            f"The last recorded day is {recorded.dates[~sliver][-1]}: choose a day up to that."
        )
    if (later & sliver).any():
        notes.append(
            f"The replay leaves out {_listed(recorded.dates[later & sliver])}: too little of the day was recorded."
        )
    if (cut_short := later & ~sliver & recorded.partial).any():
        notes.append(f"The replay has only a part of {_listed(recorded.dates[cut_short])}.")
    return recorded.dates[later & ~sliver]


def divide(requests: Requests, first_day: np.datetime64 | None, notes: list[str]) -> Days:
    """History is judged by itself, so that no replayed day changes what is fitted."""
    later = np.zeros(len(requests.days), bool) if first_day is None else requests.days >= first_day
    replay = None
    replayed = later
    if first_day is not None:
        if later.all() or not later.any():
            raise InputError(
                f"--replay-from {first_day} leaves no trips {'for history' if later.all() else 'to replay'}. "
                f"The trips run from {requests.days[0]} to {requests.days[-1]}: "
                "choose a later day than the first, up to the last."
            )
        dates = _replayed_dates(requests, first_day, notes)
        trips = requests.where(replayed := np.isin(requests.days, dates))
        replay = Replay(tuple(map(str, dates)), np.searchsorted(dates, trips.days).astype(np.int32), *trips[1:4])
    recorded = recorded_hours(requests.days[~later], requests.times_s[~later])
    notes += _history_notes(recorded)
    fitted = np.isin(requests.days, recorded.dates[~recorded.stray])
    return Days(requests.where(fitted), recorded, replay, ~fitted & ~replayed)


def past_days(history: Requests, recorded: RecordedHours) -> Replay | None:
    """The whole days of the history. Of very many, a choice that is spread over all."""
    dates = recorded.dates[~recorded.stray & ~recorded.partial & recorded.counts.any(axis=1)]
    if not len(dates):
        return None
    count = min(len(dates), _MOST_PAST_DAYS, max(3, _MOST_PAST_TRIPS * len(dates) // len(history.days)))
    dates = dates[np.linspace(0, len(dates) - 1, count).round().astype(int)]
    trips = history.where(np.isin(history.days, dates))
    return Replay(tuple(map(str, dates)), np.searchsorted(dates, trips.days).astype(np.int32), *trips[1:4])


def mismatch_notes(demand: Demand, replay: Replay | None) -> list[str]:
    """Whether the replayed days are like those of the same weekdays in history."""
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
