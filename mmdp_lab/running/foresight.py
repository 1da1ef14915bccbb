"""A dispatcher that is shown the requests to come. It marks what no policy can reach, and is none itself."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array, Bundle, ScenarioOrEnv
from mmdp_gym.engine import Observation, StationTables
from mmdp_gym.jit import compiled
from mmdp_policies.algorithms.matching import UNMATCHED, match
from mmdp_policies.dispatchers.base import guarded
from mmdp_policies.dispatchers.cover.policy import CoverDispatcher

_DISCOUNT = 4.0  # in response times: a wait that lies this far ahead counts 1 / e
_NOBODY = 5.0  # in response times: what a request waits that no vehicle is placed for


@compiled
def _place_ahead(
    tables: StationTables,
    from_stations_s: Array,
    seen: Observation,
    b: int,
    coming: Bundle,
    scales: Bundle,
    targets: Array,
) -> None:
    """Match the vehicles that have no customer to the next requests, each by way of its best station."""
    times_s, origins = coming
    response_s, per_second, least_range_s = scales
    n_stations = len(tables.stations)
    pace = seen.travel_factor[b, 0]
    costs = np.full((len(times_s), len(targets) + len(times_s)), np.inf)
    stations = np.zeros(costs.shape, np.int64)
    for k in range(len(times_s)):
        lead_s = times_s[k] - seen.time_s[b, 0]
        weight = np.exp(-lead_s / (_DISCOUNT * response_s))
        costs[k, len(targets) + k] = weight * _NOBODY * response_s
        for i in range(len(targets)):
            is_able = seen.vehicle_in_service[b, i] and seen.vehicle_range_s[b, i] >= least_range_s
            for j in range(n_stations if is_able and targets[i] < n_stations else 0):
                drive_s = tables.to_station_s[seen.vehicle_free_node[b, i], j]
                late_s = max(seen.vehicle_free_in_s[b, i] + pace * drive_s - lead_s, 0.0)
                cost = weight * (late_s + pace * from_stations_s[j, origins[k]]) + per_second * drive_s
                if cost < costs[k, i] and seen.station_open[b, j]:
                    costs[k, i] = cost
                    stations[k, i] = j
    chosen = match(costs)
    for k in range(len(chosen)):
        if chosen[k] != UNMATCHED and chosen[k] < len(targets):
            targets[chosen[k]] = stations[k, chosen[k]]


class Foresight(CoverDispatcher):
    """``cover``, but free vehicles with half their charge wait where the next requests will be."""

    def __init__(self, env: ScenarioOrEnv) -> None:
        super().__init__(env)
        self._from_stations_s = np.ascontiguousarray(self.area.from_stations_s)

    def show_future(self, requests: list[tuple[NDArray[np.float64], NDArray[np.int32]]]) -> None:
        self._requests = requests

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        actions = self._descend(seen)
        model = self.model
        scales = model.response_s, model.per_second, model.full_range_s / 2
        for b, (times_s, origins) in enumerate(self._requests):
            first = times_s.searchsorted(seen.time_s[b, 0] + 0.01)
            coming = tuple(column[first : first + self.scenario.n_vehicles] for column in (times_s, origins))
            _place_ahead(self.area.for_kernels[0], self._from_stations_s, seen, b, coming, scales, actions[b])
        return actions
