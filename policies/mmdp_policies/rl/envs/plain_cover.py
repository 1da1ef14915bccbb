"""The coverage problem that ``MMDP-Rebalance-v1``, and ``ppo-any`` models of format 1, steer. It must not change."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.aliases import Boxed
from mmdp_gym.engine import AreaTables, Observation, Routes, StationTables
from mmdp_gym.jit import compiled
from mmdp_policies.algorithms.matching import match
from mmdp_policies.dispatchers.cover.layers import SLOT_S, expected_rates, layout_of, nearness_of
from mmdp_policies.dispatchers.cover.terms import FAINT, Layer, Layout, Outlook, empty_outlook, pose, room_at_stations
from mmdp_policies.dispatchers.geography import POINTS, Points, demand_points, scales_of, station_points
from mmdp_policies.dispatchers.pickups import pickup_costs
from mmdp_policies.dispatchers.serving import choose_servers
from mmdp_policies.solvers.classical.descent import descend


class PlainModel(NamedTuple):
    """Tables have a row for each quarter of an hour of the week."""

    layout: Layout
    horizons_s: NDArray[np.float64]  # (rows, layers)
    roots: NDArray[np.float32]  # (rows, points)
    wants: NDArray[np.float32]
    taper: float
    full_range_s: float
    trip_s: float
    spare_s: float  # the range beyond a job's with which a vehicle counts in full
    per_second: float = 0.02  # the price of driving
    per_second_if_empty: float = 0.25
    patience_s: float = np.inf


class Steering(NamedTuple):
    multipliers: NDArray[np.float32]  # (rows, points, 2) factors on the wants and on the weights' roots
    thrift: NDArray[np.float64]  # (rows,) a factor on the price of driving
    reaches: NDArray[np.float32]  # room for the coverage


def unsteered(model: PlainModel, n_rows: int, n_vehicles: int) -> Steering:
    layout = model.layout
    reaches = np.zeros((n_vehicles, layout.listed, layout.n_points), np.float32)
    return Steering(np.ones((n_rows, layout.n_points, 2), np.float32), np.ones(n_rows), reaches)


def points_of(scenario: Scenario) -> tuple[Points, Points]:
    """Of the near layer and of the wide one."""
    many = scenario.n_stations > 64
    fine = station_points(scenario, scales_of(scenario).ranking[:256]) if many else demand_points(scenario, POINTS)
    return fine, demand_points(scenario, 32)


def _tables(scenario: Scenario, points: Points, unit_s: float, reach_s: float, weight: float) -> tuple[Any, ...]:
    scales = scales_of(scenario)
    nearness, reaches_s = nearness_of(scenario, points, reach_s, 0.5)
    rate = expected_rates(scenario, points, 2 * SLOT_S).sum(axis=1)
    horizon_s = unit_s**0.5 * (scales.free / rate).clip(scales.response_s, 60 * scales.response_s) ** 0.5
    coming = expected_rates(scenario, points, horizon_s)
    shares = coming / coming.sum(axis=1, keepdims=True)
    usual = shares @ nearness[scenario.stations[scales.ranking[: int(np.ceil(scales.free))]]].mean(axis=0)
    usual = usual.clip(min=FAINT)[:, None]
    weights = weight * coming * horizon_s[:, None] * reaches_s / (usual * scales.free) ** 2
    weights *= max(1, np.sqrt(scales.free / 40))
    wants = usual * np.ones(coming.shape) / shares.sum(axis=1, keepdims=True)
    return nearness.astype(np.float32, order="C"), horizon_s, np.sqrt(weights) * scales.free**0.5, wants


@lru_cache(maxsize=4)
def plain_model(scenario: Scenario) -> PlainModel:
    area = AreaTables(scenario)
    scales = scales_of(scenario)
    fine, coarse = points_of(scenario)
    near_s = scales.response_s
    wide_s = near_s * (scales.free / 5) ** 0.25
    near = _tables(scenario, fine, near_s, near_s, 1.0)
    wide = _tables(scenario, coarse, wide_s, 3 * wide_s, np.sqrt(scales.free / 100))
    layers = Layer(0, near_s, near[0]), Layer(len(fine.nodes), 3 * wide_s, wide[0])
    return PlainModel(
        layout_of(scenario, layers, crowding=0.5),
        np.column_stack([near[1], wide[1]]),
        np.hstack([near[2], wide[2]]).astype(np.float32, order="C"),
        np.hstack([near[3], wide[3]]).astype(np.float32, order="C"),
        1 / near_s,
        area.full_range_s,
        float(scenario.demand.overall(area.mean_trip_s(scenario.demand))),
        0.01 * near_s,
    )


@compiled
def descend_all(box: Boxed, tables: StationTables, routes: Routes, seen: Observation) -> NDArray[np.int64]:
    """``box`` holds a `PlainModel` and a `Steering`."""
    model, (multipliers, thrift, reaches) = box.contents
    n_vehicles = seen.vehicle_node.shape[1]
    actions = np.empty((len(seen.vehicle_node), n_vehicles), np.int64)
    outlook: Outlook = empty_outlook(model.layout, n_vehicles, len(tables.stations))
    for b in range(len(actions)):
        row = int((seen.weekday[b, 0] * 86_400 + np.float64(seen.time_s[b, 0])) / SLOT_S) % len(model.roots)
        for k in range(len(outlook.horizons_s)):
            outlook.horizons_s[k] = model.horizons_s[row, k]
        for x in range(len(outlook.roots)):
            outlook.roots[x] = multipliers[b, x, 1] * model.roots[row, x]
            outlook.wants[x] = model.wants[row, x]
            outlook.emphasis[x] = multipliers[b, x, 0]
        for i in range(n_vehicles):
            range_s = seen.vehicle_range_s[b, i]
            spent = max(0.0, 1 - range_s / model.full_range_s) if model.full_range_s < np.inf else 0.0
            spare_s = range_s - tables.places[seen.vehicle_free_node[b, i]].longest_job_s
            outlook.prices[i] = thrift[b] * model.per_second + model.per_second_if_empty * spent**2
            outlook.able[i] = min(max(spare_s / model.spare_s, 0.0), 1.0) * seen.vehicle_in_service[b, i]
            outlook.ready_in_s[i] = seen.vehicle_free_in_s[b, i]
        pickups = pickup_costs(tables, routes, seen, b, model.taper, outlook.prices, model.patience_s)
        servers = choose_servers(pickups, seen.customer_wait_s[b], 0.0) if model.patience_s < np.inf else match(pickups)
        for slot in range(len(pickups)):
            for i in range(n_vehicles):
                pickups[slot, i] += (outlook.prices[i] - thrift[b] * model.per_second) * model.trip_s
        costs, cover, plan, targets = pose(model.layout, tables, seen, b, outlook, pickups, servers, reaches)
        descend(costs, room_at_stations(tables, seen, b), cover, plan)
        for i in range(n_vehicles):
            actions[b, i] = targets[plan[i]]
    return actions
