"""One table of trips as arrays. Its places are settled once all its rows are read."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.stations.keys import UNKNOWN, KeyColumn
from mmdp_gym.data.stations.reading import Gazetteer
from mmdp_gym.data.tables.columns import Found, plain
from mmdp_gym.data.tables.table import Chunk, Table
from mmdp_gym.data.trips.row_meanings import RowMeanings
from mmdp_gym.data.trips.time_columns import TimeColumns
from mmdp_gym.errors import InputError

NO_ID = 0
_SIDES = ("start", "end")
_OWN_MOVE, _UNKNOWN_STATION, _UNPLACED_STATION = range(1, 4)
FAULTS = {
    _OWN_MOVE: "the operator's own move",
    _UNKNOWN_STATION: "unknown station",
    _UNPLACED_STATION: "station has no position",
}
_ROUNDED_S = 900  # times that are rounded so far give no duration


class Options(NamedTuple):
    stations: Gazetteer | None
    nodes: Gazetteer | None  # the network's, for requests that name them
    crs: str | None
    zone: ZoneInfo | None
    day_first: bool | None


class Rows(NamedTuple):
    """Times are local seconds since 1970, and places are degrees. What could not be read is NaN."""

    start_s: NDArray[np.float64]
    end_s: NDArray[np.float64]
    points: NDArray[np.float64]  # (rows, 2, 2): the origin and the destination
    stations: NDArray[np.int32]  # (rows, 2) where the station file placed an end: its place there, or else UNKNOWN
    fault: NDArray[np.int8]  # 0, or a key of FAULTS
    ride: NDArray[np.int64]  # a hash of the ride's id, or NO_ID
    rest: NDArray[np.int64]  # a hash of the other cells, which tell two trips at one time and place apart
    request_s: NDArray[np.float64]  # when the ride was asked for, which is often not known apart from its start
    duration_s: NDArray[np.float32]
    n_trips: NDArray[np.int32]
    period_s: NDArray[np.int32]  # over which a row's trips are spread


def joined(parts: list[Rows]) -> Rows:
    """Empties ``parts``, column by column, so that the rows are never held twice."""
    columns = [list(column) for column in zip(*parts, strict=True)]
    parts.clear()
    return Rows(*(np.concatenate(columns.pop(0)) for _ in Rows._fields))


def _with_nodes(found: Found) -> tuple[Found, bool]:
    """Columns such as ``start`` and ``from_node`` are places if nothing else is, and there is another start time."""
    recast = found
    for side in _SIDES:
        if f"{side}_node" not in found or found.has(f"{side}_lat", f"{side}_lon") or f"{side}_station" in found:
            return found, False
        recast = recast.recast(found.first(f"{side}_node"), f"{side}_station")
    return (recast, True) if "start_time" in recast or "start_date" in recast else (found, False)


class TripTable:
    def __init__(self, found: Found, options: Options) -> None:
        self.found, self.by_node = _with_nodes(found)
        self._crs = options.crs
        self.gazetteer = options.stations or (options.nodes if self.by_node else None)
        self.times = TimeColumns(self.found, options.zone, options.day_first)
        self.meanings = RowMeanings(self.found)
        self._by_line = "route" in self.found and not any(map(self._has_place, _SIDES))
        self.overlong = 0
        self.unknown_example = ""
        self._wkt: dict[str, int] = {}  # each side's column of WKT points
        # For each column that may name stations: its distinct cells with their numbers, and each chunk's numbers.
        self._keys: dict[int, tuple[dict[str, int], list[Any]]] = {
            place: ({}, []) for side in _SIDES for place in self.found.rivals(f"{side}_station") if self.gazetteer
        }

    def _has_place(self, side: str) -> bool:
        return self.found.has(f"{side}_lat", f"{side}_lon") or f"{side}_station" in self.found

    @cached_property
    def _request_place(self) -> int | None:
        """The column of the requests' times, if it is another than the start's and the user has not chosen that."""
        found = self.found
        is_overruled = found.is_chosen("start_time") and not found.is_chosen("request_time")
        own = set(self.times.places("request")) - set(self.times.places("start"))
        return None if is_overruled or not own else max(own)

    def refusal(self) -> InputError | None:
        """Why these columns are not those of trips."""
        found = self.found
        if "start_time" not in found and "start_date" not in found:
            if "count" in found:
                return InputError(
                    f"{found.header[found.first('count')]!r} counts trips, but the counts have no times. "
                    f"Export them by date and hour. {found.listing()}"
                )
            return found.missing("start_time")
        for side in _SIDES:
            if self._has_place(side) or self._by_line:
                continue
            if f"{side}_lat" in found or f"{side}_lon" in found:
                return found.missing(f"{side}_lon" if f"{side}_lat" in found else f"{side}_lat")
            return InputError(
                f"No column says where trips {side}. For ids of stations, zones or nodes, name it with --column "
                f"{side}_station=NAME and give their file with --stations. For coordinates, name {side}_lat and "
                f"{side}_lon. {found.listing()}"
            )
        return None

    def read(self, table: Table) -> Rows | None:
        """None for a table without rows."""
        chunks = [self._read_chunk(chunk) for chunk in table.chunks if self._count(chunk)]
        if not chunks:
            return None
        rows = joined(chunks)
        needs = self._station_needs()
        order = 0
        try:
            order = self.times.settle(rows.start_s, rows.end_s)
        except InputError as fault:
            needs.append(str(fault))
        if needs:
            raise InputError(" ".join(needs))
        points = places.to_degrees(rows.points.reshape(-1, 2), self._crs, table.crs).reshape(-1, 2, 2)
        rows = self._with_times(rows, order)._replace(points=points)
        for end, side in enumerate(_SIDES):
            self._fill_from_stations(rows, end, side)
        return rows

    def _with_times(self, rows: Rows, order: int) -> Rows:
        """One of the three readings of each time, and what follows from it."""
        start_s = rows.start_s[:, order].copy()
        end_s = rows.end_s[:, order].copy()
        request_s = start_s
        if self._request_place is not None:
            request_s = self.meanings.asked_s(start_s, rows.request_s[:, order], self.found.header[self._request_place])
            start_s = np.where(np.isnan(start_s), request_s, start_s)
        n_trips, period_s = self.meanings.counts(request_s)
        duration_s = rows.duration_s
        if not period_s and (np.nan_to_num(end_s) % _ROUNDED_S).any():
            duration_s = (end_s - start_s).astype(np.float32)
        periods_s = np.full(len(n_trips), period_s, np.int32)
        rows = rows._replace(start_s=start_s, end_s=end_s, request_s=request_s, duration_s=duration_s)
        return rows._replace(n_trips=n_trips, period_s=periods_s)

    def _count(self, chunk: Chunk) -> int:
        self.overlong += chunk.overlong
        return len(chunk.columns[0])

    def _has_points(self, side: str) -> bool:
        return self.found.has(f"{side}_lat", f"{side}_lon") or side in self._wkt or self._by_line

    def _points(self, chunk: Chunk, side: str) -> NDArray[np.float64]:
        found = self.found
        if found.has(f"{side}_lat", f"{side}_lon"):
            return places.read_points(chunk.columns[found[f"{side}_lon"]], chunk.columns[found[f"{side}_lat"]])
        if self._by_line:
            lines = chunk.columns[found.first("route")]
            if not places.LINE.search(next(filter(str.strip, lines), "LINESTRING")):
                raise InputError(
                    f"{found.header[found.first('route')]!r} holds no lines, and no other column says where trips "
                    f"start and end. Export both ends of each trip. {found.listing()}"
                )
            return places.read_line_ends(lines, -_SIDES.index(side))
        for place in range(len(chunk.columns)) if side not in self._wkt else ():
            example = next(filter(str.strip, chunk.columns[place]), "")
            if places.WKT_POINT.match(example) and found.could_be(place, f"{side}_station", f"{side}_node"):
                self._wkt[side] = place
        return places.read_wkt_points(chunk.columns[self._wkt[side]]) if side in self._wkt else self._nowhere(chunk)

    @staticmethod
    def _nowhere(chunk: Chunk) -> NDArray[np.float64]:
        return np.full((len(chunk.columns[0]), 2), np.nan)

    def _hashes(self, chunk: Chunk) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Of the ride's id, and of the cells that are neither times, points nor a dataframe's row numbers."""
        header = self.found.header
        id_place = self.found.certain("ride_id")
        n_rows = len(chunk.columns[0])
        axes = [f"{side}_{axis}" for side in _SIDES for axis in ("lat", "lon")]
        used = {*self.times.places("start"), *self.times.places("end")}
        used |= {self.found.first(role) for role in axes if role in self.found}
        used |= {place for place, name in enumerate(header) if re.fullmatch(r"|unnamed: ?\d+|index", plain(name))}
        others = sorted(set(range(len(header))) - used, key=lambda place: plain(header[place]))
        cells: Any = zip([""] * n_rows, *(chunk.columns[place] for place in others), strict=True)
        ids: Sequence[str] = [""] * n_rows if id_place is None else chunk.columns[id_place]
        rides = (hash(key) if (key := cell.strip().removesuffix(".0")) else NO_ID for cell in ids)
        return np.fromiter(rides, np.int64), np.fromiter(map(hash, cells), np.int64)

    def _read_chunk(self, chunk: Chunk) -> Rows:
        for place, (numbers, codes) in self._keys.items():
            codes.append(np.array([numbers.setdefault(cell, len(numbers)) for cell in chunk.columns[place]], np.int32))
        points = np.stack([self._points(chunk, side) for side in _SIDES], axis=1)
        start_s, end_s = (self.times.read(chunk, side) for side in _SIDES)
        stations = np.full((len(points), 2), UNKNOWN, np.int32)
        faults = np.where(self.meanings.read(chunk), _OWN_MOVE, 0).astype(np.int8)
        request_s = start_s[:0] if self._request_place is None else self.times.read(chunk, "request")
        duration_s = self.meanings.stated_durations_s(chunk).astype(np.float32)
        later = np.zeros(0, np.int32)  # what only the whole table settles
        return Rows(start_s, end_s, points, stations, faults, *self._hashes(chunk), request_s, duration_s, later, later)

    def _fill_from_stations(self, rows: Rows, end: int, side: str) -> None:
        """Coordinates come first. The station file fills in where they are missing."""
        absent = np.isnan(rows.points[:, end]).any(axis=1)
        columns = [
            KeyColumn(self.found.header[place], list(self._keys[place][0]), np.concatenate(self._keys[place][1]))
            for place in self.found.rivals(f"{side}_station")
            if place in self._keys and place not in self._wkt.values()
        ]
        if not (self.gazetteer and columns and absent.any()):
            return
        rows.stations[:, end] = self.gazetteer.find(columns, rows.points[:, end])
        rows.points[absent, end] = self.gazetteer.points(rows.stations[absent, end])
        if not self._has_points(side):
            name, distinct, codes = columns[0]
            unknown = (rows.stations[:, end] == UNKNOWN) & np.array([bool(cell.strip()) for cell in distinct])[codes]
            unplaced = unknown & np.array([self.gazetteer.is_unplaced(cell) for cell in distinct])[codes]
            unknown &= ~unplaced
            rows.fault[unplaced & (rows.fault == 0)] = _UNPLACED_STATION
            rows.fault[unknown & (rows.fault != _OWN_MOVE)] = _UNKNOWN_STATION
            if unknown.any():
                self.unknown_example = f"{distinct[np.bincount(codes[unknown]).argmax()][:40]!r} in {name!r}"

    def _station_needs(self) -> list[str]:
        for side in _SIDES:
            if not self.gazetteer and not self._has_points(side):
                name = self.found.header[self.found.first(f"{side}_station")]
                kind, other = (
                    ("nodes", ", or import with their --network") if self.by_node else ("stations or zones", "")
                )
                return [f"It has ids of {kind} ({name!r}) but no coordinates. Give their file with --stations{other}."]
        return []
