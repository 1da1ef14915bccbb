"""The one rule by which a scenario's own times, rates and fleet give the weights of ``cover``."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables
from mmdp_policies.dispatchers.cover.terms import FAINT, SLOT_S, Layer, Model
from mmdp_policies.dispatchers.geography import POINTS, Points, demand_points, scales_of, station_points

_WIDE_POINTS = 32
_MANY_STATIONS = 64  # from here on they are the finest places that the fleet can tell apart
_MOST_STATION_POINTS = 256
_LISTED = 10
_ALL_LISTED = 16
_MOST_VEHICLES_ALL_LISTED = 64  # in a larger fleet, a vehicle that is busy for long gets no list of stations
_MANY_FREE = 40  # beyond it, a lack of cover spreads from block to block, and costs more than the square says
_WEEK_S = 7 * 86_400
_QUARTERS = np.array([0.13, 0.47, 0.98, 2.1])  # the middles of an exponential time's four quarters, in means


@dataclass(frozen=True)
class Rule:
    """Pure numbers, the same for every city. They were tuned on history: see ``benchmarks/cover_search.py``.

    docs/mathematics.md says where each enters. Those of the near layer and of the wide one come in pairs.
    """

    near_reach: float = 0.77
    near_horizon: float = 1.5
    near_weight: float = 1.42
    near_want: float = 1.38
    near_gamma: float = 0.33
    wide_reach: float = 2.22
    wide_horizon: float = 1.27
    wide_weight: float = 1.7
    wide_want: float = 1.08
    wide_gamma: float = 0.64
    stretch: float = 0.58
    turnover: float = 0.44
    ahead: float = 1.35
    evenness: float = 1.08
    crowding: float = 0.7
    split: float = 0.87
    taper: float = 1.35
    absence: float = 0.15
    drain: float = 0.235


class _Shape(NamedTuple):
    unit_s: float
    reach: float
    horizon: float
    weight: float
    want: float
    gamma: float


def _layer(scenario: Scenario, rule: Rule, shape: _Shape, points: Points, first: int) -> Layer:
    demand = scenario.demand
    scales = scales_of(scenario)
    reach_s = shape.reach * shape.unit_s
    times_s = AreaTables(scenario).times_between(np.arange(scenario.network.n_nodes), points.nodes)
    between_s = times_s[points.nodes]
    overall = demand.overall(points.shares)
    # Where demand is thin, vehicles stand farther apart, and each must reach farther.
    spacing = (overall @ np.exp(-between_s / (2 * reach_s)) + 1e-9) ** -0.5
    reaches_s = reach_s * (spacing / (overall @ spacing)).clip(0.3, 5) ** rule.stretch
    nearness = np.exp(-times_s / reaches_s)
    nearness[nearness < FAINT] = 0

    now_s = np.arange(SLOT_S / 2, _WEEK_S if len(demand.request_rates) > 1 else SLOT_S, SLOT_S)
    rates = demand.request_rates[:, None] * points.shares + 1e-4 * demand.mean_rate * overall

    def expected(after_s: Any) -> Any:
        return np.mean([rates[demand.period_at(0, now_s + share * after_s)] for share in _QUARTERS], axis=0)

    turn_s = (scales.free / expected(2 * SLOT_S).sum(axis=1)).clip(scales.response_s, 60 * scales.response_s)
    horizon_s = shape.horizon * shape.unit_s ** (1 - rule.turnover) * turn_s**rule.turnover
    coming = expected(rule.ahead * horizon_s)
    shares = coming / coming.sum(axis=1, keepdims=True)
    # The mean want is set by the cover that one vehicle gives from a good station.
    usual = shares @ nearness[scenario.stations[scales.ranking[: int(np.ceil(scales.free))]]].mean(axis=0)
    usual = shape.want * usual.clip(min=FAINT)[:, None]
    wants = (shares @ nearness[points.nodes] + 1e-12) ** shape.gamma
    wants /= (shares * wants).sum(axis=1, keepdims=True)
    weights = shape.weight * coming * horizon_s[:, None] * reaches_s / (usual * scales.free) ** 2 / wants**rule.evenness
    weights *= max(1, np.sqrt(scales.free / _MANY_FREE))
    roots = np.sqrt(weights) * scales.free**rule.crowding
    nearness, roots, wants = (table.astype(np.float32, order="C") for table in (nearness, roots, usual * wants))
    return Layer(first, reach_s, horizon_s, nearness, roots, wants, rule.crowding, rule.split)


def points_of(scenario: Scenario) -> tuple[Points, Points]:
    """Of the near layer and of the wide one."""
    if scenario.n_stations > _MANY_STATIONS:
        fine = station_points(scenario, scales_of(scenario).ranking[:_MOST_STATION_POINTS])
    else:
        fine = demand_points(scenario, POINTS)
    return fine, demand_points(scenario, _WIDE_POINTS)


@lru_cache(maxsize=4)
def model_of(scenario: Scenario, rule: Rule) -> Model:
    """With no price on driving."""
    area = AreaTables(scenario)
    scales = scales_of(scenario)
    n_stations = scenario.n_stations
    response_s = scales.response_s
    free = scales.free
    battery = scenario.battery
    fine, coarse = points_of(scenario)
    near = _Shape(response_s, rule.near_reach, rule.near_horizon, rule.near_weight, rule.near_want, rule.near_gamma)
    wide_weight = rule.wide_weight * np.sqrt(free / 100)
    wide_s = response_s * (free / 5) ** 0.25
    wide = _Shape(wide_s, rule.wide_reach, rule.wide_horizon, wide_weight, rule.wide_want, rule.wide_gamma)
    listed = n_stations if n_stations <= _ALL_LISTED else _LISTED
    nearest_first = np.argsort(area.to_stations_s[scenario.stations], axis=1, kind="stable")
    return Model(
        layers=(_layer(scenario, rule, near, fine, 0), _layer(scenario, rule, wide, coarse, len(fine.nodes))),
        n_points=len(fine.nodes) + len(coarse.nodes),
        listed=listed,
        taper=rule.taper / response_s,
        absence=rule.absence,
        per_second=0.0,
        per_second_if_empty=rule.drain if battery else 0.0,
        full_range_s=area.full_range_s,
        trip_s=float(scenario.demand.overall(area.mean_trip_s(scenario.demand))),
        busy_s=np.inf
        if scenario.n_vehicles <= _MOST_VEHICLES_ALL_LISTED
        else 2 * response_s + scenario.decision_interval_s,
        spare_s=0.01 * response_s,
        nearest_first=nearest_first[:, : listed if listed == n_stations else listed // 2].astype(np.int32, order="C"),
    )
