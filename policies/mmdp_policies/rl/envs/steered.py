"""Environments with ``MMDP-v0`` inside, and a dispatcher between it and the agent."""

from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mmdp_gym import DispatchEnv, DispatchVectorEnv
from mmdp_gym.aliases import ArrayLike, ObservationLike
from mmdp_gym.engine import Observation, as_batch
from mmdp_gym.envs.base.batched_env import BatchedEnv, Step
from mmdp_gym.envs.base.fixed_scenario import FixedScenario
from mmdp_gym.envs.base.recording import RecordableSpec


class Control(Protocol):
    """What the agent sees, and what its action does."""

    observation_space: Any
    action_space: Any

    def observe(self, seen: Observation) -> tuple[Any, NDArray[np.float32]]:
        """The decisions that wait for an action, and their features."""

    def act(self, decisions: Any, actions: ArrayLike) -> NDArray[np.int64]:
        """The assignments under a batch of actions."""


class _Steered:
    scenario = FixedScenario()

    def _steer(self, world: Any, control: Control) -> None:
        self._world = world
        self.scenario = world.scenario
        self._control = control
        self._decisions: Any = None

    def _features(self, observation: ObservationLike) -> NDArray[np.float32]:
        self._decisions, features = self._control.observe(as_batch(self.scenario, observation)[0])
        return features

    def _assign(self, actions: ArrayLike) -> NDArray[np.int64]:
        if self._decisions is None:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        return self._control.act(self._decisions, actions)


class SteeredEnv(_Steered, gym.Env[NDArray[np.float32], NDArray[np.float32]]):
    metadata = DispatchEnv.metadata
    spec: Any = RecordableSpec()

    def __init__(self, world: DispatchEnv, control: Control) -> None:
        self._steer(world, control)
        self.observation_space = control.observation_space
        self.action_space = control.action_space
        self.render_mode = world.render_mode

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self._world.reset(seed=seed, options=options)
        super().reset(seed=None if seed is None else int(seed))
        return self._features(observation)[0], info

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, *outcome = self._world.step(self._assign([action])[0])
        return self._features(observation)[0], *outcome

    def requests(self) -> dict[str, NDArray[Any]]:
        return self._world.requests()

    def render(self) -> Any:
        return self._world.render()

    def close(self) -> None:
        self._world.close()


class SteeredVectorEnv(_Steered, BatchedEnv):
    def __init__(self, world: DispatchVectorEnv, control: Control, autoreset_mode: Any) -> None:
        self._steer(world, control)
        self._set_up(world.num_envs, (control.observation_space, control.action_space), autoreset_mode)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self._world.reset(seed=seed, options=options)
        self._restarted(options)
        return self._features(observations), info

    def _step(self, actions: ArrayLike) -> Step:
        observations, rewards, terminated, truncated, info = self._world.step(self._assign(actions))
        return self._features(observations), rewards, terminated, truncated, info

    def requests(self, index: int) -> dict[str, NDArray[Any]]:
        return self._world.requests(index)
