"""``MMDP-v0`` for PettingZoo. This module needs the ``marl`` extra."""

from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from mmdp_gym.envs.single import DispatchEnv
from mmdp_gym.errors import InputError


class VehicleAgents(ParallelEnv):
    """`mmdp_gym.parallel_env` describes it."""

    metadata = DispatchEnv.metadata | {"name": "mmdp_v0", "is_parallelizable": True}

    def __init__(self, **options: Any) -> None:
        self._world = world = DispatchEnv(**options)
        self.scenario = world.scenario
        self.render_mode = world.render_mode
        n_vehicles = world.scenario.n_vehicles
        n_targets = world.scenario.n_targets
        self.possible_agents = [f"vehicle_{i}" for i in range(n_vehicles)]
        self.agents = list[str]()
        shared: Any = world.observation_space
        own = {"vehicle": gym.spaces.Discrete(n_vehicles), "action_mask": gym.spaces.Box(0, 1, (n_targets,), np.int8)}
        self.observation_spaces = {name: gym.spaces.Dict(dict(shared) | own) for name in self.possible_agents}
        self.action_spaces = {name: gym.spaces.Discrete(n_targets) for name in self.possible_agents}
        self.state_space = gym.spaces.flatten_space(shared)
        self._seen = dict[str, Any]()

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def _for_each(self, observation: dict[str, Any], info: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        self._seen = observation
        masks = self._world.action_masks().reshape(len(self.agents), -1).astype(np.int8)
        observations = {
            name: observation | {"vehicle": np.int64(i), "action_mask": masks[i]} for i, name in enumerate(self.agents)
        }
        return observations, {name: dict(info) for name in self.agents}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        # PettingZoo's own test passes an option named "options", which no environment knows.
        known = {name: value for name, value in (options or {}).items() if name != "options"}
        observation, info = self._world.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        return self._for_each(observation, info)

    def step(self, actions: dict[str, Any]) -> Any:
        if not self.agents:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        if set(actions) != set(self.agents):
            raise InputError(f"Give one action for each of the agents {self.agents[0]} to {self.agents[-1]}.")
        observation, reward, _, truncated, info = self._world.step([actions[name] for name in self.agents])
        observations, infos = self._for_each(observation, info)
        rewards, terminations, truncations = (dict.fromkeys(self.agents, value) for value in (reward, False, truncated))
        self.agents = [] if truncated else self.agents
        return observations, rewards, terminations, truncations, infos

    def state(self) -> Any:
        return gym.spaces.flatten(self._world.observation_space, self._seen)

    def render(self) -> Any:
        return self._world.render()

    def close(self) -> None:
        self._world.close()
