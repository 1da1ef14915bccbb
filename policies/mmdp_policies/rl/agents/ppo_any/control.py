"""This module has the control of ``ppo-any``: it sees figures of the whole fleet, and sets factors on ``cover``."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import DispatchEnv, Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.envs.compiled_steps import BoxedJob
from mmdp_gym.envs.single import present
from mmdp_gym.score import KM_COST_S
from mmdp_policies.dispatchers.cover.params import CoverParams, as_records
from mmdp_policies.dispatchers.cover.tables import cover_tables
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.greedy import Greedy
from mmdp_policies.rl.agents.ppo_any.period import PeriodKernel
from mmdp_policies.rl.rebalance_v1.control import PeriodicControl
from mmdp_policies.rl.rebalance_v1.features import FLEET_FEATURES, SHIFT_FEATURES, town_of
from mmdp_policies.rl.rebalance_v1.period import Episode, Played

N_INPUTS = len(FLEET_FEATURES) + len(SHIFT_FEATURES)
# A new agent multiplies these numbers of cover, in the order of its action. Those of charging are left out: an agent
# learns to charge less, which pays within the hours that its discount looks ahead, and empties the fleet on a hard day.
FACTORS = (
    "km_price_s",
    "weight",
    "lead",
    "turnover_share",
    "lateness",
    "taper",
    "far_lead",
    "evidence_threshold",
)
# A model of format 2 has these factors. Each goes to the number that does the same job, or to None if there is none.
FORMAT_2_FACTORS = {
    "driving": "km_price_s",
    "remoteness": None,
    "charge_price": "charge_value",
    "reserve": None,
    "absence": None,
    "taper": "taper",
    "near_weight": "weight",
    "wide_weight": None,
    "horizon": "turnover_share",
    "want": None,
    "gamma": None,
    "doubt": "evidence_threshold",
}
LARGEST_ACTION = 5.0
_FACTOR_SCALE = 0.5  # An entry of 1 multiplies one of cover's numbers by exp(0.5).
_MOST_DEVIATIONS = 3.0  # A city that is unlike any training town counts as the most unusual of them.
_LEAST_SCALE = 0.1  # An input that hardly varies in training must not be blown up.
_tables_of = lru_cache(maxsize=512)(cover_tables)  # Training goes through hundreds of towns in turn.


def factors_of(options: Mapping[str, Any]) -> list[str | None]:
    """Return the number of ``cover`` that each entry of a model's action multiplies, or None where it has none."""
    return list(options.get("factors", FORMAT_2_FACTORS.values()))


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
    """Each entry of the action multiplies one of the numbers of ``cover``. With zeros, it plays as ``cover`` does.

    ``options`` are those in the model's file. It raises KeyError, TypeError or ValueError if they are damaged.
    """

    def __init__(self, scenario: Scenario, options: Mapping[str, Any]) -> None:
        super().__init__(scenario)
        self._factors = factors_of(options)
        self._params = CoverParams(**options.get("params", {}))
        self._usual = as_records(1, self._params, KM_COST_S)[0]
        self._scaling = InputScaling(*np.array(options["standard"], float).reshape(2, N_INPUTS).tolist())
        self._kernel = PeriodKernel(scenario, self._params, _tables_of(scenario, self._params))
        self.observation_space = spaces.Box(-_MOST_DEVIATIONS, _MOST_DEVIATIONS, (N_INPUTS,))
        self.action_space = spaces.Box(-LARGEST_ACTION, LARGEST_ACTION, (len(self._factors),))

    def features(self, seen: Observation, state: EpisodeState, b: int) -> NDArray[np.float32]:
        deviations = (self.town.fleet_and_shift_features(seen, state, b) - self._scaling.centres) / self._scaling.scales
        return deviations.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS).astype(np.float32)

    def hold(self, action: NDArray[np.float32], state: EpisodeState, b: int) -> None:
        numbers = state.memory(as_records, self._params, KM_COST_S)
        for name, factor in zip(self._factors, np.exp(_FACTOR_SCALE * action).tolist(), strict=True):
            if name:
                numbers[name][b] = factor * self._usual[name]

    def dispatch(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        return self._kernel.descend(seen, state, state.memory(as_records, self._params, KM_COST_S))

    def play(self, job: BoxedJob, episode: Episode, state: EpisodeState) -> Played:
        return self._kernel.play(job, episode, state, state.memory(as_records, self._params, KM_COST_S))
