"""Find the trips that occur twice, as they do when two exports overlap."""

from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mmdp_gym.data.geo.places import SAME_PLACE_DEG
from mmdp_gym.data.trips.plausibility import clock_step_s
from mmdp_gym.data.trips.trip_table import NO_ID, Rows

_SAME_START_S = 60  # two exports may round differently
_LEAST_OVERLAP = 0.8  # of the trips in the stretch that two exports share
_DECIMALS = 4  # of a degree, which a spreadsheet keeps


def _hash_rows(*columns: NDArray[np.number]) -> NDArray[np.uint64]:
    """Combine the values of several columns into one hash for each row."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes = pd.util.hash_array(hashes) ^ pd.util.hash_array(column, categorize=False)
    return hashes


def _repeated_ride_ids(rows: Rows, among: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the rows in ``among`` that repeat a ride's id at about the same time and places.

    The id alone proves nothing, because some exports number their rides from 1 in every file.
    """
    among = among[rows.ride_hash[among] != NO_ID]
    among = among[np.lexsort((rows.start_s[among], rows.ride_hash[among]))]
    again = np.flatnonzero(np.diff(rows.ride_hash[among]) == 0)
    if len(again) > 0.9 * len(among):  # a spreadsheet's 1.2E+15 tells no rides apart
        return among[:0]
    earlier = among[again]
    later = among[again + 1]
    alike = np.abs(rows.points[later] - rows.points[earlier]).max(axis=(1, 2), initial=0) < SAME_PLACE_DEG
    return later[alike & (rows.start_s[later] - rows.start_s[earlier] < _SAME_START_S)]


def _minute_keys(rows: Rows, among: NDArray[np.intp], shift_min: int = 0) -> NDArray[np.uint64]:
    """Hash each row in ``among`` by its starting minute plus ``shift_min``, its count and its places.

    Rows that are alike are numbered, so the second of them only matches the second such row of another table.
    """
    places = rows.points[among].reshape(-1, 4).round(_DECIMALS).T
    keys = _hash_rows(rows.start_s[among] // 60 + shift_min, rows.n_trips[among], *places)
    return _hash_rows(keys, pd.Series(keys).groupby(keys).cumcount().to_numpy())


def _mark_overlaps(rows: Rows, tables: NDArray[np.int32], usable: NDArray[np.bool_], marked: NDArray[np.bool_]) -> None:
    """Add the duplicates between pairs of tables to ``marked``, where one of the pair has only whole minutes.

    Two different trips may share a minute and both places by chance. So two tables only count as overlapping if nearly
    all trips agree in the period that both cover, and at least twice as many as when one table is shifted in time. The
    copy with seconds is kept, and a row whose twin is already marked is kept too.
    """
    groups = np.split(np.flatnonzero(usable), np.flatnonzero(np.diff(tables[usable])) + 1)
    groups = [group[np.argsort(rows.start_s[group], kind="stable")] for group in groups if len(group)]
    minutes = [rows.start_s[group] // 60 for group in groups]
    in_minutes = [not (rows.start_s[group] % 60).any() for group in groups]
    for pair in combinations(range(len(groups)), 2):
        if not (in_minutes[pair[0]] or in_minutes[pair[1]]):
            continue
        first = max(minutes[k][0] for k in pair)
        last = min(minutes[k][-1] for k in pair)
        one, other = (groups[k][slice(*np.searchsorted(minutes[k], [first, last + 1]))] for k in pair)
        if first >= last or not (len(one) and len(other)):
            continue
        one_keys, other_keys = _minute_keys(rows, one), _minute_keys(rows, other)
        in_both = np.isin(other_keys, one_keys)
        by_chance = np.isin(_minute_keys(rows, other, clock_step_s(rows.start_s[one]) // 60 or 1), one_keys)
        if in_both.sum() >= max(_LEAST_OVERLAP * min(len(one), len(other)), 2 * by_chance.sum(), 2):
            twins = one[np.argsort(one_keys)][np.searchsorted(np.sort(one_keys), other_keys[in_both])]
            copies = other[in_both] if in_minutes[pair[1]] else twins
            marked[copies[~marked[twins] & ~marked[other[in_both]]]] = True


def find_duplicates(rows: Rows, tables: NDArray[np.int32], usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the ``usable`` rows that repeat another. ``tables`` holds the number of each row's table.

    A row is a duplicate if it repeats a ride's id, or if all its cells equal another row's. Two tables may have
    different columns, so between tables it is enough that both places agree, and the times to the second.
    """
    marked = np.zeros(len(usable), bool)
    marked[_repeated_ride_ids(rows, np.flatnonzero(usable))] = True
    trip_hash = _hash_rows(rows.start_s, rows.end_s, rows.request_s, *rows.points.reshape(-1, 4).T)
    left = usable & ~marked
    marked[left] = pd.Index(_hash_rows(trip_hash[left], rows.other_cells_hash[left])).duplicated()
    if tables[0] != tables[-1]:
        has_seconds = rows.start_s % 60 + np.nan_to_num(rows.end_s) % 60 > 0
        left = usable & ~marked & has_seconds
        nth_in_table = pd.Series(trip_hash[left]).groupby([tables[left], trip_hash[left]]).cumcount().to_numpy()
        marked[left] = pd.Index(_hash_rows(trip_hash[left], nth_in_table)).duplicated()
        _mark_overlaps(rows, tables, usable, marked)
    return marked
