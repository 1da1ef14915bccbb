"""This module steps a vector environment's copies, each in its own town, in compiled code on several threads."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from threading import get_ident
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation, Routes, StationTables
from mmdp_gym.envs.compiled_steps import BoxedSimulation, job_of, run, run_together, suits_any_thread
from mmdp_gym.jit import Box, boxed, compiled
from mmdp_gym.records import Flag, Float, dtype_of
from mmdp_policies.rl.assign_v0.control import town_of
from mmdp_policies.rl.assign_v0.features import Recent, Town, nothing_recent, unpad, write_features
from mmdp_policies.rl.assign_v0.spaces import Shown, Sizes, empty_batch
from mmdp_policies.rl.town_choice import SCORED

_COPIES_PER_THREAD = 12  # Less work than this does not repay waking a thread.
_HEAD_START = 4  # The calling thread takes so many more copies, since it works while the others wake.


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


@compiled
def _step_range(
    jobs: Any,
    copies: Any,
    first: int,
    last: int,
    work: tuple[NDArray[np.int64], NDArray[np.bool_], Shown, NDArray[np.void]],
) -> int:
    """Step those copies of a range that are to move, and write the observations of all in the range."""
    actions, moves, shown, reports = work
    for row in range(first, last):
        copy = copies[row].contents
        if moves[row]:
            unpad(copy.tables, copy.seen, 0, actions[row], copy.targets[0])
            run(jobs[row], copy.targets)
            reports[row].dt = copy.outcome[0].dt
            reports[row].cost_s = -copy.outcome[0].reward
            reports[row].truncated = copy.outcome[0].truncated
        write_features(copy.town, copy.tables, copy.routes, copy.recent, copy.seen, 0, shown, row)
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
        self._count = count
        self._sizes = sizes
        self._threads = threads
        self._lists: tuple[Any, Any] | None = None
        self._calls: list[Callable[..., int]] = []
        self._owner: int | None = None  # The routes of a large network belong to the thread that made the lists.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lists": None, "_calls": []}

    def _boxes(self, row: int) -> tuple[Any, Box[_Copy]]:
        simulation = self.simulations[row]
        town = simulation.scenario
        tables = town_of(town.without_future()), *AreaTables(town).for_kernels
        targets = np.zeros(simulation.shape, np.int64)
        return job_of(simulation), boxed(
            _Copy(*tables, self._recents[row], simulation.seen, targets, simulation.state.outcome)
        )

    def _enter(self, row: int) -> None:
        """Put a copy into the lists that compiled code reads."""
        boxes = self._boxes(row)
        if self._lists is None:
            self._lists = _list_of(boxes[0], self._count), _list_of(boxes[1], self._count)
        for items, box in zip(self._lists, boxes, strict=True):
            _put(items, row, box)

    def _bind(self) -> None:
        """Make the lists, and a call for each thread."""
        self._lists, self._owner = None, get_ident()
        for row in range(self._count):
            self._enter(row)
        threads = max(min(self._threads, self._count // _COPIES_PER_THREAD), 1)
        ends = [_HEAD_START + (self._count - _HEAD_START) * k // threads for k in range(1, threads + 1)]
        self._calls = [partial(_step_range, *self._lists or (), first, last) for first, last in pairwise([0, *ends])]

    def start(self, row: int, town: Scenario, key: int) -> None:
        """Begin an episode of a town in one copy."""
        if row not in self.simulations or self.simulations[row].scenario != town:
            self.simulations[row] = BoxedSimulation(town, **SCORED)
        self.simulations[row].reset({0: key})
        self._recents[row] = nothing_recent(1, town.n_slots, town.n_stations, town.n_vehicles)
        if self._threads > 1 and not suits_any_thread(town):
            self._threads, self._lists = 1, None
        if self._lists is not None:
            self._enter(row)

    def step(self, actions: NDArray[np.int64], moves: NDArray[np.bool_]) -> tuple[Shown, NDArray[np.void]]:
        """Step the copies that ``moves`` marks. Return the observations of all copies, and a `Report` for each."""
        if self._lists is None or self._owner != get_ident():
            self._bind()
        shown, reports = empty_batch(self._sizes, self._count), np.zeros(self._count, dtype_of(Report))
        run_together(self._calls, (actions, moves, shown, reports))
        return shown, reports
