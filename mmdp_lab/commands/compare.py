"""`compare` plays several policies on the same customers, and returns a `Comparison`."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.errors import check_count, check_number
from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_gym.world.assumptions import cautions
from mmdp_gym.world.builtin import BUILT_IN, ScenarioLike
from mmdp_gym.world.demand import days_in
from mmdp_lab.results.cases import distinct, share_customers
from mmdp_lab.results.cautions import bad_day_notes, charge_notes, episode_notes, place_notes, reversal_notes
from mmdp_lab.results.loading import read_summary
from mmdp_lab.results.logs import write_logs
from mmdp_lab.results.ranking import ranked, ranking_metric
from mmdp_lab.results.result import Result
from mmdp_lab.results.summary import as_csv, summarise
from mmdp_lab.running.changes import Changes, WhatIf, what_ifs
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.study import Task, open_study
from mmdp_lab.showing.tables import comparison_text
from mmdp_policies import Policy
from mmdp_policies.table import POLICIES

_DEFAULT_POLICIES = [name for name, entry in POLICIES.items() if entry.is_compared]
_DEFAULT_EPISODES = 10
NO_LOGS = "The logs were not written."
_MOST_VRP_VEHICLES = 10  # With more, vrp's MILP takes minutes for an episode.


@dataclass(frozen=True, repr=False)
class Comparison:
    """A comparison holds the results of `compare`.

    ``print`` it for the answer and the main table. Index it by a policy's label for that policy's result, as in
    ``found["cover"].mean()``. With several scenarios or what-ifs, index it by a policy and a case, as in
    ``found["cover", "demand_scale=1.3"]``.

    Parameters
    ----------
    scenario : Scenario or None
        The scenario of the first case, or None if `load` could not find it.
    seeds : list of int
        The seeds of the first case's episodes.
    results : list of Result
        The result of each policy in each case, with the methods ``mean``, ``interval`` and ``minus``.
    notes : list of str
        Warnings about what could mislead in the figures.
    _saved : dict, optional
        Internal: the summary that `load` read.
    _cases : dict, optional
        Internal: the scenario of each case, by its label.
    _metric : str
        Internal: the metric by which the policies are ranked.
    _within_s : float, optional
        Internal: the longest wait that counts as in time.
    """

    scenario: Scenario | None
    seeds: list[int]
    results: list[Result]
    notes: list[str]
    _saved: dict[str, Any] | None = None
    _cases: dict[str, Scenario] | None = None
    _metric: str = "wait_time_s"
    _within_s: float | None = None

    @property
    def _worlds(self) -> dict[str, Any]:
        return self._cases or {self.results[0].case: self.scenario}

    @classmethod
    def load(cls, path: PathLike, scenario: ScenarioLike | None = None) -> Self:
        """Read what `save_json` wrote or ``mmdp compare --json`` printed, in the format of any release so far.

        Parameters
        ----------
        path : path
            The JSON file.
        scenario : Scenario, str or path, optional
            The scenario as it was run, since the file only names it. An unchanged built-in scenario is found without
            this.

        Returns
        -------
        Comparison
            It has every episode's metrics, but not the traces from which a report draws its maps.

        Raises
        ------
        InputError
            If the file is missing, damaged or of a newer format, or ``scenario`` is not the one that was run.
        """
        summary, results = read_summary(path)
        about = summary["scenario"]
        world = load_scenario(scenario or about["name"]) if scenario or about["name"] in BUILT_IN else None
        if world and world.fingerprint != about["fingerprint"]:
            if scenario:
                raise InputError(f"{path} is not of {world!r}. Give the scenario as it was run, or leave it out.")
            world = None
        seeds = list(range(summary["seed"], summary["seed"] + summary["episodes"]))
        return cls(world, seeds, results, summary["notes"], summary)

    def __getitem__(self, policy: str | tuple[str, str]) -> Result:
        key = (policy, self.results[0].case) if isinstance(policy, str) else policy
        return {(result.policy, result.case): result for result in self.results}[key]

    def __repr__(self) -> str:
        return comparison_text(self.to_dict(), details=False)

    def details(self) -> str:
        """Format the comparison as ``print`` does, with all the other tables too.

        Returns
        -------
        str
            What ``mmdp compare --details`` prints.
        """
        return comparison_text(self.to_dict(), details=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison as plain data.

        Returns
        -------
        dict
            What ``mmdp compare --json`` prints. Each ``std`` in it is over episodes.
        """
        if self._saved:
            return deepcopy(self._saved)
        return summarise(self._worlds, self.seeds, self.results, self._metric, self.notes, self._within_s)

    def save_json(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `to_dict` as JSON, which `load` reads back.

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
        write_text(path, json.dumps(self.to_dict()), overwrite)

    def save_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a CSV file with one row for each policy in each case.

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
        write_text(path, as_csv(self.to_dict()), overwrite)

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
            If the comparison was run with ``traces=False``, or the file exists and ``overwrite`` is false.
        """
        from mmdp_lab.showing.report import render_report  # It loads matplotlib.

        if not self._saved and any(result.run.seeds and not result.run.traces for result in self.results):
            raise InputError("A report needs a comparison that was run with traces=True.")
        write_text(path, render_report(self._worlds, self.results, self.to_dict(), command), overwrite)


def _default_policies(scenario: Scenario, notes: list[str]) -> list[str]:
    """List the policies to compare when none is named. If vrp is left out, add the reason to ``notes``."""
    if scenario.battery or scenario.station_capacity is not None or scenario.outages:
        notes.append("vrp is left out: its QUBO has no term for batteries, station capacity or outages.")
    elif scenario.n_vehicles > _MOST_VRP_VEHICLES:
        notes.append(f"vrp is left out: it is slow with more than {_MOST_VRP_VEHICLES} vehicles. --policy vrp runs it.")
    else:
        return list(_DEFAULT_POLICIES)
    return [name for name in _DEFAULT_POLICIES if name != "vrp"]


def count_episodes(scenario: Scenario, episodes: int | None) -> int:
    """Check the number of episodes that was asked for, or choose it: 10, or as many as a replay holds."""
    if episodes is not None:
        check_count("episodes", episodes, 1, 10**6)
    if scenario.replay is None:
        return episodes or _DEFAULT_EPISODES
    n_days = len(scenario.replay.spans(scenario.horizon_s))
    unit = "day(s)" if days_in(scenario.horizon_s) == 1 else "stretch(es) of days"
    if episodes and episodes > n_days:
        raise InputError(
            f"Scenario {scenario.name!r} replays {n_days} {unit}. More episodes would repeat them and make the "
            f"intervals look tighter than they are. Use at most {n_days}."
        )
    return episodes or n_days


def load_scenarios(given: Any, **changes: Any) -> list[Scenario]:
    """Load one scenario, or each of a list or a tuple."""
    return [load_scenario(one, **changes) for one in (given if isinstance(given, list | tuple) else [given])]


def _cases(given: list[Scenario], changed: dict[str, WhatIf]) -> dict[str, Scenario]:
    """Label each scenario, and each what-if applied to each scenario. A single case has the empty label."""
    check_count("The number of scenarios", len(given))
    cases = []
    for label, world in zip(distinct(world.name for world in given), given, strict=True):
        cases.append((label, world))
        for name, what_if in changed.items():
            cases.append((name if len(given) == 1 else f"{label}, {name}", world.replace(**what_if.changes)))
    labels, worlds = zip(*cases, strict=True)
    return dict(zip(distinct(labels), worlds, strict=True)) if len(cases) > 1 else {"": given[0]}


def labelled(policies: Iterable[object] | Mapping[str, object]) -> dict[str, Any]:
    """Return the policies by their labels: a mapping's keys, or else each policy's text or the name of its class."""
    if isinstance(policies, Mapping):
        return {str(label): policy for label, policy in policies.items()}
    chosen = [policies] if isinstance(policies, str) else list(policies)
    names = [one if isinstance(one, str) else getattr(one, "__name__", type(one).__name__) for one in chosen]
    return dict(zip(distinct(names), chosen, strict=True))


def _notes(worlds: dict[str, Scenario], results: list[Result], metric: str) -> list[str]:
    """Collect the warnings of all cases. A warning that does not hold for every case says for which it does."""
    cases: dict[str, list[str]] = {}
    first = next(iter(worlds.values()))
    for case, world in worlds.items():
        own = [result for result in results if result.case == case]
        notes = episode_notes(own) + charge_notes(world, own) + reversal_notes(own)
        if best_first := ranked(own, metric):
            notes += bad_day_notes(world, best_first[0]) + place_notes(world, best_first[0])
        if not share_customers(first, world):
            notes.append("Its customers are others, so its intervals are not paired.")
        for note in notes + cautions(world):
            cases.setdefault(note, []).append(case)
    return [note if len(own) == len(worlds) else f"{'; '.join(own)}: {note}" for note, own in cases.items()]


def compare(
    policies: Iterable[str | Policy] | Mapping[str, str | Policy] | None = None,
    scenario: ScenarioLike | Sequence[ScenarioLike] = "paper",
    *,
    what_if: Changes | Iterable[Changes] = (),
    rank_by: str | None = None,
    within_s: float | None = None,
    episodes: int | None = None,
    seed: int = 0,
    traces: bool = True,
    jobs: int = 1,
    cluster: str | None = None,
    store: PathLike | None = None,
    log: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **changes: Any,
) -> Comparison:
    """Play each policy on the seeds ``seed``, ``seed + 1``, and so on, so that all meet the same customers.

    A policy that fails while it runs gets an ``error`` in its result, and the others go on.

    Parameters
    ----------
    policies : iterable or mapping, optional
        Texts such as ``"dynamic:b1=0.5"`` or ``"my_module:MyPolicy"``, or objects with ``predict``. A mapping gives
        them labels. The default is greedy, vrp, static, dynamic, hybrid, pickup and cover, or cover alone if there are
        several cases.
    scenario : Scenario, str, path, or a list of them
        A scenario, the name of a built-in one, or a scenario's folder. Each further scenario is a case that is set
        against the first.
    what_if : str, dict, or a list of them
        Further cases, each given as changes to the scenario: a text such as ``"n_vehicles=18,boarding_s=60"``, or a
        dictionary. A text may begin with a name, as in ``"Rain: speed_scale=0.7"``, which then labels the case.
    rank_by : {"wait", "score", "profit"}, optional
        The default is the wait, or the score where customers give up.
    within_s : float, optional
        A time limit for the wait, in seconds and above 0. It adds the metric ``share_in_time``, which is the share of
        the customers who waited at most so long and did not give up, and a table by place.
    episodes : int, optional
        From 1 to a million, and at most as many as a replay holds. The default is 10, or every day of a replay.
    seed : int
        The seed of the first episode, 0 or more.
    traces : bool
        Whether to collect what `Comparison.save_report` draws.
    jobs : int
        The number of worker processes, or -1 for one per core. Results do not depend on it.
    cluster : str, optional
        The address of a Dask scheduler to run on, in place of ``jobs``.
    store : path, optional
        A folder that keeps episodes as they finish. The same call then goes on where it stopped.
    log : path, optional
        A folder for ``requests.csv``, ``legs.csv`` and, with plugs, ``charging.csv``. If they cannot be written once
        the episodes are played, the result comes with a warning.
    overwrite : bool
        Whether to replace the logs in that folder.
    progress : bool
        Whether to show a progress bar on standard error.
    **changes
        Changes to the scenario's fields, such as ``n_vehicles=8``.

    Returns
    -------
    Comparison
        The result of each policy in each case.

    Raises
    ------
    InputError
        If an argument is out of its range, a policy cannot be made for the scenario, a stored file is damaged, or a
        QPU's budget would not cover the run.
    """
    changed = what_ifs(what_if)
    worlds = _cases(load_scenarios(scenario, **changes), changed)
    first = next(iter(worlds.values()))
    metric = ranking_metric(rank_by, worlds.values())
    notes = [f"{name} is {own.text}." for name, own in changed.items() if name != own.text]
    if within_s is not None:
        within_s = check_number("within_s", within_s, above=True)
    if log is not None:
        check_writable(log, overwrite, folder=True)
    check_count("seed", seed, 0)
    seeds = {case: range(seed, seed + count_episodes(world, episodes)) for case, world in worlds.items()}
    if policies is None:
        policies = _default_policies(first, notes) if len(worlds) == 1 else ["cover"]
    by_label = labelled(policies)
    check_count("The number of policies", len(by_label))
    specs = {label: PolicySpec.parse(one) if isinstance(one, str) else one for label, one in by_label.items()}
    pairs = [(case, label) for case in worlds for label in by_label]
    is_logged = log is not None
    tasks = [Task(worlds[case], specs[label], seeds[case], traces, is_logged, within_s) for case, label in pairs]
    with open_study(jobs, cluster, store, progress) as study:
        outcomes = study.run("Episodes", tasks)
    results = [Result(label, *outcome, case=case) for (case, label), outcome in zip(pairs, outcomes, strict=True)]
    notes += _notes(worlds, results, metric)
    try:
        if log is not None:
            write_logs(log, worlds, results)
    except OSError as error:
        notes.append(f"{NO_LOGS} {error}")
        warnings.warn(notes[-1], stacklevel=2)
    return Comparison(first, list(next(iter(seeds.values()))), results, notes, None, worlds, metric, within_s)
