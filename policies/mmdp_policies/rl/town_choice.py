"""This module reads the arguments that say which towns an environment draws from."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.errors import check_count, check_flag
from mmdp_gym.score import CANCEL_COST_S, KM_COST_S
from mmdp_gym.seeds import FIRST_OF_SPLIT, RANGE_SIZE
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.scenario import drawn_from_history
from mmdp_gym.world.tasks import count_towns, task_town

# With these options of the reward, the return of MMDP-v0 is minus the score times the number of requests.
SCORED: dict[str, Any] = {"reward_scale": 1, "distance_cost": KM_COST_S, "cancel_cost": CANCEL_COST_S}


class Towns(NamedTuple):
    """These are the towns of an environment.

    Attributes
    ----------
    makers
        A function for each town, so that only those that are drawn are made.
    first_seed
        The first seed of the range from which episodes are drawn.
    tasks
        The suite's tasks that the towns are of. There are none for a user's scenarios.
    scenarios
        The user's scenarios, or None for the suite's towns.
    """

    makers: list[Callable[[], Scenario]]
    first_seed: int
    tasks: list[str]
    scenarios: list[Scenario] | None


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def choose_towns(
    task: str | Sequence[str] | None,
    split: str | None,
    suite: int | None,
    scenario: ScenarioLike | list[ScenarioLike] | None,
    replay: bool,
    changes: dict[str, Any],
) -> Towns:
    """Return the given scenarios, or else the towns of some tasks. The default is the training towns of ``all``."""
    if scenario is None:
        tasks, split, suite = _listed(task or "all"), split or "train", 1 if suite is None else suite
        makers: list[Callable[[], Scenario]] = [
            partial(task_town, name, split, number, suite)
            for name in tasks
            for number in range(count_towns(name, split, suite))
        ]
        if changes or replay:
            raise InputError("A task's towns are fixed. To change them, pass scenario=mmdp_gym.task_towns(...).")
        return Towns(makers, FIRST_OF_SPLIT[split], tasks, None)
    if task or split or suite is not None:
        raise InputError("Give either a task with its split and suite, or scenario.")
    worlds = [load_scenario(one, **changes) for one in _listed(scenario)]
    check_count("The number of scenarios", len(worlds))
    if not check_flag("replay", replay):
        worlds = list(map(drawn_from_history, worlds))
    return Towns([partial(load_scenario, world) for world in worlds], FIRST_OF_SPLIT["train"], [], worlds)


def draw_episode(towns: Towns, generator: np.random.Generator, options: Mapping[str, Any]) -> tuple[int, int]:
    """Draw a town's number and an episode's seed, unless ``options`` has the ``town`` or the ``episode``."""
    number, episode = int(generator.integers(len(towns.makers))), towns.first_seed + int(generator.integers(RANGE_SIZE))
    number = check_count("town", options.get("town", number), 0, len(towns.makers) - 1)
    return number, check_count("episode", options.get("episode", episode), 0, 2**63)
