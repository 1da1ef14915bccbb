"""A study plays many policies on many seeds: in parallel, resumably, and so that one failure loses nothing else.

`Study.run` splits each task into batches of episodes, takes from the store those that it holds, checks that a paid
solver can afford the rest, plays them, and joins each task's batches again.
"""

import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TypeVar

from mmdp_gym import InputError, Scenario
from mmdp_gym.files import PathLike
from mmdp_lab.running.episodes import Run, batches, run_batch
from mmdp_lab.running.policy_adapter import PolicyAdapter
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.precompiling import precompiling_cover
from mmdp_lab.running.progress import episode_reporter, map_with_late_bar, progress_bar, progress_folder
from mmdp_lab.running.qpu_runs import check_affordable, ledger_of_policy
from mmdp_lab.running.store import BatchKey, Store
from mmdp_lab.running.workers import Workers, in_process, open_workers
from mmdp_policies import Policy
from mmdp_policies.solvers.qpu.devices import close_connections

T = TypeVar("T")


class Task(NamedTuple):
    """A task asks for one episode of a policy on each seed.

    Attributes
    ----------
    policy
        A `PolicySpec` is built anew for each batch. A policy object runs in this process, and is not stored.
    traced
        Whether to collect the sums that charts need.
    logged
        Whether to keep every request and leg. Such episodes are always played, since a store holds no logs.
    within_s
        The longest wait that counts as in time, if the share in time and the figures by place are wanted.
    """

    scenario: Scenario
    policy: PolicySpec | Policy
    seeds: Sequence[int]
    traced: bool = False
    logged: bool = False
    within_s: float | None = None


class Outcome(NamedTuple):
    """The episodes of a task or a batch. After an error, ``run`` holds those before the first batch that failed."""

    run: Run
    error: str | None

    def run_or_raise(self) -> Run:
        """Return the episodes, or raise the error as `InputError`."""
        if self.error:
            raise InputError(self.error)
        return self.run


@dataclass
class _Batch:
    """A batch is the part of a task whose episodes run side by side.

    ``key`` is None if the batch cannot be stored, and ``outcome`` is None until the batch is loaded or played.
    """

    task_number: int
    task: Task
    key: BatchKey | None
    outcome: Outcome | None = None


class _SplitTask:
    """Holds the batches of one task, and keeps account of what its solver spends if that is a paid one."""

    def __init__(self, number: int, task: Task, store: Store | None) -> None:
        if store and isinstance(task.policy, PolicySpec):
            task = task._replace(policy=replace(task.policy, pinned=task.policy.digest()))
        self._task = task
        policy = _build(task, store)
        PolicyAdapter(policy)  # Building and wrapping the policy here finds bad input before any episode is played.
        self._ledger = ledger_of_policy(policy)
        self._n_paid_before = len(self._ledger or ())
        self._paying_policy = None if self._ledger is None else policy
        if self._paying_policy is not None:  # All batches share one solver, so that its budget holds.
            task = task._replace(policy=policy)
        self.batches = [
            _Batch(number, task._replace(seeds=seeds), _key(self._task, seeds))
            for seeds in batches(task.scenario, policy, task.seeds)
        ]

    def load(self, store: Store) -> None:
        """Fill in the batches that the store holds."""
        task = self._task
        if isinstance(task.policy, PolicySpec) and not task.logged:
            for batch in self.batches:
                if batch.key and (run := store.load(batch.key, task.policy, task.scenario)):
                    batch.outcome = Outcome(run, None)

    def check_budget(self) -> None:
        """Refuse the task if a paid solver could not finish the batches that are still to be played."""
        seeds = [seed for batch in self.batches if batch.outcome is None for seed in batch.task.seeds]
        if seeds and self._paying_policy is not None:
            check_affordable(self._task.scenario, self._paying_policy, seeds)

    def join(self) -> Outcome:
        """Join the batches up to the first that failed. A paid solver's bill includes the jobs of that batch."""
        run = Run()
        error = None
        for batch in self.batches:
            if batch.outcome is None or (error := batch.outcome.error) is not None:
                break
            run.extend(batch.outcome.run)
        if error and self._ledger is not None:
            spent_s = sum(self._ledger[self._n_paid_before :])
            run.tally["qpu_access_s"] = max(run.tally.get("qpu_access_s", 0), spent_s)
            error += f" This run spent {spent_s:.3g} s of QPU time."
        return Outcome(run, error)


def _build(task: Task, store: Store | None = None) -> Policy:
    """Return a task's policy as an object. With a store, a QPU keeps its answers there unless it has its own folder."""
    spec = task.policy
    if not isinstance(spec, PolicySpec):
        return spec
    if store and spec.uses_qpu and "answers" not in spec.options:
        spec = spec.with_options(answers=store.answers)
    return spec.build(task.scenario)


def _key(task: Task, seeds: list[int]) -> BatchKey | None:
    if isinstance(policy := task.policy, PolicySpec) and policy.pinned:
        return BatchKey(task.scenario.fingerprint, str(policy), policy.pinned, task.traced, seeds, task.within_s)
    return None


def _check_unchanged(policy: PolicySpec | Policy) -> None:
    if isinstance(policy, PolicySpec) and policy.pinned and policy.digest() != policy.pinned:
        raise InputError("Its files changed while the study ran, or a worker has other ones. Run it again.")


@lru_cache(maxsize=4)
def _first_copy(part: T) -> T:
    """Return the first equal object that this process has seen."""
    return part


def _sharing_memory(scenario: Scenario) -> Scenario:
    """Each batch brings a worker its own copy of a city. Without sharing, the caches of tables would keep them all."""
    network, demand = _first_copy(scenario.network), _first_copy(scenario.demand)
    if network is scenario.network and demand is scenario.demand:
        return scenario
    return scenario.replace(network=network, demand=demand, past=scenario.past)


def _play(number: int, task: Task, folder: Path | None) -> tuple[int, Outcome]:
    """Play one batch, in any process. Workers answer in any order, so the batch's ``number`` is handed back.

    Each batch builds its own policy, so that no result depends on what its worker did before. A slow batch
    reports its progress to ``folder``.
    """
    try:
        task = task._replace(scenario=_sharing_memory(task.scenario))
        _check_unchanged(task.policy)
        policy = _build(task)
        _check_unchanged(task.policy)
        with episode_reporter(folder) as report:
            run = run_batch(task.scenario, policy, list(task.seeds), task.traced, task.logged, report, task.within_s)
        _check_unchanged(task.policy)
        return number, Outcome(run, None)
    except InputError as error:
        return number, Outcome(Run(), str(error))
    except Exception as error:  # Anything can go wrong in a user's policy.
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return number, Outcome(Run(), f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})")


def _is_cover(task: Task) -> bool:
    return isinstance(task.policy, PolicySpec) and task.policy == PolicySpec("cover")


@dataclass
class Study:
    """Plays tasks on ``workers``. It may keep the episodes in a ``store``, and show a ``progress`` bar."""

    workers: Workers = in_process
    store: Store | None = None
    progress: bool = False

    def run(self, title: str, tasks: Sequence[Task]) -> list[Outcome]:
        """Return the outcome of each task. ``title`` labels the progress bar."""
        with precompiling_cover(any(map(_is_cover, tasks))) as await_cover:
            # The warm-ups of the paper's policies take minutes over all the towns of a suite.
            splits = map_with_late_bar(
                "Making policies", lambda k: _SplitTask(k, tasks[k], self.store), range(len(tasks)), self.progress
            )
            if self.store:
                for split in splits:
                    split.load(self.store)
            for split in splits:
                split.check_budget()
            self._play_missing(title, [batch for split in splits for batch in split.batches], await_cover)
        return [split.join() for split in splits]

    def _play_missing(self, title: str, all_batches: list[_Batch], await_cover: Callable[[], None]) -> None:
        """Play and store the batches that have no outcome. A task stops at its first failure."""
        failed_tasks: set[int] = set()

        def calls(on_workers: bool, folder: Path | None) -> Iterator[tuple[int, Task, Path | None]]:
            for number, batch in enumerate(all_batches):
                is_due = batch.outcome is None and batch.task_number not in failed_tasks
                if is_due and isinstance(batch.task.policy, PolicySpec) == on_workers:
                    if _is_cover(batch.task):
                        await_cover()
                    yield number, batch.task, folder

        n_episodes = sum(len(batch.task.seeds) for batch in all_batches)
        n_stored = sum(len(batch.task.seeds) for batch in all_batches if batch.outcome)
        with progress_bar(title, n_episodes, self.progress, n_stored) as report:
            report(note=f"{n_stored:,} from the store" if n_stored else "")
            folder = progress_folder()  # It may be that of a command's own bar, such as a plan's.
            played = chain(self.workers(_play, calls(True, folder)), in_process(_play, calls(False, folder)))
            for number, outcome in played:
                batch = all_batches[number]
                batch.outcome = outcome
                if outcome.error is not None:
                    failed_tasks.add(batch.task_number)
                elif self.store and batch.key:
                    self.store.save(batch.key, outcome.run)
                report(advance=len(batch.task.seeds))


@contextmanager
def open_study(jobs: int, cluster: str | None, store: PathLike | None, progress: bool) -> Iterator[Study]:
    """Start the workers and open the store. The connections to a QPU are closed on the way out."""
    opened = None if store is None else Store(store)
    with open_workers(jobs, cluster) as workers:
        try:
            yield Study(workers, opened, progress)
        finally:
            close_connections()
