"""What the experiments share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from mmdp_gym import Scenario, load_scenario
from mmdp_lab.results.result import Result
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_lab.running.sampled_problems import FLEETS
from mmdp_lab.running.study import Study, Task

RATES = {"paper-low": "a request every 60 s", "paper-high": "a request every 40 s"}


class Sizes(NamedTuple):
    episodes: int
    few_episodes: int  # where each is slow, or there are many settings
    problems: int
    reads: int
    layouts: int  # for each number of stations
    fleets: tuple[int, ...] = FLEETS
    problems_per_fleet: int = 6
    embeds: bool = True


FULL = Sizes(episodes=50, few_episodes=10, problems=30, reads=20, layouts=20)
QUICK = Sizes(5, few_episodes=3, problems=6, reads=4, layouts=3, fleets=FLEETS[:2], problems_per_fleet=2, embeds=False)


class Section(NamedTuple):
    text: list[str]  # paragraphs of Markdown
    data: Any


class Setup(NamedTuple):
    study: Study
    folder: Path
    sizes: Sizes
    solver: str
    reads: int
    qpu_budget_s: float
    chip: str | None = None

    def play(
        self, title: str, scenarios: Iterable[str | Scenario], policies: list[str], episodes: int, traced: bool = False
    ) -> list[list[Result]]:
        """For each scenario, each policy's result on the seeds from 0."""
        worlds = list(map(load_scenario, scenarios))
        tasks = [
            Task(world, PolicySpec.parse(policy), range(episodes), traced) for world in worlds for policy in policies
        ]
        outcomes = iter(self.study.run(title, tasks))
        return [[Result(policy, next(outcomes).whole()) for policy in policies] for _ in worlds]
