"""This module builds the tables of the coverage problem that ``MMDP-Rebalance-v1`` steers. They must not change.

The demand is gathered into points, in a *near* layer of many points with a short reach, and a *wide* layer of few
points with a long one. A vehicle covers a point by ``exp(-drive / reach)``. Each point wants an amount of cover, and
pays its weight times the square of what it lacks. All numbers here were tuned once, and are part of the id.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables
from mmdp_policies.dispatchers.geography import POINTS, Points, demand_points, scales_of, station_points

SLOT_S = 900  # The tables have a row for each quarter of an hour of the week.
FAINT = 1e-4  # Less cover counts as none, since tinier numbers would slow the processor down.
_WEEK_S = 7 * 86_400
_QUARTERS = np.array([0.13, 0.47, 0.98, 2.1])  # These are the middles of an exponential time's quarters, in means.


class Layer(NamedTuple):
    """A layer has its first place among all points, its reach, and the (nodes, points) cover that a vehicle gives."""

    first: int
    reach_s: float
    nearness: NDArray[np.float32]


class CoverageModel(NamedTuple):
    """These figures are the same at every decision.

    Attributes
    ----------
    layers, horizons_s
        The near and the wide layer, and for each (slot, layer) the mean time until the requests that are planned for.
    roots, wants
        For each (slot, point), the square root of its weight, and the cover that it wants of each free vehicle.
    n_listed, nearest_first
        How many stations a vehicle chooses from, and for each station the ones that are always among them.
    busy_s
        A vehicle that is free later than this keeps its station for now.
    taper, patience_s
        The arguments of `pickup_costs`.
    full_range_s, trip_s, spare_s
        A full battery's range, the mean trip, and the range beyond a job's with which a vehicle counts in full.
    per_second, per_second_if_empty
        The price of a second of driving, and what an empty battery adds to it.
    """

    layers: tuple[Layer, Layer]
    horizons_s: NDArray[np.float64]
    roots: NDArray[np.float32]
    wants: NDArray[np.float32]
    n_listed: int
    nearest_first: NDArray[np.int32]
    busy_s: float
    taper: float
    full_range_s: float
    trip_s: float
    spare_s: float
    per_second: float = 0.02
    per_second_if_empty: float = 0.25
    patience_s: float = np.inf


def points_of(scenario: Scenario) -> tuple[Points, Points]:
    """Return the points of the near layer, which are the stations if these are many, and those of the wide layer."""
    many = scenario.n_stations > 64
    near = station_points(scenario, scales_of(scenario).ranking[:256]) if many else demand_points(scenario, POINTS)
    return near, demand_points(scenario, 32)


def _expected_rates(scenario: Scenario, points: Points, after_s: float | NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the (slots, points) requests per second, at a random time ahead whose mean is ``after_s``."""
    demand = scenario.demand
    rates = demand.request_rates[:, None] * points.shares + 1e-4 * demand.mean_rate * demand.overall(points.shares)
    now_s = np.arange(SLOT_S / 2, _WEEK_S if len(demand.request_rates) > 1 else SLOT_S, SLOT_S)
    return np.mean([rates[demand.period_at(0, now_s + share * after_s)] for share in _QUARTERS], axis=0)


def _layer_tables(
    scenario: Scenario, points: Points, unit_s: float, reach_s: float, weight: float
) -> list[NDArray[Any]]:
    """Return one layer's nearness, horizons, roots and wants. A point's reach is longer where demand is thin."""
    scales = scales_of(scenario)
    times_s = AreaTables(scenario).times_between(np.arange(scenario.network.n_nodes), points.nodes)
    overall = scenario.demand.overall(points.shares)
    spacing = (overall @ np.exp(-times_s[points.nodes] / (2 * reach_s)) + 1e-9) ** -0.5
    reaches_s = reach_s * (spacing / (overall @ spacing)).clip(0.3, 5) ** 0.5
    nearness = np.exp(-times_s / reaches_s)
    nearness[nearness < FAINT] = 0
    rate = _expected_rates(scenario, points, 2 * SLOT_S).sum(axis=1)
    horizon_s = unit_s**0.5 * (scales.free / rate).clip(scales.response_s, 60 * scales.response_s) ** 0.5
    coming = _expected_rates(scenario, points, horizon_s)
    shares = coming / coming.sum(axis=1, keepdims=True)
    usual = shares @ nearness[scenario.stations[scales.ranking[: int(np.ceil(scales.free))]]].mean(axis=0)
    usual = usual.clip(min=FAINT)[:, None]
    weights = weight * coming * horizon_s[:, None] * reaches_s / (usual * scales.free) ** 2
    weights *= max(1, np.sqrt(scales.free / 40))
    wants = usual * np.ones(coming.shape) / shares.sum(axis=1, keepdims=True)
    return [nearness.astype(np.float32, order="C"), horizon_s, np.sqrt(weights) * scales.free**0.5, wants]


@lru_cache(maxsize=4)
def coverage_model(scenario: Scenario) -> CoverageModel:
    area = AreaTables(scenario)
    scales = scales_of(scenario)
    near_points, wide_points = points_of(scenario)
    near_s = scales.response_s
    wide_s = near_s * (scales.free / 5) ** 0.25
    near = _layer_tables(scenario, near_points, near_s, near_s, 1.0)
    wide = _layer_tables(scenario, wide_points, wide_s, 3 * wide_s, np.sqrt(scales.free / 100))
    n_listed, n_nearest = (scenario.n_stations, scenario.n_stations) if scenario.n_stations <= 16 else (10, 5)
    nearest_first = np.argsort(area.drives_to_stations_s(scenario.stations), axis=1, kind="stable")[:, :n_nearest]
    return CoverageModel(
        layers=(Layer(0, near_s, near[0]), Layer(len(near_points.nodes), 3 * wide_s, wide[0])),
        horizons_s=np.column_stack([near[1], wide[1]]),
        roots=np.hstack([near[2], wide[2]]).astype(np.float32, order="C"),
        wants=np.hstack([near[3], wide[3]]).astype(np.float32, order="C"),
        n_listed=n_listed,
        nearest_first=nearest_first.astype(np.int32, order="C"),
        busy_s=np.inf if scenario.n_vehicles <= 64 else 2 * near_s + scenario.decision_interval_s,
        taper=1 / near_s,
        full_range_s=area.full_range_s,
        trip_s=float(scenario.demand.overall(area.mean_trip_s(scenario.demand))),
        spare_s=0.01 * near_s,
    )
