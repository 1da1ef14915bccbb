"""This module offers the exact assignment solver to the authors of policies, with checks on its input."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.errors import InputError, check_floats, check_indices, check_number
from mmdp_policies.algorithms.admission import admitted_columns
from mmdp_policies.algorithms.scaling import well_scaled
from mmdp_policies.algorithms.transport import best_assignments

_LARGEST = 1e100


def assign(
    costs: ArrayLike, wishes: ArrayLike, weight: float = 0.0, capacity: ArrayLike | None = None
) -> NDArray[np.int64]:
    """Find the best assignment that serves each customer with one vehicle and sends the others to stations.

    It minimises ``Σ_i costs[i, target_i] + weight * Σ_j (wishes_j - vehicles sent to station j)²`` exactly.

    Parameters
    ----------
    costs
        The (batch, N, n_s + customers) costs in any unit, laid out as `ServiceArea.target_times` gives its times. An
        infinite cost rules a pair out. As many customers are served as can be, the oldest first, and the others wait.
    wishes
        The (batch, n_s) number of vehicles that each station should get. The numbers need not be whole.
    weight
        What it costs to miss a station's number by one, in the unit of ``costs`` and at least 0. With 0, each vehicle
        without a customer takes its cheapest station.
    capacity
        The (n_s,) most vehicles that each station takes, as in `ServiceArea.capacity`. By default there is no limit.

    Returns
    -------
    numpy.ndarray
        The (batch, N) targets, which `Dispatcher.decide` can return.

    Raises
    ------
    InputError
        If the shapes do not fit each other, a cost is NaN or minus infinity, or no assignment keeps the capacity.

    Examples
    --------
    >>> assign([[[10, 40, 50], [30, 20, 5]]], wishes=[[0, 1]], weight=20)
    array([[1, 2]])
    """
    wishes = check_floats("wishes", wishes, 2, signed=True)
    try:
        costs = np.array(costs, np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError("costs must be an array of numbers: (batch, vehicles, stations + customers).") from None
    n_rows, n_stations = wishes.shape
    if costs.ndim != 3 or len(costs) != n_rows or not costs.size or not 0 < n_stations <= costs.shape[2]:
        raise InputError(f"costs must be ({n_rows}, vehicles, {n_stations} stations + customers), not {costs.shape}.")
    if not (costs > -np.inf).all():
        raise InputError("costs must not hold NaN or -inf. Rule a pair out with +inf.")
    room = np.full(n_stations, costs.shape[1]) if capacity is None else check_indices("capacity", capacity, 2**31)
    if len(room) != n_stations:
        raise InputError(f"capacity needs {n_stations} values, one for each column of wishes.")
    weight = check_number("weight", weight, 0, _LARGEST)
    if max(np.abs(costs[np.isfinite(costs)]).max(initial=0), np.abs(wishes).max()) > _LARGEST:
        raise InputError(f"costs and wishes must be at most {_LARGEST:g} in size. Rule a pair out with +inf.")
    columns = admitted_columns(np.isfinite(costs), n_stations)
    n_customers = (columns >= n_stations).sum(axis=1)
    costs = np.where(columns[:, None] >= 0, np.take_along_axis(costs, columns[:, None], axis=2), np.inf)
    chosen = best_assignments(*well_scaled(costs, n_customers, wishes, weight), room.astype(np.int64))
    return np.take_along_axis(columns, chosen, axis=1)
