"""Judging actions by playing them forward on the simulation kernel, against imagined customers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.futures import imagine
from mmdp_gym.engine.observation import Observation
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.engine.state import NOBODY, RUNNING
from mmdp_policies.dispatchers.base import Dispatcher


class Rollouts:
    """``size`` worlds that run for ``horizon_s``. After the first action, ``follower`` decides."""

    def __init__(self, follower: Dispatcher, horizon_s: float, size: int) -> None:
        self._follower = follower
        self._simulation = Simulation(follower.scenario.replace(horizon_s=horizon_s), size)

    def waits_s(self, seen: Observation, actions: NDArray[Any], first_future: int) -> NDArray[np.float64]:
        """(actions, futures) customer-seconds. Every action meets the same futures, as many as there is room for."""
        simulation, n_futures = self._simulation, self._simulation.shape[0] // len(actions)
        future, choice = np.divmod(np.arange(simulation.shape[0]), len(actions))
        imagine(simulation, seen, 0, (first_future + future).astype(np.uint64))
        episodes, vehicles, targets = simulation.state.episode, simulation.state.vehicles, actions[choice]
        simulation.step(targets)
        while len(running := np.flatnonzero(episodes["phase"] == RUNNING)):
            targets[running] = self._follower.decide(simulation.seen.rows(running))
            simulation.step(targets)
        # Pickups under way count in full, and a customer who gave up counts twice.
        ahead_s = np.where(vehicles["request"] != NOBODY, vehicles["pickup_s"] - episodes["now_s"][:, None], 0)
        total_s = (
            episodes["waited_s"] + ahead_s.sum(axis=1) + episodes["cancelled"] * (simulation.scenario.patience_s or 0)
        )
        return total_s[: n_futures * len(actions)].reshape(n_futures, -1).T
