"""Rescale a transportation problem, so that rounding does not drown the differences that decide its optimum."""

import numpy as np
from numpy.typing import NDArray

_MAX_WEIGHT_RATIO = 1e9  # with b1 this far above the largest cost, the costs only break ties


def _minimum(costs: NDArray[np.float64], axis: int | tuple[int, int]) -> NDArray[np.float64]:
    """Return the minimum along an axis, or 0 where that is not finite."""
    least = costs.min(axis=axis, keepdims=True, initial=np.inf)
    return np.where(np.isfinite(least), least, 0)


def without_constants(costs: NDArray[np.float64], n_stations: int) -> NDArray[np.float64]:
    """Subtract from (..., N, targets) costs the parts that every valid assignment pays.

    Each vehicle and each customer occurs once in an assignment, and the number of vehicles at stations is fixed.
    """
    to_stations, to_customers = np.split(costs, [n_stations], axis=-1)
    to_stations = to_stations - _minimum(to_stations, (-2, -1))
    by_vehicle = _minimum(to_stations, -1)
    to_customers = to_customers - _minimum(to_customers, -2) - by_vehicle
    return np.concatenate([to_stations - by_vehicle, to_customers - _minimum(to_customers, -2)], axis=-1)


def well_scaled(
    costs: NDArray[np.float64], n_customers: NDArray[np.int64], tau: NDArray[np.float64], b1: float
) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """Return the first four arguments of `best_assignments`, in moderate numbers that have the same optimum.

    The number of vehicles at stations is fixed, so only the differences between the quotas ``tau`` count. A gap between
    two quotas is cut to a size at which it already outweighs every cost.
    """
    costs = without_constants(costs, tau.shape[1])
    largest = np.where(np.isfinite(costs), costs, 0).max(axis=(1, 2))
    weights = np.minimum(b1, _MAX_WEIGHT_RATIO * np.where(largest > 0, largest, b1))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        decisive_gap = np.where(weights > 0, costs.shape[1] * (1 + largest / weights) + 1, 0)
    order = np.argsort(-tau, axis=1, kind="stable")
    ranked = np.take_along_axis(tau, order, axis=1)
    gaps = np.minimum(-np.diff(ranked, axis=1, prepend=ranked[:, :1]), decisive_gap[:, None])
    narrowed = np.empty_like(tau)
    np.put_along_axis(narrowed, order, -gaps.cumsum(axis=1), axis=1)
    return costs, n_customers, narrowed, weights
