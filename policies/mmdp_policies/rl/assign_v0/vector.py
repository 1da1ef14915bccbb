"""This is the native vector environment of ``MMDP-Assign-v0``."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import InputError
from mmdp_gym.envs.arguments import episode_key
from mmdp_gym.envs.base.batched_env import BatchedEnv, Step
from mmdp_gym.envs.base.recording import RecordableSpec
from mmdp_gym.envs.compiled_steps import episode_metrics, requests_of, usable_cores
from mmdp_gym.errors import check_count, check_names
from mmdp_policies.dispatchers.base import Dispatcher
from mmdp_policies.rl.assign_v0.control import checked_targets
from mmdp_policies.rl.assign_v0.copies import Copies
from mmdp_policies.rl.assign_v0.env import Arrays
from mmdp_policies.rl.assign_v0.setup import Setup
from mmdp_policies.rl.assign_v0.spaces import spaces_of
from mmdp_policies.rl.town_choice import draw_episode


class AssignVectorEnv(BatchedEnv):
    """Each of ``num_envs`` copies draws its own town at each reset. Copy i with the seed s + i is an `AssignEnv`.

    It takes the arguments of `AssignEnv` but ``render_mode``. ``threads`` is the most threads to use, by default one
    for each core. A town of more than 2,500 nodes allows only one. ``call("scenario")`` gives each copy's town.
    """

    spec: Any = RecordableSpec("_scenarios")

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str = "NextStep",
        max_episode_steps: int | None = None,
        render_mode: None = None,
        **arguments: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError('The native vector environment does not draw. Pass vectorization_mode="sync".')
        self._setup = Setup(**arguments)
        self._scenarios = self._setup.towns.scenarios
        self.scenario = self._setup.towns.makers[0]()
        self._set_up(check_count("num_envs", num_envs), spaces_of(self._setup.sizes), autoreset_mode)
        threads = usable_cores() if threads is None else check_count("threads", threads)
        self._copies = Copies(num_envs, self._setup.sizes, threads)
        self._limit = np.inf if max_episode_steps is None else check_count("max_episode_steps", max_episode_steps)
        self._generators: dict[int, np.random.Generator] = {}
        self._experts: dict[int, Dispatcher] = {}
        self._expert_actions = np.zeros((num_envs, self._setup.sizes.vehicles), np.int64)
        self._towns, self._steps, self._requests = np.zeros((3, num_envs), np.int64)
        self._has_ended = np.zeros(num_envs, bool)
        self._masks: NDArray[np.int8] | None = None

    def _start(self, row: int, options: dict[str, Any]) -> None:
        self._towns[row], episode = draw_episode(self._setup.towns, self._generators[row], options)
        town = self._setup.towns.makers[self._towns[row]]()
        self._copies.start(row, town, episode_key(episode, True, self._generators[row]) or 0)
        self._requests[row] = max(self._copies.simulations[row].state.episode["n_requests"][0], 1)
        self._steps[row] = self._has_ended[row] = 0
        if expert := self._setup.expert_for(town):
            self._experts[row] = expert

    def _advance(
        self, actions: NDArray[np.int64], moves: NDArray[np.bool_], counted: NDArray[np.bool_]
    ) -> tuple[Arrays, NDArray[np.bool_], dict[str, Any]]:
        """Step the copies in ``moves``. Return the observations, which episodes ended, and the info for ``counted``."""
        shown, reports = self._copies.step(actions, moves)
        self._masks = shown.action_mask
        info = {"dt": reports["dt"], "cost_s": reports["cost_s"], "town": self._towns.copy()}
        if self._experts:
            for row in np.flatnonzero(counted).tolist():
                seen = self._copies.simulations[row].seen
                self._expert_actions[row] = self._setup.expert_action(self._experts[row], seen)
            info["expert_action"] = self._expert_actions.copy()
        return shown._asdict(), reports["truncated"], info | {f"_{key}": counted for key in info}

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Any]]:
        """Start an episode in all copies, or in those of the option ``reset_mask``. ``seed`` may be a list.

        The options ``town`` and ``episode`` apply to every copy that starts.
        """
        options = options or {}
        check_names("reset option", options, ["reset_mask", "town", "episode"])
        seeds: Any = [None] * self.num_envs if seed is None else seed
        if isinstance(seed, int | np.integer):
            super().reset(seed=check_count("seed", seed, 0, 2**63))
            seeds = range(seed, seed + self.num_envs)
        mask = np.asarray(options.get("reset_mask", np.ones(self.num_envs)), bool)
        if len(seeds) != self.num_envs or mask.shape != (self.num_envs,):
            raise InputError(f"A list of seeds or a reset_mask needs {self.num_envs} entries, one for each copy.")
        if self._masks is None and not mask.all():
            raise gym.error.ResetNeeded("Reset all copies once before resetting some.")
        for row in np.flatnonzero(mask).tolist():
            if seeds[row] is not None or row not in self._generators:
                self._generators[row] = np_random(None if seeds[row] is None else check_count("seed", seeds[row], 0))[0]
            self._start(row, options)
        self._restarted(options)
        observations, _, info = self._advance(self._expert_actions, np.zeros(self.num_envs, bool), mask.copy())
        return observations, info

    def _metrics(self, finished: NDArray[np.bool_]) -> dict[str, Any]:
        """Collect the metrics of the finished copies. Towns differ in which metrics they have, so each has a mask."""
        metrics: dict[str, Any] = {}
        for row in np.flatnonzero(finished).tolist():
            for name, value in episode_metrics(self._copies.simulations[row]).items():
                metrics.setdefault(name, np.zeros(self.num_envs))[row] = value
                metrics.setdefault(f"_{name}", np.zeros(self.num_envs, bool))[row] = True
        return {"metrics": metrics, "_metrics": finished}

    def _step(self, actions: ArrayLike) -> Step:
        self._check_started()
        targets = checked_targets(actions, self.num_envs, self._setup.sizes)
        moves = ~self._has_ended
        for row in self._has_ended.nonzero()[0].tolist():
            self._start(row, {})
        observations, finished, info = self._advance(targets, moves, np.ones(self.num_envs, bool))
        if np.count_nonzero(finished):
            info |= self._metrics(finished)
        self._steps += moves
        self._has_ended = finished | (self._steps >= self._limit)
        rewards = -info["cost_s"] / self._requests
        return observations, rewards, np.zeros(self.num_envs, bool), self._has_ended.copy(), info

    def _check_started(self) -> NDArray[np.int8]:
        if self._masks is None:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        return self._masks

    def action_masks(self) -> NDArray[np.bool_]:
        """Return each copy's ``action_mask`` in one flat row, as sb3-contrib's MaskablePPO takes it."""
        return self._check_started().reshape(self.num_envs, -1).astype(bool)

    def requests(self, index: int) -> Arrays:
        """Return the requests so far of one copy's episode, as `mmdp_gym.DispatchEnv.requests` does."""
        self._check_started()
        return requests_of(self._copies.simulations[check_count("index", index, 0, self.num_envs - 1)], 0)

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        if name == "scenario" and self._masks is not None:
            return tuple(self._copies.simulations[row].scenario for row in range(self.num_envs))
        return super().call(name, *arguments, **keywords)
