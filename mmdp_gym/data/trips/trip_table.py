"""Read one table of trips into arrays.

A table is read in two steps. First each chunk is parsed as far as its own rows allow. Then whatever needs all the rows
is decided: the order of dates, the projection, the counts, and the station file's key. A ``side`` is ``"start"`` or
``"end"``.
"""

import re
import sys
from functools import cached_property
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.stations.keys import UNKNOWN, KeyColumn
from mmdp_gym.data.stations.reading import StationIndex
from mmdp_gym.data.tables.columns import ColumnRoles, folded, parse_name
from mmdp_gym.data.tables.table import Chunk, Table
from mmdp_gym.data.trips.column_choice import ColumnChooser
from mmdp_gym.data.trips.durations import choose_durations, elapsed_durations, stated_durations
from mmdp_gym.data.trips.row_meanings import RowMeanings
from mmdp_gym.data.trips.time_columns import TimeColumns
from mmdp_gym.errors import InputError

NO_ID = 0
_SIDES = ("start", "end")
_OWN_MOVE, _UNKNOWN_STATION, _UNPLACED_STATION = range(1, 4)
DROP_REASONS = {
    _OWN_MOVE: "the operator's own move",
    _UNKNOWN_STATION: "unknown station",
    _UNPLACED_STATION: "station has no position",
}


class Options(NamedTuple):
    """These are the options that every trip table of one call shares.

    Attributes
    ----------
    stations, nodes
        The station file and the network's nodes, for trips that have ids in place of coordinates.
    crs, zone, day_first
        The user's projection, time zone and date order.
    """

    stations: StationIndex | None
    nodes: StationIndex | None
    crs: str | None
    zone: ZoneInfo | None
    day_first: bool | None


class Rows(NamedTuple):
    """This record holds the rows of trip tables, usable or not, with one entry for each row in every array.

    Times are local seconds since 1970, and points are degrees. Whatever could not be read is NaN.

    Attributes
    ----------
    start_s, end_s, request_s
        The times of the pickup, the drop-off and the request. The request's is the pickup's if it is not known.
    points
        The origin and the destination, as (rows, 2, 2).
    stations
        For the origin and the destination, as (rows, 2), the entry of the `StationIndex` that gave the point, or
        `UNKNOWN`.
    fault
        A key of `DROP_REASONS`, or 0.
    ride_hash, other_cells_hash
        Hashes of the ride's id (or `NO_ID`), and of the cells that tell two trips at one time and place apart.
    n_trips, period_s
        How many trips the row stands for, and the period over which they are spread, which is 0 for a single trip.
    """

    start_s: NDArray[np.float64]
    end_s: NDArray[np.float64]
    request_s: NDArray[np.float64]
    duration_s: NDArray[np.float32]
    points: NDArray[np.float64]
    fault: NDArray[np.int8]
    ride_hash: NDArray[np.int64]
    other_cells_hash: NDArray[np.int64]
    stations: NDArray[np.int32]
    n_trips: NDArray[np.int32]
    period_s: NDArray[np.int32]


def concatenate_fields(parts: list[Any]) -> list[NDArray[Any]]:
    """Concatenate tuples of arrays field by field. This empties ``parts``, so that the rows are never held twice."""
    fields = list(zip(*parts, strict=True))
    parts.clear()
    return [np.concatenate(fields.pop(0)) for _ in range(len(fields))]


def _with_node_columns(roles: ColumnRoles) -> tuple[ColumnRoles, bool]:
    """Treat columns such as ``start`` and ``from_node`` as station columns, and tell whether that was done.

    It is done if no other column gives a place, and some other column gives the start time. Where two
    names tie, both are kept, and the one whose cells match the nodes is used.
    """
    recast = roles
    for side in _SIDES:
        if f"{side}_node" not in roles or roles.has(f"{side}_lat", f"{side}_lon") or f"{side}_station" in roles:
            return roles, False
        recast = recast.with_role(roles.tied(f"{side}_node"), f"{side}_station")
    return (recast, True) if "start_time" in recast or "start_date" in recast else (roles, False)


class TripTable:
    """This class reads one table of trips. Check `refusal` first, and then call `read` once.

    Attributes
    ----------
    times, meanings
        The readers of the times and of the rows' meanings, which hold their own notes afterwards.
    notes
        The notes on the choice of columns and on the durations.
    duration_source
        The columns that gave the rides' durations, for messages.
    n_overlong
        How many rows had more cells than the header.
    unknown_example
        The most frequent id that the station file lacks, with its column, for messages.
    _wkt_columns
        The column of WKT points of each side that has one.
    _keys
        For each column that may name stations: a code for each distinct cell, and the codes of each chunk's rows.
    """

    def __init__(self, roles: ColumnRoles, options: Options) -> None:
        self._roles, self._by_node = _with_node_columns(roles)
        self._by_route = "route" in self._roles and not any(map(self._has_place, _SIDES))
        self._crs = options.crs
        self._index = options.stations or (options.nodes if self._by_node else None)
        self.times = TimeColumns(self._roles, options.zone, options.day_first)
        self.meanings = RowMeanings(self._roles)
        self.notes: list[str] = []
        self.duration_source = ""
        self._duration_cells: list[str] = []
        self.n_overlong = 0
        self.unknown_example = ""
        self._wkt_columns: dict[str, int] = {}
        self._keys: dict[int, tuple[dict[str, int], list[NDArray[np.int32]]]] = {
            column: ({}, []) for side in _SIDES for column in self._roles.candidates(f"{side}_station") if self._index
        }

    def _has_place(self, side: str) -> bool:
        """Tell whether the header has coordinates or a station for this side."""
        return self._roles.has(f"{side}_lat", f"{side}_lon") or f"{side}_station" in self._roles

    def _has_points(self, side: str) -> bool:
        """Tell whether the table gives this side's points without a station file. WKT is only seen by reading it."""
        return self._roles.has(f"{side}_lat", f"{side}_lon") or side in self._wkt_columns or self._by_route

    @cached_property
    def _request_column(self) -> int | None:
        """This is the column of request times, if it differs from the start's and the user did not name the start's."""
        is_overruled = self._roles.is_named_by_user("start_time") and not self._roles.is_named_by_user("request_time")
        columns = set(self.times.columns("request")) - set(self.times.columns("start"))
        return None if is_overruled or not columns else max(columns)

    def refusal(self) -> InputError | None:
        """Return the error that says why the header is not that of trips, or None if it is."""
        roles = self._roles
        if "start_time" not in roles and "start_date" not in roles:
            if "count" in roles:
                return InputError(
                    f"{roles.header[roles.best('count')]!r} counts trips, but the counts have no times. "
                    f"Export them by date and hour. {roles.listing()}"
                )
            return roles.missing_error("start_time")
        for side in _SIDES:
            if self._has_place(side) or self._by_route:
                continue
            if f"{side}_lat" in roles or f"{side}_lon" in roles:
                return roles.missing_error(f"{side}_lon" if f"{side}_lat" in roles else f"{side}_lat")
            return InputError(
                f"No column says where trips {side}. For ids of stations, zones or nodes, name it with --column "
                f"{side}_station=NAME and give their file with --stations. For coordinates, name {side}_lat and "
                f"{side}_lon. {roles.listing()}"
            )
        return None

    def read(self, table: Table) -> Rows | None:
        """Read all the table's rows. The result is None if it has none."""
        chunks: list[tuple[NDArray[Any], ...]] = []
        for chunk in table.chunks:
            self.n_overlong += chunk.n_overlong
            if chunk.n_rows:
                if not chunks:
                    self._choose_columns(chunk)
                chunks.append(self._parse_chunk(chunk))
        if not chunks:
            return None
        rows = self._make_rows(chunks, table.crs)
        for side in _SIDES:
            self._fill_from_stations(rows, side)
        self._fill_durations(rows)
        return rows

    def _choose_columns(self, first_chunk: Chunk) -> None:
        chooser = ColumnChooser(self._roles, first_chunk, self.times.zone)
        chooser.choose()
        self._roles = self.times.roles = chooser.roles
        self.notes += chooser.notes

    def _fill_durations(self, rows: Rows) -> None:
        """Fill in the durations. A stated one is preferred if the user named it, or if the start is only a request."""
        roles = self._roles
        start, end = (roles.header[(self.times.columns(side) or [0])[-1]] for side in _SIDES)
        elapsed = stated = None
        if not rows.period_s.any():
            elapsed = elapsed_durations(rows.start_s, rows.end_s, f"{start!r} to {end!r}")
        if "duration" in roles:
            title = roles.header[roles.best("duration")]
            stated = stated_durations(title, self._duration_cells, rows.end_s - rows.start_s, rows.points)
        is_request = parse_name(start)[0] & {"request", "start"} == {"request"}
        if chosen := choose_durations(elapsed, stated, is_request or roles.is_named_by_user("duration")):
            rows.duration_s[:] = chosen.seconds
            self.duration_source = chosen.source
            self.notes += chosen.notes
            if is_request and chosen is elapsed:
                self.notes.append(f"Rides last from {chosen.source}, so their durations include the wait.")

    def _parse_chunk(self, chunk: Chunk) -> tuple[NDArray[Any], ...]:
        """Parse the times, points, faults and hashes. Each time still has three readings, and points are as written."""
        for column, (code_of, codes) in self._keys.items():
            codes.append(np.array([code_of.setdefault(cell, len(code_of)) for cell in chunk.columns[column]], np.int32))
        points = np.stack([self._read_points(chunk, side) for side in _SIDES], axis=1)
        start_s, end_s = (self.times.read(chunk, side) for side in _SIDES)
        fault = np.where(self.meanings.read(chunk), _OWN_MOVE, 0).astype(np.int8)
        request_s = np.empty((0, 3)) if self._request_column is None else self.times.read(chunk, "request")
        if "duration" in self._roles:
            self._duration_cells += map(sys.intern, chunk.columns[self._roles.best("duration")])  # few are distinct
        return start_s, end_s, request_s, points, fault, *self._hashes(chunk)

    def _read_points(self, chunk: Chunk, side: str) -> NDArray[np.float64]:
        """Read a side's points from coordinates, from the ends of routes or from WKT. Without those, return NaN."""
        roles = self._roles
        if roles.has(f"{side}_lat", f"{side}_lon"):
            return places.read_points(*(chunk.columns[roles.unambiguous(f"{side}_{axis}")] for axis in ("lon", "lat")))
        if self._by_route:
            lines = chunk.columns[roles.best("route")]
            if not places.LINE.search(next(filter(str.strip, lines), "LINESTRING")):
                raise InputError(
                    f"{roles.header[roles.best('route')]!r} holds no lines, and no other column says where trips "
                    f"start and end. Export both ends of each trip. {roles.listing()}"
                )
            return places.read_line_ends(lines, 0 if side == "start" else -1)
        if side not in self._wkt_columns:
            for column, cells in enumerate(chunk.columns):
                example = next(filter(str.strip, cells), "")
                if places.WKT_POINT.match(example) and roles.could_be(column, f"{side}_station", f"{side}_node"):
                    self._wkt_columns[side] = column
        if side in self._wkt_columns:
            return places.read_wkt_points(chunk.columns[self._wkt_columns[side]])
        return np.full((chunk.n_rows, 2), np.nan)

    def _hashes(self, chunk: Chunk) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Hash each row's ride id, and its cells that are neither times, coordinates nor a dataframe's row numbers."""
        roles = self._roles
        names = list(map(folded, roles.header))
        axes = [f"{side}_{axis}" for side in _SIDES for axis in ("lat", "lon")]
        skipped = {*self.times.columns("start"), *self.times.columns("end")}
        skipped |= {roles.best(role) for role in axes if role in roles}
        skipped |= {column for column, name in enumerate(names) if re.fullmatch(r"|unnamed: ?\d+|index", name)}
        others = sorted(set(range(len(names))) - skipped, key=names.__getitem__)
        blank = [""] * chunk.n_rows
        other_cells = zip(blank, *(chunk.columns[column] for column in others), strict=True)
        ids = chunk.columns[roles.best("ride_id")] if roles.is_understood("ride_id") else blank
        ride_hashes = (hash(key) if (key := cell.strip().removesuffix(".0")) else NO_ID for cell in ids)
        return np.fromiter(ride_hashes, np.int64), np.fromiter(map(hash, other_cells), np.int64)

    def _make_rows(self, chunks: list[tuple[NDArray[Any], ...]], stated_crs: str | None) -> Rows:
        """Join the parsed chunks, keep the right reading of each time, and convert the points to degrees."""
        start_s, end_s, request_s, points, fault, ride, other = concatenate_fields(chunks)
        reading = self._check_and_choose_reading(start_s, end_s)
        points = places.to_degrees(points.reshape(-1, 2), self._crs, stated_crs).reshape(-1, 2, 2)
        start_s, end_s = start_s[:, reading].copy(), end_s[:, reading].copy()
        if self._request_column is None:
            request_s = start_s
        else:
            title = self._roles.header[self._request_column]
            request_s = self.meanings.request_times_s(start_s, request_s[:, reading], title)
            start_s = np.where(np.isnan(start_s), request_s, start_s)
        n_trips, period_s = self.meanings.counts(request_s)
        duration_s = np.full(len(points), np.nan, np.float32)
        stations = np.full((len(points), 2), UNKNOWN, np.int32)
        periods_s = np.full(len(points), period_s, np.int32)
        return Rows(start_s, end_s, request_s, duration_s, points, fault, ride, other, stations, n_trips, periods_s)

    def _check_and_choose_reading(self, start_s: NDArray[np.float64], end_s: NDArray[np.float64]) -> int:
        """Choose the reading of the times. One error names both a missing station file and any fault of the times."""
        faults = []
        if not self._index and (sides := [side for side in _SIDES if not self._has_points(side)]):
            name = self._roles.header[self._roles.best(f"{sides[0]}_station")]
            kind, other = ("nodes", ", or import with their --network") if self._by_node else ("stations or zones", "")
            faults = [f"It has ids of {kind} ({name!r}) but no coordinates. Give their file with --stations{other}."]
        try:
            reading = self.times.choose_reading(start_s, end_s)
        except InputError as error:
            faults.append(str(error))
        if faults:
            raise InputError(" ".join(faults))
        return reading

    def _fill_from_stations(self, rows: Rows, side: str) -> None:
        """Fill in a side's missing points from the station file, and mark the rows whose station cannot be placed."""
        end = _SIDES.index(side)
        absent = np.isnan(rows.points[:, end]).any(axis=1)
        columns = [
            KeyColumn(self._roles.header[column], list(self._keys[column][0]), np.concatenate(self._keys[column][1]))
            for column in self._roles.candidates(f"{side}_station")
            if column in self._keys and column not in self._wkt_columns.values()
        ]
        if not (self._index and columns and absent.any()):
            return
        rows.stations[:, end] = self._index.find(columns, rows.points[:, end])
        rows.points[absent, end] = self._index.points(rows.stations[absent, end])
        if not self._has_points(side):
            name, distinct, codes = columns[0]
            unknown = (rows.stations[:, end] == UNKNOWN) & np.array([bool(cell.strip()) for cell in distinct])[codes]
            unplaced = unknown & np.array([self._index.is_unplaced(cell) for cell in distinct])[codes]
            unknown &= ~unplaced
            rows.fault[unplaced & (rows.fault == 0)] = _UNPLACED_STATION
            rows.fault[unknown & (rows.fault != _OWN_MOVE)] = _UNKNOWN_STATION
            if unknown.any():
                self.unknown_example = f"{distinct[np.bincount(codes[unknown]).argmax()][:40]!r} in {name!r}"
