"""``ppo-any``'s inputs, in standard deviations over the training towns. Without, it learns little but a constant."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import DispatchEnv, Scenario
from mmdp_gym.envs.single import present
from mmdp_policies.dispatchers.greedy import Greedy
from mmdp_policies.rl.steering.features import FLEET_FEATURES, SHIFT_FEATURES, Watch, town_of

N_INPUTS = len(FLEET_FEATURES) + len(SHIFT_FEATURES)
MOST_DEVIATIONS = 3.0  # so that a city unlike any town counts as the most unusual of them
_LEAST_SCALE = 0.1


class Standard(NamedTuple):
    centres: list[float]
    scales: list[float]

    def __call__(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        deviations = (inputs - self.centres) / self.scales
        return deviations.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS).astype(np.float32)


def standard_of(towns: Iterable[Scenario], seed: int) -> Standard:
    """From an episode of each, which greedy plays."""
    rows = []
    for town in towns:
        world = DispatchEnv(town)
        policy = Greedy(town)
        watch = Watch(town_of(policy.scenario), 1, town.n_slots)
        observation, info = world.reset(seed=seed)
        while "metrics" not in info:
            if watch.note(present(world)):
                rows.append(watch.features(present(world), 0, None)["fleet"])
            observation, *_, info = world.step(policy.predict(observation)[0])
    return Standard(np.mean(rows, axis=0).tolist(), np.std(rows, axis=0).clip(min=_LEAST_SCALE).tolist())
