"""``cover``: vehicles go where they cover the demand to come."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.aliases import Boxed, SolverLike
from mmdp_gym.engine import Observation, Routes, StationTables
from mmdp_gym.errors import InputError, check_flag, check_number
from mmdp_gym.jit import allocating, boxed, compiled
from mmdp_gym.records import dtype_of
from mmdp_policies.dispatchers.base import Dispatcher, guarded
from mmdp_policies.dispatchers.cover.listening import empty_today, first_slowness
from mmdp_policies.dispatchers.cover.outlook import Factors, foresee, price_pickups
from mmdp_policies.dispatchers.cover.rule import Model, Rule, model_of
from mmdp_policies.dispatchers.cover.terms import empty_outlook, pose, room_at_stations
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.memory import PerThread
from mmdp_policies.dispatchers.solving import SolvingDispatcher
from mmdp_policies.formulations.cover import NO_EXACT_SOLVER, CoverProblem, posed
from mmdp_policies.formulations.problem import Plan
from mmdp_policies.solvers.classical.descent import descend
from mmdp_policies.solvers.classical.exact import Exact
from mmdp_policies.solvers.classical.local import Local
from mmdp_policies.solvers.common.solution import innermost

FACTORS = dtype_of(Factors)


@allocating
def _pose_row(box: Boxed, tables: StationTables, routes: Routes, seen: Observation, b: int, reaches: Any) -> Any:
    model, today, factors, _ = box.contents
    outlook = empty_outlook(model.layout, seen.vehicle_node.shape[1], len(tables.stations))
    day = foresee(model, tables, seen, b, today, factors[b], outlook)
    pickups, servers = price_pickups(model, tables, routes, seen, b, day, factors[b], outlook)
    return pose(model.layout, tables, seen, b, outlook, pickups, servers, reaches), room_at_stations(tables, seen, b)


@compiled
def _pose_one(box: Boxed, tables: StationTables, routes: Routes, seen: Observation, b: int, reaches: Any) -> Any:
    return _pose_row(box, tables, routes, seen, b, reaches)


@compiled
def descend_all(box: Boxed, tables: StationTables, routes: Routes, seen: Observation) -> NDArray[np.int64]:
    """Pose each decision, and descend from the present targets. ``box`` is a `Memory`'s."""
    actions = np.empty(seen.vehicle_node.shape, np.int64)
    for b in range(len(actions)):
        (costs, cover, plan, targets), room = _pose_row(box, tables, routes, seen, b, box.contents[3])
        descend(costs, room, cover, plan)
        for i in range(len(plan)):
            actions[b, i] = targets[plan[i]]
    return actions


class Memory:
    """Of one batch of episodes."""

    def __init__(self, model: Model, n_rows: int, n_slots: int, n_vehicles: int) -> None:
        self._model = model
        self.today = empty_today(n_rows, n_slots, n_vehicles, model.rates.shape[1])
        self.factors = np.ones(n_rows, FACTORS)
        self.shape = n_vehicles, model.layout.listed, model.layout.n_points

    @cached_property
    def box(self) -> Any:
        return boxed((self._model, self.today, self.factors, np.zeros(self.shape, np.float32)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "box"}


def priced_model(scenario: Scenario, rule: Rule, km_price_s: float) -> Model:
    return model_of(scenario, rule)._replace(per_second=km_price_s * scales_of(scenario).speed_m_s / 1000)


class CoverDispatcher(SolvingDispatcher):
    """Solves a `CoverProblem` at every decision. Its energy is in seconds of waiting.

    Parameters
    ----------
    km_price_s
        How many seconds of waiting an empty kilometre must save to be worth driving.
    adapt
        Whether it learns today's demand and speed from the observations so far. Without, it is a function of one.
    solver, **options
        Those of `SolvingDispatcher`. ``local`` descends from the vehicles' present targets.
    """

    rule = Rule()

    _knows_outages = True

    def __init__(
        self,
        scenario: Scenario,
        km_price_s: float = 4.0,
        solver: SolverLike = "local",
        adapt: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(scenario, solver, **options)
        if isinstance(innermost(self._solver), Exact):
            raise InputError(NO_EXACT_SOLVER)
        model = priced_model(self.scenario, self.rule, check_number("km_price_s", km_price_s, 0, 1e6))
        self.model = model._replace(adapts=check_flag("adapt", adapt))
        self._memories = PerThread(partial(Memory, self.model))
        self.batch_size = Dispatcher.batch_size if self._is_direct else 1

    @property
    def _is_direct(self) -> bool:
        return isinstance(self._solver, Local) and not self._start

    def memory(self, seen: Observation) -> Memory:
        return self._memories.get(*seen.customer_node.shape, self.scenario.n_vehicles)

    def _forget(self, rows: NDArray[np.bool_]) -> None:
        if memory := self._memories.peek():
            memory.today.window.forget(rows)

    def _believed_slowness(self) -> float:
        memory = self._memories.peek()
        return first_slowness(memory.today) if memory and self.model.adapts else 1.0

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        if self._is_direct:
            return self._descend(seen)
        actions = []
        for b in range(len(seen.time_s)):
            problem, present, targets = self._pose(seen, b)
            actions.append(targets[self._solve(problem, seen, b, present)])
        return np.array(actions)

    def _descend(self, seen: Observation) -> NDArray[np.int64]:
        return descend_all(self.memory(seen).box, *self.area.for_kernels, seen)

    def _pose(self, seen: Observation, b: int) -> tuple[CoverProblem, Plan, NDArray[np.int64]]:
        memory = self.memory(seen)
        reaches = np.zeros(memory.shape, np.float32)
        (costs, cover, present, targets), room = _pose_one(memory.box, *self.area.for_kernels, seen, b, reaches)
        return posed(costs, room, cover), present, targets

    def _problem(self, seen: Observation) -> CoverProblem:
        return self._pose(seen, 0)[0]
