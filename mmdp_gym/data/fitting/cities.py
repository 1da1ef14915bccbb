"""Detect an export that holds several cities, or several areas that no trip joins."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

_CELL_DEG = 0.2  # about 20 km: trips with an empty cell between them are in different cities
_APART_M = 1200
_LEAST_AREA_SHARE = 0.03  # of the trips


def in_other_cities(origins: NDArray[np.float64], notes: list[str]) -> NDArray[np.bool_]:
    """Mark the trips that start outside the city with most trips. None is marked unless there is a second city.

    A city is a connected group of dense grid cells, with the cells around them. Only dense cells connect, so that a few
    wrong positions cannot bridge two cities. A second city needs 3 trips, and 1% of the largest city's.
    """
    cells = tuple(((origins + np.array([180, 90])) / _CELL_DEG).astype(int).T)
    counts = np.zeros((int(360 / _CELL_DEG) + 2, int(180 / _CELL_DEG) + 2), np.int32)
    np.add.at(counts, cells, 1)
    dense = ndimage.label(counts > counts.max() / 1000, np.ones((3, 3)))[0]
    cities = np.where(dense, dense, ndimage.maximum_filter(dense, 3))[cells]
    sizes = np.bincount(cities)
    largest = 1 + sizes[1:].argmax()
    n_others = np.count_nonzero(sizes[1:] >= max(3, sizes[largest] / 100)) - 1
    if n_others < 1:
        return np.zeros(len(origins), bool)
    lon, lat = np.median(origins[cities == largest], axis=0)
    notes.append(
        f"The trips lie in {n_others + 1} cities. The largest was kept, around latitude {lat:.2f}, "
        f"longitude {lon:.2f}. For another, give a file of its trips alone."
    )
    return cities != largest


def separate_area_notes(
    positions_m: NDArray[np.float64], origins: NDArray[np.int32], destinations: NDArray[np.int32]
) -> list[str]:
    """Warn if the trips keep to separate areas, between which an invented grid would have streets.

    ``origins`` and ``destinations`` are nodes. Two nodes are in one area if a trip joins them, or if both are used and
    lie within `_APART_M` of each other.
    """
    pairs = np.unique(origins.astype(np.int64) * len(positions_m) + destinations)
    links = np.column_stack(np.divmod(pairs, len(positions_m)))
    used = np.unique(links)
    links = np.vstack([links, used[KDTree(positions_m[used]).query_pairs(_APART_M, output_type="ndarray")]])
    graph = csr_array((np.ones(len(links)), tuple(links.T)), shape=(len(positions_m),) * 2)
    sizes = np.bincount(connected_components(graph, directed=False)[1][origins])
    if (n_areas := np.count_nonzero(sizes >= max(2, _LEAST_AREA_SHARE * len(origins)))) < 2:
        return []
    return [
        f"The trips keep to {n_areas} areas, and no trip joins them. Water may lie between, but the invented streets "
        "cross it, and so will vehicles. Give the real streets with --network, or import each area alone."
    ]
