"""Match a few rows to many columns at the least cost, by shortest augmenting paths from the rows' side.

scipy solves this problem too, but compiled code cannot call scipy. In the `Search`, the nodes are the columns, and a
step is the row that moves to a column.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import allocating, compiled, inlined
from mmdp_policies.algorithms.scans import least_sum
from mmdp_policies.algorithms.search import NONE, Search, new_search, raise_prices, relax, restart, settle
from mmdp_policies.algorithms.wide_matching import match_wide

UNMATCHED = NONE
_WIDE_COLUMNS = 1000  # with more columns, `match_wide` takes over


@inlined
def _nearest_free(costs: NDArray[np.float64], search: Search, holder: NDArray[np.int64], row: int) -> int:
    """Search from ``row`` for the nearest column that no row holds, and return that column or `UNMATCHED`."""
    restart(search, len(holder))
    base = 0.0
    while True:
        relax(search, len(holder), costs[row], base, row)
        nearest = UNMATCHED
        shortest = np.inf
        for k in range(len(holder)):
            if search.distance[k] <= shortest and (search.distance[k] < shortest or holder[k] == UNMATCHED):
                nearest = k
                shortest = search.distance[k]
        if shortest == np.inf:
            return UNMATCHED
        if holder[nearest] == UNMATCHED:
            raise_prices(search, len(holder), shortest)
            return nearest
        settle(search, nearest)
        row = holder[nearest]
        base = shortest - costs[row, nearest] - search.price[nearest]


@inlined
def _cheapest_if_free(row_costs: NDArray[np.float64], prices: NDArray[np.float64], holder: NDArray[np.int64]) -> int:
    """Return the last of a row's cheapest columns that is free, or `UNMATCHED`. This spares most rows a search."""
    least = least_sum(row_costs, prices)
    for k in range(len(row_costs) - 1, -1, -1):
        if row_costs[k] + prices[k] == least and holder[k] == UNMATCHED and least < 1e300:
            return k
    return UNMATCHED


@allocating
def match_from(costs: NDArray[np.float64], prices: NDArray[np.float64]) -> NDArray[np.int64]:
    """Do as `match` does, with ``prices`` added to the columns' costs.

    The prices rise in place, until the column that each row gets is among its cheapest.
    """
    if costs.shape[1] > _WIDE_COLUMNS:
        return match_wide(costs, prices)
    search = new_search(prices)
    holder = np.full(costs.shape[1], UNMATCHED)
    columns = np.full(len(costs), UNMATCHED)
    for entering in range(len(costs)):
        column = _cheapest_if_free(costs[entering], prices, holder)
        if column == UNMATCHED:
            column = _nearest_free(costs, search, holder, entering)
        else:
            search.via[column] = entering
        while column != UNMATCHED:
            row = search.via[column]
            holder[column], columns[row], column = row, column, columns[row]
    return columns


@allocating
def match(costs: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return each row's column in a least-cost matching of the (rows, columns) ``costs``.

    An infinite cost rules a pair out. Rows enter in order, and a row for which no column is left stays `UNMATCHED`.
    """
    return match_from(costs, np.zeros(costs.shape[1]))


@compiled
def match_from_python(costs: NDArray[np.float64]) -> NDArray[np.int64]:
    """Call `match`, which Python cannot do directly."""
    return match(costs)
