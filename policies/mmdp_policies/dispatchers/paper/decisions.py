"""From observations to the arrays of the paper's QUBO, and to its exact optimum."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import History, Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_policies.algorithms.transport import LARGE_FLEET, best_assignments
from mmdp_policies.dispatchers.candidates import Candidates, candidates
from mmdp_policies.dispatchers.outages import best_in_service, has_outage
from mmdp_policies.dispatchers.paper.large_fleet import LargeFleet
from mmdp_policies.dispatchers.paper.tau import Estimates, station_targets
from mmdp_policies.dispatchers.paper.weights import Weights
from mmdp_policies.formulations.costs import NO_EXTRA_TIMES, leg_costs


class Decisions(NamedTuple):
    """A batch of decisions, ready to be solved. An agent may replace ``tau`` and ``b1``."""

    seen: Observation
    found: Candidates
    tau: NDArray[np.float64]  # (batch, n_s)
    b1: NDArray[np.float64]  # (batch,)

    @property
    def held(self) -> NDArray[np.bool_]:
        """(batch, N, columns) each vehicle's present target."""
        return self.seen.vehicle_target[:, :, None] == self.found.targets[:, None, :]


class DispatchModel:
    """The QUBO of one scenario, history and set of weights. The policies and the warm-up share it."""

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
        for b, working in enumerate(seen.vehicle_in_service > 0) if has_outage(seen) else ():
            if working.any():
                own = Estimates._make(values[[b]] for values in estimates)
                travel = found.times_s[b, working][None], found.n_customers[[b]]
                tau[b] = station_targets(
                    self.scenario, self.history.demand, seen.rows([b]), own, travel, self.weights.blend
                )
        return Decisions(seen, found, self.weights.tau_scale * tau, np.full(len(tau), self.weights.b1))

    def costs(self, decisions: Decisions) -> NDArray[np.float64]:
        """(batch, N, columns), infinite for a pair that is ruled out."""
        seen, found, tau, _ = decisions
        extra_s = NO_EXTRA_TIMES
        if self.weights.switch_cost_s:  # an occupied vehicle has not set out for its target, so a change wastes nothing
            under_way = (seen.vehicle_occupied | seen.vehicle_needs_target) == 0
            extra_s = np.where(under_way[:, :, None] & ~decisions.held, self.weights.switch_cost_s, 0.0)
        costs = leg_costs(found.times_s, found.n_customers, tau, self.weights.legs[:], extra_s)
        for b, working in enumerate(seen.vehicle_in_service > 0) if has_outage(seen) else ():
            own_s = extra_s[b, working][None] if len(extra_s) else extra_s
            own = found.times_s[b, working][None], found.n_customers[[b]], tau[[b]], self.weights.legs[:], own_s
            costs[b, working] = leg_costs(*own)[0]
        if self.scenario.battery or has_outage(seen):
            costs[~found.allowed] = np.inf
        return costs

    def best_columns(self, decisions: Decisions) -> NDArray[np.int64]:
        """What the exact solver gives for each problem, in one call."""
        n_customers = decisions.found.n_customers
        costs = self.costs(decisions)
        if not has_outage(decisions.seen):
            return best_assignments(costs, n_customers, decisions.tau, decisions.b1, self.capacity)
        rows = zip(costs, n_customers, decisions.tau, decisions.b1, decisions.seen.vehicle_in_service > 0, strict=True)
        return np.array(
            [
                best_in_service(own[:, : len(tau) + n], tau, b1, self.capacity, working)
                for own, n, tau, b1, working in rows
            ]
        )

    def decide_exactly(self, seen: Observation) -> NDArray[np.int64]:
        """The best actions, with the history's own θ."""
        if self.large_fleet and not has_outage(seen):
            return self.large_fleet.decide(seen)
        decisions = self.prepare(seen, Estimates.of(self.history, len(seen.time_s)))
        return np.take_along_axis(decisions.found.targets, self.best_columns(decisions), axis=1)
