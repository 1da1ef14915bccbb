"""Means and their intervals. A value may stand for many requests, and NaN for none."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit


def _present(values: Any, weights: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The values that count, and their weights as shares."""
    values = np.asarray(values, float)
    weights = np.ones(len(values)) if weights is None else np.asarray(weights, float)
    counts = ~np.isnan(values) & (weights > 0)
    return values[counts], weights[counts] / (weights[counts].sum() or 1)


def mean_and_std(values: Any, weights: Any = None) -> dict[str, Any]:
    """The weighted mean, and the standard deviation of the values around it. Both are None without a value."""
    n_given = len(values)
    values, shares = _present(values, weights)
    if not len(values):
        return {"mean": None, "std": None}
    mean = float(np.mean(values) if weights is None else shares @ values)
    variance = shares @ (values - mean) ** 2 / (1 - shares @ shares) if len(values) > 1 else 0.0
    return {"mean": mean, "std": None if len(values) == 1 < n_given else float(np.sqrt(variance))}


def interval(values: Any, weights: Any = None) -> dict[str, Any]:
    """The weighted mean and its 95% interval. One value has no interval.

    Episodes are the independent units, since the requests of one share its queue. The error is the jackknife's over
    episodes, with Student's t. With equal weights that is the usual interval.
    """
    mean = mean_and_std(values, weights)["mean"]
    values, shares = _present(values, weights)
    if (n := len(values)) < 2:
        return {"mean": mean, "low": None, "high": None}
    without_each = (mean - shares * values) / (1 - shares)
    half = float(stdtrit(n - 1, 0.975) * np.sqrt((n - 1) * without_each.var()))
    return {"mean": mean, "low": mean - half, "high": mean + half}


def percentile(values: Any, counts: Any, share: float) -> float:
    """As `numpy.quantile` of the sorted ``values``, each repeated by its count."""
    ends = np.cumsum(counts)
    place = share * (ends[-1] - 1)
    below, above = np.asarray(values)[np.searchsorted(ends, [np.floor(place), np.ceil(place)], side="right")]
    return float(below + place % 1 * (above - below))
