"""Decide which column of a station file the trips refer to.

A *key* is a cell that identifies a station: an id, a code or a name. Every candidate column of the trips is tried
against every key column of the station file. The cells decide which pair is right, and the columns' names only break
ties.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo.places import SAME_PLACE_DEG, exact_key, loose_key
from mmdp_gym.data.tables.columns import folded, parse_name
from mmdp_gym.errors import InputError

UNKNOWN = -1
_TIE_MARGIN = 0.02  # shares of the rows that differ by less are a tie
_LEAST_PARTIAL_SHARE = 0.8  # "8 Ave" starts with a number too, so a part of a cell must match most rows
_ID_AND_NAME = re.compile(r"\s*(?P<id>[A-Za-z]{0,3}-?\d[\w.]*?)[\s:.|_-]+(?P<name>\D.*)")
_NAME_AND_ID = re.compile(r"(?P<name>.*\S)\s*[(\[](?P<id>[\w.-]+)[)\]]\s*")
_GIS_COUNTERS = ("fid", "objectid", "ogcfid", "featureid", "gid", "cartodbid", "unnamed", "")


class KeyColumn(NamedTuple):
    """A key column is a column of a trip table that may name stations. Each distinct cell is stored once.

    Attributes
    ----------
    distinct
        The distinct cells.
    codes
        For each row, the index of its cell in ``distinct``.
    """

    name: str
    distinct: list[str]
    codes: NDArray[np.int32]


class Match(NamedTuple):
    """A match pairs a column of the trips with a column of the station file that holds some of the same keys.

    Attributes
    ----------
    stations
        For each distinct cell of the trips' column, a row of the station file or `UNKNOWN`.
    share
        The share of the trips' rows whose station was found.
    by_name
        Whether most of the matched cells hold letters. Names do not match by chance, as small numbers do.
    """

    trip_column: KeyColumn
    station_column: str
    stations: NDArray[np.int32]
    share: float
    by_name: bool

    @property
    def rows(self) -> NDArray[np.int32]:
        """This is the station file's row for each trip, or `UNKNOWN`."""
        return self.stations[self.trip_column.codes]


def _part(which: str, cell: str) -> str:
    """Extract the ``"id"`` or the ``"name"`` from a cell that holds both, such as ``12 - Main St``, or else nothing."""
    return match[which] if (match := _NAME_AND_ID.fullmatch(cell) or _ID_AND_NAME.fullmatch(cell)) else ""


def look_up(cells: Sequence[str], keys: Sequence[str]) -> NDArray[np.int32]:
    """Find the first row of ``keys`` that each cell names, or `UNKNOWN`.

    An exact spelling comes before a loose one, because 4.1 and 4.10 may both exist.
    """
    exact, loose = (
        {spell(key): row for row, key in reversed(list(enumerate(keys)))} for spell in (exact_key, loose_key)
    )
    exact[""] = UNKNOWN
    return np.array([exact.get(exact_key(cell), loose.get(loose_key(cell), UNKNOWN)) for cell in cells], np.int32)


def _find_matches(column: KeyColumn, keys: Mapping[str, Sequence[str]]) -> Iterator[Match]:
    """Try a column of the trips against every key column of the station file.

    Whole cells are compared first. Then the id or the name is cut out of the cells of one file, in case they hold both.
    """
    counts = np.bincount(column.codes, minlength=len(column.distinct))
    n_filled = int(counts @ [bool(cell.strip()) for cell in column.distinct])
    for trip_part, station_part in [(None, None), ("id", None), ("name", None), (None, "id"), (None, "name")]:
        cells = [_part(trip_part, cell) for cell in column.distinct] if trip_part else column.distinct
        if not any(cells):
            continue
        has_letters = np.array([bool(re.search(r"[^\W\d]", cell)) for cell in cells], bool)
        least_hits = _LEAST_PARTIAL_SHARE * n_filled if trip_part or station_part else 0
        for name, whole_keys in keys.items():
            stations = look_up(cells, [_part(station_part, key) for key in whole_keys] if station_part else whole_keys)
            hits = counts * (stations != UNKNOWN)
            if hits.sum() > least_hits:
                yield Match(column, name, stations, hits.sum() / len(column.codes), 2 * hits @ has_letters > hits.sum())


def _agreement(one: NDArray[np.float64], other: NDArray[np.float64]) -> float:
    """Return the share of the rows with a point in both arrays whose two points agree, or 1 if no row has both."""
    apart = np.abs(one - other).max(axis=1)
    return float((apart[~np.isnan(apart)] <= SAME_PLACE_DEG).mean()) if not np.isnan(apart).all() else 1.0


def _letters(name: str) -> str:
    return re.sub(r"[\W\d_]", "", folded(name))


def _repeats_column_name(match: Match) -> bool:
    """Tell whether the trips' column contains a distinctive station column's name, as PULocationID does LocationID."""
    name = _letters(match.station_column)
    return len(name) > 2 and name not in ("stationid", "station") and name in _letters(match.trip_column.name)


def is_row_number(cells: Sequence[str]) -> bool:
    """Tell whether a column merely numbers the rows, from 0 or from 1."""
    return any(list(map(loose_key, cells)) == list(map(str, range(first, first + len(cells)))) for first in (0, 1))


def _prefer(matches: list[Match], test: Callable[[Match], bool]) -> list[Match]:
    """Keep the matches that pass the test, or all of them if none does."""
    return list(filter(test, matches)) or matches


def _shares_a_meaning(match: Match) -> bool:
    """Tell whether both columns' names have a meaning besides "station" in common, such as "id" or "code"."""
    return bool(parse_name(match.trip_column.name)[0] & parse_name(match.station_column)[0] - {"station"})


def _shortlist(matches: list[Match]) -> list[Match]:
    """Narrow down matches that are sorted by falling share, by one preference after another."""
    best = [match for match in matches if match.share >= matches[0].share / 2]
    best = _prefer(best, lambda match: _letters(match.station_column) not in _GIS_COUNTERS)
    if any(_repeats_column_name(match) for match in best if not match.by_name):
        best = [match for match in best if match.by_name or _repeats_column_name(match)]
    best = [match for match in best if match.share >= best[0].share - _TIE_MARGIN]
    best = _prefer(best, lambda match: match.by_name or parse_name(match.station_column)[1] == 0)  # no unknown word
    best = _prefer(best, lambda match: not match.by_name)
    return _prefer(best, _shares_a_meaning)


def choose_matches(
    columns: Sequence[KeyColumn],
    keys: Mapping[str, Sequence[str]],
    positions: NDArray[np.float64],
    trip_points: NDArray[np.float64],
) -> list[Match]:
    """Return the best match, followed by the matches by name, which may fill its gaps. No match gives an empty list.

    ``positions`` are the stations' points, and ``trip_points`` are the trips' own, or NaN. A match by number is
    discarded if it puts most trips elsewhere than their own points or the best match by name do. If two matches are
    equally good and disagree, an error asks the user to choose.
    """
    matches = [match for column in columns for match in _find_matches(column, keys)]
    matches.sort(key=lambda match: -match.share)
    sample = slice(None, None, len(trip_points) // 20_000 + 1)

    def points(match: Match) -> NDArray[np.float64]:
        return np.vstack([positions, [np.nan, np.nan]])[match.rows[sample]]

    by_name = [match for match in matches if match.by_name]
    for reference in [trip_points[sample], *map(points, by_name[:1])]:
        matches = [match for match in matches if match.by_name or _agreement(points(match), reference) >= 0.5]
    if not matches:
        return []
    best, *rivals = _shortlist(matches)
    for rival in rivals:
        if _agreement(points(best), points(rival)) < 1 - _TIE_MARGIN and not rival.by_name:
            raise InputError(
                f"{best.trip_column.name!r} matches the station file's {best.station_column!r}, and "
                f"{rival.trip_column.name!r} matches its {rival.station_column!r} as well, but at other places. "
                "Name the right ones with --column station_id=NAME, and with start_station and end_station."
            )
    return [best, *by_name]
