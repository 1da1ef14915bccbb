"""Keep the recorded durations of round trips, which are the trips that end at the node where they began."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.fitting.demand import Requests
from mmdp_gym.errors import InputError
from mmdp_gym.world.demand import DAY_S, HOUR_S
from mmdp_gym.world.limits import MAX_HORIZON_S
from mmdp_gym.world.network import TICKS_PER_S

_NOTEWORTHY_SHARE = 0.05  # of the riding hours, which is one vehicle in twenty


def durations_of_round_trips_s(requests: Requests) -> NDArray[np.float64]:
    """Return each trip's duration as `Replay` holds it: above 0 for a round trip that has one, and otherwise 0."""
    is_timed = (requests.origins == requests.destinations) & (requests.durations_s >= 0)
    return np.where(is_timed, requests.durations_s.astype(float).clip(1 / TICKS_PER_S, MAX_HORIZON_S), 0.0)


def _shares(history: Requests) -> tuple[float, float]:
    """Return the round trips' shares of the trips, and of the recorded riding hours."""
    riding_s = float(np.nansum(history.durations_s, dtype=float))
    round_s = float(durations_of_round_trips_s(history).sum())
    return float(np.mean(history.origins == history.destinations)), round_s / riding_s if riding_s else 0.0


def round_trip_advice(history: Requests) -> list[str]:
    """Recommend ``--round-trips keep`` if round trips take a noteworthy share of the recorded riding hours."""
    of_trips, of_hours = _shares(history)
    if of_hours < _NOTEWORTHY_SHARE:
        return []
    return [
        f"Round trips are {of_trips:.0%} of the history's trips and {of_hours:.0%} of its recorded riding hours. They "
        "take no time here, so the fleet looks less busy than it is. --round-trips keep gives them their recorded time."
    ]


def fit_round_trips(history: Requests, notes: list[str]) -> NDArray[np.float64]:
    """Return the recorded durations of the history's round trips. This refuses a history that lacks durations."""
    durations_s = durations_of_round_trips_s(history)
    durations_s = durations_s[durations_s > 0]
    n_round = np.count_nonzero(history.origins == history.destinations)
    if not (history.durations_s > 0).any() or (n_round and not len(durations_s)):
        raise InputError(
            "--round-trips keep needs the durations of the history's round trips, and the files give none. "
            "Name their column with --column end_time=NAME or duration=NAME, or import without --round-trips."
        )
    if not n_round:
        notes.append("The history has no round trips, so drawn episodes have none either.")
        return durations_s
    of_trips, of_hours = _shares(history)
    notes.append(
        f"Round trips keep their recorded time, which is {durations_s.mean() / 60:,.0f} min on average. They are "
        f"{of_trips:.0%} of the history's trips and {of_hours:.0%} of its recorded riding hours."
    )
    if n_untimed := n_round - len(durations_s):
        notes.append(f"{n_untimed:,} of the history's round trips have no duration, and draw one from the others.")
    if n_long := np.count_nonzero(durations_s > DAY_S / 2):
        notes.append(
            f"{n_long:,} round trip(s) lasted over 12 hours, and the longest {durations_s.max() / HOUR_S:,.0f}. They "
            "are kept. If they are lost vehicles or faulty records, remove their rows."
        )
    return durations_s
