"""The native vector environment of ``MMDP-v0``."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike
from mmdp_gym.engine.handout import Handout
from mmdp_gym.engine.kernel.observation import observation_space, shown_arrays
from mmdp_gym.engine.kernel.state import OUTCOME
from mmdp_gym.engine.logs import LegLog, charging_of, requests_of
from mmdp_gym.engine.metrics import batch_metrics, waits_s
from mmdp_gym.engine.threads import usable_cores
from mmdp_gym.envs.base.batched_env import BatchedEnv, Step
from mmdp_gym.envs.settings import (
    INFO_KEYS,
    action_masks,
    check_action,
    episode_key,
    make_simulation,
    sampling_masks,
    start_nodes,
)
from mmdp_gym.errors import InputError, check_count, check_flag, check_names
from mmdp_gym.world.builtin import ScenarioLike

Arrays = dict[str, NDArray[Any]]
_MASK_KEYS = ["_" + key for key in INFO_KEYS]


class DispatchVectorEnv(BatchedEnv):
    """``num_envs`` copies of `DispatchEnv`, stepped by one call of the kernel.

    ``reset(seed=s)`` gives copy ``i`` the episode that `DispatchEnv` has for seed ``s + i``. Its ``options`` take
    ``reset_mask``, to start only some copies, and ``vehicle_nodes``, for all copies or with a row for each.

    Parameters
    ----------
    threads
        The most threads to use. By default, one a core.
    autoreset_mode
        With ``"NextStep"``, a copy that has finished starts again at the following step, which ignores its action.
        With ``"SameStep"`` it does at once, and ``info`` holds ``final_obs`` and ``final_info``. With ``"Disabled"``
        you reset it.
    max_episode_steps
        Truncates an episode after so many decisions, as Gymnasium's ``TimeLimit`` does.
    action_mask
        Whether ``info["action_mask"]`` holds (num_envs, N, targets) masks.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        render_mode: None = None,
        threads: int | None = None,
        *,
        autoreset_mode: Any = "NextStep",
        max_episode_steps: int | None = None,
        action_mask: bool = False,
        **options: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError('The native vector environment does not draw. Pass vectorization_mode="sync".')
        threads = usable_cores() if threads is None else threads
        self._simulation = make_simulation(scenario, options, num_envs, restart=True, threads=threads)
        self.scenario = self._simulation.scenario
        actions = gym.spaces.MultiDiscrete([self.scenario.n_targets] * self.scenario.n_vehicles)
        self._set_up(num_envs, (observation_space(self.scenario), actions), autoreset_mode)
        self._limit = None if max_episode_steps is None else check_count("max_episode_steps", max_episode_steps)
        self._handout = Handout(self._simulation)
        self._masked = check_flag("action_mask", action_mask)
        self._started = False
        self._everyone = np.ones(num_envs, bool)
        self._steps = np.zeros(num_envs, int)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Any]]:
        check_names("reset option", options := options or {}, ["reset_mask", "vehicle_nodes"])
        if seed is None:
            seeds: Sequence[int | None] = [None] * self.num_envs
        else:
            seeds = range(seed, seed + self.num_envs) if isinstance(seed, int | np.integer) else seed
        mask = np.asarray(options.get("reset_mask", self._everyone))
        given = options.get("vehicle_nodes")
        starts = [given] * self.num_envs if given is None or np.ndim(given) < 2 else given
        if not len(seeds) == len(starts) == self.num_envs or mask.shape != (self.num_envs,):
            raise InputError(
                f"A list of seeds, a reset_mask or a table of vehicle_nodes needs {self.num_envs} entries, one a copy."
            )
        if not self._started and not mask.all():
            raise gym.error.ResetNeeded("Reset all copies once before resetting some.")
        rows = np.flatnonzero(mask).tolist()
        fleets = {b: start_nodes(self.scenario, starts[b]) for b in rows if given is not None}
        self._simulation.reset({b: episode_key(seeds[b], self._started, self.np_random) for b in rows})
        for b, nodes in fleets.items():
            self._simulation.move_fleet(b, nodes)
        if isinstance(seed, int):
            super().reset(seed=seed)
        self._started = True
        self._steps[rows] = 0
        self._restarted(options)
        shown = shown_arrays(self.scenario, self._simulation.seen)
        info = self._info(np.zeros(self.num_envs, OUTCOME), mask.astype(bool))
        return {key: buffer.copy() for key, buffer in shown.items()}, info

    def _info(self, outcome: NDArray[Any], counted: NDArray[np.bool_]) -> dict[str, Any]:
        """``info`` has Gymnasium's layout: an array for each key, and under ``_key`` which of its entries count."""
        info: dict[str, Any] = dict.fromkeys(_MASK_KEYS, counted) | {key: outcome[key] for key in INFO_KEYS}
        if self._masked:
            info |= {"action_mask": sampling_masks(self._simulation), "_action_mask": counted}
        return info

    def _step(self, actions: ArrayLike) -> Step:
        if not self._started:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        simulation = self._simulation
        finished, observations = self._handout.step(check_action(actions, simulation.shape))
        outcome = observations.pop("outcome")
        info = self._info(outcome, self._everyone.copy())
        truncated = outcome["truncated"].copy()
        if finished:
            metrics = batch_metrics(simulation, truncated)
            info["_metrics"] = truncated.copy()
            info["metrics"] = metrics | {"_" + name: info["_metrics"] for name in metrics}
        if self._limit:
            self._steps += 1
            truncated |= self._steps >= self._limit
            simulation.cut_short(truncated)
            self._steps[truncated] = -1  # the step that starts it again does not count
        return observations, outcome["reward"].copy(), np.zeros(self.num_envs, bool), truncated, info

    def action_masks(self) -> NDArray[np.bool_]:
        """`DispatchEnv.action_masks` of every copy: (num_envs, N × targets)."""
        return action_masks(self._simulation)

    def waits_s(self, index: int) -> NDArray[np.float64]:
        """Each request's wait so far in one copy's episode, in order of arrival. It is for analysis."""
        return waits_s(self._simulation.state, check_count("index", index, -self.num_envs, self.num_envs - 1))

    def requests(self, index: int) -> Arrays:
        """`DispatchEnv.requests` of one copy."""
        return requests_of(self._simulation, check_count("index", index, 0, self.num_envs - 1))

    def charging(self, index: int) -> Arrays:
        """`DispatchEnv.charging` of one copy."""
        return charging_of(self._simulation, check_count("index", index, 0, self.num_envs - 1))


def leg_logs(env: DispatchVectorEnv) -> list[LegLog]:
    """Record the legs of each copy. Call it before the reset."""
    env._simulation.log_legs()
    return [LegLog(env._simulation, b) for b in range(env.num_envs)]


def mean_charge(env: DispatchVectorEnv, index: int) -> float:
    """Of one copy's batteries, as a share."""
    return float(env._simulation.state.vehicles["charge_m"][index].mean() / env._simulation.rules.full_charge_m)


def all_requests(env: DispatchVectorEnv, index: int) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    """The times and origins of one copy's whole episode, the future included."""
    state = env._simulation.state
    requests = state.requests[index, : state.episode["n_requests"][index]]
    return requests["time_s"].copy(), requests["origin"].copy()
