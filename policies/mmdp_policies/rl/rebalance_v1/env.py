"""This is the environment of ``MMDP-Rebalance-v1``, with its choice of towns and its expert."""

from functools import partial
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.envs.arguments import check_keywords
from mmdp_gym.envs.base.recording import RecordableSpec
from mmdp_gym.errors import check_count, check_flag, check_names
from mmdp_gym.seeds import FIRST_OF_SPLIT
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.scenario import drawn_from_history
from mmdp_gym.world.tasks import MOST_STATIONS, SUITES, task_town
from mmdp_policies.rl.rebalance_v1.control import MOST_MAX_STATIONS, PlacementControl, check_stations
from mmdp_policies.rl.rebalance_v1.expert import Expert
from mmdp_policies.rl.rebalance_v1.features import feature_space
from mmdp_policies.rl.rebalance_v1.town_env import TownEnv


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

    ``task`` and ``split`` name towns of the suite, by default ``"all"`` and ``"train"``. Or give ``scenario``: one, or
    a list. Their episodes are drawn from history unless ``replay=True``, and other keywords change their fields.
    ``max_stations`` is 32, or what the scenarios need. With ``expert``, a built-in dispatcher's name, each ``info``
    has an ``expert_action``.
    """

    spec: Any = RecordableSpec("_scenarios")

    def __init__(
        self,
        task: str | None = None,
        split: str | None = None,
        scenario: ScenarioLike | list[ScenarioLike] | None = None,
        max_stations: int | None = None,
        replay: bool = False,
        expert: str | None = None,
        render_mode: str | None = None,
        **changes: Any,
    ) -> None:
        check_keywords(changes, ["task", "split", "max_stations", "expert"])
        self._scenarios: list[Scenario] | None = None
        if scenario is None:
            check_names("task", [task := task or "all"], SUITES[1].tasks)
            check_names("split", [split := split or "train"], SUITES[1].splits)
            if changes or replay:
                raise InputError("A task's towns are fixed. To change them, pass scenario=mmdp_gym.task_towns(...).")
            towns = [partial(task_town, task, split, number) for number in range(SUITES[1].splits[split])]
            size = check_count("max_stations", max_stations or MOST_STATIONS, MOST_STATIONS, MOST_MAX_STATIONS)
        elif task or split:
            raise InputError("Give either a task and its split, or scenario.")
        else:
            given = [
                load_scenario(s, **changes) for s in (scenario if isinstance(scenario, list | tuple) else [scenario])
            ]
            check_count("The number of scenarios", len(given))
            largest = max(given, key=lambda town: town.n_stations)
            size = max(MOST_STATIONS, largest.n_stations) if max_stations is None else max_stations
            check_stations(largest, size)
            self._scenarios = given if check_flag("replay", replay) else list(map(drawn_from_history, given))
            towns = [partial(load_scenario, world) for world in self._scenarios]
        super().__init__(
            towns, partial(PlacementControl, max_stations=size), FIRST_OF_SPLIT[split or "train"], render_mode
        )
        self.observation_space = feature_space(size)
        self.action_space = spaces.Box(-1.0, 1.0, (size + 1,))
        self._expert = None if expert is None else Expert(expert, self.scenario, size)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        features, info = super().reset(seed=seed, options=options)
        if self._expert:
            self._expert.start(self.scenario, self._episode[1])
            info["expert_action"] = self._expert.action(self._world)
        return features, info

    def step(self, action: NDArray[np.float32]) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        features, reward, terminated, truncated, info = super().step(action)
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
