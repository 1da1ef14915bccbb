"""This module plays one policy on a batch of seeds, and holds the finished episodes in a `Run`."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mmdp_gym import DispatchVectorEnv, Scenario
from mmdp_gym.engine.logs import LegLog
from mmdp_gym.envs.vector import all_requests, leg_logs, mean_charge
from mmdp_gym.score import scores_s
from mmdp_lab.running.foresight import Foresight
from mmdp_lab.running.places import SHARE_IN_TIME, PlaceCounter
from mmdp_lab.running.policy_adapter import PolicyAdapter
from mmdp_lab.running.progress import REPORT_EVERY_S
from mmdp_lab.running.reversals import REVERSALS, ReversalCounter
from mmdp_lab.running.traces import Tracer
from mmdp_policies import Policy

_VEHICLES_PER_BATCH = 1000  # A batch has fewer episodes where the fleet is large. Set by hand.
Tables = dict[str, dict[str, Any]]  # The columns of each log, by the names of the log and the column.


@dataclass
class Run:
    """A run holds the finished episodes of one policy.

    Attributes
    ----------
    seeds
        The seed of each episode.
    metrics
        For each metric, one value per episode.
    tally
        Sums over the episodes: the number of ``decisions``, their time ``decision_s``, and the solver's figures.
    traces
        The sums of `Tracer`, if the episodes were traced.
    waits_s, wait_counts
        The distinct rounded waits in ascending order, and how many requests had each.
    logs
        Each episode's seed and tables, if the episodes were logged. They are not stored.
    stations
        Where plugs are limited, each station's total ``energy_kwh`` and highest ``peak_kw``.
    places
        The sums of `PlaceCounter`, if the episodes were played with a time limit for the wait.
    """

    seeds: list[int] = field(default_factory=list)
    metrics: dict[str, list[float]] = field(default_factory=dict)
    tally: dict[str, float] = field(default_factory=dict)
    traces: dict[str, list[float]] = field(default_factory=dict)
    waits_s: list[float] = field(default_factory=list)
    wait_counts: list[int] = field(default_factory=list)
    logs: list[tuple[int, Tables]] = field(default_factory=list)
    stations: dict[str, list[float]] = field(default_factory=dict)
    places: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """Read what `to_dict` gave. Format 1 has no single waits, and holds 0 where an episode had no request."""
        metrics = {name: np.array(values, float) for name, values in saved["metrics"].items()}
        for name in ("wait_time_s", "wait_time_p95_s", "customer_dispatch_time_s"):
            metrics[name][metrics["requests"] == 0] = np.nan
        return replace(cls(**saved), metrics={name: values.tolist() for name, values in metrics.items()})

    def to_dict(self) -> dict[str, Any]:
        """Return the run as plain JSON values, with None for NaN, and without the logs."""
        metrics = {name: [None if np.isnan(x) else x for x in values] for name, values in self.metrics.items()}
        left_out = ("logs",) if self.places else ("logs", "places")
        return {name: value for name, value in vars(self).items() if name not in left_out} | {"metrics": metrics}

    @property
    def has_all_waits(self) -> bool:
        """Whether every request's own wait is known. Format 1 and a loaded comparison lack the single waits."""
        return sum(self.wait_counts) == sum(self.metrics.get("requests", ()))

    def add_waits(self, waits_s: ArrayLike, counts: ArrayLike) -> None:
        """Count more waits. They are rounded to 0.1 s, and from 1,000 s on to 1 s, which bounds their number."""
        all_s = np.r_[self.waits_s, waits_s]
        distinct, places = np.unique(np.where(all_s < 1000, all_s.round(1), all_s.round()), return_inverse=True)
        self.wait_counts = np.bincount(places, np.r_[self.wait_counts, counts]).astype(int).tolist()
        self.waits_s = distinct.tolist()

    def complete(self, scenario: Scenario) -> None:
        """Add the score, which follows from the other metrics, and NaN for what an earlier release did not keep."""
        if self.seeds:
            self.metrics["score_s"] = scores_s(self.metrics, scenario.n_vehicles)
            self.metrics.setdefault(REVERSALS, [np.nan] * len(self.seeds))
        if self.seeds and scenario.battery:
            self.metrics.setdefault("final_charge", [np.nan] * len(self.seeds))

    def add_charging(self, stations: dict[str, Any]) -> None:
        """Add each station's energy to its total, and keep the highest of its peak powers."""
        for name, values in stations.items():
            merge = np.maximum if name == "peak_kw" else np.add
            self.stations[name] = merge(self.stations.get(name, 0), values).tolist()

    def extend(self, other: "Run") -> None:
        """Append the episodes of another run."""
        self.seeds += other.seeds
        self.logs += other.logs
        self.add_charging(other.stations)
        self.add_waits(other.waits_s, other.wait_counts)
        for name, values in other.metrics.items():
            self.metrics.setdefault(name, []).extend(values)
        for name, value in other.tally.items():
            self.tally[name] = self.tally.get(name, 0) + value
        for sums, more in ((self.traces, other.traces), (self.places, other.places)):
            for name, values in more.items():
                sums[name] = np.add(sums.get(name, 0), values).tolist()


def batches(scenario: Scenario, policy: Policy, seeds: Sequence[int]) -> list[list[int]]:
    """Split seeds into the batches that run side by side. The split never depends on the number of workers."""
    most = getattr(policy, "batch_size", 32) if getattr(policy, "batched", False) else 1
    size = max(1, min(most, _VEHICLES_PER_BATCH // scenario.n_vehicles))
    return [list(seeds[first : first + size]) for first in range(0, len(seeds), size)]


def _record_metrics(run: Run, env: DispatchVectorEnv, b: int, metrics: dict[str, Any], n_reversals: int) -> None:
    """Copy the metrics of the finished episode in row ``b`` into the run."""
    figures = {name: values[b] for name, values in metrics.items() if name[0] != "_"}
    figures[REVERSALS] = n_reversals / figures["requests"] if figures["requests"] else np.nan
    if env.scenario.battery:
        figures["final_charge"] = mean_charge(env, b)
    for name, value in figures.items():
        run.metrics.setdefault(name, [0.0] * env.num_envs)[b] = float(value)
    if env.scenario.station_plugs is not None:
        run.add_charging(env.charging(b))


def _log_tables(env: DispatchVectorEnv, b: int, legs: LegLog) -> Tables:
    """Collect the logs of the finished episode in row ``b``."""
    requests = env.requests(b)
    tables: Tables = {"requests": {"request": range(len(requests["time_s"]))} | requests, "legs": legs.legs()}
    if env.scenario.station_plugs is not None:
        tables["charging"] = {"station": range(env.scenario.n_stations)} | env.charging(b)
    return tables


def run_batch(
    scenario: Scenario,
    policy: Policy,
    seeds: list[int],
    traced: bool = False,
    logged: bool = False,
    report: Callable[[float], None] | None = None,
    within_s: float | None = None,
) -> Run:
    """Play one episode for each seed, side by side. ``traced`` fills `Run.traces`, and ``logged`` fills `Run.logs`.

    ``within_s`` fills `Run.places`, and adds the share of the requests in time to the metrics. If the episodes take
    long, ``report`` is called now and then with the share of the horizon that has been played.
    """
    env = DispatchVectorEnv(len(seeds), scenario, threads=1)
    adapter = PolicyAdapter(policy)
    tracer = Tracer(scenario) if traced else None
    places = None if within_s is None else PlaceCounter(scenario, within_s)
    legs = leg_logs(env) if logged else []
    before = Counter(getattr(policy, "tally", {}))
    observations, _ = env.reset(seed=seeds)
    reversals = ReversalCounter(scenario, len(seeds))
    reversals.add(observations)
    if isinstance(policy, Foresight):
        policy.show_future([all_requests(env, b) for b in range(len(seeds))])
    running = np.ones(len(seeds), bool)
    run = Run(seeds)
    calls_s = []
    waits_s = []
    next_report_s = time.perf_counter() + REPORT_EVERY_S
    while running.any():
        if report and time.perf_counter() >= next_report_s:
            report(float(observations["time_s"][running].min()) / scenario.horizon_s)
            next_report_s = time.perf_counter() + REPORT_EVERY_S
        began = time.perf_counter()
        actions, _ = adapter.predict(observations, env.action_masks)
        calls_s.append(time.perf_counter() - began)
        earlier = observations
        observations, _, _, truncated, info = env.step(actions)
        reversals.add(observations)
        if tracer:
            tracer.add_step(earlier, info["dt"] * running)
        for log in legs:
            log.note()
        for b in np.flatnonzero(truncated & running).tolist():
            running[b] = False
            _record_metrics(run, env, b, info["metrics"], reversals.counts[b])
            waits_s.append(env.waits_s(b))
            if tracer:
                tracer.add_waits(waits_s[-1], env.requests(b))
            if places:
                shares = run.metrics.setdefault(SHARE_IN_TIME, [0.0] * len(seeds))
                shares[b] = places.add(waits_s[-1], env.requests(b))
            if logged:
                run.logs.append((seeds[b], _log_tables(env, b, legs[b])))
    timed_s = calls_s[1:] or calls_s  # The first call may load compiled code.
    run.tally = {name: value - before[name] for name, value in getattr(policy, "tally", {}).items()}
    run.tally |= {"decisions": len(timed_s) * len(seeds), "decision_s": sum(timed_s)}
    all_waits_s = np.hstack(waits_s)
    run.add_waits(all_waits_s, np.ones(len(all_waits_s)))
    run.logs.sort(key=lambda log: log[0])
    run.traces = tracer.sums() if tracer else {}
    run.places = places.sums() if places else {}
    run.complete(scenario)
    return run
