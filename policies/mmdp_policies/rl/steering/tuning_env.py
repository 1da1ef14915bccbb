"""Where ``ppo-any`` learns."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.aliases import ArrayLike
from mmdp_gym.envs.single import present
from mmdp_policies.dispatchers.cover.rule import Rule
from mmdp_policies.rl.steering.controls import Tuning
from mmdp_policies.rl.steering.standardising import MOST_DEVIATIONS, N_INPUTS, Standard
from mmdp_policies.rl.steering.town_env import TownEnv, scored_world

PERIODS_PER_STEP = 3  # for which an action is held, so that its effect stands out from chance
_EPISODES = 256  # in all towns together, and at least `_EPISODES_PER_TOWN` in each
_EPISODES_PER_TOWN = 3

Costs = dict[tuple[int, int], NDArray[np.float64]]


class TuningEnv(TownEnv):
    """The agent sets ``cover``'s factors. Its reward is the per cent of the day's score that it saves.

    That is measured against ``cover`` itself on the same customers, which takes out most of the noise. Copies share
    ``cover_costs``, so that ``cover`` plays each episode once.
    """

    def __init__(
        self,
        towns: Sequence[Callable[[], Scenario]],
        rule: Rule,
        standard: Standard,
        first_seed: int,
        cover_costs: Costs,
    ) -> None:
        super().__init__(towns, partial(Tuning, rule=rule), None, first_seed)
        self.observation_space = spaces.Box(-MOST_DEVIATIONS, MOST_DEVIATIONS, (N_INPUTS,))
        self.action_space = spaces.Box(-Tuning.limit, Tuning.limit, (Tuning.size,))
        self._standard = standard
        self._cover_costs = cover_costs

    def _draw_episode(self) -> int:
        return self._first_seed + int(self.np_random.integers(max(_EPISODES // len(self._towns), _EPISODES_PER_TOWN)))

    def _play_cover(self) -> NDArray[np.float64]:
        """(2, decisions) the time, and the cost so far."""
        world = scored_world(self.scenario)
        world.reset(seed=self._episode[1])
        control = self._make_control(self._watch.town.scenario, 1, self.scenario.n_slots)
        steps = [(0.0, 0.0)]
        truncated = False
        while not truncated:
            _, reward, _, truncated, info = world.step(control.assign(present(world))[0])
            steps.append((info["dt"], -reward))
        return np.cumsum(steps, axis=0).T

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        features, info = super().reset(seed=seed, options=options)
        if self._episode not in self._cover_costs:
            self._cover_costs[self._episode] = self._play_cover()
        return self._standard(features["fleet"]), info

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        times_s, costs_s = self._cover_costs[self._episode]
        saved_s = -np.interp(present(self._world).time_s[0, 0], times_s, costs_s)
        for _ in range(PERIODS_PER_STEP):
            saved_s -= self._play_period(action)[0]
            features = self._features()
            if not self._running:
                break
        saved_s += np.interp(present(self._world).time_s[0, 0], times_s, costs_s)
        return (
            self._standard(features["fleet"]),
            float(100 * saved_s / max(costs_s[-1], 1.0)),
            not self._running,
            False,
            {},
        )
