"""Foresight is a reference that sees future requests, so no real policy can do what it does.

It is a heuristic, so its score is not a lower bound, and a real policy can beat it.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, StationTables, arrival_s, drive_to_station, in_traffic_s
from mmdp_gym.jit import compiled
from mmdp_policies.algorithms.matching import UNMATCHED, match
from mmdp_policies.dispatchers.base import ScenarioOrEnv, scenario_of
from mmdp_policies.dispatchers.cover.policy import CoverDispatcher
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.geography import scales_of

_DISCOUNT = 4.0  # in response times: a wait that lies this far ahead counts 1 / e
_NOBODY = 5.0  # in response times: what a request waits that no vehicle is placed for


@compiled
def _place_ahead(
    tables: StationTables,
    from_stations_s: NDArray[np.float64],
    seen: Observation,
    b: int,
    coming: tuple[NDArray[np.float64], NDArray[np.int32]],
    scales: tuple[float, float, float],
    targets: NDArray[np.int64],
) -> None:
    """Match the vehicles that have no customer to the next requests, each by way of its best station."""
    times_s, origins = coming
    response_s, per_second, least_range_s = scales
    n_stations = len(tables.stations)
    costs = np.full((len(times_s), len(targets) + len(times_s)), np.inf)
    stations = np.zeros(costs.shape, np.int64)
    for k in range(len(times_s)):
        lead_s = times_s[k] - seen.time_s[b, 0]
        weight = np.exp(-lead_s / (_DISCOUNT * response_s))
        costs[k, len(targets) + k] = weight * _NOBODY * response_s
        for i in range(len(targets)):
            is_able = seen.vehicle_in_service[b, i] and seen.vehicle_range_s[b, i] >= least_range_s
            if not is_able or targets[i] >= n_stations:
                continue
            for j in range(n_stations):
                drive_s = drive_to_station(tables, seen.vehicle_free_node[b, i], j)
                late_s = max(arrival_s(seen, b, i, drive_s) - lead_s, 0.0)
                cost = weight * (late_s + in_traffic_s(seen, b, from_stations_s[j, origins[k]])) + per_second * drive_s
                if cost < costs[k, i] and seen.station_open[b, j]:
                    costs[k, i] = cost
                    stations[k, i] = j
    chosen = match(costs)
    for k in range(len(chosen)):
        if chosen[k] != UNMATCHED and chosen[k] < len(targets):
            targets[chosen[k]] = stations[k, chosen[k]]


class Foresight(CoverDispatcher):
    """This is ``cover``, except that free vehicles with half their charge wait where the next requests will be."""

    def __init__(self, env: ScenarioOrEnv) -> None:
        super().__init__(scenario_of(env))
        self._response_s = scales_of(self.scenario).response_s
        self._from_stations_s = np.ascontiguousarray(self.area.drives_from_stations_s())

    def show_future(self, requests: list[tuple[NDArray[np.float64], NDArray[np.int32]]]) -> None:
        self._requests = requests

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        actions = super()._decide(seen, state)
        scales = self._response_s, self.km_price_s * self.model.km_per_s, self.model.full_range_s / 2
        for b, (times_s, origins) in enumerate(self._requests):
            first = times_s.searchsorted(seen.time_s[b, 0] + 0.01)
            last = first + self.scenario.n_vehicles
            coming = times_s[first:last], origins[first:last]
            _place_ahead(self.area.for_kernels[0], self._from_stations_s, seen, b, coming, scales, actions[b])
        return actions
