"""Invent a street grid for trips that come without a network."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.streets import SPEED_M_S
from mmdp_gym.world.network import RoadNetwork


def project_without_outliers(degrees: NDArray[np.float64]) -> tuple[NDArray[np.float64], str]:
    """Project points to metres, leave out those far from the rest, and return the points with their projection.

    A point is kept within 1 km plus four times the distance from the median that holds 90% of the points, up to 150 km.
    """
    degrees = degrees[~np.isnan(degrees).any(axis=1)]
    crs = places.local_crs(degrees)
    points = places.transform(degrees, places.DEGREES, crs)
    away_m = np.nan_to_num(np.hypot(*(points - np.median(points, axis=0)).T), nan=np.inf)
    reach_m = min(4 * np.quantile(away_m, 0.9, method="lower") + 1000, 150_000)
    return points[away_m <= max(reach_m, away_m.min())], crs


def grid_over(degrees: NDArray[np.float64], speed_m_s: float | None) -> tuple[RoadNetwork, float]:
    """Lay a grid over the points, and return it with the length of a block in metres.

    Blocks are 150 m long, or longer if the grid would otherwise have more than about 10,000 crossings.
    """
    points, crs = project_without_outliers(degrees)
    size_m = np.ptp(points, axis=0)
    block_m = max(150.0, 10 * np.ceil(np.sqrt(size_m.prod() / 10_000) / 10))
    columns, rows = (size_m // block_m + 1).astype(int).tolist()
    grid = RoadNetwork.grid(columns, rows, block_m, speed_m_s=SPEED_M_S if speed_m_s is None else speed_m_s)
    positions = grid.positions + points.min(axis=0).round()
    return RoadNetwork(positions, grid.tails, grid.heads, grid.lengths_m, grid.times_s, crs), block_m
