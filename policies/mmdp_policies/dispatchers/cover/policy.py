"""``cover``: vehicles go where they cover the demand to come."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation, Routes, StationTables
from mmdp_gym.errors import InputError, check_number
from mmdp_gym.jit import compiled
from mmdp_policies.dispatchers.base import Dispatcher, guarded
from mmdp_policies.dispatchers.cover.rule import Rule, model_of
from mmdp_policies.dispatchers.cover.terms import Model, pose
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.solving import SolvingDispatcher
from mmdp_policies.formulations.cover import NO_EXACT_SOLVER, CoverProblem, posed
from mmdp_policies.formulations.problem import Plan
from mmdp_policies.solvers.classical.descent import descend
from mmdp_policies.solvers.classical.exact import Exact
from mmdp_policies.solvers.classical.local import Local
from mmdp_policies.solvers.common.solution import innermost


@compiled
def descend_all(
    model: Model, tables: StationTables, routes: Routes, seen: Observation, reaches: Any, multipliers: Any
) -> NDArray[np.int64]:
    """Pose each decision, and descend from the present targets. ``multipliers`` has a row for each, or one."""
    actions = np.empty(seen.vehicle_node.shape, np.int64)
    capacity = tables.capacity.astype(np.int64)
    for b in range(len(actions)):
        costs, cover, plan, targets = pose(
            model, tables, routes, seen, np.int64(b), reaches, multipliers[b % len(multipliers)]
        )
        descend(costs, capacity, cover, plan)
        for i in range(len(plan)):
            actions[b, i] = targets[plan[i]]
    return actions


class CoverDispatcher(SolvingDispatcher):
    """Solves a `CoverProblem` at every decision. Its energy is in seconds of waiting.

    Parameters
    ----------
    km_price_s
        How many seconds of waiting an empty kilometre must save to be worth driving.
    solver, **options
        Those of `SolvingDispatcher`. ``local`` descends from the vehicles' present targets.
    """

    rule = Rule()

    def __init__(self, scenario: Scenario, km_price_s: float = 4.0, solver: Any = "local", **options: Any) -> None:
        super().__init__(scenario, solver, **options)
        per_second = check_number("km_price_s", km_price_s, 0, 1e6) * scales_of(self.scenario).speed_m_s / 1000
        self._model = model_of(self.scenario, self.rule)._replace(per_second=per_second)
        self._shape = (scenario.n_vehicles, self._model.listed, self._model.n_points)
        self._reaches = np.zeros(self._shape, np.float32)
        self._ones = np.ones((1, self._model.n_points, 2), np.float32)
        self._direct = isinstance(self._solver, Local) and not self._start
        self.batch_size = Dispatcher.batch_size if self._direct else 1
        if isinstance(innermost(self._solver), Exact):
            raise InputError(NO_EXACT_SOLVER)

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        if self._direct:
            return descend_all(self._model, *self.area.for_kernels, seen, self._reaches, self._ones)
        actions = []
        for b in range(len(seen.time_s)):
            problem, present, targets = self._pose(seen, b)
            actions.append(targets[self._solve(problem, seen, b, present)])
        return np.array(actions)

    def _pose(self, seen: Observation, b: int) -> tuple[CoverProblem, Plan, NDArray[np.int64]]:
        reaches = np.zeros(self._shape, np.float32)
        costs, cover, present, targets = pose(self._model, *self.area.for_kernels, seen, b, reaches, self._ones[0])
        return posed(costs, self.area.capacity, cover), present, targets

    def _problem(self, seen: Observation) -> CoverProblem:
        return self._pose(seen, 0)[0]
