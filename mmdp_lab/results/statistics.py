"""Means and their intervals. A value may stand for many requests, and NaN for none."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from mmdp_gym.aliases import ArrayLike


def _present(values: ArrayLike, weights: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The values that count, and their weights as shares."""
    values = np.asarray(values, float)
    weights = np.ones(len(values)) if weights is None else np.asarray(weights, float)
    counts = ~np.isnan(values) & (weights > 0)
    return values[counts], weights[counts] / (weights[counts].sum() or 1)


def mean_and_std(values: ArrayLike, weights: ArrayLike = None) -> dict[str, Any]:
    """The weighted mean, and the standard deviation of the values around it. Both are None without a value."""
    n_given = len(values)
    values, shares = _present(values, weights)
    if not len(values):
        return {"mean": None, "std": None}
    mean = float(np.mean(values) if weights is None else shares @ values)
    variance = shares @ (values - mean) ** 2 / (1 - shares @ shares) if len(values) > 1 else 0.0
    return {"mean": mean, "std": None if len(values) == 1 < n_given else float(np.sqrt(variance))}


def interval(values: ArrayLike, weights: ArrayLike = None) -> dict[str, Any]:
    """The weighted mean and its 95% interval. One value has no interval.

    Episodes are the independent units, since the requests of one share its queue. The error is the jackknife's over
    episodes, with Student's t. With equal weights that is the usual interval.
    """
    mean = mean_and_std(values, weights)["mean"]
    values, shares = _present(values, weights)
    return _around(mean, _without_each(values, shares))


def _without_each(values: NDArray[np.float64], shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """The weighted mean, with each value left out in turn."""
    return (shares @ values - shares * values) / (1 - shares) if len(values) > 1 else values


def _around(mean: float | None, without_each: NDArray[np.float64]) -> dict[str, Any]:
    if mean is None or (n := len(without_each)) < 2:
        return {"mean": mean, "low": None, "high": None}
    half = float(stdtrit(n - 1, 0.975) * np.sqrt((n - 1) * without_each.var()))
    return {"mean": mean, "low": mean - half, "high": mean + half}


def paired_difference(values: tuple[Any, Any], weights: tuple[Any, Any]) -> dict[str, Any]:
    """`interval` of the difference between two weighted means, whose values come in pairs."""
    both = ~np.isnan(values[0] + values[1])
    one, other = (_present(own[both], None if w is None else w[both]) for own, w in zip(values, weights, strict=True))
    mean = float(one[1] @ one[0] - other[1] @ other[0]) if both.any() else None
    return _around(mean, _without_each(*one) - _without_each(*other))


def unpaired_difference(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """Of two independent intervals."""
    mean = None if one["mean"] is None or other["mean"] is None else one["mean"] - other["mean"]
    if mean is None or one["high"] is None or other["high"] is None:
        return {"mean": mean, "low": None, "high": None}
    half = float(np.hypot(one["high"] - one["mean"], other["high"] - other["mean"]))
    return {"mean": mean, "low": mean - half, "high": mean + half}


def centred(found: dict[str, Any], mean: float) -> dict[str, Any]:
    """An interval of the same width around another mean."""
    return {key: None if value is None else mean + (value - found["mean"]) for key, value in found.items()}


def percentile(values: ArrayLike, counts: Any, share: float) -> float:
    """As `numpy.quantile` of the sorted ``values``, each repeated by its count."""
    ends = np.cumsum(counts)
    place = share * (ends[-1] - 1)
    below, above = np.asarray(values)[np.searchsorted(ends, [np.floor(place), np.ceil(place)], side="right")]
    return float(below + place % 1 * (above - below))
