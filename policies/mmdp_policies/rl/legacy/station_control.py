"""A ``ppo-any`` model of format 1 scores every station. This control computes its features, and follows its scores."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_gym.jit import compiled
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.geography import demand_points, scales_of
from mmdp_policies.rl.control import Control, Pending
from mmdp_policies.rl.rebalance_v1.coverage_model import coverage_model, points_of
from mmdp_policies.rl.rebalance_v1.coverage_problem import SteerableCoverage, Steering

N_FEATURES = 13
N_SCORES = 4
LIMIT = 2.5
MOST_SCORE = 6.0
_POINTS = 48
_SCALES = np.array([0.15, 0.25], np.float32)  # A score times these is the log of a factor on a want and on a root.


@compiled
def soonest_s(times_s: NDArray[np.float32], seen: Observation, n_stations: int, most_s: float) -> NDArray[np.float32]:
    """Return, for each (batch, point), when the first vehicle without a customer could be there."""
    soonest = np.full((len(seen.time_s), times_s.shape[1]), most_s, np.float32)
    for b in range(len(soonest)):
        for i in range(seen.vehicle_node.shape[1]):
            if seen.vehicle_target[b, i] < n_stations:
                drives_s = times_s[seen.vehicle_free_node[b, i]]
                for x in range(len(drives_s)):
                    soonest[b, x] = min(soonest[b, x], seen.vehicle_free_in_s[b, i] + drives_s[x])
    return soonest


def _relative(values: NDArray[np.floating], shares: NDArray[np.floating]) -> NDArray[np.float64]:
    """Return the log of each value over the mean that a request meets."""
    return np.log(values / (values * shares).sum(axis=-1, keepdims=True) + 1e-3)


class StationControl(Control):
    """All features are ratios in the scenario's own times and rates, so that they carry from one city to another.

    A station's four scores raise or lower the cover that is wanted around it, and what missing that costs, both
    nearby and over a wider area. Local search on that coverage problem makes the assignment.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        area = AreaTables(scenario)
        scales = scales_of(scenario)
        self.unit_s = scales.response_s
        model = coverage_model(scenario)
        self.coverage = SteerableCoverage(scenario, model)
        self.most_s = model.trip_s + 2 * self.unit_s
        self.trip_s = model.trip_s
        cells = area.catchments()
        layers = points_of(scenario)
        self._owners = np.hstack([2 * cells[points.nodes] + k for k, points in enumerate(layers)])
        self._points = demand_points(scenario, _POINTS)
        self._times_s = area.times_between(np.arange(len(cells)), self._points.nodes).astype(np.float32)
        between = area.drives_to_stations_s(scenario.stations) / self.unit_s
        self._near = np.exp(-between)
        self._wide = np.exp(-between / 3)
        demand = scenario.demand
        free = scales.free
        self._shares, ends = (
            np.array([np.bincount(cells, row, scenario.n_stations) for row in p]) + 1e-3 / scenario.n_stations
            for p in (demand.p_origin, demand.p_destination)
        )
        self._around = self._shares @ self._wide
        rates = demand.request_rates[:, None] + 1e-3 * demand.mean_rate
        self._soon = np.log(self._around * rates)
        columns = [
            *(_relative(v, self._shares) for v in (self._shares, self._shares @ self._near, self._around)),
            _relative(self._near.sum(axis=0), self._shares),
            np.log(ends @ self._wide / self._around),
            np.log(free / 15),
            np.log(scenario.n_stations / free / 2),
            np.log(20 * rates * self.unit_s / free) / 2,
            4 * rates * self.trip_s / scenario.n_vehicles - 1,
        ]
        self._by_period = np.stack(np.broadcast_arrays(*columns), axis=2)

    def expected_response_s(self, seen: Observation) -> NDArray[np.float64]:
        """Return, for each episode, how soon the first free vehicle could reach a request that came now."""
        periods = self.scenario.demand.period_at(seen.weekday[:, 0], seen.time_s[:, 0])
        soonest = soonest_s(self._times_s, seen, self.scenario.n_stations, self.most_s)
        return (soonest * self._points.shares[periods]).sum(axis=1)

    def features(self, seen: Observation) -> NDArray[np.float32]:
        """Return the (batch, n_s, features) inputs of the network."""
        world = self.scenario
        n_rows, n_vehicles = seen.vehicle_target.shape
        now, later = (
            world.demand.period_at(seen.weekday[:, 0], seen.time_s[:, 0] + ahead_s) for ahead_s in (300, 2700)
        )
        places = np.arange(n_rows)[:, None] * world.n_targets + seen.vehicle_target
        loads = np.bincount(places.ravel(), minlength=n_rows * world.n_targets).reshape(n_rows, -1)
        loads = loads[:, : world.n_stations]
        supply = np.array([row @ self._wide for row in loads]) / n_vehicles  # by row: a batch would round otherwise
        features = np.empty((n_rows, world.n_stations, N_FEATURES), np.float32)
        features[..., :-4] = self._by_period[now]
        features[..., -4] = self._soon[later] - self._soon[now]
        features[..., -3] = np.log(supply / self._around[now] + 0.05)
        features[..., -2] = 3 * (seen.vehicle_occupied.sum(axis=1, keepdims=True) + seen.waiting) / n_vehicles - 1
        features[..., -1] = np.log(self.expected_response_s(seen)[:, None] / self.unit_s + 0.05)
        return features.clip(-LIMIT, LIMIT)

    def steering(self, scores: NDArray[np.float32]) -> Steering:
        """Translate (batch, n_s, 4) scores. Each demand point takes those of its nearest station."""
        factors = np.exp(scores.clip(-MOST_SCORE, MOST_SCORE).reshape(len(scores), -1, 2) * _SCALES)
        return Steering(factors.take(self._owners, axis=1).astype(np.float32), np.ones(len(scores)))

    def observe(self, seen: Observation, state: EpisodeState) -> Pending:
        return Pending(seen, range(state.n_rows), self.features(seen))

    def assign(self, pending: Pending, actions: ArrayLike, state: EpisodeState) -> NDArray[np.int64]:
        return self.coverage.assign(pending.seen, self.steering(np.asarray(actions)))
