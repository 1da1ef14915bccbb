"""Read a file of stations or zones, and look up the stations that trips name.

The file may be GBFS 1 to 3, a GIS layer, or any other table.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places, zones
from mmdp_gym.data.geo.places import SAME_PLACE_DEG
from mmdp_gym.data.stations.keys import UNKNOWN, KeyColumn, Match, choose_matches, is_row_number, look_up
from mmdp_gym.data.tables.columns import STATION_ROLES, ColumnFinder, ColumnRoles, named_columns, station_roles
from mmdp_gym.data.tables.formats import read_tables
from mmdp_gym.data.tables.numbers import read_numbers
from mmdp_gym.data.tables.sources import naming_file
from mmdp_gym.data.tables.table import ReadContext, WholeTable, read_best_table
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike
from mmdp_gym.world.limits import MAX_NODES


@dataclass(frozen=True, eq=False, repr=False)
class Stations:
    """This record holds the usable rows of a file of stations or zones. `read_stations` makes it.

    Parameters
    ----------
    ids, names : tuple of str
        Each station's id and name. They are empty strings where the file has none.
    positions : ndarray of shape (stations, 2)
        Longitude and latitude in degrees. A polygon's position is its centroid, unless the file has coordinates too.
    capacity : ndarray of shape (stations,)
        How many vehicles each station holds, or NaN where the file does not say.
    dropped : dict
        How many rows were left out, by reason.
    keys : mapping, optional
        The cells of each column by which trips might name a station. By default, trips may use ``ids`` and ``names``.
    shapes : ndarray of shape (stations,), optional
        If the file has polygons, each row's shapely polygon in degrees, or None for a row that is a point.
    _unplaced : frozenset of str, optional
        For internal use: the ids and names of the rows that were left out.
    _notes : tuple of str, optional
        For internal use: which columns were chosen where several could be meant.
    """

    ids: tuple[str, ...]
    names: tuple[str, ...]
    positions: NDArray[np.float64]
    capacity: NDArray[np.float64]
    dropped: dict[str, int]
    keys: Mapping[str, Sequence[str]] = field(default_factory=dict)
    shapes: NDArray[np.object_] | None = None
    _unplaced: frozenset[str] = frozenset()
    _notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def locate(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """Find the positions of stations by their ids or, failing that, by their names.

        Parameters
        ----------
        cells : sequence of str
            Ids or names. Case and spacing do not matter, and ``7.0`` finds the id ``007``.

        Returns
        -------
        ndarray of shape (cells, 2)
            Longitude and latitude in degrees, or NaN for a station that is not known.

        Raises
        ------
        InputError
            If the file lists one of the ids at two different points.
        """
        column = KeyColumn("", list(cells), np.arange(len(cells), dtype=np.int32))
        keys = {"id": self.ids, "name": self.names}
        index = StationIndex(replace(self, keys=keys))
        matches = [Match(column, name, look_up(cells, key_cells), 1, False) for name, key_cells in keys.items()]
        return index.points(index.resolve(matches, np.ones(len(cells), bool)))


class StationIndex:
    """The index finds the station or zone that each trip names.

    Its *entries* are the rows of the station file, followed by any zones that it has merged from several rows.

    Attributes
    ----------
    shapes
        The polygon of each entry, or None.
    matched_columns
        For each column of the trips that was used, the column of the station file that it matched.
    """

    def __init__(self, stations: Stations) -> None:
        self._keys = stations.keys or {"id": stations.ids, "name": stations.names}
        self._positions = stations.positions
        self._unplaced = stations._unplaced
        self.shapes = [None] * len(stations) if stations.shapes is None else list(stations.shapes)
        self.matched_columns: dict[str, str] = {}

    def is_unplaced(self, cell: str) -> bool:
        """Tell whether the file lists this station in a row that was left out, as for lack of a position."""
        return places.loose_key(cell) in self._unplaced

    def points(self, entries: NDArray[np.int32]) -> NDArray[np.float64]:
        """Return the entries' positions in degrees. `UNKNOWN` gives NaN."""
        return np.vstack([self._positions, [np.nan, np.nan]])[entries]

    def find(self, columns: Sequence[KeyColumn], trip_points: NDArray[np.float64]) -> NDArray[np.int32]:
        """Find the entry for one side of each trip whose own point is NaN. All other trips get `UNKNOWN`."""
        matches = choose_matches(columns, self._keys, self._positions, trip_points)
        if matches:
            self.matched_columns[matches[0].trip_column.name] = matches[0].station_column
        return self.resolve(matches, np.isnan(trip_points[:, 0]) | np.isnan(trip_points[:, 1]))

    def resolve(self, matches: list[Match], needed: NDArray[np.bool_]) -> NDArray[np.int32]:
        """Find the entry of each trip that is ``needed``. Each match fills in what the earlier ones left unknown."""
        entries = np.full(len(needed), UNKNOWN, np.int32)
        for match in matches:
            gaps = (entries == UNKNOWN) & needed
            keys = self._keys[match.station_column]
            rows_by_key = defaultdict(list)
            for row, key in enumerate(keys):
                rows_by_key[places.exact_key(key)].append(row)
            entry_of_row = np.full(len(keys) + 1, UNKNOWN, np.int32)  # UNKNOWN, which is -1, indexes the spare last one
            for row in np.setdiff1d(match.rows[gaps], UNKNOWN).tolist():
                entry_of_row[row] = self._merge(rows_by_key[places.exact_key(keys[row])])
                if entry_of_row[row] == UNKNOWN and match is matches[0]:
                    raise InputError(f"The station file has {keys[row]!r} at two places. Keep one of its rows.")
            entries[gaps] = entry_of_row[match.rows[gaps]]
        return entries

    def _merge(self, rows: list[int]) -> int:
        """Return one entry for rows that share a key.

        Polygons are merged into a new entry. Points must lie at one place, or else the result is `UNKNOWN`.
        """
        if len(rows) > 1 and all(self.shapes[row] is not None for row in rows):
            self.shapes.append(zones.union(np.array([self.shapes[row] for row in rows])))
            self._positions = np.vstack([self._positions, zones.centres(np.array(self.shapes[-1:]))])
            return len(self.shapes) - 1
        return rows[0] if np.ptp(self._positions[rows], axis=0).max() <= SAME_PLACE_DEG else UNKNOWN


def _read_places(
    table: WholeTable, roles: ColumnRoles, crs: str | None
) -> tuple[NDArray[np.float64], NDArray[np.object_] | None]:
    """Read each row's point, and its polygon if the file has any. Coordinates come before a shape's centroid."""
    points = np.full((len(table.columns[0]), 2), np.nan)
    shapes = None
    if roles.has("station_lon", "station_lat") or "station_geometry" not in roles:
        east, north = (table.columns[roles.unambiguous(f"station_{axis}")] for axis in ("lon", "lat"))
        points = places.to_degrees(places.read_points(east, north), crs, table.crs)
    if "station_geometry" in roles:
        cells = table.columns[roles.best("station_geometry")]
        absent = np.isnan(points).any(axis=1)
        if all(places.WKT_POINT.match(cell) or not cell.strip() for cell in cells):
            points[absent] = places.to_degrees(places.read_wkt_points(cells), crs, table.crs)[absent]
        else:
            geometries = zones.read_shapes(cells, crs, table.crs)
            if any(shape is not None and "Line" in shape.geom_type for shape in geometries):
                raise InputError("It holds lines, and neither points nor polygons. Streets go to --network.")
            shapes = zones.areas_only(geometries)
            points[absent] = zones.centres(np.where(shapes.astype(bool), shapes, geometries))[absent]
    return points, shapes


def _clean(cells: Sequence[str], kept: NDArray[np.bool_]) -> tuple[str, ...]:
    """Return the cells of the kept rows, with single spaces in place of control characters and runs of spaces."""
    return tuple(" ".join(re.sub("[\0-\x1f\x7f-\x9f]", " ", cell).split()) for cell in compress(cells, kept))


def _key_columns(table: WholeTable, roles: ColumnRoles, id_is_named_by_user: bool) -> list[int]:
    """List the columns that could tell stations apart: ids, names, and any other column whose cells mostly differ."""
    named = roles.candidates("station_id") + roles.candidates("station_name")
    if id_is_named_by_user:
        return named
    taken = {k for kind in ("lat", "lon", "geometry", "capacity") for k in roles.candidates(f"station_{kind}")}
    varied = [column for column, cells in enumerate(table.columns) if 2 * len(set(cells)) > len(cells)]
    return [column for column in dict.fromkeys(named + varied) if column not in taken]


def _choose_columns(table: WholeTable, roles: ColumnRoles) -> tuple[ColumnRoles, list[str]]:
    """Settle ties between columns by their cells, and return notes on the choices.

    The capacity is the column with the largest sum, because the others count free or occupied docks. Polygons beat
    their centroids. Names are only labels, so any column that is mostly filled will do, without a note.
    """
    merits: dict[str, Callable[[list[str]], float]] = {
        "station_capacity": lambda cells: float(np.nansum(read_numbers(cells))),
        "station_geometry": lambda cells: sum(map(len, cells)),
        "station_name": lambda cells: 2 * sum(bool(cell.strip()) for cell in cells) > len(cells),
    }
    notes = []
    for role, merit in merits.items():
        if len(rivals := roles.tied(role)) > 1:
            values = [merit(table.columns[column]) for column in rivals]
            best = rivals[values.index(max(values))]
            roles = roles.with_first(role, best)
            notes += roles.choice_notes(role, [best], rivals) if role != "station_name" else []
    return roles, notes


def _make_stations(table: WholeTable, roles: ColumnRoles, crs: str | None, id_is_named_by_user: bool) -> Stations:
    """Drop the unusable rows of a station table, and choose its columns of ids, names and capacities."""
    columns = table.columns
    roles, notes = _choose_columns(table, roles)
    points, shapes = _read_places(table, roles, crs)
    first_seen: dict[tuple[str, ...], int] = {}
    repeated = np.array([first_seen.setdefault(row, k) != k for k, row in enumerate(zip(*columns, strict=True))], bool)
    dropped = {"more cells than the header": table.n_overlong} if table.n_overlong else {}
    kept = places.drop_rows(len(points), [*places.position_faults(points).items(), ("duplicate", repeated)], dropped)
    if not kept.any():
        raise InputError(f"It holds no usable station ({places.listing(dropped) or 'no rows'}). Check the file.")
    blank = [""] * len(kept)
    id_columns = [columns[k] for k in roles.candidates("station_id")]
    name_like = [cells for cells in id_columns if " " in "".join(map(str.strip, cells))]  # "zone" may hold names
    ids = min(id_columns, key=lambda cells: (cells in name_like, is_row_number(cells)), default=blank)
    names = columns[roles.best("station_name")] if "station_name" in roles else next(iter(name_like), blank)
    capacity = read_numbers(columns[roles.best("station_capacity")] if "station_capacity" in roles else blank)[kept]
    keys = {table.header[k]: _clean(columns[k], kept) for k in _key_columns(table, roles, id_is_named_by_user)}
    unplaced = frozenset(places.loose_key(cell) for cells in (*id_columns, names) for cell in _clean(cells, ~kept))
    if shapes is not None:
        shapes = shapes[kept]
    labels = _clean(ids, kept), _clean(names, kept)
    return Stations(*labels, points[kept], capacity, dropped, keys, shapes, unplaced, tuple(notes))


def read_stations(
    path: PathLike, *, columns: Mapping[str, str] | None = None, crs: str | None = None, encoding: str | None = None
) -> Stations:
    """Read a file of stations or of zones.

    Parameters
    ----------
    path : str or Path
        A GBFS feed, GeoJSON, a shapefile, a GeoPackage or a table, with at most 500,000 rows.
    columns : mapping, optional
        The column for each role that is not recognised, such as ``{"station_id": "Nr"}``. The roles are ``station_``
        with ``id``, ``name``, ``lat``, ``lon`` or ``capacity``.
    crs : str, optional
        The projection of coordinates that are not degrees, such as ``"EPSG:3857"``.
    encoding : str, optional
        The code page of a file that is not Unicode. By default it is detected.

    Returns
    -------
    Stations
        The rows that have a usable position, without duplicates.

    Raises
    ------
    InputError
        If the file cannot be read, its columns of positions are not recognised, or it holds no usable station.
    """
    finder = ColumnFinder(station_roles, named_columns(columns, STATION_ROLES))
    context = ReadContext(finder.score, MAX_NODES, encoding)
    with naming_file(path):
        table = read_best_table(read_tables(path, context), context)
        finder.check_named(table.header)
        return _make_stations(table, finder.find(table.header), crs, "station_id" in finder.named)
