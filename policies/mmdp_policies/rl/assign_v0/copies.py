"""This module steps a vector environment's copies, each in its own town, in compiled code on several threads."""

from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from threading import get_ident
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation, Routes, StationTables
from mmdp_gym.envs.compiled_steps import BoxedJob, BoxedSimulation, job_of, run, run_together, suits_any_thread
from mmdp_gym.jit import Box, boxed, compiled, outlined, unchecked
from mmdp_gym.records import Flag, Float, dtype_of
from mmdp_policies.rl.assign_v0.control import town_of
from mmdp_policies.rl.assign_v0.features import Recent, Town, nothing_recent, unpad, write_features
from mmdp_policies.rl.assign_v0.spaces import Shown, Sizes, empty_batch
from mmdp_policies.rl.town_choice import SCORED

_COPIES_PER_THREAD = 12  # Less work than this does not repay waking a thread.
_HEAD_START = 4  # The calling thread takes so many more copies, since it works while the others wake.
_MOST_IDLE = 256  # A simulation of a suite's town takes half a megabyte, and longer to build than to play for a day.

_Work = tuple[NDArray[np.int64], NDArray[np.bool_], Shown, NDArray[np.void]]  # actions, moves, observations, reports


class Report:
    """This record holds what a step did in one copy."""

    dt: Float
    cost_s: Float
    truncated: Flag


class _Copy(NamedTuple):
    """This is what compiled code needs of one copy. ``targets`` is room for its action without the padding."""

    town: Town
    tables: StationTables
    routes: Routes
    recent: Recent
    seen: Observation
    targets: NDArray[np.int64]
    outcome: NDArray[np.void]


@lru_cache(maxsize=512)  # Hiding a town's future takes longer than all the rest of a reset.
def _known_of(town: Scenario) -> tuple[Town, AreaTables]:
    return town_of(town.without_future()), AreaTables(town)


@compiled
def _list_of(item: Any, count: int) -> Any:
    items = List()
    for _ in range(count):
        items.append(item)
    return items


@compiled
def _put(items: Any, index: int, item: Any) -> None:
    """Python could assign to the list itself, but would compile that anew in every process."""
    items[index] = item


@outlined
def _step_copy(job: BoxedJob, box: Box[_Copy], row: int, work: _Work) -> None:
    """Step one copy if it is to move, and write its observation."""
    actions, moves, shown, reports = work
    copy = box.contents
    if moves[row]:
        unpad(copy.tables, copy.seen, 0, actions[row], copy.targets[0])
        run(job, copy.targets)
        reports[row].dt = copy.outcome[0].dt
        reports[row].cost_s = -copy.outcome[0].reward
        reports[row].truncated = copy.outcome[0].truncated
    write_features(copy.town, copy.tables, copy.routes, copy.recent, copy.seen, 0, shown, row)


@compiled
def _step_range(jobs: Any, copies: Any, first: int, last: int, work: _Work) -> int:
    for row in range(first, last):
        _step_copy(jobs[row], copies[row], row, work)
    return 0


class Copies:
    """This class holds a simulation for each copy. `start` must have been called for all of them before `step`.

    Attributes
    ----------
    simulations
        The simulation of each copy that has started, by its row.
    """

    def __init__(self, count: int, sizes: Sizes, threads: int) -> None:
        self.simulations: dict[int, BoxedSimulation] = {}
        self._recents: dict[int, Recent] = {}
        self._idle: deque[BoxedSimulation] = deque(maxlen=_MOST_IDLE)
        self._count = count
        self._sizes = sizes
        self._threads = threads
        self._lists: tuple[Any, Any] | None = None
        self._calls: list[Callable[..., int]] = []
        self._owner: int | None = None  # The routes of a large network belong to the thread that made the lists.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lists": None, "_calls": [], "_idle": deque(maxlen=_MOST_IDLE)}

    def _boxes(self, row: int) -> tuple[Any, Box[_Copy]]:
        simulation = self.simulations[row]
        town, area = _known_of(simulation.scenario)
        targets = np.zeros(simulation.shape, np.int64)
        copy = _Copy(town, *area.for_kernels, self._recents[row], simulation.seen, targets, simulation.state.outcome)
        return job_of(simulation), boxed(copy)

    def _enter(self, row: int) -> None:
        """Put a copy into the lists that compiled code reads."""
        boxes = self._boxes(row)
        if self._lists is None:
            self._lists = _list_of(boxes[0], self._count), _list_of(boxes[1], self._count)
        for items, box in zip(self._lists, boxes, strict=True):
            _put(items, row, box)

    def _bind(self, work: _Work) -> None:
        """Make the lists, and for each thread a call that takes arrays of the same types as ``work``."""
        self._lists, self._owner = None, get_ident()
        for row in range(self._count):
            self._enter(row)
        threads = max(min(self._threads, self._count // _COPIES_PER_THREAD), 1)
        ends = [_HEAD_START + (self._count - _HEAD_START) * k // threads for k in range(1, threads + 1)]
        lists: Any = self._lists
        step_range = unchecked(_step_range, *lists, 0, 0, work)
        self._calls = [partial(step_range, *lists, first, last) for first, last in pairwise([0, *ends])]

    def _simulation_of(self, town: Scenario) -> BoxedSimulation:
        """Take an idle simulation of the town if there is one, and otherwise build one."""
        for simulation in reversed(self._idle):
            if simulation.scenario is town:
                self._idle.remove(simulation)
                return simulation
        return BoxedSimulation(town, **SCORED)

    def start(self, row: int, town: Scenario, key: int) -> None:
        """Begin an episode of a town in one copy."""
        last = self.simulations.get(row)
        if last is None or last.scenario is not town:
            if last is not None and suits_any_thread(last.scenario):  # A large town takes too much memory to keep idle.
                self._idle.append(last)
            self.simulations[row] = self._simulation_of(town)
        self.simulations[row].reset({0: key})
        self._recents[row] = nothing_recent(1, town.n_slots, town.n_stations, town.n_vehicles)
        if self._threads > 1 and not suits_any_thread(town):
            self._threads, self._lists = 1, None
        if self._lists is not None:
            self._enter(row)

    def step(self, actions: NDArray[np.int64], moves: NDArray[np.bool_]) -> tuple[Shown, NDArray[np.void]]:
        """Step the copies that ``moves`` marks. Return the observations of all copies, and a `Report` for each."""
        shown, reports = empty_batch(self._sizes, self._count), np.zeros(self._count, dtype_of(Report))
        work = actions, moves, shown, reports
        if self._lists is None or self._owner != get_ident():
            self._bind(work)
        run_together(self._calls, work)
        return shown, reports
