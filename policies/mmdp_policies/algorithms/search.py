"""The matching and transportation algorithms share these steps of Dijkstra's algorithm.

Every node has a price, its dual variable, which is added to the cost of reaching it. A search calls `restart`, and then
`relax` and `settle` in turn until it meets a node with room. `raise_prices` then keeps all reduced costs at or above 0
for the next search.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import allocating, inlined

NONE = -1


class Search(NamedTuple):
    """Dijkstra's algorithm keeps these arrays, each with one entry for each node.

    Attributes
    ----------
    price
        The node's price, which lasts from one search to the next.
    open_price
        The same price, but infinite once the node is settled, so that `relax` skips the node without a branch.
    distance
        The length of the shortest known path to the node. It too is infinite once the node is settled.
    settled_at
        The node's final distance, and infinite until then.
    via
        The last step of that path, once the node is reached. Each algorithm says what a step is.
    """

    price: NDArray[np.float64]
    open_price: NDArray[np.float64]
    distance: NDArray[np.float64]
    settled_at: NDArray[np.float64]
    via: NDArray[np.int64]


@allocating
def new_search(prices: NDArray[np.float64]) -> Search:
    """Allocate a search, which changes ``prices`` in place."""
    rows = np.empty((3, len(prices)))
    return Search(prices, rows[0], rows[1], rows[2], np.empty(len(prices), np.int64))


@inlined
def restart(search: Search, n_nodes: int) -> None:
    """Mark the first ``n_nodes`` nodes as not reached."""
    for node in range(n_nodes):
        search.distance[node] = search.settled_at[node] = np.inf
        search.open_price[node] = search.price[node]


@inlined
def relax(search: Search, n_nodes: int, costs: NDArray[np.float64], base: float, step: int) -> None:
    """Reach each of the first ``n_nodes`` nodes by ``step``, if ``base + cost + price`` shortens its path."""
    _, open_price, distance, _, via = search
    for node in range(n_nodes):
        length = base + costs[node] + open_price[node]
        is_shorter = length < distance[node]
        distance[node] = length if is_shorter else distance[node]  # without a branch, the loop is vectorised
        via[node] = step if is_shorter else via[node]


@inlined
def settle(search: Search, node: int) -> None:
    """Make a node's distance final."""
    search.settled_at[node] = search.distance[node]
    search.distance[node] = search.open_price[node] = np.inf


@inlined
def raise_prices(search: Search, n_nodes: int, path_length: float) -> None:
    """Raise each settled node's price by how much nearer the node was than the end of the path."""
    for node in range(n_nodes):
        search.price[node] += max(0.0, path_length - search.settled_at[node])
