"""This is the single environment of ``MMDP-Assign-v0``."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mmdp_gym import DispatchEnv, Scenario
from mmdp_gym.envs.base.recording import Info, RecordableSpec
from mmdp_gym.envs.single import count_requests, present
from mmdp_gym.errors import check_count, check_names
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.assign_v0.control import AssignControl
from mmdp_policies.rl.assign_v0.setup import Setup
from mmdp_policies.rl.assign_v0.spaces import spaces_of
from mmdp_policies.rl.town_choice import SCORED, draw_episode

Arrays = dict[str, NDArray[Any]]


class AssignEnv(gym.Env[Any, NDArray[np.int64]]):
    """At every decision, the agent gives each vehicle of a town a station or a waiting customer.

    ## Action Space

    ``MultiDiscrete([max_stations + max_vehicles] * max_vehicles)``. Entry i is vehicle i's target, numbered as in
    ``MMDP-v0``: first the town's own stations, and right after them the waiting customers, the oldest first. Entries
    beyond the town's fleet do nothing. A vehicle whose target does not exist goes to the nearest station.

    ## Observation Space

    A dictionary of the features ``fleet``, ``vehicles``, ``targets``, ``pairs`` and ``station_times``, padded with
    zeros, and the masks ``vehicle_mask``, ``target_mask`` and ``action_mask``. docs/assign.md defines each feature.

    ## Rewards

    Minus the step's part of the score, so that an episode's return is ``-score_s``. The ``info`` has the step's cost in
    seconds as ``cost_s``. The reward is minus that cost divided by the number of the episode's requests.

    ## Starting State

    A town is drawn, and then one of its episodes. ``reset(options={"town": k, "episode": seed})`` chooses them.

    ## Episode End

    Truncated at the town's horizon. The last ``info`` holds ``metrics``.

    ## Arguments

    ``task``, ``split`` and ``suite`` name towns of the suite, by default ``"all"``, ``"train"`` and 1. ``task`` may be
    a list. Or give ``scenario``: one, or a list. Their episodes are drawn from history unless ``replay=True``, and
    other keywords change their fields. ``max_vehicles`` and ``max_stations`` are 20 and 32, or what the towns need.
    With ``expert``, a built-in dispatcher's name, each ``info`` has the ``expert_action`` for the observation beside
    it.
    """

    metadata = DispatchEnv.metadata
    spec: Any = RecordableSpec("_scenarios")

    def __init__(
        self,
        task: str | Sequence[str] | None = None,
        split: str | None = None,
        suite: int | None = None,
        scenario: ScenarioLike | list[ScenarioLike] | None = None,
        max_vehicles: int | None = None,
        max_stations: int | None = None,
        replay: bool = False,
        expert: str | None = None,
        render_mode: str | None = None,
        **changes: Any,
    ) -> None:
        check_names("render_mode", [render_mode] if render_mode else [], self.metadata["render_modes"])
        self.render_mode = render_mode
        self._setup = Setup(task, split, suite, scenario, max_vehicles, max_stations, replay, expert, **changes)
        self._scenarios = self._setup.towns.scenarios
        self.observation_space, self.action_space = spaces_of(self._setup.sizes)
        self._world: DispatchEnv | None = None

    @property
    def scenario(self) -> Scenario:
        """This is the town of the running episode, or the first town before any reset."""
        return self._world.scenario if self._world else self._setup.towns.makers[0]()

    def _running_world(self) -> DispatchEnv:
        if self._world is None:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        return self._world

    @property
    def _features(self) -> Any:
        return self._pending.features

    def _observe(self, dt: float, cost_s: float) -> tuple[Arrays, Info]:
        seen = present(self._running_world())
        self._pending = self._control.observe(seen, self._state)
        info = Info(dt=dt, cost_s=cost_s, town=self._town)
        if self._expert:
            info["expert_action"] = self._setup.expert_action(self._expert, seen)
        return {key: values[0] for key, values in self._features.items()}, info

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Arrays, Info]:
        check_names("reset option", options or {}, ["town", "episode", "minari_autoseed"])
        super().reset(seed=None if seed is None else check_count("seed", seed, 0, 2**63))
        self._town, episode = draw_episode(self._setup.towns, self.np_random, options or {})
        town = self._setup.towns.makers[self._town]()
        if self._world is None or self._world.scenario != town:
            self.close()
            self._world = DispatchEnv(town, self.render_mode, **SCORED)
            self._control = AssignControl(town.without_future(), self._setup.sizes)
        self._world.reset(seed=episode)
        self._state = EpisodeState(1)
        self._expert = self._setup.expert_for(town)
        return self._observe(0.0, 0.0)

    def step(self, action: NDArray[np.int64]) -> tuple[Arrays, float, bool, bool, Info]:
        world = self._running_world()
        _, reward, _, truncated, last = world.step(self._control.assign(self._pending, [action], self._state)[0])
        observation, info = self._observe(last["dt"], -reward)
        if truncated:
            info["metrics"] = last["metrics"]
        return observation, reward / max(count_requests(world), 1), False, truncated, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return the observation's ``action_mask`` in one flat row, as sb3-contrib's MaskablePPO takes it."""
        self._running_world()
        return self._features["action_mask"].ravel().astype(bool)

    def requests(self) -> Arrays:
        """Return the episode's requests so far, as `mmdp_gym.DispatchEnv.requests` does."""
        return self._running_world().requests()

    def render(self) -> Any:
        return self._world and self._world.render()

    def close(self) -> None:
        if self._world:
            self._world.close()
