"""Compute the dynamic t_sj of a large fleet, in a time that hardly grows with the subset sizes.

`station_times` defines t_sj, the weights w and the polynomial e_n(w). Newton's identities give e_n(w) from the power
sums p_m = Σ w_i^m, and those follow for every size at once from a histogram of the times. The identities subtract, so
they are accurate only where the weight is spread over many vehicles. Inside this module, times are measured from each
station's least time, in units of θ_s.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from mmdp_gym.jit import compiled

_BINS_PER_THETA = 8  # with three moments in each bin, a power sum is right to 1e-6
_MAX_BINS = 1024
_MAX_SUBSET_SIZE = 100
_MAX_CANCELLATION = 30.0  # the sum of the terms' sizes over the size of their sum


@compiled
def _moments(
    times_s: NDArray[np.float64], least_s: NDArray[np.float64], theta_s: float, n_bins: int
) -> NDArray[np.float64]:
    """Return (n_s, 4 n_bins) the sums Σ δ^r for r from 0 to 3, where δ is a time's offset from its bin's centre.

    The indices are unsigned, because numba checks every signed index for wrapping around.
    """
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
def _mean_of_subsets(sums: NDArray[np.float64], timed_sums: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each station's expected mean time of a subset of size n, or NaN where too many digits cancel.

    ``sums`` and ``timed_sums`` are (n, n_s), and hold Σ w^m and Σ t w^m for m from 1 to n. ``signed[k]`` is e_k, and
    ``unsigned[k]`` is the same sum with every term positive. ``timed_sums`` is overwritten.
    """
    n, n_stations = sums.shape
    signed = np.zeros((n + 1, n_stations))
    unsigned = np.zeros((n + 1, n_stations))
    terms = np.empty((n, n_stations))
    factors = np.full(n_stations, -1.0)
    total = np.zeros(n_stations)
    signed[0] = unsigned[0] = 1.0
    for m in range(n):  # the weights are scaled so that nothing overflows
        for j in range(n_stations):
            factors[j] *= -n / sums[0, j]
            terms[m, j] = sums[m, j] * factors[j]
            timed_sums[m, j] = timed_sums[m, j] * factors[j]
    for k in range(1, n + 1):
        share = 1 / k
        for m in range(k):
            for j in range(n_stations):
                signed[k, j] += signed[k - 1 - m, j] * terms[m, j] * share
                unsigned[k, j] += unsigned[k - 1 - m, j] * abs(terms[m, j]) * share
    for m in range(n):
        for j in range(n_stations):
            total[j] += signed[n - 1 - m, j] * timed_sums[m, j]
    for j in range(n_stations):
        total[j] = total[j] / (n * signed[n, j]) if signed[n, j] * _MAX_CANCELLATION > unsigned[n, j] else np.nan
    return total


@lru_cache(maxsize=32)
def _series(n_bins: int) -> tuple[NDArray[np.float64], int]:
    """Return the matrix that turns the moments into Σ exp(-r t) and Σ t exp(-r t), and the number of rates r.

    The rates are Chebyshev nodes from 0 to 1, and are so many that the sums at all other rates can be interpolated.
    """
    count = int(np.sqrt(25 * n_bins / _BINS_PER_THETA)) + 8
    rates = (chebyshev.chebpts1(count) + 1) / 2
    centres = np.arange(n_bins)[:, None, None] / _BINS_PER_THETA
    series = np.exp(-rates * centres) * np.array([rates**0, -rates, rates**2 / 2, -(rates**3) / 6])
    timed = centres * series
    timed[:, 1:] += series[:, :-1]
    return np.concatenate([series, timed], axis=2).reshape(4 * n_bins, -1).T.copy(), count


@lru_cache(maxsize=1024)
def _interpolation(count: int, n: int) -> NDArray[np.float64]:
    """Return the (n, count) matrix that interpolates from the rates of `_series` to the rates 1/n, 2/n, ..., 1."""
    at_nodes = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
    return chebyshev.chebvander(2 * np.arange(1, n + 1) / n - 1, count - 1) @ np.linalg.inv(at_nodes)


def by_power_sums(
    times_s: NDArray[np.float64], probabilities: NDArray[np.float64], theta_s: float, n_stations: int | None = None
) -> NDArray[np.float64] | None:
    """Return (n_s,) t_sj from (N, targets) times and the probability of each subset size.

    Return None where this method would be slow or inexact.
    """
    least_s = times_s[:, :n_stations].min(axis=0)
    spread_s = (times_s[:, :n_stations].max(axis=0) - least_s).max()
    sizes = np.flatnonzero(probabilities)
    n_bins = 8 * int(spread_s / theta_s * _BINS_PER_THETA / 8 + 1.25)
    if n_bins > _MAX_BINS or sizes[-1] > _MAX_SUBSET_SIZE:
        return None
    series, count = _series(n_bins)
    at_nodes = (series @ _moments(times_s, least_s, theta_s, n_bins).T).reshape(2, count, -1)
    expected = sum(probabilities[n] * _mean_of_subsets(*_interpolation(count, n) @ at_nodes) for n in sizes.tolist())
    return None if np.isnan(expected).any() else least_s + theta_s * expected
