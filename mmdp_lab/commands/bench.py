"""`bench` scores policies on the benchmark suite, beside the suite's reference policies."""

import json
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mmdp_gym import InputError, Scenario
from mmdp_gym.errors import check_count, check_names
from mmdp_gym.files import PathLike, write_text
from mmdp_gym.world.assumptions import horizon_notes
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.tasks import SPLITS, SUITES, suite_of
from mmdp_lab.commands.compare import count_episodes, labelled, load_scenarios
from mmdp_lab.results.aggregates import geometric_mean
from mmdp_lab.results.cases import distinct
from mmdp_lab.results.result import Result
from mmdp_lab.results.standings import best_baseline, standing_1, standing_2
from mmdp_lab.results.statistics import Floats
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.study import Study, Task, open_study
from mmdp_lab.running.suite import (
    BASE,
    BASELINES,
    FORESIGHT,
    FORESIGHT_1,
    REFERENCES,
    episodes_of,
    reference,
    stored_whole,
)
from mmdp_lab.showing.bench_latex import bench_latex
from mmdp_lab.showing.bench_tables import bench_text
from mmdp_policies import Dispatcher, Policy
from mmdp_policies.solvers.common.budget import Payer

FORMAT_VERSION = 2  # Version 1 of the suite has none of the new fields, and still writes format 1.
_MOST_FORESEEN_VEHICLES = 100  # With more, foresight takes hours.
Entrant = str | Policy | Callable[[Scenario], Policy]
_Runs = list[list[Result]]  # For each run of a policy, its result in each town of one task.


class _Place(NamedTuple):
    """A place says which policy's run played which task or city."""

    label: str
    task: str
    run: int


@dataclass(frozen=True, repr=False)
class Benchmark:
    """A benchmark holds the results of `bench`.

    ``print`` it for the answer and the main tables. Index it by a policy's label for that policy's part of `to_dict`.

    Parameters
    ----------
    _summary : dict
        Internal: the data that `to_dict` returns.
    """

    _summary: dict[str, Any]

    def __repr__(self) -> str:
        return bench_text(self._summary)

    def __getitem__(self, policy: str) -> dict[str, Any]:
        results = {result["policy"]: result for result in self.to_dict()["results"]}
        return results[FORESIGHT_1 if policy == FORESIGHT and policy not in results else policy]

    def matrix(self, policy: str, task: str | None = None) -> Floats:
        """Return a policy's scores in seconds, with a row for each run and a column for each town.

        Parameters
        ----------
        policy : str
            The policy's label.
        task : str, optional
            One task. By default the towns of all tasks that were played stand side by side, in the order of the tasks.

        Returns
        -------
        numpy.ndarray
            The matrix of runs by towns.

        Raises
        ------
        InputError
            If the policy or the task was not played, or the policy failed.
        """
        labels = [result["policy"] for result in self._summary["results"]]
        check_names("policy", [policy], [*labels, *([FORESIGHT] if FORESIGHT_1 in labels else [])])
        result = self[policy]
        names = list(self._summary["tasks"]) if task is None else [task]
        check_names("task", names, self._summary["tasks"])
        check_count("The number of tasks that were played", len(names))
        parts = [result["by_task"][name] for name in names]
        if any(part["scores_s"] is None for part in parts):
            raise InputError(f"{policy} has no matrix, since it failed on {result['error']}")
        return np.hstack([part.get("runs_s", [part["scores_s"]]) for part in parts])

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

    def save_latex(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the main tables as LaTeX, for a document that uses the package ``booktabs``.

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
        write_text(path, bench_latex(self._summary), overwrite)

    def save_report(self, path: PathLike, *, command: str | None = None, overwrite: bool = False) -> None:
        """Write one self-contained HTML page with the tables and charts.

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


def _cities(worlds: list[Scenario], tasks: Collection[str]) -> dict[str, list[Task]]:
    """List the episodes of each of the user's scenarios, under a label that none of the suite's ``tasks`` has."""
    labels = distinct([*tasks, *(world.name for world in worlds)])[len(tasks) :]
    for label, world in zip(labels, worlds, strict=True):
        for note in horizon_notes(world):
            warnings.warn(f"{label}: {note}", stacklevel=3)
    episodes = [[Task(world, PolicySpec(BASE), range(count_episodes(world, None)))] for world in worlds]
    return dict(zip(labels, episodes, strict=True))


def _entries(policies: Any, suite: int) -> dict[str, list[Entrant]]:
    """Return the runs of each of the user's entries by its label."""
    entries = {}
    for label, given in labelled([policies] if callable(policies) else policies).items():
        if label in REFERENCES[suite] and given != label:
            raise InputError(f"{label!r} is the label of a reference. Give your policy another.")
        runs = list(given) if isinstance(given, list | tuple) else [given]
        check_count(f"The number of runs of {label}", len(runs))
        if len(runs) > 1 and suite == 1:
            raise InputError(f"{label} has several runs, which needs version 2 of the suite. Pass --suite 2 (suite=2).")
        if len({run if isinstance(run, str) else id(run) for run in runs}) < len(runs):
            raise InputError(f"{label} has the same run twice. Give one policy for each training seed.")
        entries[label] = runs
    return entries


def _plan(
    entries: dict[str, list[Entrant]], references: list[str], groups: dict[str, list[Task]], suite: int
) -> list[tuple[_Place, Task]]:
    """List what each run of each entry, and each reference, plays in each town."""
    work = []
    for label, runs in entries.items():
        for number, given in enumerate(runs):
            payer = Payer()  # A paid policy has one budget for all towns.
            for name, tasks in groups.items():
                place = _Place(label, name, number)
                work += [(place, t._replace(policy=_policy_for(t.scenario, label, given, payer))) for t in tasks]
    for label, name in product(references, groups):
        for task in groups[name]:
            if label not in (FORESIGHT, FORESIGHT_1) or task.scenario.n_vehicles <= _MOST_FORESEEN_VEHICLES:
                work.append((_Place(label, name, 0), task._replace(policy=reference(label, name, suite))))
    return work


def _play(study: Study, work: list[tuple[_Place, Task]], references: list[str]) -> dict[_Place, list[Result]]:
    """Play all that the store lacks, and return the results of each place, with one for each town."""
    stored = [stored_whole(study.store, task) if place.label in references else None for place, task in work]
    missing = [task for (_, task), outcome in zip(work, stored, strict=True) if outcome is None]
    fresh = iter(study.run("Episodes", missing))
    played: dict[_Place, list[Result]] = {}
    for (place, _), outcome in zip(work, stored, strict=True):
        played.setdefault(place, []).append(Result(place.label, *(outcome or next(fresh))))
    return played


def _has_failed(runs: _Runs) -> bool:
    return not all(runs) or any(result.error for results in runs for result in results)


def _scores(runs: _Runs, is_task: bool) -> Floats | None:
    """Return each run's score in each town of a task, or in each episode of a user's city. A failure gives None."""
    if _has_failed(runs):
        return None
    if is_task:
        return np.array([[result.mean("score_s") for result in results] for results in runs])
    return np.array([city["score_s"][city["requests"] > 0] for (city,) in runs])


def _mean_score(runs: _Runs, is_geometric: bool) -> float | None:
    if _has_failed(runs):
        return None
    scores_s = np.array([result.mean("score_s") for results in runs for result in results])
    score_s = (geometric_mean(scores_s) if is_geometric else scores_s.mean()).item()
    return None if np.isnan(score_s) else score_s


def _first_error(played: dict[str, _Runs]) -> str | None:
    for name, runs in played.items():
        for number, results in enumerate(runs):
            if error := next((result.error for result in results if result.error), None):
                return f"{name}, run {number + 1}: {error}" if len(runs) > 1 else f"{name}: {error}"
    return None


def _summary(
    played: dict[str, dict[str, _Runs]], own: Collection[str], towns: dict[str, list[str]], split: str, suite: int
) -> dict[str, Any]:
    """Work out `Benchmark.to_dict` from the runs of each policy in each task or city."""
    scores = {label: {name: _scores(runs, name in towns) for name, runs in played[label].items()} for label in played}
    results = []
    for label, groups in played.items():
        result: dict[str, Any] = {"policy": label, "is_reference": label not in own}
        result["tasks"] = {name: _mean_score(runs, suite == 2 and name in towns) for name, runs in groups.items()}
        if suite == 1:
            result |= standing_1(label, scores, list(towns))
        else:
            result |= {"runs": max(map(len, groups.values()))} | standing_2(label, scores, towns)
        results.append(result | {"error": _first_error(groups)})
    summary = {
        "format_version": FORMAT_VERSION if suite == 2 else 1,
        "suite_version": int(suite),
        "release": version("mmdp-gym"),
        "split": split,
        "tasks": {name: SUITES[suite].tasks[name].about for name in towns},
        "results": results,
    }
    if suite == 2:
        summary["towns"] = towns
        summary["best_baselines"] = {name: best_baseline(scores, name) for name in played[BASE]}
        summary["baselines"] = {
            label: {name: str(reference(label, name, suite)) for name in played[label]}
            for label in BASELINES
            if label in played
        }
    return summary


def bench(
    policies: Iterable[Entrant] | Mapping[str, Entrant | Sequence[Entrant]] = ("cover",),
    *,
    suite: int = 1,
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
    Version 2 also sets it against baselines that are tuned for each task. docs/suite.md defines every figure.

    Parameters
    ----------
    policies : iterable or mapping
        Texts as in `compare`, or functions that make a policy for a scenario. A mapping gives them labels. In
        version 2, a value may be a list with one policy for each training seed of an agent, which counts as one entry.
    suite : {1, 2}
        The version of the suite. Prefer version 2, which has more towns and tuned baselines.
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
        Each policy's scores, and their ratios to the references'.

    Raises
    ------
    InputError
        If the version, a task, the split or a policy is unknown, there is nothing to play, a policy was made for a
        single scenario, a policy has the label of a reference, or an entry's runs are not distinct or need version 2.
    """
    all_tasks = suite_of(suite).tasks
    names = list(dict.fromkeys(all_tasks if tasks is None else [tasks] if isinstance(tasks, str) else tasks))
    check_names("split", [split], SPLITS)
    groups = {name: episodes_of(name, split, suite) for name in names} | _cities(load_scenarios(scenario), all_tasks)
    check_count("The number of tasks and scenarios", len(groups))
    entries = _entries(policies, suite)
    others = [label for label in (REFERENCES[suite] if references else (BASE, "cover")) if label not in entries]
    work = _plan(entries, others, groups, suite)
    with open_study(jobs, cluster, store, progress) as study:
        results = _play(study, work, others)
    n_runs = {label: len(runs) for label, runs in entries.items()} | dict.fromkeys(others, 1)
    played = {
        label: {name: [results.get(_Place(label, name, run), []) for run in range(count)] for name in groups}
        for label, count in n_runs.items()
    }
    towns = {name: [task.scenario.name for task in groups[name]] for name in names}
    return Benchmark(_summary(played, entries, towns, split, suite))
