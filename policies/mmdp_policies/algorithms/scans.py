"""Scan a row of costs for its least entries, with a price added to each."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import outlined


@outlined
def least_sum(costs: NDArray[np.float64], prices: NDArray[np.float64]) -> float:
    """Return the least of ``costs + prices``, over the length of ``costs``.

    Four running minima are faster than one, since the processor can work on them at the same time.
    """
    a = b = c = d = np.inf
    for k in range(len(costs) // 4):
        a = min(a, costs[4 * k] + prices[4 * k])
        b = min(b, costs[4 * k + 1] + prices[4 * k + 1])
        c = min(c, costs[4 * k + 2] + prices[4 * k + 2])
        d = min(d, costs[4 * k + 3] + prices[4 * k + 3])
    for k in range(len(costs) // 4 * 4, len(costs)):
        a = min(a, costs[k] + prices[k])
    return min(min(a, b), min(c, d))


@outlined
def least_few(costs: NDArray[np.float64], prices: NDArray[np.float64], indices: NDArray[np.int64]) -> int:
    """Fill ``indices`` with those of the least finite ``costs + prices``, cheapest first, and return their number."""
    count = 0
    threshold = np.inf
    for k in range(len(costs)):
        if costs[k] + prices[k] < threshold:
            at = count = min(count + 1, len(indices))
            while at > 1 and costs[indices[at - 2]] + prices[indices[at - 2]] > costs[k] + prices[k]:
                indices[at - 1] = indices[at - 2]
                at = at - 1
            indices[at - 1] = k
            threshold = costs[indices[-1]] + prices[indices[-1]] if count == len(indices) else np.inf
    return count
