"""This module holds what the paper's experiments share: their settings, and the form of their output."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from mmdp_gym import Scenario, load_scenario
from mmdp_lab.results.result import Result
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.sampled_problems import FLEETS
from mmdp_lab.running.study import Study, Task

RATES = {"paper-low": "a request every 60 s", "paper-high": "a request every 40 s"}


class Effort(NamedTuple):
    """The effort says how much work the experiments do.

    Attributes
    ----------
    episodes
        The episodes for each policy and scenario.
    few_episodes
        The same, for experiments with slow episodes or many settings.
    problems
        The problems of each formulation in the solver study.
    reads
        The default number of reads in each anneal of the solver study.
    layouts
        The random layouts for each number of stations.
    fleets
        The numbers of vehicles in the study of fleet sizes.
    problems_per_fleet
        The problems of each formulation for each of those fleets.
    embeds
        Whether that study also embeds its problems in simulated chips, which is slow.
    """

    episodes: int
    few_episodes: int
    problems: int
    reads: int
    layouts: int
    fleets: tuple[int, ...] = FLEETS
    problems_per_fleet: int = 6
    embeds: bool = True


FULL = Effort(episodes=50, few_episodes=10, problems=30, reads=20, layouts=20)
QUICK = Effort(5, few_episodes=3, problems=6, reads=4, layouts=3, fleets=FLEETS[:2], problems_per_fleet=2, embeds=False)


class Section(NamedTuple):
    """A section is one experiment's output.

    Attributes
    ----------
    text
        The paragraphs of Markdown for ``README.md``.
    data
        The JSON value for ``results.json``.
    """

    text: list[str]
    data: Any


class Setup(NamedTuple):
    """The setup gives an experiment its settings and the means to simulate.

    Attributes
    ----------
    study
        The runner of episodes, with its workers and its store.
    folder
        The folder into which charts are saved.
    effort
        How much work to do.
    solver, reads, qpu_budget_s, chip
        The settings of the solver study, as in `redo_paper`.
    """

    study: Study
    folder: Path
    effort: Effort
    solver: str
    reads: int
    qpu_budget_s: float
    chip: str | None = None

    def play(
        self, title: str, scenarios: Iterable[str | Scenario], policies: list[str], episodes: int, traced: bool = False
    ) -> list[list[Result]]:
        """Simulate every policy in every scenario on the seeds from 0, and return results by scenario and policy.

        ``title`` labels the progress bar. With ``traced``, the results also hold traces by node.
        """
        loaded = list(map(load_scenario, scenarios))
        specs = list(map(PolicySpec.parse, policies))
        tasks = [Task(scenario, spec, range(episodes), traced) for scenario in loaded for spec in specs]
        outcomes = iter(self.study.run(title, tasks))
        return [[Result(policy, next(outcomes).run_or_raise()) for policy in policies] for _ in loaded]
