"""These functions help with decisions in which vehicles are out of service or stations are closed."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.engine import Observation
from mmdp_policies.algorithms.transport import best_assignment


def has_outage(seen: Observation) -> bool:
    return not (seen.vehicle_in_service.all() and seen.station_open.all())


def refuse_outages(scenario: Scenario, policy: str, reason: str) -> None:
    if scenario.outages:
        raise InputError(f"{policy} cannot run with outages: {reason}. Use cover, pickup or dynamic.")


def best_in_service(
    costs: NDArray[np.float64],
    tau: NDArray[np.float64],
    b1: float,
    capacity: NDArray[np.int64],
    working: NDArray[np.bool_],
) -> NDArray[np.int64]:
    """Find the `best_assignment` of the ``working`` vehicles. The others get column 0, which the simulator ignores."""
    columns = np.zeros(len(costs), np.int64)
    if working.any():
        columns[working] = best_assignment(costs[working], tau, b1, capacity)
    return columns
