"""Solve the problem of `matching` where there are thousands of columns.

A free column's price never changes, so only a row's cheapest free column can end a path. A search therefore passes
through the held columns alone, which are far fewer. They are the nodes of the `Search`, numbered in the order in which
they were first taken, and a step is the row that moves to a column.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import allocating, inlined, outlined
from mmdp_policies.algorithms.scans import least_few
from mmdp_policies.algorithms.search import NONE, Search, new_search, raise_prices, relax, restart, settle

_SHORT_LIST = 12  # free columns that a row remembers, set by hand


class _Columns(NamedTuple):
    """The matching so far keeps the held columns and the free ones apart.

    Attributes
    ----------
    held, holder
        (nodes,) each node's column, and the row that holds it.
    held_costs, n_copied
        (rows, nodes) a compact copy of the held columns' costs, and (rows,) how much of each row is filled in.
    free_prices
        (columns,) the prices, which are infinite for the held columns.
    short_lists
        (rows, `_SHORT_LIST`) each row's cheapest free columns, when the row was last scanned.
    """

    held: NDArray[np.int64]
    holder: NDArray[np.int64]
    held_costs: NDArray[np.float64]
    n_copied: NDArray[np.int64]
    free_prices: NDArray[np.float64]
    short_lists: NDArray[np.int64]


@inlined
def _cheapest_free(
    row_costs: NDArray[np.float64], free_prices: NDArray[np.float64], short_list: NDArray[np.int64]
) -> int:
    """Return a row's cheapest free column, or `NONE`. The row is scanned only once its short list is used up."""
    for column in short_list:
        if column != NONE and free_prices[column] < np.inf:
            return column
    return short_list[0] if least_few(row_costs, free_prices, short_list) else NONE


@outlined
def _nearest_free(
    costs: NDArray[np.float64], columns: _Columns, search: Search, row: int, n_held: int
) -> tuple[int, int]:
    """Search from ``row`` for the nearest free column. Return it and the row that takes it, or `NONE` twice."""
    base = 0.0
    end = taker = NONE
    path_length = np.inf
    restart(search, n_held)
    while True:
        for k in range(columns.n_copied[row], n_held):
            columns.held_costs[row, k] = costs[row, columns.held[k]]
        columns.n_copied[row] = n_held
        column = _cheapest_free(costs[row], columns.free_prices, columns.short_lists[row])
        if column != NONE and base + costs[row, column] + columns.free_prices[column] < path_length:
            end, taker = column, row
            path_length = base + costs[row, column] + columns.free_prices[column]
        relax(search, n_held, columns.held_costs[row], base, row)
        nearest = NONE
        shortest = path_length
        for k in range(n_held):
            if search.distance[k] < shortest:
                nearest = k
                shortest = search.distance[k]
        if nearest == NONE:
            break
        settle(search, nearest)
        row = columns.holder[nearest]
        base = shortest - costs[row, columns.held[nearest]] - search.price[nearest]
    if end != NONE:
        raise_prices(search, n_held, path_length)
    return end, taker


@allocating
def match_wide(costs: NDArray[np.float64], prices: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return each row's column, and raise ``prices`` in place, as `match_from` does."""
    n_rows = len(costs)
    held, holder, n_copied = np.zeros(n_rows, np.int64), np.zeros(n_rows, np.int64), np.zeros(n_rows, np.int64)
    short_lists = np.full((n_rows, _SHORT_LIST), NONE)
    columns = _Columns(held, holder, np.empty((n_rows, n_rows)), n_copied, prices.copy(), short_lists)
    search = new_search(np.empty(n_rows))
    matches = np.full(n_rows, NONE)  # each row's node, and in the end its column
    n_held = 0
    for entering in range(n_rows):
        column, row = _nearest_free(costs, columns, search, entering, int(n_held))
        if column == NONE:
            continue
        node = n_held
        n_held = n_held + 1
        held[node] = column
        search.price[node] = prices[column]
        search.via[node] = row
        columns.free_prices[column] = np.inf
        while node != NONE:
            row = search.via[node]
            holder[node], matches[row], node = row, node, matches[row]
    for node in range(n_held):
        prices[held[node]] = search.price[node]
        matches[holder[node]] = held[node]
    return matches
