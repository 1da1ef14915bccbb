"""The same transportation problem in numbers of a size that floating point keeps apart."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_HEAVIEST = 1e9  # a weight that is so many times the largest cost leaves the costs only the ties to break


def _less_least(costs: NDArray[np.float64], among: NDArray[np.float64], axis: int) -> NDArray[np.float64]:
    least = among.min(axis=axis, keepdims=True, initial=np.inf)
    return costs - np.where(np.isfinite(least), least, 0)


def without_constants(costs: NDArray[np.float64], n_stations: int) -> NDArray[np.float64]:
    """Each vehicle and each customer occurs once in any assignment, so what all their costs share changes nothing."""
    parking, serving = np.split(costs, [n_stations], axis=-1)
    shared = parking.min(axis=(-2, -1), keepdims=True)
    parking = parking - np.where(np.isfinite(shared), shared, 0)
    serving = _less_least(_less_least(serving, serving, -2), parking, -1)
    return np.concatenate([_less_least(parking, parking, -1), _less_least(serving, serving, -2)], axis=-1)


def well_scaled(
    costs: NDArray[np.float64], n_customers: Any, tau: NDArray[np.float64], b1: float
) -> tuple[Any, Any, Any, Any]:
    """The first arguments of `best_assignments`, with the same optimum."""
    costs = without_constants(costs, tau.shape[1])
    largest = np.where(np.isfinite(costs), costs, 0).max(axis=(1, 2))
    weights = np.minimum(b1, _HEAVIEST * np.where(largest > 0, largest, b1))
    # The number of parked vehicles is fixed, so only differences of τ count, and none beyond what decides all.
    n_vehicles = costs.shape[1]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        decisive = np.where(weights > 0, n_vehicles * (1 + largest / weights) + 1, 0)
    order = np.argsort(-tau, axis=1, kind="stable")
    ranked = np.take_along_axis(tau, order, axis=1)
    gaps = np.minimum(-np.diff(ranked, axis=1, prepend=ranked[:, :1]), decisive[:, None])
    narrowed = np.empty_like(tau)
    np.put_along_axis(narrowed, order, -gaps.cumsum(axis=1), axis=1)
    return costs, n_customers, narrowed, weights
