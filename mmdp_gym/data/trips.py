"""Trip files: any number, in any format and schema, to one list of start times and places."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mmdp_gym.data import places
from mmdp_gym.data.columns import TRIP_ROLES, Columns, check_named, named_columns, trip_roles
from mmdp_gym.data.formats import read_tables
from mmdp_gym.data.sources import reading
from mmdp_gym.data.stations import Stations, read_stations
from mmdp_gym.data.table import Wanted
from mmdp_gym.data.times import DAY_S, time_zone
from mmdp_gym.data.trip_table import Options, Rows, TripTable
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike
from mmdp_gym.world import limits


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
    """

    starts: NDArray[np.datetime64]
    origins: NDArray[np.float64]
    destinations: NDArray[np.float64]
    dropped: dict[str, int]
    notes: tuple[str, ...]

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
    encoding: str | None
    parts: list[Rows] = field(default_factory=list)
    clocks: dict[bool, str] = field(default_factory=dict)  # a table in UTC, and one in local time
    headers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    overlong: int = 0

    def add(self, path: PathLike) -> None:
        """A sheet or a member of an archive that holds no trips is passed over, if another does."""
        room = limits.MAX_ROWS - sum(len(part.rest) for part in self.parts)
        refusals, recognised = {}, False
        for table in read_tables(path, Wanted(self.finder.score, room, self.encoding)):
            self.headers += table.header
            reader = TripTable(self.finder.find(table.header), self.options)
            if role := reader.lacking():
                refusals[table.name] = (self.finder.score(table.header), reader.found.missing(role))
                continue
            with reading(table.name):
                rows, recognised = reader.read(table), True
            self.overlong += reader.overlong
            if rows is not None:
                self.parts.append(rows)
                self.clocks[reader.in_utc] = table.name
            elif not reader.overlong:
                self.notes.append(f"{table.name} has a header and no rows.")
        if not recognised:
            raise max(refusals.values(), key=lambda refusal: refusal[0], default=(0, InputError("It holds no table.")))[
                1
            ]
        self.notes += [f"{name} was passed over: it has no columns of trips." for name in refusals]

    def check_clocks(self) -> None:
        if self.options.zone is None and len(self.clocks) == 2:
            raise InputError(
                f"{self.clocks[True]} is in UTC and {self.clocks[False]} in local time. "
                "Name the local zone with --timezone, as in --timezone Europe/Oslo."
            )
        if self.options.zone is None and True in self.clocks:
            self.notes.append("Times are in UTC, and so are hours and days. Pass --timezone for local ones.")


def _ends_early(rows: Rows) -> NDArray[np.bool_]:
    """Clocks go back an hour early on a Sunday, and a trip across that only seems to end before it starts."""
    hour_of_week = (rows.start_s / 3600 - 3 * 24) % (7 * 24)  # 1970 began on a Thursday
    return (rows.end_s < rows.start_s) & ~((hour_of_week < 4) & (rows.start_s - rows.end_s < 3600))


def _sift(rows: Rows, dropped: dict[str, int]) -> NDArray[np.bool_]:
    table = pd.DataFrame(np.column_stack([rows.start_s, rows.end_s, rows.origins, rows.destinations]))
    hashes = pd.util.hash_pandas_object(table.assign(rest=rows.rest), index=False, categorize=False)
    ends = places.faults(rows.origins), places.faults(rows.destinations)
    reasons = [
        ("no start time", np.isnan(rows.start_s)),
        ("unknown station", rows.unknown_station),
        *((reason, ends[0][reason] | ends[1][reason]) for reason in ends[0]),
        ("ends before it starts", _ends_early(rows) & (rows.end_s % DAY_S != 0)),  # not where it is a date alone
        ("duplicate", hashes.duplicated().to_numpy()),
    ]
    return places.sift(len(table), reasons, dropped)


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
        A station file, for trips that have ids in place of coordinates.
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
    options = Options(stations, crs, time_zone(timezone), day_first)
    collection = _Collection(Columns(trip_roles, named_columns(columns, TRIP_ROLES)), options, encoding)
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    for path in paths:
        with reading(path):
            collection.add(path)
    check_named(collection.finder.named, collection.headers)
    collection.check_clocks()
    dropped = {"more cells than the header": collection.overlong} if collection.overlong else {}
    if collection.parts:
        rows = Rows(*(np.concatenate(parts) for parts in zip(*collection.parts, strict=True)))
        collection.parts.clear()
        kept = np.flatnonzero(_sift(rows, dropped))
        if len(kept):
            starts = np.rint(rows.start_s[kept] * 1000).astype(np.int64).astype("datetime64[ms]")
            order = np.argsort(starts, kind="stable")
            notes = tuple(collection.notes)
            return Trips(starts[order], rows.origins[kept[order]], rows.destinations[kept[order]], dropped, notes)
    cause = places.listing(dropped) or "there is a header and no rows"
    fix = "Give the station file of these trips." if "unknown station" in dropped else "Check the export."
    raise InputError(f"{', '.join(map(str, paths))}: No usable trip ({cause}). {fix}")
