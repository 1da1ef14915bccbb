"""One table of trips as arrays. What the whole table must settle, such as the date order, is settled here."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data import places
from mmdp_gym.data.columns import Found, meanings, plain
from mmdp_gym.data.stations import Stations
from mmdp_gym.data.table import Chunk, Table
from mmdp_gym.data.times import DAY_S, join_date_and_time, read_times
from mmdp_gym.errors import InputError

_SIDES = ("start", "end")
_MOST_UNREADABLE = 0.2  # of the start times. More means a damaged column, not stray rows.
_ORDERS = ("--month-first", "--day-first")


class Options(NamedTuple):
    stations: Stations | None
    crs: str | None
    zone: ZoneInfo | None
    day_first: bool | None


class Rows(NamedTuple):
    """Times are local seconds since 1970, and places are degrees. What could not be read is NaN."""

    start_s: NDArray[np.float64]
    end_s: NDArray[np.float64]
    origins: NDArray[np.float64]
    destinations: NDArray[np.float64]
    unknown_station: NDArray[np.bool_]
    rest: NDArray[np.int64]  # a hash of the other cells, which tell two trips at one time and place apart


@dataclass
class TripTable:
    found: Found
    options: Options
    overlong: int = 0
    in_utc: bool = True  # whether every start is on the UTC clock
    _written: int = 0  # start cells that are not empty
    _examples: dict[str, str] = field(default_factory=dict)

    def lacking(self) -> str | None:
        """A role that the table needs and does not have."""
        if "start_time" not in self.found and "start_date" not in self.found:
            return "start_time"
        for side in _SIDES:
            if not self.found.has(f"{side}_lat", f"{side}_lon") and f"{side}_station" not in self.found:
                return f"{side}_lon" if f"{side}_lat" in self.found else f"{side}_lat"
        return None

    def read(self, table: Table) -> Rows | None:
        """None for a table without rows."""
        chunks = [self._read_chunk(chunk) for chunk in table.chunks if self._count(chunk)]
        if not chunks:
            return None
        rows = Rows(*(np.concatenate(parts) for parts in zip(*chunks, strict=True)))
        order, fault = self._date_order(rows)
        needs = [need for need in (self._station_need(), fault) if need]
        if needs:
            raise InputError(" ".join(needs))
        return rows._replace(start_s=rows.start_s[:, order], end_s=rows.end_s[:, order])

    def _count(self, chunk: Chunk) -> int:
        self.overlong += chunk.overlong
        return len(chunk.columns[0])

    def _time_places(self, side: str) -> list[int]:
        """An end time only weeds out rows, so a tie between two such columns is not worth a question."""
        roles = [role for role in (f"{side}_date", f"{side}_time") if role in self.found]
        return [self.found[role] if side == "start" else self.found.first(role) for role in roles]

    def _times(self, chunk: Chunk, side: str) -> NDArray[np.float64]:
        columns = [chunk.columns[place] for place in self._time_places(side)]
        if not columns:
            return np.full((len(chunk.columns[0]), 2), np.nan)
        cells = join_date_and_time(*columns) if len(columns) == 2 else columns[0]
        times = read_times(cells)
        if "utc" in meanings(self.found.header[self._time_places(side)[-1]])[0]:
            times.offsets_s[np.isnan(times.offsets_s)] = 0
        if side == "start":
            self._note_starts(cells, times.readings)
            self.in_utc &= bool((times.offsets_s[~np.isnan(times.readings).all(axis=1)] == 0).all())
        return times.local(self.options.zone)

    def _note_starts(self, cells: Sequence[str], readings: NDArray[np.float64]) -> None:
        """Keep an example of each kind of cell, for messages."""
        written, failed = np.array([bool(cell.strip()) for cell in cells]), np.isnan(readings)
        self._written += int(written.sum())
        kinds = {
            "any": written,
            "unreadable": written & failed.all(axis=1),
            "two-way": np.abs(readings[:, 0] - readings[:, 1]) > 0,
            _ORDERS[0]: failed[:, 1] & ~failed[:, 0],
            _ORDERS[1]: failed[:, 0] & ~failed[:, 1],
        }
        for kind, rows in kinds.items():
            if rows.any():
                self._examples.setdefault(kind, cells[rows.argmax()].strip()[:60])

    def _points(self, chunk: Chunk, side: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Coordinates come first. The station file fills in where they are missing."""
        found, stations, n_rows = self.found, self.options.stations, len(chunk.columns[0])
        points, unknown = np.full((n_rows, 2), np.nan), np.zeros(n_rows, bool)
        if found.has(f"{side}_lat", f"{side}_lon"):
            points = places.read_points(chunk.columns[found[f"{side}_lon"]], chunk.columns[found[f"{side}_lat"]])
        absent = np.flatnonzero(np.isnan(points).any(axis=1))
        points = places.to_degrees(points, self.options.crs)
        if stations and len(absent) and f"{side}_station" in found:
            keys = [chunk.columns[found[f"{side}_station"]][row] for row in absent.tolist()]
            points[absent] = stations.locate(keys)
            by_id_alone = not found.has(f"{side}_lat", f"{side}_lon")
            unknown[absent] = by_id_alone & np.isnan(points[absent, 0]) & [bool(key.strip()) for key in keys]
        return points, unknown

    def _read_chunk(self, chunk: Chunk) -> Rows:
        (origins, unknown), (destinations, also_unknown) = (self._points(chunk, side) for side in _SIDES)
        axes = [f"{side}_{axis}" for side in _SIDES for axis in ("lat", "lon")]
        used = {*self._time_places("start"), *self._time_places("end")}
        used |= {self.found.first(role) for role in axes if role in self.found}
        others = sorted(set(range(len(chunk.columns))) - used, key=lambda place: plain(self.found.header[place]))
        cells: Any = zip([""] * len(origins), *(chunk.columns[place] for place in others), strict=True)
        rest = np.fromiter(map(hash, cells), np.int64)
        start_s, end_s = (self._times(chunk, side) for side in _SIDES)
        return Rows(start_s, end_s, origins, destinations, unknown | also_unknown, rest)

    def _station_need(self) -> str | None:
        for side in _SIDES:
            if not self.options.stations and not self.found.has(f"{side}_lat", f"{side}_lon"):
                name = self.found.header[self.found.first(f"{side}_station")]
                return f"It has stations ({name!r}) but no coordinates. Give a station file with --stations."
        return None

    def _date_order(self, rows: Rows) -> tuple[int, str | None]:
        """Which reading holds, or what keeps that from being known."""
        examples, day_first = self._examples, self.options.day_first
        column = "Column " + " with ".join(repr(self.found.header[place]) for place in self._time_places("start"))
        readable = rows.start_s[~np.isnan(rows.start_s).all(axis=1)]
        if len(readable) < (1 - _MOST_UNREADABLE) * self._written:
            return 0, (
                f"{column} holds {examples['unreadable']!r}, which is not a date and a time. A spreadsheet may "
                "have cut it: export the file again, or name another column with --column start_time=NAME."
            )
        if len(readable) > 20 and not (np.nan_to_num(readable) % DAY_S).any():
            return (
                0,
                f"{column} has dates such as {examples['any']!r} but no time of day. "
                "Name it with --column start_time=NAME.",
            )
        proven = [order for order in _ORDERS if order in examples]
        if len(proven) == 2:
            return (
                0,
                f"{column} mixes date orders: {examples[proven[0]]!r} and {examples[proven[1]]!r}. "
                "Export it again in one.",
            )
        if day_first is not None and proven not in ([], [_ORDERS[day_first]]):
            return (
                0,
                f"{column} holds {examples[proven[0]]!r}, which {_ORDERS[day_first]} cannot read. Pass {proven[0]}.",
            )
        if day_first is not None or proven:
            return int(day_first) if day_first is not None else _ORDERS.index(proven[0]), None
        if "two-way" in examples:
            return (
                0,
                f"{column} holds {examples['two-way']!r}, which reads both ways. Pass --day-first or --month-first.",
            )
        # The starts are the same either way, so the ends follow the order that makes trips shorter.
        return int(np.nansum(np.abs(rows.end_s - rows.start_s), axis=0).argmin()), None
