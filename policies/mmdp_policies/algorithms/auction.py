"""Bertsekas's auction finds a matching of nearly least cost, in a time that hardly depends on how the costs lie.

Shortest augmenting paths are exact, but take the cube of the size if many rows want the same columns.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import allocating, outlined

MOST_EXACT_ROWS = 500  # Up to here, even the worst case of an exact matching takes about a tenth of a second.
_STEP_RATIO = 8.0  # Each round of bidding has steps this many times smaller. Values from 4 to 10 are usual.
_NOBODY = -1


@outlined
def _best_two(costs: NDArray[np.float64], prices: NDArray[np.float64]) -> tuple[int, float]:
    """Return the column of least cost and price, and how much dearer the next one is."""
    best = 0
    least = second = np.inf
    for k in range(len(prices)):
        total = costs[k] + prices[k]
        if total < second:
            second = max(total, least)
            if total < least:
                best = k
                least = total
    return best, second - least


@allocating
def match_by_auction(costs: NDArray[np.float64], tolerance: float) -> NDArray[np.int64]:
    """Return each row's column, at a total cost within ``tolerance`` times the number of columns of the least.

    The costs must be finite, with at least two columns and no more rows than columns. Extra bidders, for whom all
    columns cost the same, take the columns that are left.
    """
    n_rows, n_columns = costs.shape
    prices = np.zeros(n_columns)
    no_costs = np.zeros(n_columns)
    holders = np.empty(n_columns, np.int64)
    lowest, highest = np.inf, -np.inf
    for cost in costs.ravel():
        lowest, highest = min(lowest, cost), max(highest, cost)
    step = highest - lowest
    while True:
        step = max(step / _STEP_RATIO, tolerance)
        for k in range(n_columns):
            holders[k] = _NOBODY
        for newcomer in range(n_columns):
            bidder = np.int64(newcomer)
            while bidder != _NOBODY:
                column, margin = _best_two(costs[bidder] if bidder < n_rows else no_costs, prices)
                prices[column] += margin + step
                bidder, holders[column] = holders[column], bidder
        if step == tolerance:
            break
    columns = np.empty(n_rows, np.int64)
    for k in range(n_columns):
        if holders[k] < n_rows:
            columns[holders[k]] = k
    return columns
