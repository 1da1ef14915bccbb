"""The policies ``static``, ``dynamic``, ``hybrid`` and ``pickup`` solve the paper's QUBO, with different weights."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import History, Scenario
from mmdp_gym.engine import Observation, checked_batch
from mmdp_gym.errors import InputError, check_flag, check_number
from mmdp_policies.dispatchers.base import FastPath
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.outages import has_outage
from mmdp_policies.dispatchers.paper.adaptation import empty_means
from mmdp_policies.dispatchers.paper.decisions import Decisions, DispatchModel
from mmdp_policies.dispatchers.paper.single_observation import exact_fast_path
from mmdp_policies.dispatchers.paper.tau import Estimates
from mmdp_policies.dispatchers.paper.warm_up import warm_up
from mmdp_policies.dispatchers.paper.weights import PRESETS, Weights
from mmdp_policies.dispatchers.solving import SolvingDispatcher
from mmdp_policies.formulations.costs import PAPERS_B0, PAPERS_B1, LegWeights
from mmdp_policies.formulations.dispatch import DispatchProblem, from_costs
from mmdp_policies.formulations.one_stop import Penalty, check_penalty
from mmdp_policies.solvers.classical.exact import Exact

_MOST_WEIGHT = 1e6


class QuboDispatcher(SolvingDispatcher):
    """This policy solves a `DispatchProblem` at every decision.

    Parameters
    ----------
    b0, b1, customer_weight, penalty
        As in `DispatchProblem`. ``b1=0`` is the paper's ablation.
    blend
        τ is static at 0, dynamic at 1, and their weighted mean between.
    tau_scale
        A factor on every τ.
    cover
        A leg to station j is charged ``cover θ_c (1 - exp(-t / 4θ_c) τ_j / max τ)`` more seconds, so that the
        vehicles that can be there soonest take the busiest stations.
    taper
        A leg to a customer counts as ``T log(1 + t / T)`` with ``T = θ_c / taper``: a long pickup is often
        handed to another vehicle later. With ``b1=0``, neither this nor ``cover`` applies.
    switch_cost_s
        Seconds charged for giving a vacant vehicle another target than it has.
    adapt
        Whether θ and the occupancy are re-estimated as the episode runs.
    history
        By default, what `warm_up` observes.
    **options
        Those of `SolvingDispatcher`.

    Attributes
    ----------
    estimates
        θ and the occupancy at the last decision.
    """

    _supports_outages = True

    def __init__(
        self,
        scenario: Scenario,
        b0: float = PAPERS_B0,
        b1: float = PAPERS_B1,
        blend: float = 1.0,
        customer_weight: float = 1.0,
        tau_scale: float = 1.0,
        cover: float = 0.0,
        taper: float = 0.0,
        switch_cost_s: float = 0.0,
        penalty: Penalty = 1.0,
        adapt: bool = False,
        history: History | None = None,
        **options: Any,
    ) -> None:
        super().__init__(scenario, **options)
        looks_ahead = check_number("b1", b1, 0, _MOST_WEIGHT) > 0
        cover = check_number("cover", cover, 0, _MOST_WEIGHT)
        taper = check_number("taper", taper, 0, _MOST_WEIGHT)
        legs = LegWeights(
            b0=check_number("b0", b0, 0, _MOST_WEIGHT),
            customer_weight=check_number("customer_weight", customer_weight, 0, _MOST_WEIGHT),
            cover=cover if looks_ahead else 0.0,
            taper=taper if looks_ahead else 0.0,
        )
        weights = Weights(
            b1=float(b1),
            blend=check_number("blend", blend, 0, 1),
            tau_scale=check_number("tau_scale", tau_scale, 0, _MOST_WEIGHT),
            switch_cost_s=check_number("switch_cost_s", switch_cost_s, 0, _MOST_WEIGHT),
        )
        self._penalty = check_penalty(penalty)
        self.history = warm_up(self.scenario) if history is None else history
        if not isinstance(self.history, History) or self.history.demand.origins.shape[1] != scenario.network.n_nodes:
            raise InputError("history must be a mmdp_gym.History of this scenario's map, as warm_up gives.")
        self._adapts = check_flag("adapt", adapt)
        self.estimates = Estimates.of(self.history, 1)
        legs = legs._replace(theta_c=float(self.history.theta_c))
        self.model = DispatchModel(self.scenario, self.history, weights._replace(legs=legs))

    @property
    def _is_plain(self) -> bool:
        """This is true if a decision is the model's exact optimum, and nothing is learned from it."""
        return isinstance(self._solver, Exact) and not self._adapts

    def _make_fast_path(self) -> FastPath | None:
        is_small = self.model.has_fast_paths and not self.model.large_fleet
        return exact_fast_path(self.model) if self._is_plain and is_small and type(self) is QuboDispatcher else None

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        if self._is_plain and self.model.large_fleet and not has_outage(seen):
            return self.model.decide_exactly(seen, state)
        return self.assign(self.prepare(seen, state), state)

    def prepare(self, seen: Observation, state: EpisodeState) -> Decisions:
        """Work out the travel times and τ."""
        estimates = self.estimates
        if self._adapts:
            estimates = state.memory(empty_means).estimates(self.history, seen)
        elif len(estimates.theta_c) != len(seen.time_s):
            estimates = Estimates.of(self.history, len(seen.time_s))
        self.estimates = estimates
        return self.model.prepare(seen, estimates)

    def assign(self, decisions: Decisions, state: EpisodeState) -> NDArray[np.int64]:
        """Solve prepared decisions with this policy's solver."""
        seen = decisions.seen
        found = decisions.found
        if isinstance(self._solver, Exact):
            columns = self.model.best_columns(decisions)
        else:
            held = decisions.held
            previous = np.where(held.any(axis=2), held.argmax(axis=2), -1)
            columns = np.zeros(previous.shape, np.int64)
            for b, problem in enumerate(self._problems(decisions)):
                if (working := seen.vehicle_in_service[b] > 0).any():
                    columns[b, working] = self._solve(problem, seen, state, b, previous[b, working])
        actions = np.take_along_axis(found.targets, columns, axis=1)
        actions = np.where(seen.vehicle_in_service, actions, seen.vehicle_target)
        if self._adapts:
            times_s = np.take_along_axis(found.times_s, columns[..., None], axis=2)[..., 0]
            state.memory(empty_means).add_orders(seen, actions, times_s, self.scenario.n_stations)
        return actions

    def _problems(self, decisions: Decisions) -> Iterator[DispatchProblem]:
        costs = np.where(decisions.found.allowed, self.model.costs(decisions), np.inf)
        for b, in_use in enumerate(self.scenario.n_stations + decisions.found.n_customers):
            own = costs[b, decisions.seen.vehicle_in_service[b] > 0, :in_use].copy()
            yield from_costs(own, decisions.tau[b].copy(), decisions.b1[b], self.model.capacity, self._penalty)

    def pose(self, seen: Observation) -> DispatchProblem:
        seen = checked_batch(self.scenario, seen)
        return next(self._problems(self.prepare(seen, self._advanced_state(seen))))


def preset(name: str, scenario: Scenario, **options: Any) -> QuboDispatcher:
    """Make ``static``, ``dynamic``, ``hybrid`` or ``pickup``."""
    return QuboDispatcher(scenario, **PRESETS[name] | options)
