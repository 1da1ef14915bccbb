"""This module turns observations into the arrays of the paper's QUBO, and finds its exact optimum."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import History, Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_policies.algorithms.transport import LARGE_FLEET
from mmdp_policies.dispatchers.candidates import Candidates, candidates
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.outages import best_in_service, fleets_in_outage, has_outage
from mmdp_policies.dispatchers.paper.large_fleet import LargeFleet
from mmdp_policies.dispatchers.paper.tau import Estimates, station_targets
from mmdp_policies.dispatchers.paper.weights import Weights
from mmdp_policies.formulations.costs import NO_EXTRA_TIMES, leg_costs


class Decisions(NamedTuple):
    """This batch of decisions is ready to be solved. An agent may replace the (batch, n_s) τ and the (batch,) B1."""

    seen: Observation
    found: Candidates
    tau: NDArray[np.float64]
    b1: NDArray[np.float64]

    @property
    def held(self) -> NDArray[np.bool_]:
        """This (batch, N, columns) mask marks each vehicle's present target."""
        return self.seen.vehicle_target[:, :, None] == self.found.targets[:, None, :]


class DispatchModel:
    """This is the QUBO for one scenario, history and set of weights. The policies and the warm-up both use it."""

    def __init__(self, scenario: Scenario, history: History, weights: Weights) -> None:
        self.scenario = scenario
        self.history = history
        self.weights = weights
        self.capacity = AreaTables(scenario).capacity
        self.has_fast_paths = not (scenario.battery or weights.switch_cost_s)
        is_large = self.has_fast_paths and not scenario.traffic and scenario.n_vehicles >= LARGE_FLEET
        self.large_fleet = LargeFleet(scenario, history, weights) if is_large else None

    def prepare(self, seen: Observation, estimates: Estimates) -> Decisions:
        """Work out the travel times and τ."""
        found = candidates(self.scenario, seen)
        travel = found.times_s, found.n_customers
        tau = station_targets(self.scenario, self.history.demand, seen, estimates, travel, self.weights.blend)
        for b, working in fleets_in_outage(seen):  # τ and the mean time count only the vehicles in service.
            own = Estimates._make(values[[b]] for values in estimates)
            travel = found.times_s[b, working][None], found.n_customers[[b]]
            tau[b] = station_targets(
                self.scenario, self.history.demand, seen.rows([b]), own, travel, self.weights.blend
            )
        return Decisions(seen, found, self.weights.tau_scale * tau, np.full(len(tau), self.weights.b1))

    def costs(self, decisions: Decisions) -> NDArray[np.float64]:
        """Return the (batch, N, columns) linear terms. They are infinite for a pair that is ruled out."""
        seen, found, tau, _ = decisions
        extra_s = NO_EXTRA_TIMES
        if self.weights.switch_cost_s:  # an occupied vehicle has not set out for its target, so a change wastes nothing
            under_way = (seen.vehicle_occupied | seen.vehicle_needs_target) == 0
            extra_s = np.where(under_way[:, :, None] & ~decisions.held, self.weights.switch_cost_s, 0.0)
        costs = leg_costs(found.times_s, found.n_customers, tau, self.weights.legs[:], extra_s)
        for b, working in fleets_in_outage(seen):
            own_s = extra_s[b, working][None] if len(extra_s) else extra_s
            own = found.times_s[b, working][None], found.n_customers[[b]], tau[[b]], self.weights.legs[:], own_s
            costs[b, working] = leg_costs(*own)[0]
        if self.scenario.battery or has_outage(seen):
            costs[~found.allowed] = np.inf
        return costs

    def best_columns(self, decisions: Decisions) -> NDArray[np.int64]:
        """Return each vehicle's column in the exact optimum of each decision."""
        seen, found, tau, b1 = decisions
        return best_in_service(seen, self.costs(decisions), found.n_customers, tau, b1, self.capacity)

    def decide_exactly(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        """Return the optimal actions, with the history's own θ."""
        if self.large_fleet and not has_outage(seen):
            return self.large_fleet.decide(seen, state)
        decisions = self.prepare(seen, Estimates.of(self.history, len(seen.time_s)))
        return np.take_along_axis(decisions.found.targets, self.best_columns(decisions), axis=1)
