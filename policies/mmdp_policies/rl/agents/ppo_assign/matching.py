"""This module turns the network's scores into an action, by two exact matchings.

The customers are matched first. A customer's scores are relative to getting no vehicle, which scores 0. The other
vehicles are then matched with stations. Each scored its stations as if the others stayed, so only a few may newly head
for one station at a decision.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import allocating, compiled
from mmdp_policies.algorithms.matching import match
from mmdp_policies.rl.agents.ppo_assign.scores import RULED_OUT
from mmdp_policies.rl.assign_v0.spaces import PAIR_FEATURES, TARGET_FEATURES

_VEHICLES_PER_ARRIVAL = 4  # A station takes one newcomer for so many vehicles that it has on average. Set by hand.
_NONE = -1


@allocating
def _match_customers(scores: NDArray[np.float32], first: int, count: int, action: NDArray[np.int64]) -> None:
    n_vehicles = len(action)
    costs = np.full((count, n_vehicles + count), np.inf)
    for k in range(count):
        costs[k, n_vehicles + k] = 0.0
        for i in range(n_vehicles):
            if scores[i, first + k] > 0:
                costs[k, i] = -scores[i, first + k]
    for k, i in enumerate(match(costs)):
        if i < n_vehicles:
            action[i] = first + k


@allocating
def _match_stations(
    scores: NDArray[np.float32], is_target: NDArray[np.float32], n_stations: int, action: NDArray[np.int64]
) -> None:
    """Give each vehicle without a customer a station. One that has no allowed station at present gets its best."""
    movers = np.empty(len(action), np.int64)
    n_movers = 0
    for i in range(len(action)):
        if action[i] == _NONE:
            best, present = 0, _NONE
            for j in range(n_stations):
                best = j if scores[i, j] > scores[i, best] else best
                present = j if is_target[i, j] and scores[i, j] > RULED_OUT else present
            action[i] = best if present == _NONE else present
            if action[i] != best:
                movers[n_movers] = i
                n_movers += 1
    n_places = n_stations * -(-len(action) // (_VEHICLES_PER_ARRIVAL * n_stations))
    costs = np.full((n_movers, n_places + n_movers), np.inf)
    for k in range(n_movers):
        i = movers[k]
        costs[k, n_places + k] = 0.0
        for place in range(n_places):
            gain = scores[i, place % n_stations] - scores[i, action[i]]
            if gain > 0:
                costs[k, place] = -gain
    for k, place in enumerate(match(costs)):
        if place < n_places:
            action[movers[k]] = place % n_stations


@compiled
def _match_all(
    scores: NDArray[np.float32], is_target: NDArray[np.float32], counts: NDArray[np.int64]
) -> NDArray[np.int64]:
    actions = np.zeros(scores.shape[:2], np.int64)
    for b in range(len(actions)):
        n_vehicles, n_stations, n_customers = counts[0, b], counts[1, b], counts[2, b]
        action = actions[b, :n_vehicles]
        action[:] = _NONE
        _match_customers(scores[b], n_stations, n_customers, action)
        _match_stations(scores[b], is_target[b], n_stations, action)
    return actions


def matched_actions(scores: NDArray[np.float32], shown: Mapping[str, NDArray[Any]]) -> NDArray[np.int64]:
    """Return the padded action for each observation of a batch, from its (batch, vehicles, targets) ``scores``."""
    kinds = [shown["targets"][..., TARGET_FEATURES.index(name)] for name in ("is_station", "is_customer")]
    counts = np.array([flags.sum(axis=1) for flags in (shown["vehicle_mask"], *kinds)], np.int64)
    return _match_all(scores, shown["pairs"][..., PAIR_FEATURES.index("is_target")], counts)
