"""Serve more customers than there are vehicles, at most two with each vehicle, by a small MILP that HiGHS solves."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


def best_pairing(first_costs: NDArray[np.float64], second_costs: NDArray[np.float64]) -> NDArray[np.intp]:
    """Return each vehicle's first customer in the plan of least cost.

    ``first_costs`` is (vehicles, customers), and ``second_costs[c, d]`` is the cost of going on from customer c to d.
    Every vehicle has one first customer, every customer is served once, and only a first customer is followed by
    another.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

    n_vehicles, n_customers = first_costs.shape
    costs = np.r_[first_costs.ravel(), second_costs.ravel()]
    one_each = sparse.kron(sparse.eye(n_vehicles), np.ones((1, n_customers)))
    served_first = sparse.kron(np.ones((1, n_vehicles)), sparse.eye(n_customers))
    served_second = sparse.kron(np.ones((1, n_customers)), sparse.eye(n_customers))
    followed = sparse.kron(sparse.eye(n_customers), np.ones((1, n_customers)))
    rows = sparse.block_array([[one_each, None], [served_first, served_second], [served_first, -followed]])
    result = milp(
        costs / (np.abs(costs).max() or 1) * 1e4,  # keeps HiGHS's absolute gap far below any real difference
        constraints=LinearConstraint(rows, np.r_[np.ones(n_vehicles + n_customers), np.zeros(n_customers)], 1),
        integrality=np.ones(len(costs)),
        bounds=Bounds(0, np.r_[np.ones(first_costs.size), 1 - np.eye(n_customers).ravel()]),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return result.x[: first_costs.size].reshape(first_costs.shape).argmax(axis=1)
