"""This is the environment in which ``ppo-any`` learns. It has no id, since it changes whenever ``cover`` does."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.envs.single import present
from mmdp_policies.rl.agents.ppo_any.control import FactorControl
from mmdp_policies.rl.rebalance_v1.town_env import TownEnv

PERIODS_PER_STEP = 3  # An action is held for half an hour, so that its effect stands out from chance.
# Training draws from so many episodes in all towns together, since cover must play each of them once too.
_EPISODES = 256
_LEAST_EPISODES_PER_TOWN = 3


class TuningEnv(TownEnv):
    """The agent sets the factors of ``cover``. Its reward is the per cent of the day's score that it saves.

    The saving is measured against ``cover`` itself on the same customers, which takes out most of the noise. Copies of
    the environment share ``cover_costs``, so that ``cover`` plays each (town, episode) once.
    """

    def __init__(
        self,
        towns: Sequence[Callable[[], Scenario]],
        options: Mapping[str, Any],
        first_seed: int,
        cover_costs: dict[tuple[int, int], NDArray[np.float64]],
    ) -> None:
        super().__init__(towns, partial(FactorControl, options=options), first_seed)
        control = self._make_control(towns[0]().without_future())
        self.observation_space = control.observation_space
        self.action_space = control.action_space  # type: ignore[assignment]  # Box hides its dtype.
        self._cover_costs = cover_costs

    def _draw_episode(self) -> int:
        n_episodes = max(_EPISODES // len(self._towns), _LEAST_EPISODES_PER_TOWN)
        return self._first_seed + int(self.np_random.integers(n_episodes))

    def _play_cover(self) -> NDArray[np.float64]:
        """Play the episode out with no factors. Return the time and the cost so far, at the start of each period."""
        no_factors = np.zeros(self._control.action_space.shape, np.float32)
        periods = [(0.0, 0.0)]
        while self._running:
            _, cost_s, info = self._play_period(no_factors)
            periods.append((info["dt"], cost_s))
        return np.cumsum(periods, axis=0).T

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        features, info = super().reset(seed=seed, options=options)
        if self._episode not in self._cover_costs:
            self._cover_costs[self._episode] = self._play_cover()
            features = self._start_episode()
        return features, info

    def step(self, action: NDArray[np.float32]) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        times_s, costs_s = self._cover_costs[self._episode]
        saved_s = -np.interp(present(self._world).time_s[0, 0], times_s, costs_s)
        for _ in range(PERIODS_PER_STEP):
            features, cost_s, _ = self._play_period(action)
            saved_s -= cost_s
            if not self._running:
                break
        saved_s += np.interp(present(self._world).time_s[0, 0], times_s, costs_s)
        return features, float(100 * saved_s / max(costs_s[-1], 1.0)), not self._running, False, {}
