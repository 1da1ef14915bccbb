"""The dynamic t_sj of a large fleet, in time that hardly grows with the subset sizes.

Newton's identities give e_n(w) from the power sums p_m = Σ w_i^m, and those follow for every size at once from a
histogram of the times. The identities subtract, so they serve only where no few vehicles carry most of the weight.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from mmdp_gym.aliases import Array
from mmdp_gym.jit import compiled

_BINS_PER_THETA = 8  # with three moments in each bin, a power sum is right to 1e-6
_MOST_BINS = 1024
_LARGEST_SIZE = 100
_MOST_CANCELLATION = 30.0


@compiled
def _extremes(times_s: NDArray[np.float64], n_stations: int) -> tuple[NDArray[np.float64], float]:
    """Each station's least time, and the most by which another exceeds it."""
    least_s = np.full(n_stations, np.inf)
    most_s = np.zeros(n_stations)
    for row in times_s:
        for j in range(n_stations):
            least_s[j] = min(least_s[j], row[j])
            most_s[j] = max(most_s[j], row[j])
    return least_s, (most_s - least_s).max()


@compiled
def _moments(times_s: Array, least_s: Array, theta_s: float, n_bins: int) -> NDArray[np.float64]:
    """For each station and bin, Σ δ^r for r from 0 to 3, with δ measured from the bin's centre."""
    moments = np.zeros((len(least_s), 4 * n_bins))
    scale = _BINS_PER_THETA / theta_s
    for first in range(0, len(least_s), 8):  # so few stations' bins stay in the cache
        for i in range(len(times_s)):
            for j in range(np.uint64(first), np.uint64(min(first + 8, len(least_s)))):
                place = (times_s[i, j] - least_s[j]) * scale
                centre = np.int32(place + 0.5)
                offset = (place - centre) / _BINS_PER_THETA
                at = np.uint32(4 * centre)
                moments[j, at] += 1.0
                moments[j, np.uint32(at + 1)] += offset
                moments[j, np.uint32(at + 2)] += offset * offset
                moments[j, np.uint32(at + 3)] += offset * offset * offset
    return moments


@compiled
def _mean_of_subsets(sums: Array, timed_sums: Array) -> NDArray[np.float64]:
    """From (n, stations) sums of w^m and of t w^m. NaN where too many digits cancel."""
    n, n_stations = sums.shape
    signed = np.zeros((n + 1, n_stations))
    unsigned = np.zeros((n + 1, n_stations))
    terms = np.empty((n, n_stations))
    factors = np.full(n_stations, -1.0)
    total = np.zeros(n_stations)
    for j in range(n_stations):
        signed[0, j] = unsigned[0, j] = 1.0
    for m in range(n):  # the weights are scaled so that nothing overflows
        for j in range(n_stations):
            factors[j] *= -n / sums[0, j]
            terms[m, j] = sums[m, j] * factors[j]
            timed_sums[m, j] = timed_sums[m, j] * factors[j]
    for k in range(1, n + 1):
        new = signed[k]
        new_size = unsigned[k]
        share = 1 / k
        for m in range(k):
            old = signed[k - 1 - m]
            old_size = unsigned[k - 1 - m]
            term = terms[m]
            for j in range(n_stations):
                new[j] += old[j] * term[j] * share
                new_size[j] += old_size[j] * abs(term[j]) * share
    for m in range(n):
        for j in range(n_stations):
            total[j] += signed[n - 1 - m, j] * timed_sums[m, j]
    for j in range(n_stations):
        total[j] = total[j] / (n * signed[n, j]) if signed[n, j] * _MOST_CANCELLATION > unsigned[n, j] else np.nan
    return total


@lru_cache(maxsize=32)
def _series(n_bins: int) -> tuple[NDArray[np.float64], int]:
    """What turns the moments into Σ exp(-r t) and Σ t exp(-r t), at so many r that all others lie smoothly between."""
    count = int(np.sqrt(25 * n_bins / _BINS_PER_THETA)) + 8
    rates = (chebyshev.chebpts1(count) + 1) / 2
    centres = np.arange(n_bins)[:, None, None] / _BINS_PER_THETA
    series = np.exp(-rates * centres) * np.array([rates**0, -rates, rates**2 / 2, -(rates**3) / 6])
    timed = centres * series
    timed[:, 1:] += series[:, :-1]
    return np.concatenate([series, timed], axis=2).reshape(4 * n_bins, -1).T.copy(), count


@lru_cache(maxsize=1024)
def _between(count: int, n: int) -> NDArray[np.float64]:
    """(n, count) from values at those r to values at 1/n, 2/n and so on."""
    known = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
    return chebyshev.chebvander(2 * np.arange(1, n + 1) / n - 1, count - 1) @ np.linalg.inv(known)


def by_power_sums(
    times_s: NDArray[np.float64], chances: NDArray[np.float64], theta_s: float, n_stations: int | None = None
) -> NDArray[np.float64] | None:
    """t_sj from (N, targets) times and the chance of each subset size. None where this method would be inexact."""
    least_s, spread_s = _extremes(times_s, n_stations or times_s.shape[1])
    sizes = np.flatnonzero(chances)
    n_bins = 8 * int(spread_s / theta_s * _BINS_PER_THETA / 8 + 1.25)
    if n_bins > _MOST_BINS or sizes[-1] > _LARGEST_SIZE:
        return None
    series, count = _series(n_bins)
    known = (series @ _moments(times_s, least_s, theta_s, n_bins).T).reshape(2, count, -1)
    expected = sum(chances[n] * _mean_of_subsets(*_between(count, n) @ known) for n in sizes.tolist())
    return None if np.isnan(expected).any() else least_s + theta_s * expected
