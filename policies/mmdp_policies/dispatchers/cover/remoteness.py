"""The long-run worth of a place: how far a vehicle that stands there must still drive empty.

Rides carry vehicles from where requests start to where they end, and empty drives must carry as many back. The prices
of that transportation problem say how much of the way back is still ahead. A drive that lowers the price had to be made
anyway. Sinkhorn's smoothing keeps a slight imbalance from counting as much as a strong one.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables
from mmdp_policies.dispatchers.geography import Points

_ROUNDS = 300
_FARTHEST = 60.0  # in units of the smoothing, so that nothing underflows
_HOURS_AHEAD = 3


def remoteness_s(scenario: Scenario, points: Points, smoothing_s: float) -> NDArray[np.float64]:
    """(hours of the week, stations) seconds of driving, from 0 at the best station."""
    area = AreaTables(scenario)
    demand = scenario.demand
    periods = sum(np.eye(len(demand.request_rates))[np.roll(demand.week, -k)] for k in range(_HOURS_AHEAD))
    mixes, rows = np.unique(periods * (demand.request_rates + 1e-6 * demand.mean_rate), axis=0, return_inverse=True)
    mixes /= mixes.sum(axis=1, keepdims=True)
    starts = mixes @ points.shares + 1e-9
    ends = mixes @ np.array([points.sums(row) for row in demand.p_destination]) + 1e-9
    between = np.exp(-np.minimum(area.times_between(points.nodes, points.nodes) / smoothing_s, _FARTHEST))
    appeal = starts
    for _ in range(_ROUNDS):
        appeal = starts / ((ends / (appeal @ between.T)) @ between)
        appeal /= appeal.max(axis=1, keepdims=True)
    from_stations = np.exp(-np.minimum(area.drives_from_stations_s(points.nodes) / smoothing_s, _FARTHEST))
    ahead_s = -smoothing_s * np.log(appeal @ from_stations.T)
    return (ahead_s - ahead_s.min(axis=1, keepdims=True))[rows.ravel()]
