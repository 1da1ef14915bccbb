"""The dynamic t_sj of a large fleet, in time that hardly grows with the subset sizes.

Newton's identities give e_n(w) from the power sums p_m = Σ w_i^m, and those follow for every size at once from a
histogram of the times. The identities subtract, so they serve only where no few vehicles carry most of the weight.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import compiled_in_place

_BINS_A_THETA = 8  # with three moments in each bin, a power sum is right to 1e-6
_MOST_BINS, _LARGEST_SIZE = 1024, 100
_MOST_CANCELLATION = 30.0


@compiled_in_place
def _add_moments(times: NDArray[np.float64], moments: NDArray[np.float64]) -> None:
    """For each station and bin, Σ δ^r for r from 0 to 3, with δ measured from the bin's centre."""
    for i in range(len(times)):
        for j in range(times.shape[1]):
            centre = int(times[i, j] * _BINS_A_THETA + 0.5)
            offset, power = times[i, j] - centre / _BINS_A_THETA, 1.0
            for r in range(4):
                moments[j, centre, r] += power
                power *= offset


@compiled_in_place
def _mean_of_subsets(sums: Any, timed_sums: Any, scratch: Any, means: Any) -> None:
    """From (stations, n) sums of w^m and of t w^m. NaN where too many digits cancel."""
    n, (signed, unsigned, factors) = sums.shape[1], (scratch[0], scratch[1], scratch[2])
    for j in range(len(means)):
        signed[0] = unsigned[0] = 1.0
        factors[0] = n / sums[j, 0]  # scales the weights so that nothing overflows
        for k in range(1, n + 1):
            signed[k] = unsigned[k] = 0.0
            for m in range(k):
                signed[k] += signed[k - 1 - m] * sums[j, m] * factors[m] / k
                unsigned[k] += unsigned[k - 1 - m] * sums[j, m] * abs(factors[m]) / k
            factors[k] = -factors[k - 1] * factors[0]
        total = 0.0
        for m in range(n):
            total += signed[n - 1 - m] * timed_sums[j, m] * factors[m]
        means[j] = total / (n * signed[n]) if signed[n] * _MOST_CANCELLATION > unsigned[n] else np.nan


def by_power_sums(
    times_s: NDArray[np.float64], chances: NDArray[np.float64], theta_s: float
) -> NDArray[np.float64] | None:
    """t_sj from (N, n_s) times and the chance of each subset size. None where this method would be inexact."""
    least_s, sizes = times_s.min(axis=0), np.flatnonzero(chances)
    times = (times_s - least_s) / theta_s
    n_bins = times.max() * _BINS_A_THETA + 2
    if n_bins > _MOST_BINS or sizes[-1] > _LARGEST_SIZE:
        return None
    moments, centres = np.zeros((len(least_s), int(n_bins), 4)), np.arange(int(n_bins))[:, None, None] / _BINS_A_THETA
    _add_moments(times, moments)
    expected, means, scratch = np.zeros(len(least_s)), np.empty(len(least_s)), np.empty((3, sizes[-1] + 1))
    for n in sizes.tolist():
        rates = np.arange(1, n + 1) / n
        series = np.exp(-rates * centres) * np.array([rates**0, -rates, rates**2 / 2, -(rates**3) / 6])
        timed = centres * series
        timed[:, 1:] += series[:, :-1]
        sums, timed_sums = (moments.reshape(len(means), -1) @ terms.reshape(-1, n) for terms in (series, timed))
        _mean_of_subsets(sums, timed_sums, scratch, means)
        expected += chances[n] * means
    return None if np.isnan(expected).any() else least_s + theta_s * expected
