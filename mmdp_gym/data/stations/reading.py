"""Station files and zone files: GBFS 1 to 3, a GIS layer, or a table."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places, zones
from mmdp_gym.data.geo.places import SAME_PLACE_DEG
from mmdp_gym.data.stations.keys import UNKNOWN, KeyColumn, Match, choose, counts_rows, look_up
from mmdp_gym.data.tables.columns import STATION_ROLES, Columns, Found, check_named, named_columns, station_roles
from mmdp_gym.data.tables.formats import read_tables
from mmdp_gym.data.tables.numbers import read_numbers
from mmdp_gym.data.tables.sources import reading
from mmdp_gym.data.tables.table import Wanted, WholeTable, whole_table
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike
from mmdp_gym.world.limits import MAX_NODES


@dataclass(frozen=True, eq=False, repr=False)
class Stations:
    """The usable rows of a station file.

    Attributes
    ----------
    ids, names
        As text. They are empty strings where the file has none.
    positions
        (stations, 2) longitude and latitude. A polygon's is its centre.
    capacity
        NaN where the file gives none.
    dropped
        How many rows were left out, by reason.
    keys
        Each column by which trips might name a station.
    shapes
        If the file has polygons: each row's, in degrees, or None for a point.
    """

    ids: tuple[str, ...]
    names: tuple[str, ...]
    positions: NDArray[np.float64]
    capacity: NDArray[np.float64]
    dropped: dict[str, int]
    keys: Mapping[str, Sequence[str]] = field(default_factory=dict)
    shapes: NDArray[Any] | None = None
    _unplaced: frozenset[str] = frozenset()  # the keys of rows without a usable position

    def __len__(self) -> int:
        return len(self.ids)

    def locate(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """The position of each id or name. NaN for one that is not known."""
        column = KeyColumn("", list(cells), np.arange(len(cells), dtype=np.int32))
        gazetteer = Gazetteer(self)
        keys = {"id": self.ids, "name": self.names}
        matches = [Match(column, name, look_up(cells, own), 1, False) for name, own in keys.items()]
        return gazetteer.points(gazetteer.places(matches, keys, len(cells)))


class Gazetteer:
    """The places that trips name: a station file's rows, and after them any zones that are made of several rows."""

    def __init__(self, stations: Stations) -> None:
        self._keys = stations.keys or {"id": stations.ids, "name": stations.names}
        self._positions = stations.positions
        self._unplaced = stations._unplaced
        self.shapes = [None] * len(stations) if stations.shapes is None else list(stations.shapes)
        self.used: dict[str, str] = {}  # each column of the trips, and the station file's that it matched

    def is_unplaced(self, cell: str) -> bool:
        """Whether the file lists this station, but not where it is."""
        return places.read_key(cell) in self._unplaced

    def points(self, found: NDArray[np.int32]) -> NDArray[np.float64]:
        return np.vstack([self._positions, [np.nan, np.nan]])[found]

    def find(self, columns: Sequence[KeyColumn], known: NDArray[np.float64]) -> NDArray[np.int32]:
        """Each trip's place, or `UNKNOWN`, from the columns of one of its ends and from its own points."""
        matches = choose(columns, self._keys, self._positions, known)
        self.used |= {match.trip_column.name: match.station_column for match in matches[:1]}
        return self.places(matches, self._keys, len(known), np.isnan(known).any(axis=1))

    def places(
        self, matches: list[Match], keys: Mapping[str, Sequence[str]], n_rows: int, wanted: Any = True
    ) -> NDArray[np.int32]:
        """Each match fills what those before it left unknown."""
        found = np.full(n_rows, UNKNOWN, np.int32)
        for match in matches:
            gaps = (found == UNKNOWN) & wanted
            own = keys[match.station_column]
            namesakes = defaultdict(list)
            needed = match.rows[gaps]
            for row, key in enumerate(map(places.exact_key, own)):
                namesakes[key].append(row)
            whole = np.full(len(own) + 1, UNKNOWN, np.int32)
            for row in np.unique(needed[needed != UNKNOWN]).tolist():
                whole[row] = self._joined(namesakes[places.exact_key(own[row])])
                if whole[row] == UNKNOWN and match is matches[0]:
                    raise InputError(f"The station file has {own[row]!r} at two places. Keep one of its rows.")
            found[gaps] = whole[needed]
        return found

    def _joined(self, rows: list[int]) -> int:
        """Polygons with one key are one zone. Points with one key must be at one place."""
        if len(rows) > 1 and all(self.shapes[row] is not None for row in rows):
            self.shapes.append(zones.merged(np.array([self.shapes[row] for row in rows])))
            self._positions = np.vstack([self._positions, zones.centres(np.array(self.shapes[-1:]))])
            return len(self.shapes) - 1
        return rows[0] if np.ptp(self._positions[rows], axis=0).max() <= SAME_PLACE_DEG else UNKNOWN


def _locate(table: WholeTable, found: Found, crs: str | None) -> tuple[NDArray[np.float64], NDArray[Any] | None]:
    """Each row's point, and its polygon if the file has any. Columns of coordinates come before a shape's centre."""
    points = np.full((len(table.columns[0]), 2), np.nan)
    shapes = None
    if found.has("station_lon", "station_lat") or "station_geometry" not in found:
        east, north = (table.columns[found[f"station_{axis}"]] for axis in ("lon", "lat"))
        points = places.to_degrees(places.read_points(east, north), crs, table.crs)
    if "station_geometry" in found:
        cells = table.columns[found.first("station_geometry")]
        absent = np.isnan(points).any(axis=1)
        if all(places.WKT_POINT.match(cell) or not cell.strip() for cell in cells):
            points[absent] = places.to_degrees(places.read_wkt_points(cells), crs, table.crs)[absent]
        else:
            read = zones.read_shapes(cells, crs, table.crs)
            if any(shape is not None and "Line" in shape.geom_type for shape in read):
                raise InputError("It holds lines, and neither points nor polygons. Streets go to --network.")
            shapes = zones.areas_only(read)
            points[absent] = zones.centres(np.where(shapes.astype(bool), shapes, read))[absent]
    return points, shapes


def _clean(cells: Sequence[str], kept: NDArray[np.bool_]) -> tuple[str, ...]:
    return tuple(" ".join(re.sub("[\0-\x1f\x7f-\x9f]", " ", cell).split()) for cell in compress(cells, kept))


def _key_places(table: WholeTable, found: Found, chosen: bool) -> list[int]:
    """The columns that could tell stations apart: those so named, and any other whose cells mostly differ."""
    named = found.rivals("station_id") + found.rivals("station_name")
    if chosen:
        return named
    taken = {place for kind in ("lat", "lon", "geometry", "capacity") for place in found.rivals(f"station_{kind}")}
    varied = [place for place, cells in enumerate(table.columns) if 2 * len(set(cells)) > len(cells)]
    return [place for place in dict.fromkeys(named + varied) if place not in taken]


def read_stations(
    path: PathLike, *, columns: Mapping[str, str] | None = None, crs: str | None = None, encoding: str | None = None
) -> Stations:
    """Read a file of stations or of zones. The options are those of `read_trips`."""
    finder = Columns(station_roles, named_columns(columns, STATION_ROLES))
    with reading(path):
        wanted = Wanted(finder.score, MAX_NODES, encoding)
        table = whole_table(read_tables(path, wanted), wanted)
        check_named(finder.named, table.header)
        found = finder.find(table.header)
        cells = table.columns
        points, shapes = _locate(table, found, crs)
        seen: dict[object, int] = {}
        repeated = np.array([seen.setdefault(row, k) != k for k, row in enumerate(zip(*cells, strict=True))], bool)
        dropped = {"more cells than the header": table.overlong} if table.overlong else {}
        kept = places.sift(len(points), [*places.faults(points).items(), ("duplicate", repeated)], dropped)
        if not kept.any():
            raise InputError(f"It holds no usable station ({places.listing(dropped) or 'no rows'}). Check the file.")
    blank = [""] * len(kept)
    labels = [cells[place] for place in found.rivals("station_id")]
    wordy = [
        column for column in labels if " " in "".join(map(str.strip, column))
    ]  # "Station" or "zone" may hold names
    ids = min(labels, key=lambda column: (column in wordy, counts_rows(column)), default=blank)
    names = cells[found.first("station_name")] if "station_name" in found else next(iter(wordy), blank)
    capacity = cells[found.first("station_capacity")] if "station_capacity" in found else blank
    keys = {table.header[k]: _clean(cells[k], kept) for k in _key_places(table, found, "station_id" in finder.named)}
    parts = _clean(ids, kept), _clean(names, kept), points[kept], read_numbers(capacity)[kept], dropped, keys
    unplaced = frozenset(places.read_key(cell) for column in (*labels, names) for cell in _clean(column, ~kept))
    return Stations(*parts, None if shapes is None else shapes[kept], unplaced)
