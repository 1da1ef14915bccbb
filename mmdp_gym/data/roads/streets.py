"""Define the `Streets` record that every reader of a network returns, and build a `RoadNetwork` from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.units import Measure, check_speed, lengths_in_metres, travel_times_s
from mmdp_gym.errors import InputError
from mmdp_gym.world import limits
from mmdp_gym.world.network import RoadNetwork

SPEED_M_S = 4.0
OSM_CREDIT = "© OpenStreetMap contributors"
MODES = ("bicycle", "car")


class NetworkOptions(NamedTuple):
    """These are the user's options for a network. `read_network` and `read_trips` explain them."""

    crs: str | None = None
    speed_m_s: float | None = None
    mode: str | None = None
    two_way: bool = False
    encoding: str | None = None


class Streets(NamedTuple):
    """This record holds streets as a file gives them, before their units and their connectivity are checked.

    Attributes
    ----------
    degrees
        The longitude and latitude of each node, as (nodes, 2).
    tails, heads
        The node at which each edge starts, and the node at which it ends.
    lengths, times, speeds
        What the file says about each edge.
    two_way
        Whether each edge may also be driven from its head to its tail.
    credit
        The attribution that the data's licence asks for.
    ids
        The file's id of each node, in formats whose nodes trips could name.
    """

    degrees: NDArray[np.float64]
    tails: NDArray[np.intp]
    heads: NDArray[np.intp]
    lengths: Measure
    times: Measure
    two_way: NDArray[np.bool_]
    credit: str = ""
    notes: Sequence[str] = ()
    speeds: Measure | None = None
    ids: Sequence[str] = ()


def check_size(n_nodes: int, n_edges: int) -> None:
    if n_nodes > limits.MAX_NODES or n_edges > limits.MAX_EDGES:
        raise InputError(
            f"The network goes beyond the limit of {limits.MAX_NODES:,} nodes and {limits.MAX_EDGES:,} edges. "
            "Cut it to the service area."
        )


def _largest_component(n_nodes: int, tails: NDArray[np.intp], heads: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Mark the nodes of the largest strongly connected component."""
    graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=(n_nodes, n_nodes))
    parts = connected_components(graph, connection="strong")[1]
    return parts == np.bincount(parts).argmax()


def node_numbers(ids: Sequence[str], ends: Sequence[str]) -> NDArray[np.intp]:
    """Convert the node ids in ``ends`` to indices into ``ids``."""
    number = {key: k for k, key in enumerate(map(places.loose_key, ids))}
    try:
        distinct = {cell: number[places.loose_key(cell)] for cell in dict.fromkeys(ends)}
    except KeyError as error:
        raise InputError(f"An edge names node {error}, which has no position. Mend that edge.") from None
    return np.array([distinct[cell] for cell in ends], int)


def _connected_nodes(
    tails: NDArray[np.intp], heads: NDArray[np.intp], n_nodes: int, notes: list[str]
) -> NDArray[np.bool_]:
    """Mark the largest set of nodes that can all reach each other.

    If a file lists each street in one direction alone, that set is tiny. Such a network is refused, with that advice.
    """
    inside = _largest_component(n_nodes, tails, heads)
    if_two_way = _largest_component(n_nodes, np.r_[tails, heads], np.r_[heads, tails])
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


def _times_s(streets: Streets, lengths_m: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """Return the file's travel time for each edge that has one, and the time at `SPEED_M_S` for the others."""
    times_s = travel_times_s(streets.times, streets.speeds, lengths_m, notes)
    timed = times_s > 0
    if not timed.any():
        notes.append(f"Vehicles drive at {SPEED_M_S:g} m/s. --speed changes it.")
    else:
        speed = lengths_m[timed].sum() / times_s[timed].sum()
        notes.append(f"Travel times are the network file's, at {speed:.1f} m/s on average. --speed sets one speed.")
        if not timed.all():
            notes.append(f"{(~timed).sum():,} edge(s) have no time, and are driven at {SPEED_M_S:g} m/s.")
    return np.where(timed, times_s, lengths_m / SPEED_M_S)


def build_network(streets: Streets, options: NetworkOptions, notes: list[str]) -> RoadNetwork:
    """Build a network of one-way edges, in metres and seconds, from the streets' largest strongly connected part."""
    check_size(len(streets.degrees), len(streets.tails))
    if not (streets.tails != streets.heads).any():
        for_mode = f" that a {options.mode} may use" if options.mode else ""
        raise InputError(f"It holds no street{for_mode}. Check the export.")
    if not places.on_earth(streets.degrees).all():
        raise InputError("Some nodes have no position on the earth. Mend them, or check --crs.")
    notes += streets.notes
    two_way = streets.two_way | options.two_way
    tails = np.r_[streets.tails, streets.heads[two_way]]
    heads = np.r_[streets.heads, streets.tails[two_way]]
    inside = _connected_nodes(tails, heads, len(streets.degrees), notes)
    crs = places.local_crs(streets.degrees[inside])
    positions = places.transform(streets.degrees, places.DEGREES, crs)
    straight_m = np.hypot(*(positions[streets.tails] - positions[streets.heads]).T)
    lengths_m = lengths_in_metres(streets.lengths, straight_m, notes)
    if options.speed_m_s is None:
        times_s = _times_s(streets, lengths_m, notes)
    else:
        check_speed(options.speed_m_s, notes)
        times_s = lengths_m / options.speed_m_s
    kept = inside[tails] & inside[heads]
    file_edges = np.r_[np.arange(len(streets.tails)), np.flatnonzero(two_way)][kept]
    new_number = np.cumsum(inside) - 1
    tails, heads = new_number[tails[kept]], new_number[heads[kept]]
    return RoadNetwork(positions[inside], tails, heads, lengths_m[file_edges], times_s[file_edges], crs, streets.credit)
