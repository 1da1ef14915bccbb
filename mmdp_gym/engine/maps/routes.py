"""Find the fastest routes, and keep them as one row of travel times and turns for each target node.

A small network has all its rows from the start. A large one finds rows as they are asked for, and reuses the oldest row
when its memory is spent. The answers are the same either way.
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import compiled_in_place, inlined, outlined
from mmdp_gym.world.network import RoadNetwork

EAGER_NODES = 2_500  # up to this size all rows exist from the start, and take 31 MB at most
TABLE_BYTES = 2_000_000_000  # the most memory for rows, at 5 bytes for each node of a row

NODE = np.dtype([("row", "i4"), ("first_out", "i4"), ("first_in", "i4"), ("x", "f4"), ("y", "f4")], align=True)
OUT_EDGE = np.dtype([("head", "u4"), ("head_first_out", "u4"), ("time_s", "f4"), ("length_m", "f4")], align=True)
IN_EDGE = np.dtype([("tail", "i4"), ("time_s", "f4"), ("turn", "u1")], align=True)
HEAP_ENTRY = np.dtype([("time_s", "f4"), ("node", "i4")], align=True)


class Routes(NamedTuple):
    """``Routes`` holds a network as lists of edges, and the rows that have been found so far.

    Attributes
    ----------
    nodes
        For each node: the row that leads to it or -1, where its outgoing and incoming edges begin, and its position in
        metres. One more entry marks the end of the last node's edges.
    out_edges
        The edges, sorted by tail. Each repeats its head's ``first_out``, which saves a look-up at every edge driven.
    in_edges
        The edges, sorted by head. ``turn`` is an edge's place among the outgoing edges of its tail.
    times_s, turns
        (rows, nodes) the time from each node to the row's target, and which outgoing edge to take.
    targets
        The target of each row, or -1. One more entry holds the number of the row to reuse next.
    heap
        Working memory for Dijkstra's algorithm.
    """

    nodes: NDArray[np.void]
    out_edges: NDArray[np.void]
    in_edges: NDArray[np.void]
    times_s: NDArray[np.float32]
    turns: NDArray[np.uint8]
    targets: NDArray[np.int32]
    heap: NDArray[np.void]


def is_complete(network: RoadNetwork) -> bool:
    """Return whether all rows exist from the start, so that threads can share the routes."""
    return network.n_nodes <= EAGER_NODES


def routes_for(network: RoadNetwork) -> Routes:
    """Return a network's routes. On a large network a look-up may write to them, so each thread gets its own."""
    return _shared_routes(network) if is_complete(network) else _own.routes(network)


def _new_routes(network: RoadNetwork) -> Routes:
    n_nodes = network.n_nodes
    routes = empty_routes(network, min(n_nodes, TABLE_BYTES // (5 * n_nodes)))
    if is_complete(network):
        _find_all(routes)
    return routes


class _OwnRoutes(threading.local):
    """This object gives each thread its own cache of routes."""

    def __init__(self) -> None:
        self.routes = lru_cache(maxsize=2)(_new_routes)


_own = _OwnRoutes()
_shared_routes = lru_cache(maxsize=8)(_new_routes)


def empty_routes(network: RoadNetwork, n_rows: int) -> Routes:
    """Build routes with room for ``n_rows`` targets, none of which has been found yet."""
    n_nodes = network.n_nodes
    n_edges = len(network.tails)
    by_head = np.argsort(network.heads, kind="stable")
    nodes = np.zeros(n_nodes + 1, NODE)
    nodes["row"] = -1
    nodes["first_out"] = np.searchsorted(network.tails, np.arange(n_nodes + 1))
    nodes["first_in"] = np.searchsorted(network.heads[by_head], np.arange(n_nodes + 1))
    nodes["x"][:-1], nodes["y"][:-1] = (network.positions - network.positions.min(axis=0)).T
    out_edges = np.zeros(n_edges, OUT_EDGE)
    out_edges["head"] = network.heads
    out_edges["time_s"] = network.times_s
    out_edges["length_m"] = network.lengths_m
    out_edges["head_first_out"] = nodes["first_out"][network.heads]
    in_edges = np.zeros(n_edges, IN_EDGE)
    in_edges["tail"] = network.tails[by_head]
    in_edges["time_s"] = network.times_s[by_head]
    in_edges["turn"] = by_head - nodes["first_out"][in_edges["tail"]]
    targets = np.r_[np.full(n_rows, -1), 0].astype(np.int32)
    times_s = np.empty((n_rows, n_nodes), np.float32)
    turns = np.empty((n_rows, n_nodes), np.uint8)
    return Routes(nodes, out_edges, in_edges, times_s, turns, targets, np.zeros(n_edges + 1, HEAP_ENTRY))


@inlined
def _sift_up(heap: NDArray[np.void], at: int, time_s: float, node: int) -> None:
    """Put an entry into the heap's free place ``at``, and move it up until the heap is in order."""
    while at > 0 and heap[(at - 1) >> 1].time_s > time_s:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at].time_s = time_s
    heap[at].node = node


@inlined
def _drop_first(heap: NDArray[np.void], size: int) -> None:
    """Remove the heap's first entry, which leaves ``size`` entries."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += heap[child + 1].time_s < heap[child].time_s  # the lesser child; an `if` makes routing 18% slower
        heap[at] = heap[child]
        at = child
    _sift_up(heap, at, heap[size].time_s, heap[size].node)


@outlined
def _find_row(routes: Routes, target: int) -> int:
    """Fill the oldest row by Dijkstra's algorithm, backwards from ``target``, and return the row's number.

    Callers pass an int32, so that this is compiled only once.
    """
    row = routes.targets[-1]
    routes.targets[-1] = (row + 1) % len(routes.times_s)
    if routes.targets[row] >= 0:
        routes.nodes[routes.targets[row]].row = -1
    routes.targets[row] = target
    routes.nodes[target].row = row
    times_s = routes.times_s[row]
    heap = routes.heap
    times_s[:] = np.inf
    times_s[target] = heap[0].time_s = 0.0
    heap[0].node = target
    size = 1
    while size > 0:
        time_s = heap[0].time_s
        node = heap[0].node
        size -= 1
        _drop_first(heap, size)
        if time_s > times_s[node]:
            continue
        for index in range(routes.nodes[node].first_in, routes.nodes[node + 1].first_in):
            edge = routes.in_edges[index]
            if time_s + edge.time_s < times_s[edge.tail]:
                times_s[edge.tail] = time_s + edge.time_s
                routes.turns[row, edge.tail] = edge.turn
                _sift_up(heap, size, time_s + edge.time_s, edge.tail)
                size += 1
    return row


@inlined
def row_to(routes: Routes, target: int) -> int:
    """Return the number of the row that leads to ``target``. The next call may reuse that row."""
    row = routes.nodes[np.uint32(target)].row
    return row if row >= 0 else _find_row(routes, np.int32(target))  # type: ignore[arg-type]


@inlined
def travel_time(routes: Routes, source: int, target: int) -> float:
    """Return the seconds from one node to another on the fastest route, as a float32."""
    return routes.times_s[row_to(routes, target), source]


@compiled_in_place
def _find_all(routes: Routes) -> None:
    for target in range(len(routes.times_s)):
        _find_row(routes, np.int32(target))  # type: ignore[arg-type]
