"""Scoring policies on the benchmark suite."""

import json
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from mmdp_gym import InputError, load_scenario
from mmdp_gym.aliases import Unchecked
from mmdp_gym.errors import check_count, check_names
from mmdp_gym.files import PathLike, write_text
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.tasks import SPLITS, TASKS, VERSION
from mmdp_lab.commands.compare import count_episodes, labelled
from mmdp_lab.results.cases import distinct
from mmdp_lab.results.result import Result
from mmdp_lab.results.standings import standing
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_lab.running.study import Task, open_study
from mmdp_lab.running.suite import BASE, FORESIGHT, REFERENCES, episodes_of, reference
from mmdp_lab.showing.bench_tables import bench_text
from mmdp_policies import Dispatcher

FORMAT_VERSION = 1
_MOST_FORESEEN_VEHICLES = 100  # beyond it, foresight takes hours


@dataclass(frozen=True, repr=False)
class Benchmark:
    """What `bench` gives. ``print`` it, or index it by a policy's label for that policy's part of `to_dict`."""

    _summary: dict[str, Any]

    def __repr__(self) -> str:
        return bench_text(self._summary)

    def __getitem__(self, policy: str) -> dict[str, Any]:
        return {result["policy"]: result for result in self.to_dict()["results"]}[policy]

    def to_dict(self) -> dict[str, Any]:
        """What ``mmdp bench --json`` prints."""
        return deepcopy(self._summary)

    def save_json(self, path: PathLike, *, overwrite: bool = False) -> None:
        write_text(path, json.dumps(self._summary), overwrite)

    def save_report(self, path: PathLike, *, command: str | None = None, overwrite: bool = False) -> None:
        """One self-contained HTML page."""
        from mmdp_lab.showing.bench_report import render_bench  # loads matplotlib

        write_text(path, render_bench(self._summary, command), overwrite)


def _with_policy(task: Task, label: str, given: Unchecked) -> Task:
    if isinstance(given, Dispatcher):
        raise InputError(
            f"{label} was made for one scenario, and the suite has many. Give a function that makes it for a scenario, "
            "such as lambda scenario: as_policy(agent, 'MMDP-Rebalance-v1', scenario)."
        )
    if isinstance(given, str):
        return task._replace(policy=PolicySpec.parse(given))
    is_maker = isinstance(given, type) or (callable(given) and not hasattr(given, "predict"))
    return task._replace(policy=given(task.scenario.without_future()) if is_maker else given)


def _cities(scenarios: Any) -> dict[str, list[Task]]:
    worlds = [load_scenario(one) for one in (scenarios if isinstance(scenarios, list | tuple) else [scenarios])]
    labels = distinct([*TASKS, *(world.name for world in worlds)])[len(TASKS) :]
    return {
        label: [Task(world, None, range(count_episodes(world, None)))]
        for label, world in zip(labels, worlds, strict=True)
    }


def _scores(name: str, results: list[Result]) -> tuple[list[float] | None, float | None]:
    """Each town's of a task or each episode's of a city, and the one figure for them."""
    if not results or any(result.error for result in results):
        return None, None
    means_s = [result.mean("score_s") for result in results]
    return means_s if name in TASKS else results[0]["score_s"][results[0]["requests"] > 0].tolist(), np.mean(
        means_s
    ).item()


def bench(
    policies: Iterable[Any] | Mapping[str, Any] = ("cover",),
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
    """Score policies on the suite's tasks. The overall figure is their score over greedy's, and lower is better.

    Parameters
    ----------
    policies
        Texts as in `compare`, or functions that make a policy for a scenario. A mapping gives them labels.
    tasks
        By default all. The overall figure is of those that are played.
    split
        The towns: ``"validation"`` to choose between agents, and ``"test"`` to report.
    scenario
        Cities of your own, which are shown beside the tasks and are not in the overall figure.
    references
        Without, only greedy and cover play beside your policies.
    jobs, cluster, store
        As in `compare`.
    """
    names = list(dict.fromkeys(TASKS if tasks is None else [tasks] if isinstance(tasks, str) else tasks))
    check_names("task", names, TASKS)
    check_names("split", [split], SPLITS)
    groups = {name: episodes_of(name, split) for name in names} | _cities(scenario)
    check_count("The number of tasks and scenarios", len(groups))
    own = labelled([policies] if callable(policies) else policies)
    if taken := [label for label in own if label in REFERENCES and own[label] != label]:
        raise InputError(f"{taken[0]!r} is the label of a reference. Give your policy another.")
    labels = list(dict.fromkeys([*own, *(REFERENCES if references else (BASE, "cover"))]))
    work = [
        (
            label,
            name,
            _with_policy(task, label, own[label]) if label in own else task._replace(policy=reference(label, name)),
        )
        for label in labels
        for name, group in groups.items()
        for task in group
        if label != FORESIGHT or task.scenario.n_vehicles <= _MOST_FORESEEN_VEHICLES
    ]
    with open_study(jobs, cluster, store, progress) as study:
        outcomes = study.run("Episodes", [task for *_, task in work])
    played: dict[str, dict[str, list[Result]]] = {label: {name: [] for name in groups} for label in labels}
    for (label, name, _), outcome in zip(work, outcomes, strict=True):
        played[label][name].append(Result(label, *outcome))
    figures = {label: {name: _scores(name, results) for name, results in played[label].items()} for label in labels}
    scores = {label: {name: pair[0] for name, pair in figures[label].items()} for label in labels}
    results = [
        {"policy": label, "is_reference": label not in own}
        | {"tasks": {name: pair[1] for name, pair in figures[label].items()}}
        | standing(scores[label], scores[BASE], scores["cover"], names)
        | {"error": next((f"{name}: {r.error}" for name in groups for r in played[label][name] if r.error), None)}
        for label in labels
    ]
    about = {"format_version": FORMAT_VERSION, "suite_version": VERSION, "release": version("mmdp-gym"), "split": split}
    return Benchmark(about | {"tasks": {name: TASKS[name].about for name in names}, "results": results})
