"""Demand points, and how near each node is to them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables
from mmdp_policies.dispatchers.cover.terms import FAINT, Layer, Layout
from mmdp_policies.dispatchers.geography import Points, scales_of

SLOT_S = 900
WEEK_S = 7 * 86_400
_QUARTERS = np.array([0.13, 0.47, 0.98, 2.1])  # the middles of an exponential time's four quarters, in means
_LISTED = 10  # stations that a vehicle chooses from
_ALL_LISTED = 16
_MOST_VEHICLES_ALL_LISTED = 64  # in a larger fleet, a vehicle that is busy for long gets no list of stations


def slot_times_s(scenario: Scenario) -> NDArray[np.float64]:
    """The middle of each quarter of an hour of the week, or of one where all are alike."""
    return np.arange(SLOT_S / 2, WEEK_S if len(scenario.demand.request_rates) > 1 else SLOT_S, SLOT_S)


def expected_rates(scenario: Scenario, points: Points, after_s: Any) -> NDArray[np.float64]:
    """(slots, points) requests per second, at a random time ahead whose mean is ``after_s``."""
    demand = scenario.demand
    rates = demand.request_rates[:, None] * points.shares + 1e-4 * demand.mean_rate * demand.overall(points.shares)
    now_s = slot_times_s(scenario)
    return np.mean([rates[demand.period_at(0, now_s + share * after_s)] for share in _QUARTERS], axis=0)


def nearness_of(scenario: Scenario, points: Points, reach_s: float, stretch: float) -> tuple[Any, Any]:
    """(nodes, points) ``exp(-t / reach)``, and each point's reach. It is longer where demand is thin."""
    times_s = AreaTables(scenario).times_between(np.arange(scenario.network.n_nodes), points.nodes)
    overall = scenario.demand.overall(points.shares)
    spacing = (overall @ np.exp(-times_s[points.nodes] / (2 * reach_s)) + 1e-9) ** -0.5
    reaches_s = reach_s * (spacing / (overall @ spacing)).clip(0.3, 5) ** stretch
    nearness = np.exp(-times_s / reaches_s)
    nearness[nearness < FAINT] = 0
    return nearness, reaches_s


def layout_of(scenario: Scenario, layers: tuple[Layer, Layer], crowding: float) -> Layout:
    listed = scenario.n_stations if scenario.n_stations <= _ALL_LISTED else _LISTED
    nearest_first = np.argsort(AreaTables(scenario).drives_to_stations_s(scenario.stations), axis=1, kind="stable")
    nearest_first = nearest_first[:, : listed if listed == scenario.n_stations else listed // 2]
    is_small = scenario.n_vehicles <= _MOST_VEHICLES_ALL_LISTED
    busy_s = np.inf if is_small else 2 * scales_of(scenario).response_s + scenario.decision_interval_s
    n_points = sum(layer.nearness.shape[1] for layer in layers)
    return Layout(layers, n_points, listed, crowding, busy_s, nearest_first.astype(np.int32, order="C"))
