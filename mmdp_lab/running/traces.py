"""What pictures need of a run, as sums that add up over episodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario

TIME_BINS = 96
WAIT_EDGES_S = (np.arange(801) / 4) ** 2  # finest where most waits lie; the last bin takes all longer ones


class Tracer:
    """Collects ``waits`` (requests a bin), ``queue`` (its length at each time) and ``vacant`` (seconds a node).

    It also counts the requests and adds up their waits, by hour of the day and by node.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._bin_s = scenario.horizon_s / TIME_BINS
        self._waits = np.zeros(len(WAIT_EDGES_S))
        self._vacant_s = np.zeros(scenario.network.n_nodes)
        self._queue_changes = np.zeros(TIME_BINS + 1)
        self._waiting: NDArray[Any] = np.zeros(1, int)  # in each episode of the batch
        self._by = {"hour": np.zeros((2, 24)), "node": np.zeros((2, scenario.network.n_nodes))}

    def add_step(self, observations: dict[str, Any], dt: NDArray[np.float64]) -> None:
        """Count what was observed as lasting until the next decision."""
        vacant_s = (observations["vehicle_occupied"] == 0) * observations.get("vehicle_in_service", 1) * dt[:, None]
        np.add.at(self._vacant_s, observations["vehicle_node"], vacant_s)
        waiting = np.where(dt > 0, observations["waiting"][:, 0], self._waiting)  # an episode that is over has no dt
        first_after = np.ceil(observations["time_s"][:, 0].astype(float) / self._bin_s - 0.5)
        np.add.at(self._queue_changes, first_after.clip(0, TIME_BINS).astype(int), waiting - self._waiting)
        self._waiting = waiting

    def add_waits(self, waits_s: NDArray[np.float64], requests: dict[str, Any]) -> None:
        for name, places in (("hour", (requests["time_s"] // 3600 % 24).astype(int)), ("node", requests["origin"])):
            size = self._by[name].shape[1]
            self._by[name] += np.bincount(places, minlength=size), np.bincount(places, waits_s, size)
        np.add.at(self._waits, np.searchsorted(WAIT_EDGES_S, waits_s, side="right") - 1, 1)

    def sums(self) -> dict[str, list[float]]:
        queue = self._queue_changes.cumsum()[:-1]
        sums = {"waits": self._waits, "queue": queue, "vacant": self._vacant_s}
        for name, (requests, waits_s) in self._by.items():
            sums |= {f"{name}_requests": requests, f"{name}_wait_s": waits_s}
        return {name: values.tolist() for name, values in sums.items()}
