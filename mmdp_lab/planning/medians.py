"""This module solves the k-medians problem heuristically: it chooses the sites from which demand is reached soonest.

``times_s`` holds the travel time from each site to each demand point, with shape (sites, points), and ``weights`` holds
each point's share of the demand. ``chosen`` lists the chosen sites as rows of ``times_s``.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.jit import compiled, inlined

Times = NDArray[np.float32]
Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
_MAX_PASSES = 20  # set by hand, to bound the running time


@inlined
def _find_two_nearest(times_s: Times, chosen: Indices, nearest: Indices, least_s: Floats) -> None:
    """Fill in each point's nearest site as an index into ``chosen``, and its two least times as (2, points)."""
    for x in range(len(nearest)):
        least_s[0, x] = least_s[1, x] = 1e9
    for k in range(len(chosen)):
        row = times_s[chosen[k]]
        for x in range(len(row)):
            if row[x] < least_s[0, x]:
                nearest[x], least_s[0, x], least_s[1, x] = k, row[x], least_s[0, x]
            else:
                least_s[1, x] = min(least_s[1, x], row[x])


@compiled
def _improve_by_swaps(times_s: Times, weights: Floats, chosen: Indices, n_fixed: int) -> None:
    """Swap each site in for the chosen site that would be missed least, whenever that lowers the mean time.

    The first ``n_fixed`` chosen sites are never swapped out. The search ends after a pass without a swap.
    """
    nearest = np.zeros(len(weights), np.int64)
    least_s = np.empty((2, len(weights)))
    _find_two_nearest(times_s, chosen, nearest, least_s)
    for _ in range(_MAX_PASSES):
        swapped = False
        for site, row in enumerate(times_s):
            gain = 0.0
            losses = np.zeros(len(chosen))
            for x in range(len(row)):
                gain += weights[x] * max(least_s[0, x] - row[x], 0.0)
                losses[nearest[x]] += weights[x] * max(min(row[x], least_s[1, x]) - least_s[0, x], 0.0)
            replaced = n_fixed + losses[n_fixed:].argmin()
            if gain - losses[replaced] > 1e-6:
                chosen[replaced] = site
                swapped = True
                _find_two_nearest(times_s, chosen, nearest, least_s)
        if not swapped:
            return


@compiled
def _add_greedily(times_s: Times, weights: Floats, chosen: Indices, n_given: int) -> int:
    """Fill ``chosen`` after its first ``n_given`` entries, each time with the site that saves the most time.

    A site's saving can only shrink as others are added, so only the saving that seems largest is computed again. The
    result is the number of valid entries, which falls short of ``len(chosen)`` if no further site saves anything.
    """
    least_s = np.full(len(weights), 1e7)
    savings = np.full(len(times_s), np.inf)
    for k in range(len(chosen)):
        if k >= n_given:
            chosen[k] = -1
            while savings.argmax() != chosen[k]:
                chosen[k] = savings.argmax()
                saving = 0.0
                for x in range(len(weights)):
                    saving += weights[x] * max(least_s[x] - times_s[chosen[k], x], 0.0)
                savings[chosen[k]] = saving
            if savings[chosen[k]] <= 0:
                return k
        least_s = np.minimum(least_s, times_s[chosen[k]])
    return len(chosen)


def k_medians(times_s: Times, weights: Floats, count: int, given: ArrayLike, n_fixed: int) -> Indices:
    """Choose up to ``count`` sites, or as many as are ``given``, with a low weighted mean time to the points.

    The search starts from the ``given`` sites, of which the first ``n_fixed`` must stay.
    """
    chosen = np.zeros(max(min(count, len(times_s)), np.size(given)), np.int64)
    weights = weights / np.sum(weights)
    chosen[: np.size(given)] = given
    chosen = chosen[: _add_greedily(times_s, weights, chosen, np.size(given))].copy()
    if len(chosen) > n_fixed:
        _improve_by_swaps(times_s, weights, chosen, n_fixed)
    return chosen
