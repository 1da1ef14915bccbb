"""Keeping orders from flapping: a change that gains no more than noise in the positions could is undone."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Times = Callable[[int, int], float]  # from a vehicle to a target


def _undo_exchanges(
    old: NDArray[np.int64], new: NDArray[np.int64], movers: list[int], time_s: Times, margin_s: float
) -> None:
    """Two vehicles that only trade targets."""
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
    """``room`` is each station's capacity. Targets beyond the stations are customers."""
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
