"""This module aggregates the scores of several runs in many towns, and gives their bootstrap intervals.

It follows Agarwal, Schwarzer, Castro, Courville and Bellemare, "Deep reinforcement learning at the edge of the
statistical precipice" (arXiv 2108.13264). A run is one training seed of an agent. Each task has a matrix of runs by
towns, and a statistic takes (samples, values) and returns one row for each sample.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import trim_mean

from mmdp_lab.results.statistics import Floats

Statistic = Callable[[Floats], Floats]
# There are 2,000 resamples, which leave an error of about 3% of an interval's half-width. Rounds bound the memory.
_ROUNDS = 20
_RESAMPLES_PER_ROUND = 100


def geometric_mean(samples: Floats) -> Floats:
    """Return the geometric mean along the last axis."""
    return np.exp(np.log(samples).mean(axis=-1))


def interquartile_mean(samples: Floats) -> Floats:
    """Return the mean along the last axis, without the lowest and the highest quarter, each rounded down."""
    return trim_mean(samples, 0.25, axis=-1)


def profile(samples: Floats, limits: Floats) -> Floats:
    """Return the performance profile: for each of the ``limits``, the share of a sample's values that are no higher."""
    return (samples[..., None] <= limits).mean(axis=-2)


def _resample(matrices: list[Floats], rng: np.random.Generator) -> Floats:
    """Draw runs, and towns within each task, with replacement.

    A run is one trained agent that plays every task, so all tasks get the same runs.
    """
    n_runs = len(matrices[0])
    runs = rng.integers(n_runs, size=(_RESAMPLES_PER_ROUND, n_runs, 1))
    drawn = []
    for matrix in matrices:
        n_towns = matrix.shape[1]
        drawn.append(matrix[runs, rng.integers(n_towns, size=(_RESAMPLES_PER_ROUND, 1, n_towns))])
    return np.concatenate(drawn, axis=2).reshape(_RESAMPLES_PER_ROUND, -1)


def bootstrap(matrices: list[Floats], statistic: Statistic) -> dict[str, Any]:
    """Return a statistic of all values as ``mean``, with the ``low`` and ``high`` ends of its 95% interval.

    The interval is that of a percentile bootstrap, stratified by task, and it is the same in every call. A task with a
    single town gives no interval.
    """
    mean = statistic(np.hstack(matrices).reshape(1, -1))[0].tolist()
    if min(matrix.shape[1] for matrix in matrices) < 2:
        return {"mean": mean, "low": None, "high": None}
    rng = np.random.default_rng(0)
    values = np.concatenate([statistic(_resample(matrices, rng)) for _ in range(_ROUNDS)])
    low, high = np.quantile(values, [0.025, 0.975], axis=0).tolist()
    return {"mean": mean, "low": low, "high": high}
