"""The single and the vector environment of ``MMDP-Assign-v0`` share their arguments, which this module reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.envs.arguments import check_keywords
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.tasks import MOST_STATIONS, suite_of
from mmdp_policies.dispatchers.base import Dispatcher
from mmdp_policies.rl.assign_v0.spaces import needs_of, sizes_for
from mmdp_policies.rl.town_choice import choose_towns
from mmdp_policies.solvers.common.budget import Payer
from mmdp_policies.table import make_from_text


class Setup:
    """This class holds an environment's ``towns``, the ``sizes`` of its spaces, and its expert if it has one."""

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
        **changes: Any,
    ) -> None:
        check_keywords(changes, ["task", "split", "suite", "max_vehicles", "max_stations", "expert"])
        self.towns = choose_towns(task, split, suite, scenario, replay, changes)
        needs = [(suite_of(suite or 1).tasks[name].fleets[1], MOST_STATIONS) for name in self.towns.tasks]
        self.sizes = sizes_for(needs or map(needs_of, self.towns.scenarios or ()), max_vehicles, max_stations)
        self._expert = expert
        self._payer = Payer()  # A paid solver has one budget for all episodes.
        self.expert_for(self.towns.makers[0]())  # This refuses a bad name at once.

    def expert_for(self, town: Scenario) -> Dispatcher | None:
        """Make the expert of one episode, or return None if none was asked for."""
        if self._expert is None:
            return None
        with self._payer.paying():
            return make_from_text(str(self._expert), town)

    def expert_action(self, expert: Dispatcher, seen: Observation) -> NDArray[np.int64]:
        """Ask an expert about a batch of one. A customer for whom the spaces have no room becomes a station."""
        targets = expert._decide_checked(seen, expert._advanced_state(seen))[0]  # The engine's own needs no check.
        if targets.max() >= self.sizes.targets:
            targets = np.where(
                targets < self.sizes.targets, targets, expert.area.nearest_stations(seen.vehicle_free_node[0])
            )
        action = np.zeros(self.sizes.vehicles, np.int64)
        action[: len(targets)] = targets
        return action
