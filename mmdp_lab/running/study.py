"""Running many policies on many seeds: in parallel, resumably, and so that one failure loses nothing else."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

from mmdp_gym import InputError, Scenario
from mmdp_gym.files import PathLike
from mmdp_lab.running.episodes import Run, batches, run_batch
from mmdp_lab.running.policy_adapter import PolicyAdapter
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_lab.running.precompiling import cover_compiling_aside
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.qpu_runs import check_run, payer_of
from mmdp_lab.running.store import Store
from mmdp_lab.running.workers import Workers, in_process, open_workers
from mmdp_policies.solvers.qpu.devices import close_connections

Key = dict[str, Any] | None  # what decides a batch's result, where that is known


class Task(NamedTuple):
    scenario: Scenario
    policy: Any  # a PolicySpec, or a policy
    seeds: Sequence[int]
    traced: bool = False
    logged: bool = False  # such episodes are always played, since a store holds no logs


class Outcome(NamedTuple):
    """With an error, the run holds the episodes before the first that failed."""

    run: Run
    error: str | None

    def whole(self) -> Run:
        if self.error:
            raise InputError(self.error)
        return self.run


def _check_unchanged(spec: PolicySpec | None) -> None:
    if spec and spec.pinned and spec.digest() != spec.pinned:
        raise InputError("Its files changed while the study ran, or a worker has other ones. Run it again.")


def _play(place: tuple[int, int], task: Task) -> tuple[tuple[int, int], Run | str]:
    """A recipe makes a new policy for each batch, so that no result depends on what its worker did before."""
    try:
        spec = task.policy if isinstance(task.policy, PolicySpec) else None
        _check_unchanged(spec)
        policy = spec.build(task.scenario) if spec else task.policy
        _check_unchanged(spec)
        run = run_batch(task.scenario, policy, list(task.seeds), task.traced, task.logged)
        _check_unchanged(spec)
        return place, run
    except InputError as error:
        return place, str(error)
    except Exception as error:  # anything can go wrong in a user's policy
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return place, f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"


def _cut(task: Task, store: Store | None) -> list[tuple[Task, Key]]:
    """A task's batches, each with its key in a store. Making the policy here finds bad options at once."""
    spec = task.policy if isinstance(task.policy, PolicySpec) else None
    if spec and store:
        task = task._replace(policy=(spec := replace(spec, pinned=spec.digest())))
    keeps = store and spec and spec.options.get("solver") == "qpu" and "answers" not in spec.options
    recipe = spec.with_options(answers=store.answers) if spec and store and keeps else spec
    policy = recipe.build(task.scenario) if recipe else task.policy
    PolicyAdapter(policy)
    parts = batches(task.scenario, policy, task.seeds)
    if payer_of(policy):  # one solver for all episodes, so that its budget holds
        task = task._replace(policy=policy)
    if spec is None or spec.pinned is None:
        return [(task._replace(seeds=seeds), None) for seeds in parts]
    key = {"scenario": task.scenario.fingerprint, "policy": str(spec), "digest": spec.pinned, "traced": task.traced}
    return [(task._replace(seeds=seeds), key | {"seeds": seeds}) for seeds in parts]


def _join(parts: list[Run | str | None]) -> Outcome:
    run = Run()
    for part in parts:
        if not isinstance(part, Run):
            return Outcome(run, part)
        run.extend(part)
    return Outcome(run, None)


def _with_bill(outcome: Outcome, paid_s: list[float]) -> Outcome:
    """The jobs of an episode that failed are paid for too."""
    if not outcome.error:
        return outcome
    outcome.run.tally["qpu_access_s"] = max(outcome.run.tally.get("qpu_access_s", 0), sum(paid_s))
    return outcome._replace(error=f"{outcome.error} This run spent {sum(paid_s):.3g} s of QPU time.")


def _is_cover(task: Task) -> bool:
    return isinstance(task.policy, PolicySpec) and task.policy == PolicySpec("cover")


@dataclass
class Study:
    workers: Workers = in_process
    store: Store | None = None
    progress: bool = False

    def run(self, title: str, tasks: Sequence[Task]) -> list[Outcome]:
        """A policy that is an object, not a recipe, runs in this process and is not stored."""
        with cover_compiling_aside(any(map(_is_cover, tasks))) as await_cover:
            return self._run(title, tasks, await_cover)

    def _run(self, title: str, tasks: Sequence[Task], await_cover: Callable[[], None]) -> list[Outcome]:
        cuts = [_cut(task, self.store) for task in tasks]
        done: list[list[Run | str | None]] = [
            [
                self.store.load(key, task.policy, task.scenario) if self.store and key and not task.logged else None
                for _, key in cut
            ]
            for task, cut in zip(tasks, cuts, strict=True)
        ]
        stored = sum(len(part.seeds) for parts in done for part in parts if isinstance(part, Run))
        failed: set[int] = set()
        qpus = [payer_of(cut[0][0].policy) for cut in cuts]
        paid = [len(qpu.ledger) if qpu else 0 for qpu in qpus]
        for cut, parts in zip(cuts, done, strict=True):
            left = [seed for (batch, _), part in zip(cut, parts, strict=True) if part is None for seed in batch.seeds]
            check_run(cut[0][0].scenario, cut[0][0].policy, left)

        def waiting(recipes: bool) -> Iterator[tuple[tuple[int, int], Task]]:
            for t, cut in enumerate(cuts):
                for k, (batch, _) in enumerate(cut):
                    if t in failed:  # nothing after a failed batch is reported
                        break
                    if done[t][k] is None and isinstance(batch.policy, PolicySpec) == recipes:
                        if _is_cover(batch):
                            await_cover()
                        yield (t, k), batch

        with progress_bar(title, sum(len(task.seeds) for task in tasks), self.progress, stored) as report:
            report(note=f"{stored:,} from the store" if stored else "")
            for (t, k), result in chain(self.workers(_play, waiting(True)), in_process(_play, waiting(False))):
                done[t][k] = result
                batch, key = cuts[t][k]
                if isinstance(result, str):
                    failed.add(t)
                elif self.store and key:
                    self.store.save(key, result)
                report(advance=len(batch.seeds))
        return [
            _with_bill(_join(parts), qpu.ledger[first:]) if qpu else _join(parts)
            for parts, qpu, first in zip(done, qpus, paid, strict=True)
        ]


@contextmanager
def open_study(jobs: int, cluster: str | None, store: PathLike | None, progress: bool) -> Iterator[Study]:
    shelf = None if store is None else Store(store)
    with open_workers(jobs, cluster) as workers:
        try:
            yield Study(workers, shelf, progress)
        finally:
            close_connections()
