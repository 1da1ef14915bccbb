"""Re-estimating θ and the occupancy in operation, from a policy's own observations and orders."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import History
from mmdp_gym.engine import Observation
from mmdp_policies.dispatchers.paper.tau import Estimates

_PRIOR_ORDERS = 20  # the weight of the warm-up's figures, in orders and in seconds
_PRIOR_S = 1000.0
_STEPS_PER_OCTAVE = 32  # θ_c moves in steps of 2%, because each value needs a softmax over the map


class Adaptation:
    """Running means for each episode of a batch. They start again when its clock does."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._weights = np.array([_PRIOR_ORDERS] * 3 + [_PRIOR_S])[:, None]
        self._clock_s = np.zeros(0)

    def forget(self, rows: NDArray[np.bool_]) -> None:
        self._clock_s[np.resize(rows, len(self._clock_s))] = np.inf

    def estimates(self, seen: Observation) -> Estimates:
        """The estimates on reaching ``seen``."""
        now_s = seen.time_s[:, 0].astype(float)
        if len(now_s) != len(self._clock_s):
            self._sums, self._counts = np.zeros((2, 4, len(now_s)))
            self._clock_s = now_s
        fresh = now_s < self._clock_s
        self._sums[:, fresh] = self._counts[:, fresh] = 0
        passed_s = np.where(fresh, 0, now_s - self._clock_s)
        self._counts[3] += passed_s
        self._clock_s = now_s
        prior = np.array(Estimates.of(self._history, 1))
        theta_c, theta_s, vacant, occupancy = (prior * self._weights + self._sums) / (self._weights + self._counts)
        stepped = 2 ** (np.round(np.log2(theta_c) * _STEPS_PER_OCTAVE) / _STEPS_PER_OCTAVE)
        return Estimates(stepped, theta_s, vacant, np.minimum(occupancy, 1))

    def note(
        self, seen: Observation, actions: NDArray[np.int64], times_s: NDArray[np.float64], n_stations: int
    ) -> None:
        """Count the new orders among ``actions``, which take ``times_s``, and the rides that just began."""
        needed = seen.vehicle_needs_target > 0
        occupied = seen.vehicle_occupied > 0
        new = needed | (actions != seen.vehicle_target)
        to_station = actions < n_stations
        for k, orders in enumerate([new & ~to_station, new & to_station, new & to_station & ~occupied]):
            self._sums[k] += (times_s * orders).sum(axis=1)
            self._counts[k] += orders.sum(axis=1)
        self._sums[3] += (seen.vehicle_free_in_s * (needed & occupied)).mean(axis=1)
