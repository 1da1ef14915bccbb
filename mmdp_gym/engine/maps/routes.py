"""Fastest routes, kept as one row of travel times and turns for each target node.

A small network has all its rows from the start. A large one finds rows as they are asked for and
reuses the oldest when its memory is spent. The answers are the same either way.
"""

import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array
from mmdp_gym.jit import compiled_in_place, inlined, outlined
from mmdp_gym.world.network import RoadNetwork

EAGER_NODES = 2_500
TABLE_BYTES = 2_000_000_000

NODE = np.dtype([("row", "i4"), ("first_out", "i4"), ("first_in", "i4"), ("x", "f4"), ("y", "f4")], align=True)
# `onward` repeats the head's `first_out`, which saves a dependent load at every edge driven.
OUT_EDGE = np.dtype([("head", "u4"), ("onward", "u4"), ("time_s", "f4"), ("length_m", "f4")], align=True)
IN_EDGE = np.dtype([("tail", "i4"), ("time_s", "f4"), ("turn", "u1")], align=True)
HEAP_ENTRY = np.dtype([("time_s", "f4"), ("node", "i4")], align=True)


class Routes(NamedTuple):
    nodes: NDArray[Any]  # NODE, and one more that closes the edge ranges
    out_edges: NDArray[Any]
    in_edges: NDArray[Any]
    times_s: NDArray[np.float32]  # (rows, nodes): from the node to the row's target
    turns: NDArray[np.uint8]  # (rows, nodes): which of the node's out-edges to take
    targets: NDArray[np.int32]  # the target of each row, and at the end the next row to reuse
    heap: NDArray[Any]


def is_complete(network: RoadNetwork) -> bool:
    """Whether all rows exist from the start, so that threads can share the routes."""
    return network.n_nodes <= EAGER_NODES


def routes_for(network: RoadNetwork) -> Routes:
    """The network's routes. Each thread gets its own where looking one up may write."""
    return _shared_routes(network) if is_complete(network) else _own.routes(network)


def _new_routes(network: RoadNetwork) -> Routes:
    n_nodes = network.n_nodes
    routes = empty_routes(network, min(n_nodes, TABLE_BYTES // (5 * n_nodes)))
    if is_complete(network):
        _find_all(routes)
    return routes


class _OwnRoutes(threading.local):
    def __init__(self) -> None:
        self.routes = lru_cache(maxsize=2)(_new_routes)


_own = _OwnRoutes()
_shared_routes = lru_cache(maxsize=8)(_new_routes)


def empty_routes(network: RoadNetwork, n_rows: int) -> Routes:
    """Routes with room for ``n_rows`` targets, none found yet."""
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
    out_edges["onward"] = nodes["first_out"][network.heads]
    in_edges = np.zeros(n_edges, IN_EDGE)
    in_edges["tail"] = network.tails[by_head]
    in_edges["time_s"] = network.times_s[by_head]
    in_edges["turn"] = by_head - nodes["first_out"][in_edges["tail"]]
    targets = np.r_[np.full(n_rows, -1), 0].astype(np.int32)
    times_s = np.empty((n_rows, n_nodes), np.float32)
    turns = np.empty((n_rows, n_nodes), np.uint8)
    return Routes(nodes, out_edges, in_edges, times_s, turns, targets, np.zeros(n_edges + 1, HEAP_ENTRY))


@inlined
def _sift_up(heap: Array, at: int, time_s: float, node: int) -> None:
    while at > 0 and heap[(at - 1) >> 1].time_s > time_s:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at].time_s = time_s
    heap[at].node = node


@inlined
def _drop_first(heap: Array, size: int) -> None:
    """Remove the first entry, leaving ``size``."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += heap[child + 1].time_s < heap[child].time_s
        heap[at] = heap[child]
        at = child
    _sift_up(heap, at, heap[size].time_s, heap[size].node)


@outlined
def _find_row(routes: Routes, target: int) -> int:
    """Dijkstra's algorithm backwards from ``target``, into the oldest row."""
    row = routes.targets[-1]
    routes.targets[-1] = (row + 1) % len(routes.times_s)
    if routes.targets[row] >= 0:
        routes.nodes[routes.targets[row]].row = -1
    routes.targets[row] = target
    routes.nodes[target].row = row
    times_s = routes.times_s[row]
    heap = routes.heap
    for node in range(len(times_s)):
        times_s[node] = np.inf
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
    """The row that leads to ``target``. It holds until the next call."""
    row = routes.nodes[np.uint32(target)].row
    return row if row >= 0 else _find_row(routes, target)


@inlined
def travel_time(routes: Routes, source: int, target: int) -> Any:
    return routes.times_s[row_to(routes, target), source]


@compiled_in_place
def _find_all(routes: Routes) -> None:
    for target in range(len(routes.times_s)):
        _find_row(routes, np.int32(target))  # type: ignore[arg-type]
