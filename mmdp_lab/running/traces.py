"""Traces are what the charts need to know of a run. They are sums, so that those of several batches add up."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario

TIME_BINS = 96  # In a day, each is a quarter of an hour.
WAIT_EDGES_S = (np.arange(801) / 4) ** 2  # Short waits get the finest bins, and the last bin has no upper end.


class Tracer:
    """Collects these sums over a batch of episodes.

    - ``waits``: the number of requests in each bin of `WAIT_EDGES_S`.
    - ``queue``: the number of waiting customers at the middle of each of the `TIME_BINS`.
    - ``vacant``: the seconds that vacant vehicles in service spent at each node.
    - ``hour_requests``, ``hour_wait_s``: the requests and their total wait, for each hour of the day.
    - ``node_requests``, ``node_wait_s``: the same for each node of origin.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._bin_s = scenario.horizon_s / TIME_BINS
        self._waits = np.zeros(len(WAIT_EDGES_S))
        self._vacant_s = np.zeros(scenario.network.n_nodes)
        self._queue_changes = np.zeros(TIME_BINS + 1)
        self._waiting: NDArray[np.int64] = np.zeros(1, int)  # The last queue length of each episode.
        self._by = {"hour": np.zeros((2, 24)), "node": np.zeros((2, scenario.network.n_nodes))}

    def add_step(self, observations: dict[str, Any], dt: NDArray[np.float64]) -> None:
        """Count a batch's observations as lasting ``dt`` seconds, until each episode's next decision."""
        vacant_s = (observations["vehicle_occupied"] == 0) * observations.get("vehicle_in_service", 1) * dt[:, None]
        np.add.at(self._vacant_s, observations["vehicle_node"], vacant_s)
        waiting = np.where(dt > 0, observations["waiting"][:, 0], self._waiting)  # A finished episode has dt = 0.
        first_after = np.ceil(observations["time_s"][:, 0].astype(float) / self._bin_s - 0.5)
        np.add.at(self._queue_changes, first_after.clip(0, TIME_BINS).astype(int), waiting - self._waiting)
        self._waiting = waiting

    def add_waits(self, waits_s: NDArray[np.float64], requests: dict[str, Any]) -> None:
        """Count the requests of one finished episode."""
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
