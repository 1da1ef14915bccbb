"""`DispatchVectorEnv` is the native vector environment of ``MMDP-v0``, which runs a `Simulation` of many worlds."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.engine.kernel.observation import observation_space, shown_arrays
from mmdp_gym.engine.kernel.state import OUTCOME
from mmdp_gym.engine.logs import LegLog, charging_of, requests_of
from mmdp_gym.engine.metrics import batch_metrics, waits_s
from mmdp_gym.engine.threads import usable_cores
from mmdp_gym.envs.arguments import INFO_KEYS, check_action, episode_key, make_simulation, start_nodes
from mmdp_gym.envs.base.batched_env import BatchedEnv, Step
from mmdp_gym.errors import InputError, check_count, check_flag, check_names
from mmdp_gym.world.builtin import ScenarioLike

Arrays = dict[str, np.ndarray]
_MASK_KEYS = ["_" + key for key in INFO_KEYS]


class DispatchVectorEnv(BatchedEnv):
    """Step many copies of `DispatchEnv` with one call of the compiled simulation.

    ``gym.make_vec("MMDP-v0", num_envs)`` creates this environment. Its observations, actions and rewards are those of
    `DispatchEnv`, with one row for each copy.

    Parameters
    ----------
    num_envs
        The number of copies, at least 1.
    scenario
        A built-in scenario's name, a saved scenario's folder, or a `Scenario`.
    render_mode
        It must be None, because this environment does not draw.
    threads
        The most threads to use, at least 1. The default is one for each core. A small batch uses fewer, and a network
        of more than 2,500 nodes uses one.
    autoreset_mode
        With ``"NextStep"``, a copy that has finished starts again at the following step, which ignores its action.
        With ``"SameStep"`` it starts again at once, and ``info`` holds ``final_obs`` and ``final_info``. With
        ``"Disabled"`` you reset it.
    max_episode_steps
        The number of decisions, at least 1, after which an episode is truncated, as with Gymnasium's ``TimeLimit``.
    action_mask
        Whether ``info["action_mask"]`` holds (num_envs, N, targets) masks.
    **options
        Changes to the scenario and the terms of the reward, as for `DispatchEnv`.

    Raises
    ------
    InputError
        If `DispatchEnv` would refuse the scenario or an option, if another argument is out of range, or if the copies
        together could have too many requests.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        render_mode: None = None,
        threads: int | None = None,
        *,
        autoreset_mode: AutoresetMode | str = "NextStep",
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
        self._masked = check_flag("action_mask", action_mask)
        self._started = False
        self._steps = np.zeros(num_envs, int)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Any]]:
        """Start an episode in all copies, or in some.

        Parameters
        ----------
        seed
            With a number s, copy i plays the episode that `DispatchEnv` has for the seed s + i. A list gives each copy
            its own seed. A copy without a seed goes on to its next episode.
        options
            ``reset_mask`` has a flag for each copy, and limits the reset to those that are flagged. ``vehicle_nodes``
            gives the nodes at which the vehicles start, as one list for all copies or with a row for each.

        Returns
        -------
        observations : dict
            The observations of all copies.
        info : dict
            The keys of a step's ``info``, each with zeros, and any ``action_mask``.

        Raises
        ------
        InputError
            If a seed or the nodes are not valid, a list does not have an entry for each copy, or an option is unknown.
        gymnasium.error.ResetNeeded
            If the first reset leaves out a copy.
        """
        options = options or {}
        check_names("reset option", options, ["reset_mask", "vehicle_nodes"])
        seed = int(seed) if isinstance(seed, np.integer) else seed
        if seed is None:
            seeds: Sequence[int | None] = [None] * self.num_envs
        else:
            seeds = range(seed, seed + self.num_envs) if isinstance(seed, int) else seed
        mask = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        given = options.get("vehicle_nodes")
        starts: Any = [given] * self.num_envs if given is None or np.ndim(given) < 2 else given
        if not len(seeds) == len(starts) == self.num_envs or mask.shape != (self.num_envs,):
            raise InputError(
                f"A list of seeds, a reset_mask or a table of vehicle_nodes needs {self.num_envs} entries, one a copy."
            )
        if not self._started and not mask.all():
            raise gym.error.ResetNeeded("Reset all copies once before resetting some.")
        rows = np.flatnonzero(mask).tolist()
        fleets = {row: start_nodes(self.scenario, starts[row]) for row in rows if given is not None}
        self._simulation.reset({row: episode_key(seeds[row], self._started, self.np_random) for row in rows})
        for row, nodes in fleets.items():
            self._simulation.move_fleet(row, nodes)
        if isinstance(seed, int):
            super().reset(seed=seed)
        self._started = True
        self._steps[rows] = 0
        self._restarted(options)
        return self._observe(np.zeros(self.num_envs, OUTCOME), mask.astype(bool))

    def _observe(self, outcome: NDArray[np.void], counted: NDArray[np.bool_]) -> tuple[Arrays, dict[str, Any]]:
        """Return copies of the observations, and an ``info`` whose entries count for the copies in ``counted``."""
        info: dict[str, Any] = dict.fromkeys(_MASK_KEYS, counted) | {key: outcome[key].copy() for key in INFO_KEYS}
        if self._masked:
            info |= {"action_mask": self._simulation.allowed_targets().astype(np.int8), "_action_mask": counted}
        return {key: array.copy() for key, array in shown_arrays(self.scenario, self._simulation.seen).items()}, info

    def _step(self, actions: ArrayLike) -> Step:
        if not self._started:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        simulation = self._simulation
        finished = simulation.step(check_action(actions, simulation.shape))
        outcome = simulation.state.outcome
        observations, info = self._observe(outcome, np.ones(self.num_envs, bool))
        truncated = outcome["truncated"].copy()
        if finished:
            metrics = batch_metrics(simulation, truncated)
            info["_metrics"] = truncated.copy()
            info["metrics"] = metrics | {"_" + name: info["_metrics"] for name in metrics}
        if self._limit:
            self._steps += 1
            truncated |= self._steps >= self._limit
            simulation.truncate(truncated)
            self._steps[truncated] = -1  # the step that starts it again does not count
        return observations, outcome["reward"].copy(), np.zeros(self.num_envs, bool), truncated, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which targets exist and are open to each vehicle, in every copy.

        Returns
        -------
        numpy.ndarray
            (num_envs, N × targets) masks. Each row is what `DispatchEnv.action_masks` returns.
        """
        return self._simulation.allowed_targets().reshape(self.num_envs, -1)

    def waits_s(self, index: int) -> NDArray[np.float64]:
        """Return how long each customer of one copy's episode has waited so far. This is for analysis.

        Parameters
        ----------
        index
            The number of the copy. A negative number counts from the last copy.

        Returns
        -------
        numpy.ndarray
            The seconds up to the pickup, the cancellation or the present, for each request in order of arrival.

        Raises
        ------
        InputError
            If there is no such copy.
        """
        return waits_s(self._simulation.state, check_count("index", index, -self.num_envs, self.num_envs - 1))

    def requests(self, index: int) -> Arrays:
        """Return every request so far of one copy's episode. This is for analysis: a policy must not see destinations.

        Parameters
        ----------
        index
            The number of the copy, from 0 to ``num_envs - 1``.

        Returns
        -------
        dict
            The arrays that `DispatchEnv.requests` describes.

        Raises
        ------
        InputError
            If there is no such copy.
        """
        return requests_of(self._simulation, check_count("index", index, 0, self.num_envs - 1))

    def charging(self, index: int) -> Arrays:
        """Return how much each station has charged so far in one copy's episode.

        Parameters
        ----------
        index
            The number of the copy, from 0 to ``num_envs - 1``.

        Returns
        -------
        dict
            The arrays ``energy_kwh`` and ``peak_kw``, with an entry for each station.

        Raises
        ------
        InputError
            If there is no such copy, or the scenario has no ``station_plugs``.
        """
        return charging_of(self._simulation, check_count("index", index, 0, self.num_envs - 1))


def leg_logs(env: DispatchVectorEnv) -> list[LegLog]:
    """Start to log the legs that vehicles drive, and return a log for each copy. Call this before the reset."""
    options = env._simulation.log_legs()
    return [LegLog(env._simulation, options, row) for row in range(env.num_envs)]


def mean_charge(env: DispatchVectorEnv, index: int) -> float:
    """Return the mean charge of one copy's vehicles, as a share of a full battery."""
    return float(env._simulation.state.vehicles["charge_m"][index].mean() / env._simulation.rules.full_charge_m)


def all_requests(env: DispatchVectorEnv, index: int) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    """Return the times and the origins of all requests in one copy's episode, those to come included."""
    state = env._simulation.state
    requests = state.requests[index, : state.episode["n_requests"][index]]
    return requests["time_s"].copy(), requests["origin"].copy()
