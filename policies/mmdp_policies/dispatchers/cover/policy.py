"""This module has the policy ``cover``, and the compiled entry points that it shares with ``ppo-any``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation, Routes, StationTables, checked_batch
from mmdp_gym.errors import InputError, check_flag, check_number
from mmdp_gym.jit import Box, boxed, compiled
from mmdp_gym.score import KM_COST_S
from mmdp_policies.dispatchers.base import Dispatcher
from mmdp_policies.dispatchers.cover.energy import Posed, pose
from mmdp_policies.dispatchers.cover.params import PARAM_NAMES, CoverParams, as_records
from mmdp_policies.dispatchers.cover.tables import CoverTables, Floats, cover_tables
from mmdp_policies.dispatchers.cover.today import Evidence, estimate_today, no_evidence
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.solving import SolvingDispatcher
from mmdp_policies.formulations.cover import NO_EXACT_SOLVER, CoverProblem, from_short_lists
from mmdp_policies.solvers.classical.descent import MOST_REMATCHED_PAIRS, descend
from mmdp_policies.solvers.classical.exact import Exact
from mmdp_policies.solvers.classical.local import Local
from mmdp_policies.solvers.common.solution import innermost
from mmdp_policies.solvers.table import SolverLike

_Constants = Box[tuple[CoverTables, bool, Floats]]  # the tables, whether the policy adapts, and room for the coverage


@compiled
def _pose_row(
    box: _Constants,
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    evidence: Evidence,
    numbers: NDArray[np.void],
    b: int,
) -> Posed:
    model, adapts, reaches = box.contents
    today = estimate_today(model, numbers[b], evidence, adapts, seen, b)
    return pose(model, numbers[b], tables, routes, today, seen, b, reaches)


@compiled
def descend_all(
    box: _Constants,
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    evidence: Evidence,
    numbers: NDArray[np.void],
) -> NDArray[np.int64]:
    """Pose each decision, and improve its present plan by local search."""
    model, adapts, reaches = box.contents
    actions = np.empty(seen.vehicle_node.shape, np.int64)
    for b in range(len(actions)):
        today = estimate_today(model, numbers[b], evidence, adapts, seen, b)
        costs, capacity, cover, _, plan, targets = pose(model, numbers[b], tables, routes, today, seen, b, reaches)
        descend(costs, capacity, cover, plan, (len(targets) - len(capacity)) * len(plan) <= MOST_REMATCHED_PAIRS)
        for i in range(len(plan)):
            actions[b, i] = targets[plan[i]]
    return actions


class CoverKernel:
    """This class runs the compiled code for one scenario. ``numbers`` has `as_records` for the batch."""

    def __init__(self, scenario: Scenario, params: CoverParams, model: CoverTables, adapts: bool = True) -> None:
        self.model = model
        self._area = AreaTables(scenario)
        self._sizes = scenario.n_slots, scenario.n_vehicles, len(model.points.homes)
        shape = scenario.n_vehicles, min(params.listed, scenario.n_stations), model.areas.firsts[-1]
        self._box = boxed((model, adapts, np.zeros(shape, np.float32)))

    def evidence(self, state: EpisodeState) -> Evidence:
        return state.memory(no_evidence, *self._sizes)

    def descend(self, seen: Observation, state: EpisodeState, numbers: NDArray[np.void]) -> NDArray[np.int64]:
        return descend_all(self._box, *self._area.for_kernels, seen, self.evidence(state), numbers)

    def pose(self, seen: Observation, state: EpisodeState, numbers: NDArray[np.void], b: int) -> Posed:
        """Pose one decision, with a coverage of its own, since the room in the box is used again."""
        posed = _pose_row(self._box, *self._area.for_kernels, seen, self.evidence(state), numbers, b)
        reaches = np.where(posed.cover.stations[..., None] >= 0, posed.cover.reaches, 0)
        return posed._replace(cover=posed.cover._replace(reaches=reaches))


class CoverDispatcher(SolvingDispatcher):
    """This policy solves a `CoverProblem` at every decision, whose energy is the expected wait in seconds.

    Parameters
    ----------
    km_price_s
        How many seconds of waiting an empty kilometre must save to be worth driving, from 0 to 1e6.
    solver
        As in `SolvingDispatcher`. ``local`` improves the present plan by local search.
    adapt
        Whether it learns today's demand and speed from the observations so far. Without, it is a function of one.
    params
        Its numbers, by default `CoverParams`'s own.
    **options
        Any of the numbers of `CoverParams`, and the options of `SolvingDispatcher`.
    """

    _supports_outages = True
    _more_options = tuple(PARAM_NAMES)

    def __init__(
        self,
        scenario: Scenario,
        km_price_s: float = KM_COST_S,
        solver: SolverLike = "local",
        adapt: bool = True,
        params: CoverParams | None = None,
        **options: Any,
    ) -> None:
        changes = {name: options.pop(name) for name in PARAM_NAMES if name in options}
        super().__init__(scenario, solver, **options)
        if isinstance(innermost(self._solver), Exact):
            raise InputError(NO_EXACT_SOLVER)
        if not isinstance(params, CoverParams | None):
            raise InputError(
                f"params must be a mmdp_policies.CoverParams, not {params!r}. Or give single numbers by name."
            )
        self.params = CoverParams(**vars(params or CoverParams()) | changes)
        self.km_price_s = check_number("km_price_s", km_price_s, 0, 1e6)
        self.model = cover_tables(self.scenario, self.params)
        self._kernel = CoverKernel(self.scenario, self.params, self.model, check_flag("adapt", adapt))
        self._records = as_records(1, self.params, self.km_price_s)
        self.batch_size = Dispatcher.batch_size if self._is_direct else 1

    @property
    def _is_direct(self) -> bool:
        """This is true if compiled code can solve the problems, with no `CoverProblem` made of them."""
        return isinstance(self._solver, Local) and not self._start

    def _estimated_slowdown(self, state: EpisodeState) -> float:
        sums = self._kernel.evidence(state).sums[0]
        return float((sums["driven_s"] + self.model.trip_s) / (sums["planned_s"] + self.model.trip_s))

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        numbers = self._records.repeat(state.n_rows)
        if self._is_direct:
            return self._kernel.descend(seen, state, numbers)
        actions = []
        for b in range(state.n_rows):
            posed = self._kernel.pose(seen, state, numbers, b)
            actions.append(posed.targets[self._solve(_problem_of(posed), seen, state, b, posed.plan)])
        return np.array(actions)

    def pose(self, seen: Observation) -> CoverProblem:
        seen = checked_batch(self.scenario, seen)
        return _problem_of(self._kernel.pose(seen, self._advanced_state(seen), self._records, 0))


def _problem_of(posed: Posed) -> CoverProblem:
    return from_short_lists(posed.costs, posed.capacity, posed.cover, posed.roots, present=posed.plan)
