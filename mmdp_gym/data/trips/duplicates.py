"""Finding the trips that overlapping exports hold twice."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mmdp_gym.data.geo.places import SAME_PLACE_DEG
from mmdp_gym.data.trips.plausibility import clock_step_s
from mmdp_gym.data.trips.trip_table import NO_ID, Rows

_SAME_START_S = 60  # two exports may round differently
_OVERLAPPING = 0.8  # of the trips in the stretch that two exports share
_DECIMALS = 4  # of a degree, which a spreadsheet keeps


def _combined(*columns: NDArray[Any]) -> NDArray[np.uint64]:
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes = pd.util.hash_array(hashes) ^ pd.util.hash_array(column, categorize=False)
    return hashes


def _same_ride(rows: Rows, among: NDArray[np.intp]) -> NDArray[np.intp]:
    """One id at about one time and place. An id alone proves nothing: some count from 1 in every file."""
    among = among[rows.ride[among] != NO_ID]
    among = among[np.lexsort((rows.start_s[among], rows.ride[among]))]
    again = np.flatnonzero(np.diff(rows.ride[among]) == 0)
    if len(again) > 0.9 * len(among):  # a spreadsheet's 1.2E+15 tells no rides apart
        return among[:0]
    earlier = among[again]
    later = among[again + 1]
    alike = np.abs(rows.points[later] - rows.points[earlier]).max(axis=(1, 2), initial=0) < SAME_PLACE_DEG
    return later[alike & (rows.start_s[later] - rows.start_s[earlier] < _SAME_START_S)]


def _by_minute(rows: Rows, among: NDArray[np.intp], later_min: int = 0) -> NDArray[np.uint64]:
    """A key for each trip, by its minute and places. The second trip that is alike gets another key than the first."""
    places = rows.points[among].reshape(-1, 4).round(_DECIMALS).T
    keys = _combined(rows.start_s[among] // 60 + later_min, rows.n_trips[among], *places)
    return _combined(keys, pd.Series(keys).groupby(keys).cumcount().to_numpy())


def _mark_overlaps(rows: Rows, tables: NDArray[Any], usable: NDArray[np.bool_], found: NDArray[np.bool_]) -> None:
    """Two trips may share a minute and both places by chance. Two exports overlap if nearly all of a stretch do."""
    groups = np.split(np.flatnonzero(usable), np.flatnonzero(np.diff(tables[usable])) + 1)
    groups = [own[np.argsort(rows.start_s[own], kind="stable")] for own in groups if len(own)]
    minutes = [rows.start_s[own] // 60 for own in groups]
    in_minutes = [not (rows.start_s[own] % 60).any() for own in groups]
    for pair in combinations(range(len(groups)), 2) if any(in_minutes) else ():
        first = max(minutes[k][0] for k in pair)
        last = min(minutes[k][-1] for k in pair)
        if first >= last or not any(in_minutes[k] for k in pair):
            continue
        one, other = (groups[k][slice(*np.searchsorted(minutes[k], [first, last + 1]))] for k in pair)
        if not (len(one) and len(other)):
            continue
        known = _by_minute(rows, one)
        again = np.isin(_by_minute(rows, other), known)
        by_chance = np.isin(_by_minute(rows, other, clock_step_s(rows.start_s[one]) // 60 or 1), known)
        if again.sum() >= max(_OVERLAPPING * min(len(one), len(other)), 2 * by_chance.sum(), 2):
            # Of a pair, the copy with seconds stays. A row that is dropped already leaves its twin alone.
            twins = one[np.argsort(known)][np.searchsorted(np.sort(known), _by_minute(rows, other)[again])]
            both = ~found[twins] & ~found[other[again]]
            found[(other[again] if in_minutes[pair[1]] else twins)[both]] = True


def repeated(rows: Rows, tables: NDArray[Any], usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which usable rows repeat another. ``tables`` holds the number of each row's table."""
    found = np.zeros(len(usable), bool)
    found[_same_ride(rows, np.flatnonzero(usable))] = True
    left = usable & ~found
    trip = _combined(rows.start_s, rows.end_s, rows.request_s, *rows.points.reshape(-1, 4).T)
    found[left] = pd.Index(_combined(trip[left], rows.rest[left])).duplicated()
    # Across tables the other columns may differ. Times to the second and both places then show that a trip is the same.
    left = usable & ~found & (rows.start_s % 60 + np.nan_to_num(rows.end_s) % 60 > 0)
    if tables[0] != tables[-1]:
        nth = pd.Series(trip[left]).groupby([tables[left], trip[left]]).cumcount().to_numpy()
        found[left] = pd.Index(_combined(trip[left], nth)).duplicated()
        _mark_overlaps(rows, tables, usable, found)
    return found
