"""Read any number of trip files, in any format and schema, into one list of start times and places."""

import gc
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.geo.zones import NO_ZONE, ZoneEnds
from mmdp_gym.data.stations.reading import StationIndex, Stations, read_stations
from mmdp_gym.data.tables.columns import TRIP_PATTERNS, TRIP_ROLES, ColumnFinder, is_dated, named_columns, trip_roles
from mmdp_gym.data.tables.formats import read_tables
from mmdp_gym.data.tables.sources import naming_file
from mmdp_gym.data.tables.table import ReadContext
from mmdp_gym.data.trips import plausibility
from mmdp_gym.data.trips.duplicates import find_duplicates
from mmdp_gym.data.trips.trip_table import DROP_REASONS, Options, Rows, TripTable, concatenate_fields
from mmdp_gym.errors import InputError, check_count, check_flag
from mmdp_gym.files import PathLike
from mmdp_gym.world import limits
from mmdp_gym.world.demand import DAY_S
from mmdp_gym.world.scenario import check_time_zone

_NOTEWORTHY_UNKNOWN = 0.05  # the share of trips with an unknown station that gets a note


@dataclass(frozen=True, eq=False, repr=False)
class Trips:
    """This record holds the usable trips of some files, in order of time. `read_trips` makes it.

    Parameters
    ----------
    starts : ndarray of shape (trips,)
        When each trip was requested, or else when it began, in local time as ``datetime64[ms]``.
    origins, destinations : ndarray of shape (trips, 2)
        Longitude and latitude in degrees.
    dropped : dict
        How many trips were left out, by reason.
    notes : tuple of str
        What the user should know about how the files were read.
    zones : ZoneEnds, optional
        The trips' zones, if a file of polygons placed them. ``origins`` and ``destinations`` are then the zones'
        centroids.
    durations_s : ndarray of shape (trips,), optional
        How long each ride took, in seconds, or NaN where the file does not say.
    _clock : str, optional
        For internal use: ``"UTC"`` if the files are in UTC and no time zone was given.
    _duration_source : str, optional
        For internal use: the columns that gave the durations.
    """

    starts: NDArray[np.datetime64]
    origins: NDArray[np.float64]
    destinations: NDArray[np.float64]
    dropped: dict[str, int]
    notes: tuple[str, ...]
    zones: ZoneEnds | None = None
    durations_s: NDArray[np.float32] | None = None
    _clock: str | None = None
    _duration_source: str = ""

    def __len__(self) -> int:
        return len(self.starts)

    def without(self, rows: NDArray[np.bool_], reason: str) -> Self:
        """Make a copy without some of the trips, which are counted as dropped.

        Parameters
        ----------
        rows : ndarray of bool, shape (trips,)
            True for each trip to drop.
        reason : str
            The key under which ``dropped`` counts them.

        Returns
        -------
        Trips
            The remaining trips.
        """
        dropped = dict(self.dropped)
        kept = places.drop_rows(len(self), [(reason, rows)], dropped)
        return replace(
            self,
            starts=self.starts[kept],
            origins=self.origins[kept],
            destinations=self.destinations[kept],
            dropped=dropped,
            zones=self.zones and self.zones._replace(ends=self.zones.ends[kept]),
            durations_s=None if self.durations_s is None else self.durations_s[kept],
        )

    def summary(self) -> dict[str, Any]:
        """Summarise the trips, as ``mmdp trips --json`` prints them.

        Returns
        -------
        dict
            ``trips`` is the number of usable trips, and ``rows`` includes the ``dropped`` ones. ``first_start`` and
            ``last_start`` are ISO times. ``bounds`` is west, south, east and north in degrees, and ``notes`` is a list.
        """
        points = np.vstack([self.origins, self.destinations])
        return {
            "rows": len(self) + sum(self.dropped.values()),
            "trips": len(self),
            "dropped": self.dropped,
            "first_start": str(self.starts[0].astype("datetime64[s]")),
            "last_start": str(self.starts[-1].astype("datetime64[s]")),
            "bounds": np.r_[points.min(axis=0), points.max(axis=0)].round(6).tolist(),
            "notes": list(self.notes),
        }


@dataclass
class _TripCollector:
    """The collector reads one file after another with `add`, and then joins their rows with `trips`.

    Attributes
    ----------
    parts
        The rows of each table so far.
    table_by_clock
        The name of a table in UTC under the key True, and of a table in local time under False.
    headers
        The column names of all tables, against which the user's choices are checked.
    """

    finder: ColumnFinder
    options: Options
    context: ReadContext
    parts: list[Rows] = field(default_factory=list)
    table_by_clock: dict[bool, str] = field(default_factory=dict)
    headers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    n_overlong: int = 0
    n_empty_lists: int = 0
    unknown_example: str = ""
    duration_source: str = ""

    def add(self, path: PathLike) -> None:
        """Read a file. A sheet or an archive member without trips is passed over, as long as another has trips."""
        refusals = {}
        recognised = False
        for table in read_tables(path, self.context):
            self.headers += table.header
            if table.is_empty_list:
                recognised = True
                self.n_empty_lists += 1
                continue
            reader = TripTable(self.finder.find(table.header), self.options)
            if refusal := reader.refusal():
                refusals[table.name] = (self.finder.score(table.header), refusal)
                continue
            with naming_file(table.name):
                rows = reader.read(table)
            recognised = True
            self.n_overlong += reader.n_overlong
            self.notes += reader.times.notes + reader.meanings.notes + reader.notes
            self.duration_source = reader.duration_source or self.duration_source
            self.unknown_example = reader.unknown_example or self.unknown_example
            if rows is not None:
                self.parts.append(rows)
                self.table_by_clock[reader.times.in_utc] = table.name
            elif not reader.n_overlong:
                self.notes.append(f"{table.name} has a header and no rows.")
        if not recognised:
            if not refusals:
                raise InputError("It holds no table.")
            refusal = max(refusals.values(), key=lambda pair: pair[0])[1]
            if is_dated(self.headers):
                raise refusal
            raise InputError(f"{refusal} If it has counts between zones, import it with their times as --network.")
        self.notes += [f"{name} was passed over: it has no columns of trips." for name in refusals]

    def _check_clocks(self) -> str | None:
        """Return "UTC" if the times stay in UTC for lack of a time zone. Refuse a mix of UTC and local times then."""
        if self.options.zone is not None or True not in self.table_by_clock:
            return None
        if False in self.table_by_clock:
            raise InputError(
                f"{self.table_by_clock[True]} is in UTC and {self.table_by_clock[False]} in local time. "
                "Name the local zone with --timezone, as in --timezone Europe/Oslo."
            )
        self.notes.append("Times are in UTC, and so are hours and days. Pass --timezone for local ones.")
        return "UTC"

    def trips(self, paths: list[PathLike]) -> Trips:
        """Join the tables, drop the unusable rows, and sort the rest by time. ``paths`` are for an error message."""
        clock = self._check_clocks()
        dropped = {"more cells than the header": self.n_overlong} if self.n_overlong else {}
        tables = np.repeat(np.arange(len(self.parts), dtype=np.int32), [len(part.start_s) for part in self.parts])
        rows = Rows(*concatenate_fields(self.parts)) if self.parts else None
        if rows is None or not len(kept := np.flatnonzero(_usable_rows(rows, tables, dropped))):
            emptiness = "its list is empty" if self.n_empty_lists else "there is a header and no rows"
            cause = places.listing(dropped) or emptiness
            fix = self._unknown_note() if "unknown station" in dropped else "Check the export."
            raise InputError(f"{', '.join(map(str, paths))}: No usable trip ({cause}). {fix}")
        kept, start_s = _expand_counts(rows, kept)
        origins, destinations = rows.points[kept, 0], rows.points[kept, 1]
        notes = self.notes + self._key_notes(dropped.get("unknown station", 0) / rows.n_trips.sum())
        if self.n_empty_lists:
            notes.append(f"{self.n_empty_lists:,} file(s) hold an empty list of trips.")
        notes += plausibility.rounding_notes(start_s) + plausibility.swap_notes(origins)
        starts = np.rint(start_s * 1000).astype(np.int64).astype("datetime64[ms]")
        zones = self._zones(rows.stations[kept])
        distinct = tuple(dict.fromkeys(notes))
        durations_s = rows.duration_s[kept]
        return Trips(starts, origins, destinations, dropped, distinct, zones, durations_s, clock, self.duration_source)

    def _unknown_note(self) -> str:
        listing = "network" if self.options.stations is None else "station file"
        return f"The {listing} lacks ids such as {self.unknown_example}. Give the one of these trips' city and year."

    def _key_notes(self, unknown_share: float) -> list[str]:
        """Say which columns were matched with the station file or the network, and whether many ids were unknown."""
        notes = [self._unknown_note()] if unknown_share > _NOTEWORTHY_UNKNOWN else []
        for source, index in [("the station file's", self.options.stations), ("the network's", self.options.nodes)]:
            if index and index.matched_columns:
                pairs = (f"{column!r} as {source} {key!r}" for column, key in index.matched_columns.items())
                notes.append(f"Read {', and '.join(pairs)}.")
        return notes

    def _zones(self, stations: NDArray[np.int32]) -> ZoneEnds | None:
        """Return the zones among the trips' (trips, 2) ``stations``, or None if no trip starts or ends in a polygon."""
        shapes = np.array(self.options.stations.shapes if self.options.stations else [], object)
        in_zone = np.isin(stations, np.flatnonzero(shapes.astype(bool)))
        return ZoneEnds(shapes, np.where(in_zone, stations, NO_ZONE)) if in_zone.any() else None


def _expand_counts(rows: Rows, kept: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return the row and the time of each trip, in order of time.

    A row that counts several trips is repeated, and its trips get random times within its period. The rows are sorted
    before the draw, so that their order in the file does not matter.
    """
    if rows.period_s.any():
        check_count("The number of trips that the counts add up to", int(rows.n_trips[kept].sum()), 1, limits.MAX_ROWS)
        kept = kept[np.lexsort((*rows.points[kept].reshape(-1, 4).T, rows.request_s[kept]))]
        kept = np.repeat(kept, rows.n_trips[kept])
    times_s = rows.request_s[kept] + rows.period_s[kept] * np.random.default_rng(0).random(len(kept))
    order = np.argsort(times_s, kind="stable")
    return kept[order], times_s[order]


def _ends_before_start(rows: Rows) -> NDArray[np.bool_]:
    """Mark the trips that end before they start.

    Clocks go back an hour early on a Sunday, so up to an hour is forgiven before 4 a.m. on Sundays. An end at exactly
    midnight is forgiven too, because the cell may hold a date alone.
    """
    hour_of_week = (rows.start_s / 3600 - 3 * 24) % (7 * 24)  # 1970 began on a Thursday
    clocks_went_back = (hour_of_week < 4) & (rows.start_s - rows.end_s < 3600)
    return (rows.end_s < rows.start_s) & ~clocks_went_back & (rows.end_s % DAY_S != 0)


def _usable_rows(rows: Rows, tables: NDArray[np.int32], dropped: dict[str, int]) -> NDArray[np.bool_]:
    """Mark the usable rows, and count the trips of the others in ``dropped``. ``tables`` is each row's table."""
    at_origin, at_destination = (places.position_faults(rows.points[:, end]) for end in (0, 1))
    reasons = [
        ("no start time", np.isnan(rows.request_s)),
        *((reason, rows.fault == fault) for fault, reason in DROP_REASONS.items()),
        *((reason, at_origin[reason] | at_destination[reason]) for reason in at_origin),
        ("ends before it starts", _ends_before_start(rows)),
    ]
    usable = places.drop_rows(len(tables), reasons, dropped, rows.n_trips)
    is_duplicate = find_duplicates(rows, tables, usable)
    return usable & places.drop_rows(len(tables), [("duplicate", is_duplicate)], dropped, rows.n_trips)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector. Millions of short-lived rows would trigger it often, and they form no cycles."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def read_trips(
    files: PathLike | Iterable[PathLike],
    stations: PathLike | Stations | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> Trips:
    """Read trips from CSV (also zipped or gzipped), Parquet, xlsx, MDS JSON or GeoJSON.

    Columns are recognised by their meaning. Unusable rows and duplicates are dropped and counted.

    Parameters
    ----------
    files : str, Path, or an iterable of them
        The trip files, with at most 30 million rows together. Their formats and columns may differ.
    stations : str, Path or Stations, optional
        A file of stations, zones or nodes, for trips that have ids or names in place of coordinates.
    columns : mapping, optional
        The column for each role that is not recognised, such as ``{"start_time": "Lähtö"}``. The name ``"none"`` gives
        a role no column. ``docs/importing.md`` lists the roles.
    crs : str, optional
        The projection of coordinates that are not degrees, such as ``"EPSG:3857"``.
    timezone : str, optional
        The local zone, such as ``"Europe/Oslo"``, for times that are in UTC or carry an offset.
    day_first : bool, optional
        Whether the day comes first in a date such as 10/01/2016. It is needed where no date in a file shows the order.
    encoding : str, optional
        The code page of a file that is not Unicode. By default it is detected.

    Returns
    -------
    Trips
        The usable trips in order of time, with the counts of the dropped ones and notes on the reading.

    Raises
    ------
    InputError
        If a file cannot be read, a needed column is missing or ambiguous, a file leaves open something that an option
        must settle, or no trip is usable.
    """
    if stations is not None and not isinstance(stations, Stations):
        stations = read_stations(stations, columns=columns, crs=crs, encoding=encoding)
    return collect_trips(
        files, stations, None, columns=columns, crs=crs, timezone=timezone, day_first=day_first, encoding=encoding
    )


def collect_trips(
    files: PathLike | Iterable[PathLike], stations: Stations | None, nodes: Stations | None, **given: Any
) -> Trips:
    """Read trips as `read_trips` does, with the options ``given``. The trips may also name a network's ``nodes``."""
    station_index, node_index = (None if listed is None else StationIndex(listed) for listed in (stations, nodes))
    zone = None if given.get("timezone") is None else check_time_zone(given["timezone"])
    day_first = given.get("day_first")
    if day_first is not None:
        day_first = check_flag("day_first", day_first)
    options = Options(station_index, node_index, given.get("crs"), zone, day_first)
    finder = ColumnFinder(trip_roles, named_columns(given.get("columns"), TRIP_ROLES), TRIP_PATTERNS)
    collector = _TripCollector(finder, options, ReadContext(finder.score, limits.MAX_ROWS, given.get("encoding")))
    collector.notes += stations._notes if stations else ()
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    for path in paths:
        with naming_file(path), _no_garbage_collection():
            collector.add(path)
    finder.check_named(collector.headers)
    return collector.trips(paths)
