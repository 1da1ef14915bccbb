"""Read zones, and place trips within them.

A zone is a polygon that stands in for a point, as in New York's taxi trips. Shapes are shapely geometries in arrays of
objects, with None for a row that has no shape.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.errors import import_extra
from mmdp_gym.world.network import RoadNetwork

NO_ZONE = -1
_SEED = 0


def _shapely() -> ModuleType:
    return import_extra("shapely", "geo", "Reading polygons and lines")


def read_shapes(cells: Sequence[str], crs: str | None, stated: str | None) -> NDArray[np.object_]:
    """Read WKT or GeoJSON geometries, and convert them to degrees as `places.to_degrees` does."""
    shapely = _shapely()
    texts = np.array([cell.rpartition(";")[2].strip() or None for cell in cells], object)
    is_json = np.array([cell.lstrip().startswith("{") for cell in cells], bool)
    shapes = np.full(len(cells), None)
    shapes[is_json] = shapely.from_geojson(texts[is_json], on_invalid="ignore")
    shapes[~is_json] = shapely.from_wkt(texts[~is_json], on_invalid="ignore")
    shapes[shapely.is_empty(shapes)] = None
    return shapely.transform(shapes, lambda points: places.to_degrees(points, crs, stated))


def areas_only(shapes: NDArray[np.object_]) -> NDArray[np.object_]:
    """Keep the polygons, and repair those whose outlines cross. Every other shape becomes None."""
    shapely = _shapely()
    return np.where(shapely.get_dimensions(shapes) == 2, shapely.make_valid(shapes), np.array(None))


def centres(shapes: NDArray[np.object_]) -> NDArray[np.float64]:
    """Return the centroid of each shape, as (shapes, 2). A missing shape gives NaN."""
    shapely = _shapely()
    middles = shapely.centroid(shapes)
    return np.column_stack([shapely.get_x(middles), shapely.get_y(middles)])


def union(shapes: NDArray[np.object_]) -> object:
    return _shapely().union_all(shapes)


def covers(shape: object, points: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the (n, 2) points that lie in the shape or on its edge."""
    shapely = _shapely()
    shapely.prepare(shape)
    return shapely.intersects_xy(shape, points)


class ZoneEnds(NamedTuple):
    """This record holds the zones in which trips start and end.

    Attributes
    ----------
    shapes
        The polygon of each zone, in degrees.
    ends
        For each trip's origin and destination, as (trips, 2), an index into ``shapes``. It is `NO_ZONE` for an end that
        has a point of its own.
    """

    shapes: NDArray[np.object_]
    ends: NDArray[np.int32]

    def corners(self) -> NDArray[np.float64]:
        """Return two opposite corners of the bounds of each trip's two zones, as (trips, 4, 2). No zone gives NaN."""
        bounds = np.vstack([_shapely().bounds(self.shapes), np.full(4, np.nan)])
        return bounds[self.ends].reshape(-1, 4, 2)

    def assign_nodes(
        self, nodes: NDArray[np.int32], starts: NDArray[np.datetime64], network: RoadNetwork, snap_m: float
    ) -> None:
        """Overwrite each entry of the (trips, 2) ``nodes`` that lies in a zone with a random node of that zone.

        The random numbers are dealt out in the order of ``starts`` and zones, so the order of the file's rows does not
        matter.
        """
        draws = np.empty(self.ends.shape)
        draws[np.lexsort((*self.ends.T, starts))] = np.random.default_rng(_SEED).random(draws.shape)
        members = _nodes_by_zone(self.shapes, network, snap_m)
        counts = np.array([len(zone_nodes) for zone_nodes in members])
        offsets = counts.cumsum() - counts
        in_zone = self.ends != NO_ZONE
        zones = self.ends[in_zone]
        nodes[in_zone] = np.hstack(members)[offsets[zones] + (draws[in_zone] * counts[zones]).astype(int)]


def _nodes_by_zone(shapes: NDArray[np.object_], network: RoadNetwork, snap_m: float) -> list[list[int]]:
    """List the nodes inside each zone. A zone without any gets the nearest node within ``snap_m``, or else -1."""
    shapely = _shapely()
    tree = shapely.STRtree(shapely.points(network.positions))
    members = []
    for shape in shapely.transform(shapes, lambda points: places.transform(points, places.DEGREES, network.crs)):
        inside: list[int] = []
        if shape is not None and np.isfinite(shape.bounds).all():
            inside = sorted(tree.query(shape, "intersects").tolist()) or tree.query_nearest(shape, snap_m)[:1].tolist()
        members.append(inside or [-1])
    return members
