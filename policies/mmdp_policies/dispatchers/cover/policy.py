"""``cover``: vehicles go where they cover the demand to come."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation, Routes, StationTables, checked_batch
from mmdp_gym.errors import InputError, check_flag, check_number
from mmdp_gym.jit import Box, boxed, compiled
from mmdp_gym.records import dtype_of
from mmdp_policies.dispatchers.base import Dispatcher
from mmdp_policies.dispatchers.cover.listening import Today, empty_today, first_slowness
from mmdp_policies.dispatchers.cover.outlook import Factors, foresee, price_pickups
from mmdp_policies.dispatchers.cover.rule import Model, Rule, model_of
from mmdp_policies.dispatchers.cover.terms import empty_outlook, pose, room_at_stations
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.solving import SolvingDispatcher
from mmdp_policies.formulations.cover import NO_EXACT_SOLVER, CoverProblem, from_short_lists
from mmdp_policies.formulations.problem import Plan
from mmdp_policies.solvers.classical.descent import descend
from mmdp_policies.solvers.classical.exact import Exact
from mmdp_policies.solvers.classical.local import Local
from mmdp_policies.solvers.common.solution import innermost
from mmdp_policies.solvers.table import SolverLike

FACTORS = dtype_of(Factors)


Boxed = Box[tuple[Model, NDArray[np.float32]]]  # with room for the coverage


@compiled
def _pose_row(
    box: Boxed,
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    b: int,
    today: Today,
    factors: Any,
    reaches: Any,
) -> Any:
    model = box.contents[0]
    outlook = empty_outlook(model.layout, seen.vehicle_node.shape[1], len(tables.stations))
    day = foresee(model, tables, seen, b, today, factors[b], outlook)
    pickups, servers = price_pickups(model, tables, routes, seen, b, day, factors[b], outlook)
    return pose(model.layout, tables, seen, b, outlook, pickups, servers, reaches), room_at_stations(tables, seen, b)


@compiled
def descend_all(
    box: Boxed, tables: StationTables, routes: Routes, seen: Observation, today: Today, factors: Any
) -> NDArray[np.int64]:
    """Pose each decision, and descend from the present targets."""
    actions = np.empty(seen.vehicle_node.shape, np.int64)
    for b in range(len(actions)):
        (costs, cover, plan, targets), room = _pose_row(box, tables, routes, seen, b, today, factors, box.contents[1])
        descend(costs, room, cover, plan)
        for i in range(len(plan)):
            actions[b, i] = targets[plan[i]]
    return actions


def unit_factors(n_rows: int) -> NDArray[np.void]:
    return np.ones(n_rows, FACTORS)


class CoverKernel:
    """This class runs the compiled code of one model, with the memories of an `EpisodeState`."""

    def __init__(self, scenario: Scenario, model: Model) -> None:
        self._area = AreaTables(scenario)
        self._sizes = scenario.n_slots, scenario.n_vehicles, model.rates.shape[1]
        self._box = boxed(
            (model, np.zeros((scenario.n_vehicles, model.layout.listed, model.layout.n_points), np.float32))
        )

    def today(self, state: EpisodeState) -> Today:
        return state.memory(empty_today, *self._sizes)

    def descend(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        return descend_all(self._box, *self._area.for_kernels, seen, self.today(state), state.memory(unit_factors))

    def pose(self, seen: Observation, state: EpisodeState, b: int) -> tuple[CoverProblem, Plan, NDArray[np.int64]]:
        tables = self._area.for_kernels
        today, factors, room = self.today(state), state.memory(unit_factors), np.zeros_like(self._box.original[1])
        (costs, cover, present, targets), room = _pose_row(self._box, *tables, seen, b, today, factors, room)
        return from_short_lists(costs, room, cover), present, targets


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

    _supports_outages = True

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
        self._kernel = CoverKernel(self.scenario, self.model)
        self.batch_size = Dispatcher.batch_size if self._is_direct else 1

    @property
    def _is_direct(self) -> bool:
        return isinstance(self._solver, Local) and not self._start

    def _estimated_slowdown(self, state: EpisodeState) -> float:
        return first_slowness(self._kernel.today(state)) if self.model.adapts else 1.0

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        if self._is_direct:
            return self._kernel.descend(seen, state)
        actions = []
        for b in range(len(seen.time_s)):
            problem, present, targets = self._kernel.pose(seen, state, b)
            actions.append(targets[self._solve(problem, seen, state, b, present)])
        return np.array(actions)

    def pose(self, seen: Observation) -> CoverProblem:
        seen = checked_batch(self.scenario, seen)
        return self._kernel.pose(seen, self._advanced_state(seen), 0)[0]
