"""Give zones positions in the plane that fit the distances between them."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

_ITERATIONS = 100  # set by hand; the picture stops changing well before
_START_SPREAD = 0.01  # of the longest distance
_LEAST_GAP_M = 1.0
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def _spiral(count: int) -> NDArray[np.float64]:
    """Return (count, 2) distinct points, evenly spread over the unit disc."""
    steps = np.arange(count)
    directions = np.column_stack([np.cos(_GOLDEN_ANGLE * steps), np.sin(_GOLDEN_ANGLE * steps)])
    return np.sqrt((steps + 0.5) / count)[:, None] * directions


def _classical_scaling(distances_m: NDArray[np.float64]) -> NDArray[np.float64]:
    """Project the zones on the two main axes of their distances. The longer axis runs from west to east."""
    squares = distances_m**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    points = vectors[:, [-1, -2]] * np.sqrt(np.maximum(values[[-1, -2]], 0))
    return np.where((points**3).sum(axis=0) < 0, -points, points)  # an eigenvector's sign differs between machines


def fitted_positions(distances_m: NDArray[np.float64]) -> NDArray[np.float64]:
    """Find (zones, 2) positions in metres whose distances are close to a matrix's, averaged over both directions.

    This is multidimensional scaling. The classical method gives a start, which is spread a little because it can put
    several zones at one point. SMACOF then lowers the sum of the squared errors of the distances.
    """
    wanted_m = (distances_m + distances_m.T) / 2
    points = _classical_scaling(wanted_m) + _START_SPREAD * wanted_m.max() * _spiral(len(wanted_m))
    for _ in range(_ITERATIONS):
        apart_m = cdist(points, points)
        ratios = np.divide(wanted_m, apart_m, out=np.zeros_like(apart_m), where=apart_m > 0)
        points = (ratios.sum(axis=1)[:, None] * points - ratios @ points) / len(points)
    return points.round(1)


def separated(positions: NDArray[np.float64]) -> NDArray[np.float64]:
    """Move each zone that shares its position with an earlier zone eastwards, until all positions are distinct."""
    moved = positions.copy()
    for zone in range(1, len(moved)):
        while cdist(moved[zone, None], moved[:zone]).min() < _LEAST_GAP_M:
            moved[zone, 0] += _LEAST_GAP_M
    return moved
