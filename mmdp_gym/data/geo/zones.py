"""Zones: polygons that stand in for places, as in New York's taxi trips."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.errors import import_extra
from mmdp_gym.world.network import RoadNetwork

NO_ZONE = -1
_SEED = 0


def _shapely() -> Any:
    return import_extra("shapely", "geo", "Reading polygons and lines")


def read_shapes(cells: Sequence[str], crs: str | None, stated: str | None) -> NDArray[Any]:
    """Geometries in degrees, from WKT or GeoJSON. None where a cell holds neither."""
    shapely = _shapely()
    texts = np.array([cell.rpartition(";")[2].strip() or None for cell in cells], object)
    is_json = np.array([cell.lstrip().startswith("{") for cell in cells], bool)
    shapes = np.full(len(cells), None)
    shapes[is_json] = shapely.from_geojson(texts[is_json], on_invalid="ignore")
    shapes[~is_json] = shapely.from_wkt(texts[~is_json], on_invalid="ignore")
    shapes[shapely.is_empty(shapes)] = None
    return shapely.transform(shapes, lambda points: places.to_degrees(points, crs, stated))


def areas_only(shapes: NDArray[Any]) -> NDArray[Any]:
    """The polygons, mended where their outlines cross, and None for any other shape."""
    shapely = _shapely()
    return np.where(shapely.get_dimensions(shapes) == 2, shapely.make_valid(shapes), np.array(None))


def centres(shapes: NDArray[Any]) -> NDArray[np.float64]:
    """(shapes, 2) centroids. NaN for None."""
    shapely = _shapely()
    middles = shapely.centroid(shapes)
    return np.column_stack([shapely.get_x(middles), shapely.get_y(middles)])


def merged(shapes: NDArray[Any]) -> Any:
    return _shapely().union_all(shapes)


class ZoneEnds(NamedTuple):
    """The zones in which trips start and end."""

    shapes: NDArray[Any]
    ends: NDArray[np.int32]  # (trips, 2) places in `shapes`, or NO_ZONE for an end with a point of its own

    def corners(self) -> NDArray[np.float64]:
        """(trips, 4, 2) the corners of both zones' bounds, and NaN for no zone."""
        bounds = np.vstack([_shapely().bounds(self.shapes), np.full(4, np.nan)])
        return bounds[self.ends].reshape(-1, 4, 2)

    def spread(self, nodes: NDArray[np.int32], starts: NDArray[Any], network: RoadNetwork, snap_m: float) -> None:
        """Give each end in a zone one of the zone's nodes at random, in (trips, 2) ``nodes``.

        A zone that holds no node gets the nearest within ``snap_m`` of its outline, or else -1.
        """
        shapely = _shapely()
        tree = shapely.STRtree(shapely.points(network.positions))
        draws = np.empty(self.ends.shape)
        draws[np.lexsort((*self.ends.T, starts))] = np.random.default_rng(_SEED).random(draws.shape)  # any row order
        members = []
        for shape in self.shapes:
            shape = shapely.transform(shape, lambda points: places.transform(points, places.DEGREES, network.crs))
            usable = shape is not None and np.isfinite(shape.bounds).all()
            inside: Any = np.sort(tree.query(shape, "intersects")) if usable else []
            near = tree.query_nearest(shape, snap_m)[:1] if usable and not len(inside) else inside
            members.append(near if len(near) else [-1])
        counts = np.array([len(own) for own in members])
        zoned = self.ends != NO_ZONE
        zones = self.ends[zoned]
        nodes[zoned] = np.hstack(members)[
            (counts.cumsum() - counts)[zones] + (draws[zoned] * counts[zones]).astype(int)
        ]
