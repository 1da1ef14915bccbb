"""The policy ``random`` shows how badly a fleet does without any dispatching."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.errors import check_count
from mmdp_gym.jit import compiled_in_place
from mmdp_gym.splitmix import GAMMA, scramble, to_unit
from mmdp_policies.dispatchers.base import BuiltInDispatcher
from mmdp_policies.dispatchers.episode_state import EpisodeState


@compiled_in_place
def _draw(seen: Observation, n_stations: int, seed: int, actions: NDArray[np.int64]) -> None:
    for b in range(len(actions)):
        stream = scramble(np.uint64(seed) + GAMMA) + np.uint64(seen.time_s[b, 0] * 256)
        choices = n_stations + min(seen.waiting[b, 0], seen.customer_node.shape[1])
        for i in range(actions.shape[1]):
            stream = scramble(stream + GAMMA + np.uint64(seen.vehicle_free_node[b, i]))
            actions[b, i] = int(to_unit(stream) * choices)


class Random(BuiltInDispatcher):
    """This policy sends each vehicle to a random station or waiting customer, chosen by the observation and a seed."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario)
        self._seed = check_count("seed", seed, 0) % 2**63

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        actions = np.empty(seen.vehicle_node.shape, np.int64)
        _draw(seen, self.scenario.n_stations, self._seed, actions)
        return actions
