"""The one rule by which a scenario's own times, rates and fleet give the weights of ``cover``."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables
from mmdp_policies.dispatchers.cover.charge import recharge_rate, reserves_s
from mmdp_policies.dispatchers.cover.layers import SLOT_S, expected_rates, layout_of, nearness_of
from mmdp_policies.dispatchers.cover.remoteness import remoteness_s
from mmdp_policies.dispatchers.cover.terms import Layer, Layout
from mmdp_policies.dispatchers.geography import POINTS, Points, Scales, demand_points, scales_of, station_points

_WIDE_POINTS = 32
_MANY_STATIONS = 64  # from here on they are the finest places that the fleet can tell apart
_MOST_STATION_POINTS = 512
_MANY_FREE = 40  # beyond it, a lack of cover spreads from block to block, and costs more than the square says
_MOST_NEIGHBOURS = 12
_DENSE = 4.0  # free vehicles per station. For each so many, one that is parked may leave at a decision
_DENSE_POWER = 0.3  # of the free vehicles per station, by which the horizon and the near weight grow
_LEAST_RESPONSE = 0.04  # of the mean trip
_TIE_S = 1e-9  # so that the rule is the same on every processor
MOST_TURNOVER = 60.0  # in response times


class Rule(NamedTuple):
    """Pure numbers, the same for every city. docs/mathematics.md says where each enters."""

    near_reach: float = 0.88
    near_weight: float = 1.78
    near_want: float = 1.51
    near_gamma: float = 0.34
    wide_reach: float = 2.67
    wide_weight: float = 0.86
    wide_want: float = 1.04
    wide_gamma: float = 0.63
    horizon: float = 1.27
    turnover: float = 0.52
    stretch: float = 0.6
    crowding: float = 0.66
    taper: float = 1.27
    absence: float = 0.17
    charge_price: float = 0.7
    memory_s: float = 3600.0
    doubt: float = 1.8


class Forecast(NamedTuple):
    """History at one layer's points."""

    coming: NDArray[np.float32]  # (slots, points) requests per second over the horizon
    between: NDArray[np.float32]  # (points, points) how well a vehicle at the second covers the first
    best_cover: NDArray[np.float32]  # that one vehicle gives, on average, from the best stations
    reaches_s: NDArray[np.float32]
    owners: NDArray[np.int64]  # the point that each of the near layer's belongs to
    unit_s: float
    weight: float
    want: float
    gamma: float


class Model(NamedTuple):
    rule: Rule
    layout: Layout
    forecasts: tuple[Forecast, Forecast]
    rates: NDArray[np.float32]  # (slots, near points) requests per second
    total_rates: NDArray[np.float64]
    cells: NDArray[np.int64]  # each node's near point
    neighbours: NDArray[np.int64]  # of each near point, itself included, filled up with -1
    remoteness_s: NDArray[np.float64]
    reserves_s: NDArray[np.float64]
    plugs: NDArray[np.int32]  # empty where they are unlimited
    response_s: float
    free: float
    trip_s: float
    full_range_s: float
    recharge: float
    patience_s: float
    interval_s: float
    knows_destinations: bool
    per_second: float = 0.0  # the price of driving
    adapts: bool = True


@lru_cache(maxsize=8)
def _mean_trip_s(scenario: Scenario) -> float:
    return float(scenario.demand.overall(AreaTables(scenario).mean_trip_s(scenario.demand)))


def _scales_of(scenario: Scenario) -> Scales:
    """Where demand sits right at a few stations, the trips set the scale, or no way back would lie within sight."""
    scales = scales_of(scenario, _TIE_S)
    return scales._replace(response_s=max(scales.response_s, _LEAST_RESPONSE * _mean_trip_s(scenario)))


def _everywhere(scenario: Scenario, nodes: NDArray[np.int64]) -> Points:
    """Each node belongs to the nearest of ``nodes``, since today's requests may start where history's did not."""
    area = AreaTables(scenario)
    cells = area.times_between(np.arange(scenario.network.n_nodes), nodes).argmin(axis=1)
    return Points(nodes, np.array([np.bincount(cells, row, len(nodes)) for row in scenario.demand.p_origin]), cells)


def near_points(scenario: Scenario) -> Points:
    scales = _scales_of(scenario)
    if scenario.n_stations > _MANY_STATIONS:
        return station_points(scenario, scales.ranking[:_MOST_STATION_POINTS])
    nodes = demand_points(scenario, POINTS).nodes
    is_apart = AreaTables(scenario).drives_from_stations_s(nodes).min(axis=1) > scales.response_s / 2
    return _everywhere(scenario, np.union1d(nodes, scenario.stations[is_apart]))


class _Shape(NamedTuple):
    unit_s: float
    reach: float
    weight: float
    want: float
    gamma: float


def _layer(scenario: Scenario, rule: Rule, shape: _Shape, points: Points, near: Points) -> tuple[Layer, Forecast]:
    scales = _scales_of(scenario)
    reach_s = shape.reach * shape.unit_s
    nearness, reaches_s = nearness_of(scenario, points, reach_s, rule.stretch)
    rate = expected_rates(scenario, points, 2 * SLOT_S).sum(axis=1)
    turnover_s = (scales.free / rate).clip(scales.response_s, MOST_TURNOVER * scales.response_s)
    horizon_s = rule.horizon * shape.unit_s ** (1 - rule.turnover) * turnover_s**rule.turnover
    best_cover = nearness[scenario.stations[scales.ranking[: int(np.ceil(scales.free))]]].mean(axis=0)
    tables = expected_rates(scenario, points, horizon_s), nearness[points.nodes].T, best_cover, reaches_s
    coming, between, best_cover, reaches_s = (table.astype(np.float32, order="C") for table in tables)
    weight = shape.weight * max(1.0, scales.free / _MANY_FREE) ** 0.5
    owners = points.cells[near.nodes]
    forecast = Forecast(coming, between, best_cover, reaches_s, owners, shape.unit_s, weight, shape.want, shape.gamma)
    return Layer(0 if points is near else len(near.nodes), reach_s, nearness.astype(np.float32, order="C")), forecast


def _wide_unit_s(scenario: Scenario, wide: Points) -> float:
    """It grows with the fleet, and is never finer than the points that stand for the demand."""
    scales = _scales_of(scenario)
    to_point_s = AreaTables(scenario).times_between(np.arange(scenario.network.n_nodes), wide.nodes).min(axis=1)
    spacing_s = float(to_point_s @ scenario.demand.overall(scenario.demand.p_origin))
    return max(scales.response_s * (scales.free / 5) ** 0.25, spacing_s)


def _for_density(rule: Rule, per_station: float) -> Rule:
    """Where each station has many free vehicles, it needs a safety stock, which grows as the root of its demand.

    One vehicle's absence then matters little, and no station can want more than its share.
    """
    return rule._replace(
        horizon=rule.horizon * per_station**_DENSE_POWER,
        near_weight=rule.near_weight * per_station**_DENSE_POWER,
        near_want=1 + (rule.near_want - 1) / per_station**2,
        near_gamma=0.5 + (rule.near_gamma - 0.5) / per_station,
        absence=rule.absence / per_station,
    )


@lru_cache(maxsize=8)
def model_of(scenario: Scenario, rule: Rule) -> Model:
    """With no price on driving."""
    area = AreaTables(scenario)
    scales = _scales_of(scenario)
    response_s = scales.response_s
    near = near_points(scenario)
    wide = _everywhere(scenario, np.unique(demand_points(scenario, _WIDE_POINTS).nodes))
    wide_s = _wide_unit_s(scenario, wide)
    wide_weight = rule.wide_weight * float(np.sqrt(scales.free / 100))
    per_station = max(scales.free / scenario.n_stations, 1.0)
    rule = _for_density(rule, per_station)
    patience_s = scenario.patience_s or np.inf
    near_reach = 1 / (1 / rule.near_reach + response_s / (2 * patience_s))  # cover beyond the deadline is none
    near_shape = _Shape(response_s, near_reach, rule.near_weight, rule.near_want, rule.near_gamma)
    wide_shape = _Shape(wide_s, rule.wide_reach, wide_weight, rule.wide_want, rule.wide_gamma)
    near_layer, near_forecast = _layer(scenario, rule, near_shape, near, near)
    wide_layer, wide_forecast = _layer(scenario, rule, wide_shape, wide, near)
    between_s = area.times_between(near.nodes, near.nodes)
    nearest = np.argsort(between_s, axis=1, kind="stable")[:, :_MOST_NEIGHBOURS]
    rates = expected_rates(scenario, near, 0.0)
    trip_s = max(_mean_trip_s(scenario), response_s)
    plugs = scenario.station_plugs
    return Model(
        rule=rule,
        layout=layout_of(scenario, (near_layer, wide_layer), rule.crowding)._replace(movers=int(per_station / _DENSE)),
        forecasts=(near_forecast, wide_forecast),
        rates=rates.astype(np.float32, order="C"),
        total_rates=rates.sum(axis=1),
        cells=near.cells,
        neighbours=np.where(np.take_along_axis(between_s, nearest, axis=1) <= response_s, nearest, -1),
        remoteness_s=remoteness_s(scenario, near, wide_s),
        reserves_s=reserves_s(scenario, trip_s + 2 * response_s, scales.speed_m_s / area.top_speed_m_s),
        plugs=np.zeros(0, np.int32) if plugs is None else plugs.copy(),
        response_s=response_s,
        free=scales.free,
        trip_s=trip_s,
        full_range_s=area.full_range_s,
        recharge=recharge_rate(scenario),
        patience_s=patience_s,
        interval_s=scenario.decision_interval_s,
        knows_destinations=scenario.destinations_known,
    )
