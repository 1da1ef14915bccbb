"""Trip files: any number, in any format and schema, to one list of start times and places."""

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
from mmdp_gym.data.stations.reading import Gazetteer, Stations, read_stations
from mmdp_gym.data.tables.columns import TRIP_PATTERNS, TRIP_ROLES, Columns, check_named, named_columns, trip_roles
from mmdp_gym.data.tables.formats import read_tables
from mmdp_gym.data.tables.sources import reading
from mmdp_gym.data.tables.table import Wanted
from mmdp_gym.data.trips import plausibility
from mmdp_gym.data.trips.duplicates import repeated
from mmdp_gym.data.trips.times import time_zone
from mmdp_gym.data.trips.trip_table import FAULTS, Options, Rows, TripTable, joined
from mmdp_gym.errors import InputError, check_count
from mmdp_gym.files import PathLike
from mmdp_gym.world import limits
from mmdp_gym.world.demand import DAY_S

_NOTEWORTHY = 0.05  # of the rows, with an unknown station


@dataclass(frozen=True, eq=False, repr=False)
class Trips:
    """Usable trips, in order of time. The rows read are these and the dropped ones.

    Attributes
    ----------
    starts
        Local times, as ``datetime64[ms]``.
    origins, destinations
        (trips, 2) longitude and latitude.
    dropped
        How many rows were left out, by reason.
    notes
        What the user should know of how the files were read.
    zones
        If a file of polygons placed the trips: their zones. ``origins`` and ``destinations`` are then the centres.
    durations_s
        How long each ride took. NaN where the file does not say.
    """

    starts: NDArray[np.datetime64]
    origins: NDArray[np.float64]
    destinations: NDArray[np.float64]
    dropped: dict[str, int]
    notes: tuple[str, ...]
    zones: ZoneEnds | None = None
    durations_s: NDArray[np.float32] | None = None
    _clock: str | None = None  # "UTC", where the files' own times are

    def __len__(self) -> int:
        return len(self.starts)

    def without(self, rows: NDArray[np.bool_], reason: str) -> Self:
        """These trips less some, which are counted as dropped."""
        dropped = dict(self.dropped)
        kept = places.sift(len(self), [(reason, rows)], dropped)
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
        """What ``mmdp trips --json`` prints. ``bounds`` is west, south, east and north."""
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
class _Collection:
    """The tables read so far."""

    finder: Columns
    options: Options
    wanted: Wanted
    parts: list[Rows] = field(default_factory=list)
    clocks: dict[bool, str] = field(default_factory=dict)  # a table in UTC, and one in local time
    headers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    overlong: int = 0
    empty_lists: int = 0
    unknown_example: str = ""

    def add(self, path: PathLike) -> None:
        """A sheet or a member of an archive that holds no trips is passed over, if another does."""
        refusals = {}
        recognised = False
        for table in read_tables(path, self.wanted):
            self.headers += table.header
            if table.is_empty_list:
                recognised = True
                self.empty_lists += 1
                continue
            reader = TripTable(self.finder.find(table.header), self.options)
            if refusal := reader.refusal():
                refusals[table.name] = (self.finder.score(table.header), refusal)
                continue
            with reading(table.name):
                rows = reader.read(table)
                recognised = True
            self.overlong += reader.overlong
            self.notes += reader.times.notes + reader.meanings.notes
            self.unknown_example = reader.unknown_example or self.unknown_example
            if rows is not None:
                self.parts.append(rows)
                self.clocks[reader.times.in_utc] = table.name
            elif not reader.overlong:
                self.notes.append(f"{table.name} has a header and no rows.")
        if not recognised:
            _, likeliest = max(
                refusals.values(), key=lambda pair: pair[0], default=(0, InputError("It holds no table."))
            )
            raise likeliest
        self.notes += [f"{name} was passed over: it has no columns of trips." for name in refusals]

    def check_clocks(self) -> None:
        if self.options.zone is None and len(self.clocks) == 2:
            raise InputError(
                f"{self.clocks[True]} is in UTC and {self.clocks[False]} in local time. "
                "Name the local zone with --timezone, as in --timezone Europe/Oslo."
            )
        if self.options.zone is None and True in self.clocks:
            self.notes.append("Times are in UTC, and so are hours and days. Pass --timezone for local ones.")

    def trips(self, paths: list[PathLike]) -> Trips:
        dropped = {"more cells than the header": self.overlong} if self.overlong else {}
        tables = np.repeat(np.arange(len(self.parts), dtype=np.int32), [len(part.rest) for part in self.parts])
        rows = joined(self.parts) if self.parts else None
        if rows is None or not len(kept := np.flatnonzero(_sift(rows, tables, dropped))):
            cause = places.listing(dropped) or (
                "its list is empty" if self.empty_lists else "there is a header and no rows"
            )
            fix = self._unknown_note() if "unknown station" in dropped else "Check the export."
            raise InputError(f"{', '.join(map(str, paths))}: No usable trip ({cause}). {fix}")
        kept, start_s = _one_by_one(rows, kept)
        origins = rows.points[kept, 0]
        destinations = rows.points[kept, 1]
        notes = self.notes + self._key_notes(dropped.get("unknown station", 0) / rows.n_trips.sum())
        if self.empty_lists:
            notes.append(f"{self.empty_lists:,} file(s) hold an empty list of trips.")
        notes += plausibility.rounding_notes(start_s) + plausibility.swap_notes(origins)
        starts = np.rint(start_s * 1000).astype(np.int64).astype("datetime64[ms]")
        zones = self._zones(rows.stations[kept])
        clock = "UTC" if self.options.zone is None and True in self.clocks else None
        distinct = tuple(dict.fromkeys(notes))
        return Trips(starts, origins, destinations, dropped, distinct, zones, rows.duration_s[kept], clock)

    def _unknown_note(self) -> str:
        listing = "network" if self.options.stations is None else "station file"
        return f"The {listing} lacks ids such as {self.unknown_example}. Give the one of these trips' city and year."

    def _key_notes(self, unknown_share: float) -> list[str]:
        notes = [self._unknown_note()] if unknown_share > _NOTEWORTHY else []
        for source, gazetteer in {
            "the station file's": self.options.stations,
            "the network's": self.options.nodes,
        }.items():
            if gazetteer and gazetteer.used:
                pairs = (f"{ours!r} as {source} {theirs!r}" for ours, theirs in gazetteer.used.items())
                notes.append(f"Read {', and '.join(pairs)}.")
        return notes

    def _zones(self, stations: NDArray[np.int32]) -> ZoneEnds | None:
        shapes = np.array(self.options.stations.shapes if self.options.stations else [], object)
        if not shapes.astype(bool).any():
            return None
        ends = np.where(np.r_[shapes.astype(bool), False][stations], stations, NO_ZONE)
        return ZoneEnds(shapes, ends) if (ends != NO_ZONE).any() else None


def _one_by_one(rows: Rows, kept: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The row and the time of each trip, in order of time."""
    if rows.period_s.any():
        check_count("The number of trips that the counts add up to", int(rows.n_trips[kept].sum()), 1, limits.MAX_ROWS)
        kept = kept[np.lexsort((*rows.points[kept].reshape(-1, 4).T, rows.request_s[kept]))]  # any order of rows
        kept = np.repeat(kept, rows.n_trips[kept])
    times_s = rows.request_s[kept] + rows.period_s[kept] * np.random.default_rng(0).random(len(kept))
    order = np.argsort(times_s, kind="stable")
    return kept[order], times_s[order]


def _ends_early(rows: Rows) -> NDArray[np.bool_]:
    """Clocks go back an hour early on a Sunday, and a trip across that only seems to end before it starts."""
    hour_of_week = (rows.start_s / 3600 - 3 * 24) % (7 * 24)  # 1970 began on a Thursday
    return (rows.end_s < rows.start_s) & ~((hour_of_week < 4) & (rows.start_s - rows.end_s < 3600))


def _sift(rows: Rows, tables: NDArray[np.int32], dropped: dict[str, int]) -> NDArray[np.bool_]:
    ends = places.faults(rows.points[:, 0]), places.faults(rows.points[:, 1])
    reasons = [
        ("no start time", np.isnan(rows.request_s)),
        *((reason, rows.fault == fault) for fault, reason in FAULTS.items()),
        *((reason, ends[0][reason] | ends[1][reason]) for reason in ends[0]),
        ("ends before it starts", _ends_early(rows) & (rows.end_s % DAY_S != 0)),  # not where it is a date alone
    ]
    usable = places.sift(len(tables), reasons, dropped, rows.n_trips)
    return usable & places.sift(len(tables), [("duplicate", repeated(rows, tables, usable))], dropped, rows.n_trips)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Millions of short-lived rows would set off the collector again and again, and they form no cycles."""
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
    """Read trips from CSV (also zipped or gzipped), Parquet, xlsx or MDS JSON.

    Parameters
    ----------
    stations
        A file of stations, zones or nodes, for trips that have ids in place of coordinates.
    columns
        Columns that are not recognised, such as ``{"start_time": "Lähtö"}``.
    crs
        The projection of coordinates that are not degrees.
    timezone
        The local zone, for times that are in UTC or carry an offset.
    day_first
        The order of a date such as 10/01/2016, where the file does not show it.
    encoding
        The code page of a file that is not Unicode, where it is not detected.
    """
    if stations is not None and not isinstance(stations, Stations):
        stations = read_stations(stations, columns=columns, crs=crs, encoding=encoding)
    return collect_trips(
        files, stations, None, columns=columns, crs=crs, timezone=timezone, day_first=day_first, encoding=encoding
    )


def collect_trips(
    files: PathLike | Iterable[PathLike], stations: Stations | None, nodes: Stations | None, **how: Any
) -> Trips:
    """`read_trips`, where requests may also name a network's ``nodes``."""
    named, at_nodes = (None if listed is None else Gazetteer(listed) for listed in (stations, nodes))
    options = Options(named, at_nodes, how.get("crs"), time_zone(how.get("timezone")), how.get("day_first"))
    finder = Columns(trip_roles, named_columns(how.get("columns"), TRIP_ROLES), TRIP_PATTERNS)
    collection = _Collection(finder, options, Wanted(finder.score, limits.MAX_ROWS, how.get("encoding")))
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    for path in paths:
        with reading(path), _no_garbage_collection():
            collection.add(path)
    check_named(finder.named, collection.headers)
    collection.check_clocks()
    return collection.trips(paths)
