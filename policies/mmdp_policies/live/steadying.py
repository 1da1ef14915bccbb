"""This module makes a policy's targets fit for a real fleet: no two vehicles share a request, and orders are steady."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mmdp_policies.live.arrival_times import ArrivalTimes

Times = Callable[[int, int], float]  # the seconds from a vehicle to a target


def without_conflicts(actions: NDArray[np.int64], times: ArrivalTimes) -> NDArray[np.int64]:
    """Give each request only the sooner of its vehicles. A vehicle left without one takes its nearest station."""
    n_stations = times.seen.station_open.shape[1]
    claims = np.flatnonzero((actions >= n_stations) & (actions < n_stations + times.n_shown))
    latest_first = claims[np.argsort(-times.to_targets_s(claims, actions[claims]), kind="stable")]
    winners = {actions[i]: i for i in latest_first}
    is_loser = actions >= n_stations
    is_loser[list(winners.values())] = False
    return np.where(is_loser, times.area.nearest_stations(times.seen.vehicle_free_node[0, times.rows]), actions)


def _undo_exchanges(
    old: NDArray[np.int64], new: NDArray[np.int64], movers: list[int], time_s: Times, margin_s: float
) -> None:
    """Undo each change in which two vehicles only trade their targets and gain less than the margins, in place."""
    waiting: dict[tuple[int, int], int] = {}
    for i in movers:
        if (k := waiting.pop((new[i], old[i]), None)) is None:
            waiting[old[i], new[i]] = i
        elif abs(time_s(i, old[i]) + time_s(k, old[k]) - time_s(i, new[i]) - time_s(k, new[k])) < 2 * margin_s:
            new[[i, k]] = old[[i, k]]


def steadied(
    old: NDArray[np.int64],
    new: NDArray[np.int64],
    has_order: NDArray[np.bool_],
    room: NDArray[np.int64],
    time_s: Times,
    margin_s: float,
) -> NDArray[np.int64]:
    """Return the ``new`` targets, with each change undone that gains less than ``margin_s``, which noise could.

    ``has_order`` marks the vehicles whose ``old`` target is a real order, and ``room`` is each station's capacity.
    """
    new = new.copy()
    n_stations = len(room)
    _undo_exchanges(old, new, np.flatnonzero(has_order & (old != new)).tolist(), time_s, margin_s)
    room = room - np.bincount(new[new < n_stations], minlength=n_stations)
    servers = {new[i]: i for i in np.flatnonzero(new >= n_stations).tolist()}
    for i in np.flatnonzero(has_order & (old != new) & (new < n_stations)).tolist():
        if old[i] < n_stations:
            if room[old[i]] > 0 and 0 < time_s(i, old[i]) - time_s(i, new[i]) < margin_s:
                room[new[i]] += 1
                room[old[i]] -= 1
                new[i] = old[i]
        elif (k := servers.get(old[i])) is not None and abs(time_s(i, old[i]) - time_s(k, old[i])) < margin_s:
            goes_back = old[k] < n_stations and room[old[k]] > 0
            new[k] = old[k] if goes_back else new[i]
            room[new[i]] += 1
            room[new[k]] -= 1
            new[i] = old[i]
    return new
