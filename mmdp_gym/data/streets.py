"""Streets as a file gives them, and the road network that is made of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mmdp_gym.data import places
from mmdp_gym.errors import InputError, check_count, check_number
from mmdp_gym.world import limits
from mmdp_gym.world.network import RoadNetwork

SPEED_M_S = 4.0
OSM_CREDIT = "© OpenStreetMap contributors"


class Streets(NamedTuple):
    degrees: NDArray[np.float64]  # (nodes, 2)
    tails: NDArray[Any]
    heads: NDArray[Any]
    lengths_m: NDArray[np.float64]  # NaN where the file gives none
    times_s: NDArray[np.float64]  # likewise
    two_way: NDArray[np.bool_]
    credit: str = ""
    notes: tuple[str, ...] = ()


def check_size(n_nodes: int, n_edges: int) -> None:
    if n_nodes > limits.MAX_NODES or n_edges > limits.MAX_EDGES:
        raise InputError(
            f"The network goes beyond the limit of {limits.MAX_NODES:,} nodes and {limits.MAX_EDGES:,} edges. "
            "Cut it to the service area."
        )


def _largest_part(n_nodes: int, tails: NDArray[Any], heads: NDArray[Any]) -> NDArray[np.bool_]:
    graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=(n_nodes, n_nodes))
    parts = connected_components(graph, connection="strong")[1]
    return parts == np.bincount(parts).argmax()


def build_network(streets: Streets, speed_m_s: float | None) -> tuple[RoadNetwork, list[str]]:
    """The largest strongly connected part, in metres, and notes on what was done."""
    check_size(len(streets.degrees), len(streets.tails))
    if not len(streets.tails) or not places.on_earth(streets.degrees).all():
        raise InputError("A network needs edges, and a position for every node. Export it again.")
    edges = np.r_[np.arange(len(streets.tails)), np.flatnonzero(streets.two_way)]
    tails = np.r_[streets.tails, streets.heads[streets.two_way]]
    heads = np.r_[streets.heads, streets.tails[streets.two_way]]
    inside = _largest_part(len(streets.degrees), tails, heads)
    check_count("The number of nodes that can all reach each other", int(inside.sum()), 2)
    kept, number = inside[tails] & inside[heads], np.cumsum(inside) - 1
    edges, tails, heads = edges[kept], number[tails[kept]], number[heads[kept]]
    crs = places.local_crs(streets.degrees[inside])
    positions = places.transform(streets.degrees[inside], places.DEGREES, crs)
    straight_m = np.hypot(*(positions[tails] - positions[heads]).T)
    lengths_m = np.where(streets.lengths_m[edges] >= 0, streets.lengths_m[edges], straight_m)
    speed = SPEED_M_S if speed_m_s is None else check_number("speed_m_s", speed_m_s, above=True)
    timed = (streets.times_s[edges] > 0) & (speed_m_s is None)
    times_s = np.where(timed, streets.times_s[edges], lengths_m / speed)
    notes = [*streets.notes]
    notes += ["Travel times are the network file's. --speed sets one speed in their place."] * bool(timed.any())
    notes += [f"Vehicles drive at {speed:g} m/s. --speed changes it."] * (not timed.any() and speed_m_s is None)
    if not inside.all():
        notes.append(f"Kept the {inside.sum():,} of {len(inside):,} nodes that can all reach each other.")
    return RoadNetwork(positions, tails, heads, lengths_m, times_s, crs, streets.credit), notes


def grid_over(degrees: NDArray[np.float64], speed_m_s: float | None) -> tuple[RoadNetwork, float]:
    """A street grid of about 10,000 crossings at most over all but stray points, and its block length."""
    crs = places.local_crs(degrees)
    points = places.transform(degrees, places.DEGREES, crs)
    away_m = np.nan_to_num(np.hypot(*(points - np.median(points, axis=0)).T), nan=np.inf)
    reach_m = min(4 * np.quantile(away_m, 0.9, method="lower") + 1000, 150_000)
    near = points[away_m <= max(reach_m, away_m.min())]
    corner, size_m = near.min(axis=0), np.ptp(near, axis=0)
    block_m = max(150.0, 10 * np.ceil(np.sqrt(size_m.prod() / 10_000) / 10))
    columns, rows = (size_m // block_m + 1).astype(int).tolist()
    grid = RoadNetwork.grid(columns, rows, block_m, speed_m_s=SPEED_M_S if speed_m_s is None else speed_m_s)
    return RoadNetwork(
        grid.positions + corner.round(), grid.tails, grid.heads, grid.lengths_m, grid.times_s, crs
    ), block_m
