"""Which column of a station file the trips refer to. The cells decide, and the columns' names only break ties."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo.places import SAME_PLACE_DEG, exact_key, read_key
from mmdp_gym.data.tables.columns import meanings, plain
from mmdp_gym.errors import InputError

UNKNOWN = -1
_CLOSE = 0.02  # shares of the rows that differ by less are a tie
_LEAST_FOR_A_PART = 0.8  # "8 Ave" starts with a number too, so a part of a cell must match most rows
_ID_AND_NAME = re.compile(r"\s*(?P<id>[A-Za-z]{0,3}-?\d[\w.]*?)[\s:.|_-]+(?P<name>\D.*)")
_NAME_AND_ID = re.compile(r"(?P<name>.*\S)\s*[(\[](?P<id>[\w.-]+)[)\]]\s*")
_GIS_COUNTERS = ("fid", "objectid", "ogcfid", "featureid", "gid", "cartodbid", "unnamed", "")


class KeyColumn(NamedTuple):
    """A column of a trip table."""

    name: str
    distinct: list[str]
    codes: NDArray[np.int32]  # for each row, its place in `distinct`


class Match(NamedTuple):
    trip_column: KeyColumn
    station_column: str
    stations: NDArray[np.int32]  # for each distinct cell, a row of the station file or UNKNOWN
    share: float  # of the trips' rows
    by_name: bool  # names do not match by chance, as small numbers do

    @property
    def rows(self) -> NDArray[np.int32]:
        return self.stations[self.trip_column.codes]


def _part(which: str, cell: str) -> str:
    return match[which] if (match := _NAME_AND_ID.fullmatch(cell) or _ID_AND_NAME.fullmatch(cell)) else ""


_READINGS: list[Callable[[str], str]] = [str, partial(_part, "id"), partial(_part, "name")]


def look_up(cells: Sequence[str], keys: Sequence[str]) -> NDArray[np.int32]:
    """The first row of ``keys`` that each cell names. An exact spelling comes first: 4.1 and 4.10 may both exist."""
    exact, loose = (
        {spell(key): row for row, key in reversed(list(enumerate(keys)))} for spell in (exact_key, read_key)
    )
    exact[""] = UNKNOWN
    return np.array([exact.get(exact_key(cell), loose.get(read_key(cell), UNKNOWN)) for cell in cells], np.int32)


def _matches(column: KeyColumn, keys: Mapping[str, Sequence[str]]) -> Iterator[Match]:
    counts = np.bincount(column.codes, minlength=len(column.distinct))
    written = int(counts @ [bool(cell.strip()) for cell in column.distinct])
    pairs = [(reading, str) for reading in _READINGS] + [(str, reading) for reading in _READINGS[1:]]
    for of_trip, of_station in pairs:
        cells = list(map(of_trip, column.distinct))
        wordy = np.array([bool(re.search(r"[^\W\d]", cell)) for cell in cells], bool)
        for name, own in keys.items() if any(cells) else ():
            stations = look_up(cells, list(map(of_station, own)))
            found = counts * (stations != UNKNOWN)
            if found.sum() > (0 if of_trip is of_station else _LEAST_FOR_A_PART * written):
                yield Match(column, name, stations, found.sum() / len(column.codes), 2 * found @ wordy > found.sum())


def _agreement(one: NDArray[np.float64], other: NDArray[np.float64]) -> float:
    """Of the rows that both place, the share that they place alike."""
    apart = np.abs(one - other).max(axis=1)
    return float((apart[~np.isnan(apart)] <= SAME_PLACE_DEG).mean()) if not np.isnan(apart).all() else 1.0


def _letters(name: str) -> str:
    return re.sub(r"[\W\d_]", "", plain(name))


def _echoes(match: Match) -> bool:
    """Whether the trips' column repeats the station column's telling name, as PULocationID does LocationID."""
    name = _letters(match.station_column)
    return len(name) > 2 and name not in ("stationid", "station") and name in _letters(match.trip_column.name)


def counts_rows(cells: Sequence[str]) -> bool:
    return any(list(map(read_key, cells)) == list(map(str, range(first, first + len(cells)))) for first in (0, 1))


def _narrow(matches: list[Match], test: Callable[[Match], bool]) -> list[Match]:
    return list(filter(test, matches)) or matches


def choose(
    columns: Sequence[KeyColumn],
    keys: Mapping[str, Sequence[str]],
    positions: NDArray[np.float64],
    known: NDArray[np.float64],
) -> list[Match]:
    """The best match, and then those by name that may fill its gaps. ``known`` is the trips' own points, or NaN."""
    every = sorted((match for column in columns for match in _matches(column, keys)), key=lambda match: -match.share)
    if not every:
        return []
    table = np.vstack([positions, [np.nan, np.nan]])
    sample = slice(None, None, len(known) // 20_000 + 1)

    def points(match: Match) -> NDArray[np.float64]:
        return table[match.rows[sample]]

    names = [match for match in every if match.by_name]
    for witness in [known[sample], *map(points, names[:1])]:
        every = [match for match in every if match.by_name or _agreement(points(match), witness) >= 0.5]
    if not every:
        return []
    best = [match for match in every if match.share >= every[0].share / 2]
    best = _narrow(best, lambda match: _letters(match.station_column) not in _GIS_COUNTERS)
    if any(_echoes(match) for match in best if not match.by_name):
        best = [match for match in best if match.by_name or _echoes(match)]
    best = [match for match in best if match.share >= best[0].share - _CLOSE]
    best = _narrow(best, lambda match: match.by_name or not meanings(match.station_column)[1])
    best = _narrow(best, lambda match: not match.by_name)
    best = _narrow(
        best, lambda match: bool(meanings(match.trip_column.name)[0] & meanings(match.station_column)[0] - {"station"})
    )
    for rival in best[1:]:
        if _agreement(points(best[0]), points(rival)) < 1 - _CLOSE and not rival.by_name:
            raise InputError(
                f"{best[0].trip_column.name!r} matches the station file's {best[0].station_column!r}, and "
                f"{rival.trip_column.name!r} matches its {rival.station_column!r} as well, but at other places. "
                "Name the right ones with --column station_id=NAME, and with start_station and end_station."
            )
    return [best[0], *names]
