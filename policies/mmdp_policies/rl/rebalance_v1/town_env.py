"""This environment draws a town at each reset, and holds each action for a period. It is the base of two others."""

import copy
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mmdp_gym import DispatchEnv, Scenario, seeds
from mmdp_gym.envs.base.recording import Info
from mmdp_gym.envs.compiled_steps import end_episode, job_of
from mmdp_gym.envs.single import count_requests, present
from mmdp_gym.errors import check_count, check_names
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.control import Features, checked_actions
from mmdp_policies.rl.rebalance_v1.control import PeriodicControl
from mmdp_policies.rl.rebalance_v1.period import Episode, Played
from mmdp_policies.rl.town_choice import SCORED

_without_future = lru_cache(maxsize=512)(Scenario.without_future)


def _scored_world(scenario: Scenario, render_mode: str | None = None) -> DispatchEnv:
    """Make ``MMDP-v0`` with the reward whose return is minus the score times the number of requests."""
    return DispatchEnv(scenario, render_mode, **SCORED)


class TownEnv(gym.Env[Any, NDArray[np.float32]]):
    """One step plays all decisions of one period. Its reward is minus that period's part of the score.

    ``towns`` has a function for each town, so that only those that are drawn are made. ``make_control`` gets the town
    without its future. The episodes' seeds start at ``first_seed``.
    """

    metadata = DispatchEnv.metadata

    def __init__(
        self,
        towns: Sequence[Callable[[], Scenario]],
        make_control: Callable[[Scenario], PeriodicControl],
        first_seed: int,
        render_mode: str | None = None,
    ) -> None:
        check_names("render_mode", [render_mode] if render_mode else [], self.metadata["render_modes"])
        self.render_mode = render_mode
        self._towns = towns
        self._make_control = make_control
        self._first_seed = first_seed
        self._world: Any = None
        self._running = False

    @property
    def scenario(self) -> Scenario:
        """This is the town of the running episode, or the first town before any reset."""
        return self._world.scenario if self._world else self._towns[0]()

    def _draw_episode(self) -> int:
        return self._first_seed + int(self.np_random.integers(seeds.RANGE_SIZE))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        options = options or {}
        check_names("reset option", options, ["town", "episode", "minari_autoseed"])
        super().reset(seed=None if seed is None else check_count("seed", seed, 0, 2**63))
        drawn = int(self.np_random.integers(len(self._towns)))
        number = check_count("town", options.get("town", drawn), 0, len(self._towns) - 1)
        town = self._towns[number]()
        if self._world is None or self._world.scenario != town:
            self.close()
            self._world = _scored_world(town, self.render_mode)
        self._episode = number, options.get("episode", self._draw_episode())
        self._control = self._make_control(_without_future(town))
        return self._start_episode(), Info(dt=0.0, town=number)

    def _start_episode(self) -> Features:
        """Put the world at the start of the chosen episode, and return the first features."""
        self._world.reset(seed=self._episode[1])
        self._state = EpisodeState(1)
        self._running = True
        self._control.town.due_rows(present(self._world), self._state)
        return self._control.features(present(self._world), self._state, 0)

    def _check_running(self) -> None:
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")

    def _play_rendered(self) -> Played:
        """Play a period through the world's own ``step``, which draws each decision. Compiled code plays the same."""
        seen = present(self._world)  # Its arrays follow the world.
        played = Played()
        while not played.is_over:
            _, reward, _, truncated, info = self._world.step(self._control.dispatch(seen, self._state)[0])
            is_due = bool(self._control.town.due_rows(seen, self._state))
            played = Played(played.cost_s - reward, played.dt + info["dt"], is_due or truncated, truncated)
        return played

    def _play_period(self, action: NDArray[np.float32]) -> tuple[Features, float, dict[str, Any]]:
        """Hold an action until the next period begins. Return the features then, the cost in seconds, and the info."""
        self._check_running()
        control, state, seen = self._control, self._state, present(self._world)
        control.hold(action, state, 0)
        if self.render_mode:
            played = self._play_rendered()
        else:
            episode = Episode(seen, control.town.recent(state), control.town.catchments)
            played = control.play(job_of(self._world), episode, state)
        info = Info(dt=played.dt, town=self._episode[0])
        if played.truncated:
            self._running = False
            info["metrics"] = end_episode(self._world)
        return control.features(seen, state, 0), played.cost_s, info

    def step(self, action: NDArray[np.float32]) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._check_running()
        action = checked_actions([action], 1, self._control.action_space)[0].astype(np.float32)
        features, cost_s, info = self._play_period(action)
        return features, -cost_s / max(count_requests(self._world), 1), False, not self._running, info

    def fork(self, seed: int | None = None) -> Self:
        """Copy the present, with a future that is drawn from history. See `mmdp_gym.DispatchEnv.fork`."""
        self._check_running()
        shared = self._world, self._towns, self.observation_space, self._control.town, self._control.town.scenario
        twin = copy.deepcopy(self, {id(part): part for part in shared})
        twin._world = self._world.fork(seed)
        twin.np_random = twin._world.np_random
        return twin

    def requests(self) -> dict[str, NDArray[Any]]:
        return self._world.requests()

    def render(self) -> Any:
        return self._world and self._world.render()

    def close(self) -> None:
        if self._world:
            self._world.close()
