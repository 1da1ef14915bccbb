"""An environment that draws a town at each reset, and holds each action for a period."""

import copy
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mmdp_gym import DispatchEnv, InputError, Scenario
from mmdp_gym.aliases import ArrayLike
from mmdp_gym.envs.base.recording import Info
from mmdp_gym.envs.single import count_requests, present
from mmdp_gym.errors import check_count, check_names
from mmdp_policies.rl.steering.controls import CANCEL_COST_S, KM_COST_S
from mmdp_policies.rl.steering.features import Features, Watch, town_of
from mmdp_policies.rl.steering.policy import MakeControl

_without_future = lru_cache(maxsize=512)(Scenario.without_future)


def checked_action(action: ArrayLike, size: int) -> NDArray[np.float32]:
    values = np.asarray(action)
    if values.shape != (size,) or values.dtype.kind not in "fiu" or not (abs(values) <= 1).all():
        raise InputError(f"The action is outside the action space: give {size} numbers from -1 to 1.")
    return values.astype(np.float32)


def scored_world(scenario: Scenario, render_mode: str | None = None) -> DispatchEnv:
    """Its return is minus the score, times the requests."""
    return DispatchEnv(scenario, render_mode, reward_scale=1, distance_cost=KM_COST_S, cancel_cost=CANCEL_COST_S)


class TownEnv(gym.Env[Any, NDArray[np.float32]]):
    """``towns`` has a function for each, so that only those that are drawn are made."""

    metadata = DispatchEnv.metadata

    def __init__(
        self,
        towns: Sequence[Callable[[], Scenario]],
        make_control: MakeControl,
        max_stations: int | None,
        first_seed: int,
        render_mode: str | None = None,
    ) -> None:
        check_names("render_mode", [render_mode] if render_mode else [], self.metadata["render_modes"])
        self.render_mode = render_mode
        self._towns = towns
        self._make_control = make_control
        self._max_stations = max_stations
        self._first_seed = first_seed
        self._world: Any = None
        self._running = False

    @property
    def scenario(self) -> Scenario:
        """The town of this episode, or before a reset the first."""
        return self._world.scenario if self._world else self._towns[0]()

    def _draw_episode(self) -> int:
        return self._first_seed + int(self.np_random.integers(10**9))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        options = options or {}
        check_names("reset option", options, ["town", "episode", "minari_autoseed"])
        super().reset(seed=None if seed is None else check_count("seed", seed, 0, 2**63))
        drawn = int(self.np_random.integers(len(self._towns)))
        number = check_count("town", options.get("town", drawn), 0, len(self._towns) - 1)
        town = self._towns[number]()
        if self._world is None or self._world.scenario != town:
            self.close()
            self._world = scored_world(town, self.render_mode)
        self._episode = number, options.get("episode", self._draw_episode())
        self._world.reset(seed=self._episode[1])
        known = _without_future(town)
        self._watch = Watch(town_of(known), 1, town.n_slots)
        self._control = self._make_control(known, 1, town.n_slots)
        self._running = True
        self._watch.note(present(self._world))
        return self._features(), Info(dt=0.0, town=number)

    def _features(self) -> Features:
        return self._watch.features(present(self._world), 0, self._max_stations)

    def _play_period(self, action: NDArray[np.float32]) -> tuple[float, dict[str, Any]]:
        """The cost in seconds, and the ``info``."""
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        self._control.steer(0, action)
        seen = present(self._world)
        cost_s = 0.0
        info = Info(dt=0.0, town=self._episode[0])
        while True:
            _, reward, _, truncated, last = self._world.step(self._control.assign(seen)[0])
            cost_s -= reward
            info["dt"] += last["dt"]
            if self._watch.note(seen) or truncated:
                break
        if truncated:
            self._running = False
            info["metrics"] = last["metrics"]
        return cost_s, info

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        cost_s, info = self._play_period(checked_action(action, (self.action_space.shape or ())[0]))
        return self._features(), -cost_s / max(count_requests(self._world), 1), False, not self._running, info

    def fork(self, seed: int | None = None) -> Self:
        """The same present, and a future drawn from history. See `mmdp_gym.DispatchEnv.fork`."""
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        shared = self._world, self._towns, self.observation_space, self._watch.town, self._watch.town.scenario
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
