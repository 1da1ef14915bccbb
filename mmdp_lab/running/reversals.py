"""This module counts how often a policy sends a vehicle from one station to another and straight back.

A *reversal* is a vacant vehicle whose station changes from A to B and then back to A, with no customer in between, and
without a stay at B. A vehicle has stayed if it stood at B for longer than a minute plus the decision interval. The
interval is added because a policy cannot turn a vehicle round any sooner. The sequence A, B, A, B has two reversals.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables
from mmdp_gym.jit import compiled_in_place

REVERSALS = "reversals_per_request"  # This is the metric's name.
_STAY_S = 60.0  # This allows for the wait until an event brings a decision, and for traffic. It was set by hand.
_NO_STATION = -1


@compiled_in_place
def _count(
    shown: tuple[NDArray[Any], ...],
    drives_s: NDArray[np.float32],
    stay_s: float,
    ordered_s: NDArray[np.float64],
    last_nodes: NDArray[np.int32],
    stations: NDArray[np.int32],
    arrives_s: NDArray[np.float64],
    counts: NDArray[np.int64],
) -> None:
    """Compare the stations in a batch of observations with those before, and update the last five arrays in place."""
    time_s, targets, nodes, free_in_s, occupied, needs_target, in_service = shown
    for b in range(len(targets)):
        for i in range(targets.shape[1]):
            target = targets[b, i]
            if target >= drives_s.shape[1] or occupied[b, i] or needs_target[b, i] or not in_service[b, i]:
                stations[b, i, 0] = stations[b, i, 1] = _NO_STATION
                continue
            is_new = target != stations[b, i, 0]
            if is_new:
                if target == stations[b, i, 1] and ordered_s[b] - arrives_s[b, i] <= stay_s:
                    counts[b] += 1
                stations[b, i, 1] = stations[b, i, 0]
                stations[b, i, 0] = target
            left_s = free_in_s[b, i] + drives_s[nodes[b, i], target]
            if left_s > 0:
                arrives_s[b, i] = time_s[b, 0] + left_s
            elif is_new:  # The whole drive fell between two decisions.
                arrives_s[b, i] = min(ordered_s[b] + drives_s[last_nodes[b, i], target], time_s[b, 0])
        ordered_s[b] = time_s[b, 0]
        for i in range(targets.shape[1]):
            last_nodes[b, i] = nodes[b, i]


class ReversalCounter:
    """This counts the reversals in a batch of episodes. It reads only observations, so it works with any policy.

    Attributes
    ----------
    counts
        The number of reversals so far in each episode.
    """

    def __init__(self, scenario: Scenario, n_episodes: int) -> None:
        shape = n_episodes, scenario.n_vehicles
        self.counts = np.zeros(n_episodes, np.int64)
        self._drives_s = AreaTables(scenario).drives_to_stations_s()
        self._stay_s = _STAY_S + scenario.decision_interval_s
        self._all_in_service = np.ones(shape, np.int8)
        self._ordered_s = np.zeros(n_episodes)  # An observation shows the orders that were given at the one before.
        self._nodes = np.zeros(shape, np.int32)  # The vehicles were here when they got those orders.
        self._stations = np.full((*shape, 2), _NO_STATION, np.int32)  # These are the present station and the last.
        self._arrives_s = np.zeros(shape)  # This is when each vehicle reached its station, or is expected there.

    def add(self, observations: Mapping[str, Any]) -> None:
        """Take in the next batch of observations."""
        shown = (
            observations["time_s"],
            observations["vehicle_target"],
            observations["vehicle_free_node"],
            observations["vehicle_free_in_s"],
            observations["vehicle_occupied"],
            observations["vehicle_needs_target"],
            observations.get("vehicle_in_service", self._all_in_service),
        )
        memory = self._ordered_s, self._nodes, self._stations, self._arrives_s, self.counts
        _count(shown, self._drives_s, self._stay_s, *memory)
