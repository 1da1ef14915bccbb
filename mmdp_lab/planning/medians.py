"""k-medians on road times: the sites from which requests are reached soonest."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array, ArrayLike
from mmdp_gym.jit import compiled, inlined

_MOST_PASSES = 20


@inlined
def _rank(times_s: Array, chosen: Array, nearest: Array, least_s: Any) -> None:
    """For each point: the nearest chosen site's place, and the times from it and from the next."""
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
def _swap(times_s: NDArray[np.float32], weights: NDArray[np.float64], chosen: NDArray[np.int64], n_fixed: int) -> None:
    """Put each other site in the place of the chosen one that it best replaces, until none helps."""
    nearest = np.zeros(len(weights), np.int64)
    least_s = np.empty((2, len(weights)))
    losses = np.empty(len(chosen))
    _rank(times_s, chosen, nearest, least_s)
    for _ in range(_MOST_PASSES):
        swaps = 0
        for site in range(len(times_s)):
            row = times_s[site]
            gain = 0.0
            losses[:] = 0.0
            for x in range(len(row)):
                gain += weights[x] * max(least_s[0, x] - row[x], 0.0)
                losses[nearest[x]] += weights[x] * max(min(row[x], least_s[1, x]) - least_s[0, x], 0.0)
            place = n_fixed + losses[n_fixed:].argmin()
            if gain - losses[place] > 1e-6:
                chosen[place] = site
                swaps = swaps + 1
                _rank(times_s, chosen, nearest, least_s)
        if not swaps:
            return


@compiled
def _add(times_s: NDArray[np.float32], weights: NDArray[np.float64], chosen: NDArray[np.int64], n_given: int) -> int:
    """Fill ``chosen`` up, each time with the site that saves most. Returns how many saved anything."""
    least_s = np.full(len(weights), 1e7)
    savings = np.full(len(times_s), np.inf)
    for k in range(len(chosen)):
        if k >= n_given:
            chosen[k] = -1
            while savings.argmax() != chosen[k]:  # a saving only shrinks, so few need working out again
                chosen[k] = savings.argmax()
                saving = 0.0
                for x in range(len(weights)):
                    saving += weights[x] * max(least_s[x] - times_s[chosen[k], x], 0.0)
                savings[chosen[k]] = saving
            if savings[chosen[k]] <= 0:
                return k
        least_s = np.minimum(least_s, times_s[chosen[k]])
    return len(chosen)


def k_medians(
    times_s: NDArray[np.float32], weights: ArrayLike, count: int, given: Any, n_fixed: int
) -> NDArray[np.int64]:
    """At most ``count`` rows of the (sites, points) times. It starts from ``given``, whose first ``n_fixed`` stay."""
    chosen = np.zeros(max(min(count, len(times_s)), len(given)), np.int64)
    weights = weights / np.sum(weights)
    chosen[: len(given)] = given
    chosen = chosen[: _add(times_s, weights, chosen, len(given))].copy()
    if len(chosen) > n_fixed:
        _swap(times_s, weights, chosen, n_fixed)
    return chosen
