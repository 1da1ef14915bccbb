"""This module has the control of ``ppo-any``: it sees figures of the whole fleet, and sets factors on ``cover``."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import DispatchEnv, Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.envs.single import present
from mmdp_gym.score import KM_COST_S
from mmdp_policies.dispatchers.cover.policy import FACTORS, CoverKernel, priced_model, unit_factors
from mmdp_policies.dispatchers.cover.rule import Rule
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.greedy import Greedy
from mmdp_policies.rl.rebalance_v1.control import PeriodicControl
from mmdp_policies.rl.rebalance_v1.features import FLEET_FEATURES, SHIFT_FEATURES, town_of

N_INPUTS = len(FLEET_FEATURES) + len(SHIFT_FEATURES)
N_FACTORS = len(FACTORS.names or ())
LARGEST_ACTION = 5.0
_FACTOR_SCALE = 0.5  # An entry of 1 multiplies one of cover's numbers by exp(0.5).
_MOST_DEVIATIONS = 3.0  # A city that is unlike any training town counts as the most unusual of them.
_LEAST_SCALE = 0.1  # An input that hardly varies in training must not be blown up.
_cover_model = lru_cache(maxsize=512)(priced_model)


class InputScaling(NamedTuple):
    """These are the inputs' means and standard deviations in training. Unscaled, the agent learns only a constant."""

    centres: list[float]
    scales: list[float]


def measure_scaling(towns: Iterable[Scenario], seed: int) -> InputScaling:
    """Measure the inputs in one episode of each town, which ``greedy`` plays."""
    rows = []
    for scenario in towns:
        world = DispatchEnv(scenario)
        policy = Greedy(scenario)
        town = town_of(policy.scenario)
        state = EpisodeState(1)
        observation, info = world.reset(seed=seed)
        while "metrics" not in info:
            if town.due_rows(present(world), state):
                rows.append(town.fleet_and_shift_features(present(world), state, 0))
            observation, *_, info = world.step(policy.predict(observation)[0])
    return InputScaling(np.mean(rows, axis=0).tolist(), np.std(rows, axis=0).clip(min=_LEAST_SCALE).tolist())


class FactorControl(PeriodicControl):
    """The action has an entry for each of ``cover``'s `Factors`. With zeros, the dispatcher is ``cover`` itself."""

    observation_space = spaces.Box(-_MOST_DEVIATIONS, _MOST_DEVIATIONS, (N_INPUTS,))
    action_space = spaces.Box(-LARGEST_ACTION, LARGEST_ACTION, (N_FACTORS,))

    def __init__(self, scenario: Scenario, rule: Rule, scaling: InputScaling) -> None:
        super().__init__(scenario)
        self._kernel = CoverKernel(scenario, _cover_model(scenario, rule, KM_COST_S))
        self._scaling = scaling

    def features(self, seen: Observation, state: EpisodeState, b: int) -> NDArray[np.float32]:
        deviations = (self.town.fleet_and_shift_features(seen, state, b) - self._scaling.centres) / self._scaling.scales
        return deviations.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS).astype(np.float32)

    def hold(self, action: NDArray[np.float32], state: EpisodeState, b: int) -> None:
        state.memory(unit_factors)[b] = tuple(np.exp(_FACTOR_SCALE * action))

    def dispatch(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        return self._kernel.descend(seen, state)
