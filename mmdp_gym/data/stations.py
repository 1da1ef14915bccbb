"""Station files: GBFS 1 to 3, GeoJSON, or a table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data import places
from mmdp_gym.data.columns import STATION_ROLES, Columns, check_named, named_columns, station_roles
from mmdp_gym.data.formats import read_tables
from mmdp_gym.data.sources import reading
from mmdp_gym.data.table import Wanted, whole_table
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
        (stations, 2) longitude and latitude.
    capacity
        NaN where the file gives none.
    dropped
        How many rows were left out, by reason.
    """

    ids: tuple[str, ...]
    names: tuple[str, ...]
    positions: NDArray[np.float64]
    capacity: NDArray[np.float64]
    dropped: dict[str, int]

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def _rows(self) -> dict[str, int]:
        """A key that stands for two different places maps to -2."""
        rows: dict[str, int] = {}
        for keys in (self.names, self.ids):
            found: dict[str, int] = {}
            for row, key in enumerate(map(places.read_key, keys)):
                first = found.setdefault(key, row)
                if first >= 0 and np.abs(self.positions[first] - self.positions[row]).max() > 0.002:
                    found[key] = -2
            rows |= found
        return rows | {"": -1}

    def locate(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """The position of each id or name. NaN for one that is not known."""
        rows = {cell: self._rows.get(places.read_key(cell), -1) for cell in set(cells)}
        if doubtful := sorted(cell for cell, row in rows.items() if row == -2):
            raise InputError(f"The station file has {doubtful[0]!r} at two places. Keep one of its rows.")
        return np.vstack([self.positions, [np.nan, np.nan]])[[rows[cell] for cell in cells]]


def read_stations(
    path: PathLike, *, columns: Mapping[str, str] | None = None, crs: str | None = None, encoding: str | None = None
) -> Stations:
    """Read a station file. The options are those of `read_trips`."""
    finder = Columns(station_roles, named_columns(columns, STATION_ROLES))
    with reading(path):
        wanted = Wanted(finder.score, MAX_NODES, encoding)
        header, cells, overlong = whole_table(read_tables(path, wanted), wanted)
        check_named(finder.named, header)
        found, blank = finder.find(header), [""] * len(cells[0])
        points = places.to_degrees(places.read_points(cells[found["station_lon"]], cells[found["station_lat"]]), crs)
        ids = cells[found["station_id"]] if "station_id" in found else blank
        names, capacity = (
            cells[found.first(role)] if role in found else blank for role in ("station_name", "station_capacity")
        )
        seen: dict[object, int] = {}
        repeated = np.array([seen.setdefault(row, k) != k for k, row in enumerate(zip(*cells, strict=True))], bool)
        dropped = {"more cells than the header": overlong} if overlong else {}
        kept = places.sift(len(points), [*places.faults(points).items(), ("duplicate", repeated)], dropped)
        if not kept.any():
            raise InputError(f"It holds no usable station ({places.listing(dropped) or 'no rows'}). Check the file.")
    id_texts, name_texts = (
        tuple(" ".join(re.sub("[\0-\x1f]", " ", cell).split()) for cell in compress(column, kept))
        for column in (ids, names)
    )
    return Stations(id_texts, name_texts, points[kept], places.read_numbers(capacity)[kept], dropped)
