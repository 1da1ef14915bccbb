"""This is the environment of ``MMDP-Rebalance-v1``, with its choice of towns and its expert."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym.envs.arguments import check_keywords
from mmdp_gym.envs.compiled_steps import suits_any_thread
from mmdp_gym.errors import check_count
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.tasks import MOST_STATIONS
from mmdp_policies.rl.rebalance_v1.control import MOST_MAX_STATIONS, PlacementControl, check_stations
from mmdp_policies.rl.rebalance_v1.expert import Expert
from mmdp_policies.rl.rebalance_v1.features import feature_space
from mmdp_policies.rl.rebalance_v1.registration import SingleSpec
from mmdp_policies.rl.rebalance_v1.town_env import TownEnv
from mmdp_policies.rl.town_choice import choose_towns

Step = tuple[Any, float, bool, bool, dict[str, Any]]


class TownRebalanceEnv(TownEnv):
    """Every ten minutes the agent says where free vehicles should be, and how sparingly to drive.

    A dispatcher matches each request within its deadline, and lets the other vehicles cover the demand that the action
    describes.

    ## Action Space

    ``Box(-1, 1, (max_stations + 1,))``. Station j's share of the demand to be covered is in proportion to
    ``exp(3 a_j)`` times its share of a whole week's requests. Entries of padding do nothing. The last entry is the
    thrift: a kilometre is driven if it saves ``4 exp(4 a)`` seconds of waiting.

    ## Observation Space

    ``fleet``, ``stations``, ``station_times`` and ``station_mask``, padded with zeros to ``max_stations``.
    docs/rl.md has each feature.

    ## Rewards

    Minus the period's part of the score, so that an episode's return is ``-score_s``.

    ## Starting State

    A town is drawn, and then one of its episodes. ``reset(options={"town": k, "episode": seed})`` chooses them.

    ## Episode End

    Truncated at the town's horizon. The last ``info`` holds ``metrics``.

    ## Arguments

    ``task`` (one, or a list), ``split`` and ``suite`` name towns of the suite, by default ``"all"``, ``"train"`` and
    version 1. Or give ``scenario``: one, or a list. Their episodes are drawn from history unless ``replay=True``, and
    other keywords change their fields. ``max_stations`` is 32, or what the scenarios need. With ``expert``, a built-in
    dispatcher's name, each ``info`` has an ``expert_action``.
    """

    spec: Any = SingleSpec("_scenarios")
    _ahead: Step | None = None

    def __init__(
        self,
        task: str | Sequence[str] | None = None,
        split: str | None = None,
        scenario: ScenarioLike | list[ScenarioLike] | None = None,
        max_stations: int | None = None,
        replay: bool = False,
        expert: str | None = None,
        render_mode: str | None = None,
        *,
        suite: int | None = None,
        **changes: Any,
    ) -> None:
        check_keywords(changes, ["task", "split", "suite", "max_stations", "expert"])
        towns = choose_towns(task, split, suite, scenario, replay, changes)
        self._scenarios = towns.scenarios
        if towns.scenarios is None:
            size = check_count("max_stations", max_stations or MOST_STATIONS, MOST_STATIONS, MOST_MAX_STATIONS)
        else:
            largest = max(towns.scenarios, key=lambda town: town.n_stations)
            size = max(MOST_STATIONS, largest.n_stations) if max_stations is None else max_stations
            check_stations(largest, size)
        super().__init__(towns.makers, partial(PlacementControl, max_stations=size), towns.first_seed, render_mode)
        self.observation_space = feature_space(size)
        self.action_space = spaces.Box(-1.0, 1.0, (size + 1,))
        self._expert = None if expert is None else Expert(expert, self.scenario, size)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        features, info = super().reset(seed=seed, options=options)
        if self._expert:
            self._expert.start(self.scenario, self._episode[1])
            info["expert_action"] = self._expert.action(self._world)
        return features, info

    @property
    def _can_step_ahead(self) -> bool:
        """This is true if an episode is running, and no part of its step belongs to one thread."""
        return self._running and not self.render_mode and not self._expert and suits_any_thread(self._world.scenario)

    def _step_ahead(self, action: NDArray[np.float32]) -> None:
        """Take a step on any thread. The vector environment then gets its result from `step`, through the wrappers."""
        self._ahead = super().step(action)

    def _drop_step_ahead(self) -> None:
        """Let `step` take steps of its own again."""
        self._ahead = None

    def step(self, action: NDArray[np.float32]) -> Step:
        features, reward, terminated, truncated, info = self._ahead or super().step(action)
        if self._expert:
            info["expert_action"] = self._expert.action(self._world)
        return features, reward, terminated, truncated, info

    def fork(self, seed: int | None = None) -> Self:
        """Copy the present. The copy has no expert, since the expert's own fleet would meet the true future."""
        expert, self._expert = self._expert, None
        try:
            return super().fork(seed)
        finally:
            self._expert = expert
