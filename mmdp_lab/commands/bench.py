"""`bench` scores policies on the benchmark suite, beside the suite's reference policies."""

import json
import warnings
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import product
from typing import Any

import numpy as np

from mmdp_gym import InputError, Scenario
from mmdp_gym.errors import check_count, check_names
from mmdp_gym.files import PathLike, write_text
from mmdp_gym.world.assumptions import horizon_notes
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.tasks import SUITES
from mmdp_lab.commands.compare import count_episodes, labelled, load_scenarios
from mmdp_lab.results.cases import distinct
from mmdp_lab.results.result import Result
from mmdp_lab.results.standings import standing
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.study import Task, open_study
from mmdp_lab.running.suite import BASE, FORESIGHT, REFERENCES, episodes_of, reference
from mmdp_lab.showing.bench_tables import bench_text
from mmdp_policies import Dispatcher, Policy
from mmdp_policies.solvers.common.budget import Payer

FORMAT_VERSION = 1
_MOST_FORESEEN_VEHICLES = 100  # With more, foresight takes hours.
Entrant = str | Policy | Callable[[Scenario], Policy]


@dataclass(frozen=True, repr=False)
class Benchmark:
    """A benchmark holds the results of `bench`.

    ``print`` it for the answer and the main table. Index it by a policy's label for that policy's part of `to_dict`.

    Parameters
    ----------
    _summary : dict
        Internal: the data that `to_dict` returns.
    """

    _summary: dict[str, Any]

    def __repr__(self) -> str:
        return bench_text(self._summary)

    def __getitem__(self, policy: str) -> dict[str, Any]:
        return {result["policy"]: result for result in self.to_dict()["results"]}[policy]

    def to_dict(self) -> dict[str, Any]:
        """Return the benchmark as plain data.

        Returns
        -------
        dict
            What ``mmdp bench --json`` prints.
        """
        return deepcopy(self._summary)

    def save_json(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `to_dict` as JSON.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool
            Whether to replace what exists.

        Raises
        ------
        InputError
            If the file exists and ``overwrite`` is false, or its place cannot be written to.
        """
        write_text(path, json.dumps(self._summary), overwrite)

    def save_report(self, path: PathLike, *, command: str | None = None, overwrite: bool = False) -> None:
        """Write one self-contained HTML page with the tables and a chart for each task.

        Parameters
        ----------
        path : path
            The file to write.
        command : str, optional
            A command line that the page shows as the way to repeat the run.
        overwrite : bool
            Whether to replace what exists.

        Raises
        ------
        InputError
            If the file exists and ``overwrite`` is false, or its place cannot be written to.
        """
        from mmdp_lab.showing.bench_report import render_bench  # It loads matplotlib.

        write_text(path, render_bench(self._summary, command), overwrite)


def _policy_for(scenario: Scenario, label: str, given: Any, payer: Payer) -> PolicySpec | Policy:
    """Turn a text, a function of a scenario, or an object that suits any scenario into what a study can play."""
    if isinstance(given, Dispatcher):
        raise InputError(
            f"{label} was made for one scenario, and the suite has many. Give a function that makes it for a scenario, "
            "such as lambda scenario: as_policy(agent, 'MMDP-Rebalance-v1', scenario)."
        )
    if isinstance(given, str):
        return replace(PolicySpec.parse(given), payer=payer)
    is_maker = isinstance(given, type) or (callable(given) and not hasattr(given, "predict"))
    with payer.paying():
        return given(scenario.without_future()) if is_maker else given


def _cities(worlds: list[Scenario]) -> dict[str, list[Task]]:
    """List the episodes of each of the user's scenarios, under a label that none of the suite's tasks has."""
    labels = distinct([*SUITES[1].tasks, *(world.name for world in worlds)])[len(SUITES[1].tasks) :]
    for label, world in zip(labels, worlds, strict=True):
        for note in horizon_notes(world):
            warnings.warn(f"{label}: {note}", stacklevel=3)
    episodes = [[Task(world, PolicySpec(BASE), range(count_episodes(world, None)))] for world in worlds]
    return dict(zip(labels, episodes, strict=True))


def _scores(name: str, results: list[Result]) -> list[float] | None:
    """List the score of each town of a task, or of each episode of a user's city. Returns None after a failure."""
    if not results or any(result.error for result in results):
        return None
    if name in SUITES[1].tasks:
        return [result.mean("score_s") for result in results]
    return results[0]["score_s"][results[0]["requests"] > 0].tolist()


def _mean_score(results: list[Result]) -> float | None:
    if not results or any(result.error for result in results):
        return None
    score = np.mean([result.mean("score_s") for result in results]).item()
    return None if np.isnan(score) else score


def bench(
    policies: Iterable[Entrant] | Mapping[str, Entrant] = ("cover",),
    *,
    tasks: Iterable[str] | None = None,
    split: str = "test",
    scenario: ScenarioLike | list[ScenarioLike] | tuple[ScenarioLike, ...] = (),
    references: bool = True,
    jobs: int = 1,
    cluster: str | None = None,
    store: PathLike | None = None,
    progress: bool = False,
) -> Benchmark:
    """Score policies on the suite's tasks.

    A policy's overall figure is the geometric mean of its score over greedy's in each town. Lower is better.

    Parameters
    ----------
    policies : iterable or mapping
        Texts as in `compare`, or functions that make a policy for a scenario. A mapping gives them labels.
    tasks : iterable of str, optional
        The names of the tasks to play, by default every task. The overall figure covers those that are played.
    split : {"test", "validation", "train"}
        Which towns to play: use ``"validation"`` to choose between agents, and ``"test"`` to report.
    scenario : Scenario, str, path, or a list of them
        Cities of your own, which are shown beside the tasks and are not in the overall figure.
    references : bool
        Whether all the reference policies play. Otherwise only greedy and cover play beside yours.
    jobs : int
        The number of worker processes, or -1 for one per core. Results do not depend on it.
    cluster : str, optional
        The address of a Dask scheduler to run on, in place of ``jobs``.
    store : path, optional
        A folder that keeps episodes as they finish. The same call then goes on where it stopped.
    progress : bool
        Whether to show a progress bar on standard error.

    Returns
    -------
    Benchmark
        Each policy's scores, and their ratios to greedy's and cover's.

    Raises
    ------
    InputError
        If a task, the split or a policy is unknown, there is nothing to play, a policy was made for a single scenario,
        or a policy has the label of a reference.
    """
    names = list(dict.fromkeys(SUITES[1].tasks if tasks is None else [tasks] if isinstance(tasks, str) else tasks))
    check_names("task", names, SUITES[1].tasks)
    check_names("split", [split], SUITES[1].splits)
    groups = {name: episodes_of(name, split) for name in names} | _cities(load_scenarios(scenario))
    check_count("The number of tasks and scenarios", len(groups))
    own = labelled([policies] if callable(policies) else policies)
    if taken := [label for label in own if label in REFERENCES and own[label] != label]:
        raise InputError(f"{taken[0]!r} is the label of a reference. Give your policy another.")
    labels = list(dict.fromkeys([*own, *(REFERENCES if references else (BASE, "cover"))]))
    payers = {label: Payer() for label in own}  # A paid policy has one budget for all towns.
    work = []
    for label, name in product(labels, groups):
        for task in groups[name]:
            if label != FORESIGHT or task.scenario.n_vehicles <= _MOST_FORESEEN_VEHICLES:
                policy = (
                    _policy_for(task.scenario, label, own[label], payers[label])
                    if label in own
                    else reference(label, name)
                )
                work.append((label, name, task._replace(policy=policy)))
    with open_study(jobs, cluster, store, progress) as study:
        outcomes = study.run("Episodes", [task for *_, task in work])
    played: dict[str, dict[str, list[Result]]] = {label: {name: [] for name in groups} for label in labels}
    for (label, name, _), outcome in zip(work, outcomes, strict=True):
        played[label][name].append(Result(label, *outcome))
    scores = {label: {name: _scores(name, played[label][name]) for name in groups} for label in labels}
    results = [
        {"policy": label, "is_reference": label not in own}
        | {"tasks": {name: _mean_score(played[label][name]) for name in groups}}
        | standing(scores[label], scores[BASE], scores["cover"], names)
        | {"error": next((f"{name}: {r.error}" for name in groups for r in played[label][name] if r.error), None)}
        for label in labels
    ]
    about = {"format_version": FORMAT_VERSION, "suite_version": 1, "release": version("mmdp-gym"), "split": split}
    return Benchmark(about | {"tasks": {name: SUITES[1].tasks[name].about for name in names}, "results": results})
