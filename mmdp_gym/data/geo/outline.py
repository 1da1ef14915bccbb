"""Read the polygons of a service area, and tell which points lie in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places, zones
from mmdp_gym.data.tables.formats import read_tables
from mmdp_gym.data.tables.sources import naming_file
from mmdp_gym.data.tables.table import ReadContext, read_best_table
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike
from mmdp_gym.world.limits import MAX_NODES


@dataclass(frozen=True)
class Outline:
    """An outline is the union of a file's polygons, as one shapely geometry in degrees."""

    shape: Any

    def holds(self, degrees: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Mark the (n, 2) points that lie inside the area or on its edge."""
        return zones.covers(self.shape, degrees)

    def missed(self, what: str, degrees: NDArray[np.float64]) -> InputError:
        """Make the error for points that the area leaves out. ``what`` names one such point, as in "trip"."""
        if self.holds(degrees[:, ::-1]).any():
            advice = "Latitude and longitude look swapped in one of the files. A polygon has the longitude first."
        else:
            here = "({:.3f}, {:.3f})".format(*np.median(degrees, axis=0))
            there = "({:.3f}, {:.3f})".format(*self.shape.centroid.coords[0])
            advice = f"They are around {here}, and the area is around {there}. Check its polygons, and --crs."
        return InputError(f"No {what} lies within the --service-area. {advice}")


def _count_polygons(cells: list[str]) -> int:
    """Count the cells that look like polygons in WKT or GeoJSON."""
    return sum("polygon" in cell.lower() and any(bracket in cell for bracket in "([") for cell in cells)


def _header_score(row: list[str]) -> int:
    """Score a row as the header. The polygons' column may have any name, so any row without a polygon will do."""
    return 0 if _count_polygons(row) else 1


def read_outline(path: PathLike, crs: str | None, encoding: str | None, notes: list[str]) -> Outline:
    """Read the polygons of all the layers or sheets of a file, in any format that zones may have."""
    context = ReadContext(_header_score, MAX_NODES, encoding)
    shapes = []
    with naming_file(path):
        for part in read_tables(path, context):
            if not part.header:
                continue
            table = read_best_table([part], context)
            columns = [[name, *cells] for name, cells in zip(table.header, table.columns, strict=True)]
            cells = max(columns, key=_count_polygons)
            if not _count_polygons(cells):
                continue
            cells = cells if _count_polygons(cells[:1]) else cells[1:]  # a file of WKT alone has no header
            areas = zones.areas_only(zones.read_shapes(cells, crs, table.crs))
            shapes += [area for area in areas if area is not None]
            if table.n_overlong or _count_polygons([c for c, area in zip(cells, areas, strict=True) if area is None]):
                raise InputError(
                    "A polygon cannot be read. Check its numbers and brackets. In a CSV, put it in quotes."
                )
            if n_others := sum(area is None for area in areas):
                notes.append(f"{n_others:,} row(s) of the service area's file hold no polygon, and are not used.")
        if not shapes:
            raise InputError(
                "It holds no polygon. --service-area takes auto, or polygons in GeoJSON, a shapefile, a GeoPackage or "
                "a table of WKT."
            )
    outline = Outline(zones.union(np.array(shapes)))
    if not places.on_earth(np.reshape(outline.shape.bounds, (2, 2))).all():
        raise InputError(f"{path}: A polygon has no position on the earth. Mend it, or check --crs.")
    return outline
