"""Serving more customers than there are vehicles, at most two a vehicle: a small MILP for HiGHS."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


def best_pairing(first_costs: NDArray[np.float64], second_costs: NDArray[np.float64]) -> NDArray[np.intp]:
    """Each vehicle's first customer in the best plan.

    ``first_costs`` is (vehicles, customers), and ``second_costs[c, d]`` the cost of going on from c to d.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

    n, m = first_costs.shape
    costs = np.r_[first_costs.ravel(), second_costs.ravel()]
    one_each = sparse.kron(sparse.eye(n), np.ones((1, m)))
    served_first = sparse.kron(np.ones((1, n)), sparse.eye(m))
    served_second = sparse.kron(np.ones((1, m)), sparse.eye(m))
    followed = sparse.kron(sparse.eye(m), np.ones((1, m)))
    rows = sparse.block_array([[one_each, None], [served_first, served_second], [served_first, -followed]])
    result = milp(
        costs / (np.abs(costs).max() or 1) * 1e4,  # keeps HiGHS's absolute gap far below any real difference
        constraints=LinearConstraint(rows, np.r_[np.ones(n + m), np.zeros(m)], 1),
        integrality=np.ones(len(costs)),
        bounds=Bounds(0, np.r_[np.ones(n * m), 1 - np.eye(m).ravel()]),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return result.x[: n * m].reshape(n, m).argmax(axis=1)
