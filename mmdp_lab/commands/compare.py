"""Comparing policies on the same customers."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.aliases import ScenarioOrEnv
from mmdp_gym.errors import check_count
from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_gym.world.assumptions import cautions
from mmdp_gym.world.builtin import BUILT_IN, ScenarioLike
from mmdp_gym.world.demand import days_in
from mmdp_lab.results.cases import distinct, share_customers
from mmdp_lab.results.cautions import bad_day_notes, charge_notes, episode_notes
from mmdp_lab.results.loading import read_summary
from mmdp_lab.results.logs import write_logs
from mmdp_lab.results.ranking import ranked, ranking_metric
from mmdp_lab.results.result import Result
from mmdp_lab.results.summary import as_csv, summarise
from mmdp_lab.running.changes import Changes, what_ifs
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_lab.running.study import Task, open_study
from mmdp_lab.showing.tables import comparison_text
from mmdp_policies.table import POLICIES

_DISPATCHERS = [name for name, entry in POLICIES.items() if entry.is_compared]
_EPISODES = 10
NO_LOGS = "The logs were not written."
_VRP_VEHICLES = 10  # beyond this its MILP takes minutes an episode


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` gives. ``print`` it for the answer and the main table, or index it by a policy's label.

    With several scenarios or what-ifs, index it by a policy and a case: ``found["cover", "demand_scale=1.3"]``.
    """

    scenario: Any  # a Scenario, or None where `load` could not tell it
    seeds: list[int]
    results: list[Result]
    notes: list[str]
    _saved: dict[str, Any] | None = None
    _cases: dict[str, Scenario] | None = None  # where there are several
    _metric: str = "wait_time_s"

    @property
    def _worlds(self) -> dict[str, Any]:
        return self._cases or {self.results[0].case: self.scenario}

    @classmethod
    def load(cls, path: PathLike, scenario: ScenarioLike | None = None) -> Self:
        """Read what `save_json` wrote or ``mmdp compare --json`` printed, in any format so far.

        The file only names its scenario. A built-in one is found again, and one that is given is checked.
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
        """As ``print`` shows it, with all the other tables."""
        return comparison_text(self.to_dict(), details=True)

    def to_dict(self) -> dict[str, Any]:
        """What ``mmdp compare --json`` prints. ``std`` is over episodes."""
        return deepcopy(self._saved) or summarise(self._worlds, self.seeds, self.results, self._metric, self.notes)

    def save_json(self, path: PathLike, *, overwrite: bool = False) -> None:
        write_text(path, json.dumps(self.to_dict()), overwrite)

    def save_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """One row for each policy."""
        write_text(path, as_csv(self.to_dict()), overwrite)

    def save_report(self, path: PathLike, *, command: str | None = None, overwrite: bool = False) -> None:
        """One self-contained HTML page. ``command`` is shown as the way to repeat the run."""
        from mmdp_lab.showing.report import render_report  # loads matplotlib

        if not self._saved and any(result.run.seeds and not result.run.traces for result in self.results):
            raise InputError("A report needs a comparison that was run with traces=True.")
        write_text(path, render_report(self._worlds, self.results, self.to_dict(), command), overwrite)


def _default_policies(scenario: Scenario, notes: list[str]) -> list[str]:
    if scenario.battery or scenario.station_capacity is not None or scenario.outages:
        notes.append("vrp is left out: its QUBO has no term for batteries, station capacity or outages.")
    elif scenario.n_vehicles > _VRP_VEHICLES:
        notes.append(f"vrp is left out: it is slow with more than {_VRP_VEHICLES} vehicles. --policy vrp runs it.")
    else:
        return list(_DISPATCHERS)
    return [name for name in _DISPATCHERS if name != "vrp"]


def count_episodes(scenario: Scenario, episodes: int | None) -> int:
    if episodes is not None:
        check_count("episodes", episodes, 1, 10**6)
    if scenario.replay is None:
        return episodes or _EPISODES
    n_days = len(scenario.replay.spans(scenario.horizon_s))
    unit = "day(s)" if days_in(scenario.horizon_s) == 1 else "stretch(es) of days"
    if episodes and episodes > n_days:
        raise InputError(
            f"Scenario {scenario.name!r} replays {n_days} {unit}. More episodes would repeat them and make the "
            f"intervals look tighter than they are. Use at most {n_days}."
        )
    return episodes or n_days


def _cases(scenario: ScenarioOrEnv, what_if: Any, changes: dict[str, Any]) -> dict[str, Scenario]:
    given = [load_scenario(one, **changes) for one in (scenario if isinstance(scenario, list | tuple) else [scenario])]
    check_count("The number of scenarios", len(given))
    cases = []
    for label, world in zip(distinct(world.name for world in given), given, strict=True):
        cases.append((label, world))
        for text, own in what_ifs(what_if).items():
            cases.append((text if len(given) == 1 else f"{label}, {text}", world.replace(**own)))
    return dict(cases) if len(cases) > 1 else {"": given[0]}


def labelled(policies: Any) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        return {str(label): policy for label, policy in policies.items()}
    chosen = [policies] if isinstance(policies, str) else list(policies)
    labels = distinct(
        policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__) for policy in chosen
    )
    return dict(zip(labels, chosen, strict=True))


def _notes(worlds: dict[str, Scenario], results: list[Result], metric: str) -> list[str]:
    """A note that does not hold for every case says for which."""
    cases: dict[str, list[str]] = {}
    first = next(iter(worlds.values()))
    for case, world in worlds.items():
        own = [result for result in results if result.case == case]
        notes = episode_notes(own) + charge_notes(world, own)
        notes += [note for best in ranked(own, metric)[:1] for note in bad_day_notes(world, best)]
        notes += [] if share_customers(first, world) else ["Its customers are others, so its intervals are not paired."]
        for note in notes + cautions(world):
            cases.setdefault(note, []).append(case)
    return [note if len(own) == len(worlds) else f"{'; '.join(own)}: {note}" for note, own in cases.items()]


def compare(
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    scenario: ScenarioLike | Sequence[ScenarioLike] = "paper",
    *,
    what_if: Changes | Iterable[Changes] = (),
    rank_by: str | None = None,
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
    """Run each policy on the seeds ``seed``, ``seed + 1``, and so on.

    A policy that fails while it runs gets an ``error`` in its result, and the others go on.

    Parameters
    ----------
    policies
        Texts such as ``"dynamic:b1=0.5"`` or ``"my_module:MyPolicy"``, or objects with ``predict``. A
        mapping gives them labels. By default greedy, vrp, static, dynamic, hybrid, pickup and cover, or
        cover alone where there are several cases.
    scenario, what_if
        Several scenarios, and each what-if, are cases that are set against the first. A what-if is a text such as
        ``"n_vehicles=18,boarding_s=60"``, or a dictionary of changes.
    rank_by
        ``"wait"``, ``"score"`` or ``"profit"``. By default the wait, or the score where customers give up.
    episodes
        By default 10, or every day of a replay.
    traces
        Whether to collect what `Comparison.save_report` draws.
    jobs, cluster
        Worker processes, or the address of a Dask scheduler. Results do not depend on them.
    store
        A folder that keeps episodes as they finish. The same call then goes on where it stopped.
    log, overwrite
        A folder for ``requests.csv`` and ``legs.csv``, and whether to replace them. If they cannot be
        written once the episodes are played, the result comes with a warning.
    **changes
        To the scenario, such as ``n_vehicles=8``.
    """
    worlds = _cases(scenario, what_if, changes)
    first = next(iter(worlds.values()))
    metric = ranking_metric(rank_by, worlds.values())
    notes = list[str]()
    if log is not None:
        check_writable(log, overwrite, folder=True)
    check_count("seed", seed, 0)
    seeds = {case: range(seed, seed + count_episodes(world, episodes)) for case, world in worlds.items()}
    if policies is None:
        policies = _default_policies(first, notes) if len(worlds) == 1 else ["cover"]
    by_label = labelled(policies)
    check_count("The number of policies", len(by_label))
    recipes = {label: PolicySpec.parse(one) if isinstance(one, str) else one for label, one in by_label.items()}
    pairs = [(case, label) for case in worlds for label in by_label]
    tasks = [Task(worlds[case], recipes[label], seeds[case], traces, log is not None) for case, label in pairs]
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
    return Comparison(first, list(next(iter(seeds.values()))), results, notes, None, worlds, metric)
