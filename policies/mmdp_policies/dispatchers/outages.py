"""These functions help with decisions in which vehicles are out of service or stations are closed."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.engine import Observation
from mmdp_policies.algorithms.transport import best_assignment, best_assignments


def has_outage(seen: Observation) -> bool:
    return not (seen.vehicle_in_service.all() and seen.station_open.all())


def fleets_in_outage(seen: Observation) -> list[tuple[int, NDArray[np.bool_]]]:
    """List each episode and its vehicles in service, if there is an outage."""
    if not has_outage(seen):
        return []
    return [(b, working) for b, working in enumerate(seen.vehicle_in_service > 0) if working.any()]


def refuse_outages(scenario: Scenario, policy: str, reason: str) -> None:
    if scenario.outages:
        raise InputError(f"{policy} cannot run with outages: {reason}. Use cover, pickup or dynamic.")


def best_in_service(
    seen: Observation,
    costs: NDArray[np.float64],
    n_customers: NDArray[np.int64],
    tau: NDArray[np.float64],
    b1: NDArray[np.float64],
    capacity: NDArray[np.int64],
) -> NDArray[np.int64]:
    """Find the `best_assignments` of the vehicles in service. The others get column 0, which the simulator ignores."""
    if not has_outage(seen):
        return best_assignments(costs, n_customers, tau, b1, capacity)
    columns = np.zeros(costs.shape[:2], np.int64)
    for b, working in fleets_in_outage(seen):
        columns[b, working] = best_assignment(
            costs[b, working, : len(capacity) + n_customers[b]], tau[b], b1[b], capacity
        )
    return columns
