"""With ``adapt=True``, a policy estimates θ and the occupancy anew from its own observations and orders."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import History
from mmdp_gym.engine import Observation
from mmdp_policies.dispatchers.paper.tau import Estimates

# The warm-up's three θ count as much as 20 orders each, and its occupancy as 1,000 s. Both were set by hand.
_PRIOR_WEIGHTS = np.array([20, 20, 20, 1000.0])
_STEPS_PER_OCTAVE = 32  # θ_c moves in steps of 2%, because each value needs a softmax over the map.


class RunningMeans(NamedTuple):
    """This memory holds, for each (episode, field of `Estimates`), a sum and its weight.

    The weight of a θ is a number of orders, and that of the occupancy is a time in seconds. ``time_s`` is the time of
    each episode's last decision, or NaN before the first.
    """

    sums: NDArray[np.float64]
    weights: NDArray[np.float64]
    time_s: NDArray[np.float64]

    def estimates(self, history: History, seen: Observation) -> Estimates:
        """Move on to the time of ``seen``, and return the means, with the warm-up's figures as their prior."""
        self.weights[:, 3] += np.nan_to_num(seen.time_s[:, 0] - self.time_s)
        self.time_s[:] = seen.time_s[:, 0]
        prior = np.hstack(Estimates.of(history, 1))
        theta_c, theta_s, vacant, occupancy = ((prior * _PRIOR_WEIGHTS + self.sums) / (_PRIOR_WEIGHTS + self.weights)).T
        stepped = 2 ** (np.round(np.log2(theta_c) * _STEPS_PER_OCTAVE) / _STEPS_PER_OCTAVE)
        return Estimates(stepped, theta_s.copy(), vacant.copy(), np.minimum(occupancy, 1))

    def add_orders(
        self, seen: Observation, actions: NDArray[np.int64], times_s: NDArray[np.float64], n_stations: int
    ) -> None:
        """Count the new orders among ``actions``, which take ``times_s``, and the rides that have just begun."""
        needed = seen.vehicle_needs_target > 0
        occupied = seen.vehicle_occupied > 0
        new = needed | (actions != seen.vehicle_target)
        to_station = actions < n_stations
        for k, orders in enumerate([new & ~to_station, new & to_station, new & to_station & ~occupied]):
            self.sums[:, k] += (times_s * orders).sum(axis=1)
            self.weights[:, k] += orders.sum(axis=1)
        self.sums[:, 3] += (seen.vehicle_free_in_s * (needed & occupied)).mean(axis=1)


def empty_means(n_rows: int) -> RunningMeans:
    return RunningMeans(np.zeros((n_rows, 4)), np.zeros((n_rows, 4)), np.full(n_rows, np.nan))
