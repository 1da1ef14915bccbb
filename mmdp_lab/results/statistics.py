"""This module computes weighted means and their 95% intervals.

A value is usually one episode's mean, and its weight is that episode's number of requests. NaN stands for an episode
with nothing to measure. An interval is a dictionary of ``mean``, ``low`` and ``high``, with None for what is unknown.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

Floats = NDArray[np.float64]


def _present(values: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    """Return the values that are not NaN and have a weight, and their weights as shares that add up to 1."""
    values = np.asarray(values, float)
    weights = np.ones(len(values)) if weights is None else np.asarray(weights, float)
    counts = ~np.isnan(values) & (weights > 0)
    return values[counts], weights[counts] / (weights[counts].sum() or 1)


def mean_and_std(values: ArrayLike, weights: ArrayLike | None = None) -> dict[str, Any]:
    """Return the weighted ``mean``, and the ``std`` of the values around it. Both are None without a value."""
    kept, shares = _present(values, weights)
    if not len(kept):
        return {"mean": None, "std": None}
    mean = float(np.mean(kept) if weights is None else shares @ kept)
    if len(kept) == 1:
        return {"mean": mean, "std": 0.0 if np.size(values) == 1 else None}
    return {"mean": mean, "std": float(np.sqrt(shares @ (kept - mean) ** 2 / (1 - shares @ shares)))}


def interval(values: ArrayLike, weights: ArrayLike | None = None) -> dict[str, Any]:
    """Return the weighted mean and its 95% interval. A single value has no interval.

    Episodes are the independent units, since the requests of an episode share its queue. The standard error is the
    jackknife's over episodes, with Student's t. With equal weights, that is the usual interval.
    """
    return _jackknife_interval(mean_and_std(values, weights)["mean"], _leave_one_out(*_present(values, weights)))


def geometric_interval(logs: ArrayLike) -> dict[str, Any]:
    """Return the geometric mean and its 95% interval, from the logarithms of independent values."""
    return {end: None if value is None else float(np.exp(value)) for end, value in interval(logs).items()}


def _leave_one_out(values: Floats, shares: Floats) -> Floats:
    """Compute the weighted mean with each value left out in turn."""
    return (shares @ values - shares * values) / (1 - shares) if len(values) > 1 else values


def _jackknife_interval(mean: float | None, left_out_means: Floats) -> dict[str, Any]:
    if mean is None or (n := len(left_out_means)) < 2:
        return {"mean": mean, "low": None, "high": None}
    half = float(stdtrit(n - 1, 0.975) * np.sqrt((n - 1) * left_out_means.var()))
    return {"mean": mean, "low": mean - half, "high": mean + half}


def paired_difference(values: list[Floats], weights: list[Floats | None]) -> dict[str, Any]:
    """Return the interval of the first weighted mean minus the second, where the two sets of values come in pairs."""
    both = ~np.isnan(values[0] + values[1])
    one, other = (_present(own[both], None if w is None else w[both]) for own, w in zip(values, weights, strict=True))
    mean = float(one[1] @ one[0] - other[1] @ other[0]) if both.any() else None
    return _jackknife_interval(mean, _leave_one_out(*one) - _leave_one_out(*other))


def unpaired_difference(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """Return the interval of one mean minus another, from the intervals of two independent samples."""
    mean = None if one["mean"] is None or other["mean"] is None else one["mean"] - other["mean"]
    if mean is None or one["high"] is None or other["high"] is None:
        return {"mean": mean, "low": None, "high": None}
    half = float(np.hypot(one["high"] - one["mean"], other["high"] - other["mean"]))
    return {"mean": mean, "low": mean - half, "high": mean + half}


def centred(found: dict[str, Any], mean: float) -> dict[str, Any]:
    """Move an interval so that it lies around another mean."""
    return {key: None if value is None else mean + (value - found["mean"]) for key, value in found.items()}


def percentile(values: ArrayLike, counts: ArrayLike, share: float) -> float:
    """Compute `numpy.quantile` of the sorted ``values``, as if each were repeated by its count."""
    ends = np.cumsum(counts)
    place = share * (ends[-1] - 1)
    below, above = np.asarray(values)[np.searchsorted(ends, [np.floor(place), np.ceil(place)], side="right")]
    return float(below + place % 1 * (above - below))
