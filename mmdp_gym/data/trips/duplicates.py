"""Finding the trips that overlapping exports hold twice."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mmdp_gym.data.geo.places import SAME_PLACE_DEG
from mmdp_gym.data.trips.trip_table import NO_ID, Rows

_SAME_START_S = 60  # two exports may round differently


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


def repeated(rows: Rows, tables: NDArray[Any], usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which usable rows repeat another. ``tables`` holds the number of each row's table."""
    found = np.zeros(len(usable), bool)
    found[_same_ride(rows, np.flatnonzero(usable))] = True
    left = usable & ~found
    trip = _combined(rows.start_s, rows.end_s, *rows.points.reshape(-1, 4).T)
    found[left] = pd.Index(_combined(trip[left], rows.rest[left])).duplicated()
    # Across tables the other columns may differ. Times to the second and both places then show that a trip is the same.
    left = usable & ~found & (rows.start_s % 60 + np.nan_to_num(rows.end_s) % 60 > 0)
    if tables[0] != tables[-1]:
        nth = pd.Series(trip[left]).groupby([tables[left], trip[left]]).cumcount().to_numpy()
        found[left] = pd.Index(_combined(trip[left], nth)).duplicated()
    return found
