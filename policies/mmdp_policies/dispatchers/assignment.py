"""The exact assignment solver, as the authors of policies get it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, check_floats, check_indices, check_number
from mmdp_policies.algorithms.transport import best_assignments
from mmdp_policies.dispatchers.candidates import servable


def assign(costs: Any, wishes: Any, weight: float = 0.0, capacity: Any = None) -> NDArray[np.int64]:
    """The (batch, N) targets that serve each customer with one vehicle, and minimise

    ``Σ_i costs[i, target_i] + weight * Σ_j (wishes_j - vehicles sent to station j)²``

    Parameters
    ----------
    costs
        (batch, N, n_s + customers), laid out as `ServiceArea.target_times` gives them. An infinite cost rules a pair
        out. Customers are admitted oldest first, and one for whom no vehicle is left waits on.
    wishes
        (batch, n_s) how many vehicles each station should get. They need not be whole.
    weight
        What missing that number costs, at least 0. With 0, each vehicle that is left takes its cheapest station.
    capacity
        (n_s,) the most vehicles that each station takes, as in `ServiceArea.capacity`.

    Examples
    --------
    >>> assign([[[10, 40, 50], [30, 20, 5]]], wishes=[[0, 1]], weight=20)
    array([[1, 2]])
    """
    wishes = check_floats("wishes", wishes, 2, signed=True)
    costs = np.array(costs, np.float64, order="C")
    n_rows, n_stations = wishes.shape
    if costs.ndim != 3 or len(costs) != n_rows or not costs.size or not 0 < n_stations <= costs.shape[2]:
        raise InputError(f"costs must be ({n_rows}, vehicles, {n_stations} stations + customers), not {costs.shape}.")
    if not (costs > -np.inf).all():
        raise InputError("costs must not hold NaN or -inf. Rule a pair out with +inf.")
    room = np.full(n_stations, costs.shape[1]) if capacity is None else check_indices("capacity", capacity, 2**31)
    if len(room) != n_stations:
        raise InputError(f"capacity needs {n_stations} values, one for each column of wishes.")
    found = servable(costs, np.isfinite(costs), np.full(n_rows, costs.shape[2] - n_stations), n_stations)
    weights = np.full(n_rows, check_number("weight", weight))
    columns = best_assignments(costs, found.n_customers, wishes, weights, room.astype(np.int64))
    return np.take_along_axis(found.targets, columns, axis=1)
