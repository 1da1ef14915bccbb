"""The least-cost matching of a few rows to many columns, by shortest augmenting paths from the rows' side.

scipy has one too, but compiled code cannot call it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array
from mmdp_gym.jit import compiled, inlined
from mmdp_policies.algorithms.scans import least_sum
from mmdp_policies.algorithms.wide_matching import match_wide

UNMATCHED = -1
_WIDE = 1000  # columns


class _Search(NamedTuple):
    """One entry for each column."""

    price: NDArray[np.float64]
    distance: NDArray[np.float64]  # infinite once the column is settled
    open_price: NDArray[np.float64]  # likewise
    settled_at: NDArray[np.float64]
    via: NDArray[np.int64]
    holder: NDArray[np.int64]


@inlined
def _nearest_free(costs: Array, work: _Search, row: int) -> int:
    """Dijkstra's algorithm from ``row`` to a column that no row holds. It raises the prices of those that it passes."""
    price, distance, open_price, settled_at, via, holder = work
    for k in range(len(price)):
        distance[k] = np.inf
        open_price[k] = price[k]
        settled_at[k] = np.inf
    base = 0.0
    while True:
        own = costs[row]
        nearest = UNMATCHED
        shortest = np.inf
        for k in range(len(price)):
            offer = base + own[k] + open_price[k]
            via[k] = row if offer < distance[k] else via[k]
            distance[k] = min(offer, distance[k])
        for k in range(len(price)):
            if distance[k] <= shortest and (distance[k] < shortest or holder[k] == UNMATCHED):
                nearest = k
                shortest = distance[k]
        if shortest == np.inf:
            return UNMATCHED
        if holder[nearest] == UNMATCHED:
            break
        row = holder[nearest]
        settled_at[nearest] = shortest
        distance[nearest] = np.inf
        open_price[nearest] = np.inf
        base = shortest - costs[row, nearest] - price[nearest]
    for k in range(len(price)):
        price[k] += max(0.0, shortest - settled_at[k])
    return nearest


@inlined
def _cheapest(own: Array, work: _Search) -> int:
    """The row's best column if no other row holds it, which is how most rows end. The last of equals wins."""
    least = least_sum(own, work.price)
    for k in range(len(own) - 1, -1, -1):
        if own[k] + work.price[k] == least and work.holder[k] == UNMATCHED and least < 1e300:
            return k
    return UNMATCHED


@compiled
def match_from(costs: NDArray[np.float64], prices: NDArray[np.float64]) -> NDArray[np.int64]:
    """`match` with ``prices`` added to the columns. They rise until each row has its own best column."""
    if costs.shape[1] > _WIDE:
        return match_wide(costs, prices)
    real = np.zeros((3, costs.shape[1]))
    whole = np.full((2, costs.shape[1]), UNMATCHED)
    work = _Search(prices, real[0], real[1], real[2], whole[0], whole[1])
    columns = np.full(len(costs), UNMATCHED)
    for entering in range(len(costs)):
        column = _cheapest(costs[entering], work)
        if column != UNMATCHED:
            work.holder[column] = entering
            columns[entering] = column
            continue
        column = _nearest_free(costs, work, entering)
        while column != UNMATCHED:
            row = work.via[column]
            work.holder[column], columns[row], column = row, column, columns[row]
    return columns


@compiled
def match(costs: NDArray[np.float64]) -> NDArray[np.int64]:
    """Each row's column. Rows enter in order, and one for which no column is left stays `UNMATCHED`."""
    return match_from(costs, np.zeros(costs.shape[1]))
