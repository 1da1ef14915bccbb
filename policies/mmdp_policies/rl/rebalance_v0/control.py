"""This module has the control of ``MMDP-Rebalance-v0``. It defines a published id, so its results must not change."""

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_policies.dispatchers.candidates import servable
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.outages import best_in_service
from mmdp_policies.rl.control import Control, Pending, checked_actions

_LIMIT = 5.0


class QuotaControl(Control):
    """The action gives each station a quota of the free vehicles. `RebalanceEnv` describes the spaces."""

    action_space: spaces.Box

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario.without_future()
        self._area = AreaTables(scenario)
        demand = scenario.demand
        self._unit_s = scales_of(self._scenario).response_s
        self._shares = self._area.station_shares(demand, self._unit_s / 2)
        self._rates = demand.request_rates / demand.mean_rate
        self.observation_space = spaces.Box(-_LIMIT, _LIMIT, (3 * scenario.n_stations + 3,))
        self.action_space = spaces.Box(-1.0, 1.0, (scenario.n_stations,))

    def observe(self, seen: Observation, state: EpisodeState) -> Pending:
        world = self._scenario
        n_stations = self._scenario.n_stations
        times_s = self._area.target_times(seen, min(int(seen.waiting.max()), world.n_vehicles, world.n_slots))
        periods = world.demand.period_at(seen.weekday[:, 0], seen.time_s[:, 0] + 4 * self._unit_s)
        heading = seen.vehicle_target[:, :, None] == np.arange(n_stations)
        features = [
            np.sqrt(n_stations * self._shares[periods]),
            heading.sum(axis=1) * min(1, n_stations / world.n_vehicles),
            np.exp(-times_s[:, :, :n_stations].min(axis=1) / self._unit_s / 2),
            seen.waiting * 2 / np.sqrt(world.n_vehicles),
            seen.vehicle_occupied.mean(axis=1) * 2,
            self._rates[periods],
        ]
        shown = np.column_stack(features).clip(-_LIMIT, _LIMIT).astype(np.float32)
        return Pending(seen, range(len(shown)), shown, times_s)

    def assign(self, pending: Pending, actions: ArrayLike, state: EpisodeState) -> NDArray[np.int64]:
        actions = checked_actions(actions, state.n_rows, self.action_space)
        times_s = pending.prepared
        in_service = pending.seen.vehicle_in_service > 0
        n_stations = self._scenario.n_stations
        weights = np.exp(2 * actions.astype(float))
        costs = times_s / self._unit_s
        n_servable = np.isfinite(times_s[:, :, n_stations:]).any(axis=1).sum(axis=1, keepdims=True)
        n_free = in_service.sum(axis=1, keepdims=True) - n_servable
        quotas = n_free * weights / weights.sum(axis=1, keepdims=True)
        # The vehicles that can be there soonest take the stations with the highest quotas.
        soon = (weights / weights.max(axis=1, keepdims=True))[:, None] * np.exp(-costs[:, :, :n_stations] / 4)
        costs[:, :, :n_stations] = 0.02 * costs[:, :, :n_stations] - soon
        costs[:, :, n_stations:] = 4 * np.log1p(costs[:, :, n_stations:])
        found = servable(costs, np.isfinite(costs), np.full(len(costs), costs.shape[2] - n_stations), n_stations)
        columns = best_in_service(
            pending.seen, costs, found.n_customers, quotas, np.ones(len(costs)), self._area.capacity
        )
        return np.take_along_axis(found.targets, columns, axis=1)
