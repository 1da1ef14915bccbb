"""Streets as a file gives them, and the road network that is made of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.units import Measure, check_speed, metres, seconds
from mmdp_gym.errors import InputError
from mmdp_gym.world import limits
from mmdp_gym.world.network import RoadNetwork

SPEED_M_S = 4.0
OSM_CREDIT = "© OpenStreetMap contributors"
MODES = ("bicycle", "car")


class NetworkOptions(NamedTuple):
    """What the user has said of a network."""

    crs: str | None = None
    speed_m_s: float | None = None
    mode: str | None = None
    two_way: bool = False
    encoding: str | None = None


class Streets(NamedTuple):
    degrees: NDArray[np.float64]  # (nodes, 2)
    tails: NDArray[Any]
    heads: NDArray[Any]
    lengths: Measure
    times: Measure
    two_way: NDArray[np.bool_]
    credit: str = ""
    notes: tuple[str, ...] = ()
    speeds: Measure | None = None
    ids: Sequence[str] = ()  # of the nodes, where requests could name them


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


def node_numbers(ids: Sequence[str], ends: Sequence[str]) -> NDArray[np.intp]:
    """The place in ``ids`` of each edge's end."""
    number = {key: k for k, key in enumerate(map(places.read_key, ids))}
    try:
        distinct = {cell: number[places.read_key(cell)] for cell in dict.fromkeys(ends)}
    except KeyError as error:
        raise InputError(f"An edge names node {error}, which has no position. Mend that edge.") from None
    return np.array([distinct[cell] for cell in ends], int)


def _connected(tails: NDArray[Any], heads: NDArray[Any], n_nodes: int, notes: list[str]) -> NDArray[np.bool_]:
    """The largest strongly connected part. Streets that are listed in one direction alone leave almost nothing."""
    inside = _largest_part(n_nodes, tails, heads)
    if_two_way = _largest_part(n_nodes, np.r_[tails, heads], np.r_[heads, tails])
    reversed_too = np.isin(heads * n_nodes + tails, tails * n_nodes + heads)[tails != heads]
    cause = f"Only {reversed_too.mean():.0%} of the edges have their" if reversed_too.any() else "No edge has its"
    fix = f"{cause} reverse. If each street is listed once, pass --two-way."
    if inside.sum() < 2 or (2 * inside.sum() < if_two_way.sum() and reversed_too.mean() < 0.1):
        raise InputError(f"Only {inside.sum():,} of the {n_nodes:,} nodes can all reach each other. {fix}")
    if not inside.all():
        notes.append(f"Kept the {inside.sum():,} of {n_nodes:,} nodes that can all reach each other.")
    if not reversed_too.any():
        notes.append(fix)
    return inside


def _times_s(streets: Streets, lengths_m: NDArray[np.float64], speed_m_s: float | None, notes: list[str]) -> Any:
    if speed_m_s is not None:
        return lengths_m / check_speed(speed_m_s, notes)
    times_s = seconds(streets.times, streets.speeds, lengths_m, notes)
    timed = times_s > 0
    if not timed.any():
        notes.append(f"Vehicles drive at {SPEED_M_S:g} m/s. --speed changes it.")
    else:
        speed = lengths_m[timed].sum() / times_s[timed].sum()
        notes.append(f"Travel times are the network file's, at {speed:.1f} m/s on average. --speed sets one speed.")
        notes += [f"{(~timed).sum():,} edge(s) have no time, and are driven at {SPEED_M_S:g} m/s."] * (not timed.all())
    return np.where(timed, times_s, lengths_m / SPEED_M_S)


def build_network(streets: Streets, options: NetworkOptions) -> tuple[RoadNetwork, list[str]]:
    """The largest strongly connected part, in metres, and notes on what was done."""
    check_size(len(streets.degrees), len(streets.tails))
    if not (streets.tails != streets.heads).any():
        raise InputError(
            f"It holds no street{f' that a {options.mode} may use' if options.mode else ''}. Check the export."
        )
    if not places.on_earth(streets.degrees).all():
        raise InputError("Some nodes have no position on the earth. Mend them, or check --crs.")
    notes = list(streets.notes)
    two_way = streets.two_way | options.two_way
    edges = np.r_[np.arange(len(streets.tails)), np.flatnonzero(two_way)]
    tails = np.r_[streets.tails, streets.heads[two_way]]
    heads = np.r_[streets.heads, streets.tails[two_way]]
    inside = _connected(tails, heads, len(streets.degrees), notes)
    crs = places.local_crs(streets.degrees[inside])
    positions = places.transform(streets.degrees, places.DEGREES, crs)
    lengths_m = metres(streets.lengths, np.hypot(*(positions[streets.tails] - positions[streets.heads]).T), notes)
    times_s = _times_s(streets, lengths_m, options.speed_m_s, notes)
    kept = inside[tails] & inside[heads]
    number = np.cumsum(inside) - 1
    edges = edges[kept]
    tails = number[tails[kept]]
    heads = number[heads[kept]]
    return RoadNetwork(positions[inside], tails, heads, lengths_m[edges], times_s[edges], crs, streets.credit), notes
