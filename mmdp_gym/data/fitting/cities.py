"""Telling apart the cities of one export."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

_CELL_DEG = 0.2  # about 20 km: trips with an empty cell between them are in different cities


def in_other_cities(origins: NDArray[np.float64]) -> tuple[NDArray[np.bool_], list[str]]:
    """The trips that start outside the city with most, and a note if they are more than strays."""
    cells = tuple(((origins + np.array([180, 90])) / _CELL_DEG).astype(int).T)
    counts = np.zeros((int(360 / _CELL_DEG) + 2, int(180 / _CELL_DEG) + 2), np.int32)
    np.add.at(counts, cells, 1)
    # A few wrong positions must not build a bridge between two cities.
    dense = ndimage.label(counts > counts.max() / 1000, np.ones((3, 3)))[0]
    cities = np.where(dense, dense, ndimage.maximum_filter(dense, 3))[cells]
    sizes = np.bincount(cities)
    largest = 1 + sizes[1:].argmax()
    others = np.count_nonzero(sizes[1:] >= max(3, sizes[largest] / 100)) - 1
    if others < 1:
        return np.zeros(len(origins), bool), []
    lon, lat = np.median(origins[cities == largest], axis=0)
    return cities != largest, [
        f"The trips lie in {others + 1} cities. The largest was kept, around latitude {lat:.2f}, longitude {lon:.2f}. "
        "For another, give a file of its trips alone."
    ]
