"""Offer ``MMDP-v0`` to PettingZoo, with an agent for each vehicle. This module needs the ``marl`` extra."""

from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from mmdp_gym.envs.single import DispatchEnv
from mmdp_gym.errors import InputError

ByAgent = dict[str, Any]


class VehicleAgents(ParallelEnv):
    """This is the environment that `mmdp_gym.parallel_env` creates and describes."""

    metadata = DispatchEnv.metadata | {"name": "mmdp_v0", "is_parallelizable": True}

    def __init__(self, **options: Any) -> None:
        self._env = env = DispatchEnv(**options)
        self.scenario = env.scenario
        self.render_mode = env.render_mode
        n_vehicles = env.scenario.n_vehicles
        n_targets = env.scenario.n_targets
        self.possible_agents = [f"vehicle_{i}" for i in range(n_vehicles)]
        self.agents = list[str]()
        shared: Any = env.observation_space
        own = {"vehicle": gym.spaces.Discrete(n_vehicles), "action_mask": gym.spaces.Box(0, 1, (n_targets,), np.int8)}
        self.observation_spaces = {name: gym.spaces.Dict(dict(shared) | own) for name in self.possible_agents}
        self.action_spaces = {name: gym.spaces.Discrete(n_targets) for name in self.possible_agents}
        self.state_space = gym.spaces.flatten_space(shared)
        self._observation = dict[str, Any]()

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def _by_agent(self, observation: dict[str, Any], info: dict[str, Any]) -> tuple[ByAgent, ByAgent]:
        """Turn the fleet's observation and ``info`` into one for each agent, and keep the observation for `state`."""
        self._observation = observation
        masks = self._env.action_masks().reshape(len(self.agents), -1).astype(np.int8)
        observations = {
            name: observation | {"vehicle": np.int64(i), "action_mask": masks[i]} for i, name in enumerate(self.agents)
        }
        return observations, {name: dict(info) for name in self.agents}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        # PettingZoo's own test passes an option named "options", which no environment knows.
        known = {name: value for name, value in (options or {}).items() if name != "options"}
        observation, info = self._env.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        return self._by_agent(observation, info)

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if not self.agents:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        if set(actions) != set(self.agents):
            raise InputError(f"Give one action for each of the agents {self.agents[0]} to {self.agents[-1]}.")
        observation, reward, _, truncated, info = self._env.step([actions[name] for name in self.agents])
        observations, infos = self._by_agent(observation, info)
        rewards, terminations, truncations = (dict.fromkeys(self.agents, value) for value in (reward, False, truncated))
        if truncated:
            self.agents = []
        return observations, rewards, terminations, truncations, infos

    def state(self) -> Any:
        return gym.spaces.flatten(self._env.observation_space, self._observation)

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()
