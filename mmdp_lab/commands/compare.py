"""Comparing policies on the same customers."""

import json
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.envs.settings import horizon_note
from mmdp_gym.errors import check_count
from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_gym.world.builtin import BUILT_IN, ScenarioLike
from mmdp_lab.results.loading import read_summary
from mmdp_lab.results.logs import write_logs
from mmdp_lab.results.result import Result
from mmdp_lab.results.summary import as_csv, summarise
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_lab.running.study import Task, open_study
from mmdp_lab.showing.tables import comparison_text

_DISPATCHERS = ("greedy", "vrp", "static", "dynamic", "hybrid", "pickup", "cover")
_EPISODES = 10
_VRP_VEHICLES = 10  # beyond this its MILP takes minutes an episode


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` gives. ``print`` it for the answer and the main table, or index it by a policy's label."""

    scenario: Any  # a Scenario, or None where `load` could not tell it
    seeds: list[int]
    results: list[Result]
    notes: list[str]
    _saved: dict[str, Any] | None = None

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

    def __getitem__(self, policy: str) -> Result:
        return {result.policy: result for result in self.results}[policy]

    def __repr__(self) -> str:
        return comparison_text(self.to_dict(), details=False)

    def details(self) -> str:
        """As ``print`` shows it, with all the other tables."""
        return comparison_text(self.to_dict(), details=True)

    def to_dict(self) -> dict[str, Any]:
        """What ``mmdp compare --json`` prints. ``std`` is over episodes."""
        return deepcopy(self._saved) or summarise(self.scenario, self.seeds, self.results, self.notes)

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
        write_text(path, render_report(self.scenario, self.results, self.to_dict(), command), overwrite)


def _default_policies(scenario: Scenario, notes: list[str]) -> list[str]:
    if scenario.battery or scenario.station_capacity is not None:
        notes.append("vrp is left out: its QUBO has no term for batteries or station capacity.")
    elif scenario.n_vehicles > _VRP_VEHICLES:
        notes.append(f"vrp is left out: it is slow with more than {_VRP_VEHICLES} vehicles. --policy vrp runs it.")
    else:
        return list(_DISPATCHERS)
    return [name for name in _DISPATCHERS if name != "vrp"]


def _count_episodes(scenario: Scenario, episodes: int | None) -> int:
    if episodes is not None:
        check_count("episodes", episodes, 1, 10**6)
    if scenario.replay is None:
        return episodes or _EPISODES
    n_days = len(scenario.replay.dates)
    if episodes and episodes > n_days:
        raise InputError(
            f"Scenario {scenario.name!r} replays {n_days} day(s). More episodes would repeat them and make the "
            f"intervals look tighter than they are. Use at most {n_days}."
        )
    return episodes or n_days


def _cautions(scenario: Scenario, results: list[Result]) -> list[str]:
    notes = list(filter(None, [horizon_note(scenario)]))
    requests = max((result.run.metrics.get("requests", []) for result in results), key=len)
    if n_empty := requests.count(0):
        notes.append(f"{n_empty:,} of {len(requests):,} episode(s) had no request, and so no wait.")
    if not all(result.run.has_all_waits for result in results):
        notes.append(
            "Episodes stored in format 1 hold no single waits, so their p95 is a mean over episodes. "
            "A new --store gives that of all requests."
        )
    return notes


def compare(
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    scenario: ScenarioLike = "paper",
    *,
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
        mapping gives them labels. By default greedy, vrp, static, dynamic, hybrid, pickup and cover.
    episodes
        By default 10, or every day of a replay.
    traces
        Whether to collect what `Comparison.save_report` draws.
    jobs, cluster
        Worker processes, or the address of a Dask scheduler. Results do not depend on them.
    store
        A folder that keeps episodes as they finish. The same call then goes on where it stopped.
    log, overwrite
        A folder for ``requests.csv`` and ``legs.csv``, and whether to replace them.
    **changes
        To the scenario, such as ``n_vehicles=8``.
    """
    world = load_scenario(scenario, **changes)
    notes = list[str]()
    if log is not None:
        check_writable(log, overwrite, folder=True)
    seeds = range(check_count("seed", seed, 0), seed + _count_episodes(world, episodes))
    chosen = (
        _default_policies(world, notes) if policies is None else [policies] if isinstance(policies, str) else policies
    )
    if isinstance(chosen, Mapping):
        labelled = [(str(label), policy) for label, policy in chosen.items()]
    else:
        labelled = [(policy if isinstance(policy, str) else type(policy).__name__, policy) for policy in chosen]
    check_count("The number of policies", len(labelled))
    tasks = [
        Task(world, PolicySpec.parse(policy) if isinstance(policy, str) else policy, seeds, traces, log is not None)
        for _, policy in labelled
    ]
    with open_study(jobs, cluster, store, progress) as study:
        outcomes = study.run("Episodes", tasks)
    results = [Result(label, *outcome) for (label, _), outcome in zip(labelled, outcomes, strict=True)]
    if log is not None:
        write_logs(log, world, results, overwrite=True)
    return Comparison(world, list(seeds), results, notes + _cautions(world, results))
