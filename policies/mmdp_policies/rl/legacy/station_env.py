"""A ``ppo-any`` checkpoint of format 1 goes on learning here, where each station is an environment of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from mmdp_gym import DispatchVectorEnv, Scenario
from mmdp_gym.engine import AreaTables, Observation, Routes, StationTables, arrival_s, as_batch, drives_to_customer
from mmdp_gym.jit import compiled
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.rl.legacy.station_control import LIMIT, MOST_SCORE, N_FEATURES, N_SCORES, StationControl

DECISIONS_PER_STEP = 6  # The scores hold for so many decisions, since a vehicle hardly moves within one.


@compiled
def _waits_ahead(
    tables: StationTables, routes: Routes, seen: Observation, dt: NDArray[np.float64], most_s: float
) -> NDArray[np.float64]:
    """Return, for each episode, the wait ahead of the customers, the new ones' part of it, and their number."""
    totals = np.zeros((3, len(dt)))
    n_stations = len(tables.stations)
    drives_s = np.empty(seen.vehicle_node.shape[1], np.float32)
    for b in range(len(dt)):
        for slot in range(min(seen.waiting[b, 0], seen.customer_node.shape[1])):
            drives_to_customer(routes, seen, b, slot, drives_s)
            ahead_s = most_s
            for i in range(seen.vehicle_node.shape[1]):
                arrives_s = arrival_s(seen, b, i, drives_s[i])
                if seen.vehicle_target[b, i] == n_stations + slot:
                    ahead_s = arrives_s
                    break
                if seen.vehicle_target[b, i] < n_stations:
                    ahead_s = min(ahead_s, arrives_s)
            totals[0, b] += ahead_s
            if seen.customer_wait_s[b, slot] < dt[b] - 1e-3:
                totals[1, b] += ahead_s
                totals[2, b] += 1
    return totals


class _Town:
    """These are copies of one scenario. Their cost has the true cost's mean, up to a constant, and far less noise.

    A wait counts as soon as it can be foreseen, and a new request counts as what one would wait on average over all
    places. Where it happened to fall is no merit of the agent's.
    """

    def __init__(self, scenario: Scenario, copies: int, distance_weight: float) -> None:
        self._control = control = StationControl(scenario)
        trip_km = max(control.trip_s, 1) * scales_of(scenario).speed_m_s / 1000
        price_s = distance_weight * control.unit_s / trip_km
        self._env = DispatchVectorEnv(copies, scenario, threads=1, reward_scale=1, distance_cost=price_s)
        self._area = AreaTables(scenario)
        self._usual_s = 1.3 * control.unit_s
        requests = max(0.5, scenario.demand.mean_rate * scenario.decision_interval_s) * DECISIONS_PER_STEP
        self._scale_s = requests * self._usual_s
        self.size = copies * scenario.n_stations

    def reset(self, seed: int) -> None:
        self._seen = as_batch(self._env.scenario, self._env.reset(seed=seed)[0])[0]
        self._ahead_s = np.zeros(self._env.num_envs)

    def features(self) -> NDArray[np.float32]:
        return self._control.features(self._seen).reshape(self.size, -1)

    def step(self, scores: NDArray[np.float32]) -> NDArray[np.float64]:
        """Every station gets its fleet's reward."""
        control = self._control
        costs_s = np.zeros(self._env.num_envs)
        steering = control.steering(scores.reshape(self._env.num_envs, -1, N_SCORES))
        for _ in range(DECISIONS_PER_STEP):
            observations, rewards, _, _, info = self._env.step(control.coverage.assign(self._seen, steering))
            self._seen = as_batch(control.scenario, observations)[0]
            dt = np.ascontiguousarray(info["dt"])
            ahead_s, new_s, n_new = _waits_ahead(*self._area.for_kernels, self._seen, dt, control.most_s)
            expected_s = control.expected_response_s(self._seen)
            change_s = ahead_s - self._ahead_s - new_s + n_new * (expected_s - self._usual_s)
            costs_s += (change_s - rewards) * (self._seen.time_s[:, 0] > 0)  # a new episode owes the last nothing
            self._ahead_s = ahead_s
            self._usual_s += 1e-3 * float(np.mean(np.minimum(n_new, 1) * (expected_s - self._usual_s)))
        return np.repeat(-costs_s / self._scale_s, self.size // len(costs_s))


class StationVecEnv(VecEnv):
    """The episodes of this environment never end, since a town's next day follows on the last.

    A per cent more distance costs about ``distance_weight`` per cent of waiting.
    """

    render_mode = None

    def __init__(self, scenarios: Sequence[Scenario], copies: int, distance_weight: float = 0.2) -> None:
        self._towns = [_Town(scenario.without_future(), copies, distance_weight) for scenario in scenarios]
        self._copies = copies
        self._ends = np.cumsum([town.size for town in self._towns])
        shown = spaces.Box(-LIMIT, LIMIT, (N_FEATURES,))
        scored = spaces.Box(-MOST_SCORE, MOST_SCORE, (N_SCORES,))
        super().__init__(int(self._ends[-1]), shown, scored)

    def reset(self) -> Any:
        for k, town in enumerate(self._towns):
            town.reset((self._seeds[0] or 0) + k * self._copies)
        self._reset_seeds()
        return np.vstack([town.features() for town in self._towns])

    def step_async(self, actions: NDArray[Any]) -> None:
        self._scores = np.split(actions, self._ends[:-1])

    def step_wait(self) -> Any:
        rewards = np.hstack([town.step(scores) for town, scores in zip(self._towns, self._scores, strict=True)])
        features = np.vstack([town.features() for town in self._towns])
        return features, rewards.astype(np.float32), np.zeros(self.num_envs, bool), [{}] * self.num_envs

    def close(self) -> None:
        """It holds nothing to close."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise AttributeError("The stations are not objects of their own.")

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        raise AttributeError("The stations are not objects of their own.")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
