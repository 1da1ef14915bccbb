"""These environments put a control in front of ``MMDP-v0``, and ask the agent for an action at every decision."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import DispatchEnv, DispatchVectorEnv, Scenario
from mmdp_gym.engine import as_batch
from mmdp_gym.envs.base.batched_env import BatchedEnv, Step
from mmdp_gym.envs.base.fixed_scenario import FixedScenario
from mmdp_gym.envs.base.recording import RecordableSpec
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.control import Control, Pending


class _ControlLoop:
    """This class keeps a control's state and its pending decisions from one step of an environment to the next."""

    def __init__(self, scenario: Scenario, control: Control, n_rows: int) -> None:
        self._scenario = scenario
        self._control = control
        self._state = EpisodeState(n_rows)
        self._pending: Pending | None = None

    def features(self, observation: Mapping[str, Any]) -> Any:
        seen, _ = as_batch(self._scenario, observation)
        self._state.advance(seen)
        self._pending = self._control.observe(seen, self._state)
        return self._pending.features

    def assign(self, actions: ArrayLike) -> NDArray[np.int64]:
        if self._pending is None:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        return self._control.assign(self._pending, actions, self._state)


class ControlledEnv(gym.Env[NDArray[np.float32], NDArray[np.float32]]):
    """This environment has the spaces of ``control``, and the rewards and episodes of ``world``."""

    metadata = DispatchEnv.metadata
    scenario = FixedScenario()
    spec: Any = RecordableSpec()

    def __init__(self, world: DispatchEnv, control: Control) -> None:
        self._world = world
        self._loop = _ControlLoop(world.scenario, control, 1)
        self.scenario = world.scenario
        self.observation_space = control.observation_space
        self.action_space = control.action_space
        self.render_mode = world.render_mode

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self._world.reset(seed=seed, options=options)
        super().reset(seed=None if seed is None else int(seed))
        return self._loop.features(observation)[0], info

    def step(self, action: NDArray[np.float32]) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self._world.step(self._loop.assign([action])[0])
        return self._loop.features(observation)[0], reward, terminated, truncated, info

    def requests(self) -> dict[str, NDArray[Any]]:
        return self._world.requests()

    def render(self) -> Any:
        return self._world.render()

    def close(self) -> None:
        self._world.close()


class ControlledVectorEnv(BatchedEnv):
    """This is `ControlledEnv` for the copies of a native vector environment."""

    def __init__(self, world: DispatchVectorEnv, control: Control, autoreset_mode: AutoresetMode | str) -> None:
        self._world = world
        self._loop = _ControlLoop(world.scenario, control, world.num_envs)
        self.scenario = world.scenario
        self._set_up(world.num_envs, (control.observation_space, control.action_space), autoreset_mode)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self._world.reset(seed=seed, options=options)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        self._restarted(options)
        return self._loop.features(observations), info

    def _step(self, actions: ArrayLike) -> Step:
        observations, rewards, terminated, truncated, info = self._world.step(self._loop.assign(actions))
        return self._loop.features(observations), rewards, terminated, truncated, info

    def requests(self, index: int) -> dict[str, NDArray[Any]]:
        return self._world.requests(index)
