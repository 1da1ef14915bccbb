"""These functions give the assignment from which a reverse anneal begins."""

import numpy as np
from numpy.typing import NDArray

from mmdp_policies.formulations.problem import Plan, Problem


def _decode(problem: Problem, targets: NDArray[np.int64]) -> Plan:
    """Return the valid plan that is nearest to these first stops, in which -1 stands for none."""
    pairs = {(i, target) for i, target in enumerate(targets.tolist())}
    bits = [label in pairs or (label[2:] == (1,) and label[:2] in pairs) for label in problem.variables]  # type: ignore[index]
    return problem.decode(np.array(bits, np.int8))[0]


def paper_start(problem: Problem, previous: NDArray[np.int64]) -> Plan:
    """Serve the customers greedily. Then the station that lacks most of its τ takes the nearest vehicle, and so on."""
    costs, _, tau, _, capacity, _ = problem.landscape
    costs = costs.copy()
    lacking = tau.copy()
    room = capacity.copy()
    targets = np.full(len(costs), -1)
    customers = list(range(len(tau), costs.shape[1]))
    for _ in range(len(costs)):
        target = customers.pop(0) if customers else int(np.where(room > 0, lacking, -np.inf).argmax())
        vehicle = costs[:, target].argmin()
        if np.isfinite(costs[vehicle, target]):
            targets[vehicle] = target
            costs[vehicle] = np.inf
        if target < len(tau):
            lacking[target] -= 1
            room[target] -= 1
    if not tau.any():  # no station needs a vehicle, so each takes its nearest
        targets[targets < len(tau)] = -1
    return _decode(problem, targets)


def previous_start(problem: Problem, previous: NDArray[np.int64]) -> Plan:
    """Keep the targets that the vehicles have, changed as little as a new customer needs."""
    return _decode(problem, previous)


STARTS = {"paper": paper_start, "previous": previous_start}
