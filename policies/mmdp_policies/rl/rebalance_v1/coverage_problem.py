"""This module poses and solves the coverage problem of ``MMDP-Rebalance-v1`` at one decision. It must not change.

The customers are matched first. Each vehicle then gets a short list of stations, and local search picks from the lists.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import (
    AreaTables,
    Observation,
    Routes,
    StationTables,
    clear_loads,
    drive_to_station,
    held_station,
    longest_job_s,
    nearest_station,
    nearest_with_room,
)
from mmdp_gym.jit import Box, allocating, boxed, compiled, inlined, outlined, vectorised
from mmdp_policies.algorithms.matching import UNMATCHED, match
from mmdp_policies.dispatchers.pickups import choose_servers, pickup_costs
from mmdp_policies.formulations.problem import Coverage
from mmdp_policies.rl.rebalance_v1.coverage_model import FAINT, SLOT_S, CoverageModel
from mmdp_policies.solvers.classical.descent import descend

Floats = NDArray[np.float32]
_UNLISTED = -1


class Steering(NamedTuple):
    """An agent sets the (batch, points, 2) factors on the wants and the roots, and the (batch,) factor on driving."""

    multipliers: Floats
    thrift: NDArray[np.float64]


def unsteered(n_rows: int, n_points: int) -> Steering:
    return Steering(np.ones((n_rows, n_points, 2), np.float32), np.ones(n_rows))


class _Draft(NamedTuple):
    """These arrays are filled in while one decision is posed.

    ``prices`` has the price of a second of each vehicle's driving. ``shares`` has, for each (layer, vehicle), the
    chance that a request comes after the vehicle is free, and what the vehicle is worth to an earlier request.
    """

    horizons_s: NDArray[np.float64]
    nodes: NDArray[np.int32]
    prices: NDArray[np.float64]
    shares: NDArray[np.float64]
    roots: Floats
    costs: NDArray[np.float64]
    cover: Coverage


@inlined
def _share_done(horizons: np.float32) -> np.float32:
    """Approximate (1 - exp(-u)) / u, the mean share of a drive of u horizons that is done when a request comes."""
    two = np.float32(2)
    return (two + horizons) / (two + horizons * (two + horizons))


@vectorised
def _add_gains(
    scores: Floats, tables: StationTables, node: int, lacks: Floats, worth: np.float32, per_s: np.float32
) -> None:
    at_home = lacks[nearest_station(tables, node)]
    for j in range(len(scores)):
        scores[j] += worth * _share_done(drive_to_station(tables, node, j) * per_s) * (lacks[j] - at_home)


@vectorised
def _mix(out: Floats, roots: Floats, here: Floats, there: Floats, stays: np.float32, goes: np.float32) -> np.float32:
    """Fill in the cover of a vehicle on its way between two places. Return their weighted squared difference."""
    apart = np.float32(0)
    for x in range(len(roots)):
        out[x] = roots[x] * (stays * here[x] + goes * there[x])
        gap = roots[x] * (here[x] - there[x])
        apart += gap * gap
    return apart


@vectorised
def _lack_around(lack: Floats, roots: Floats, nearness: Floats) -> np.float32:
    total = np.float32(0)
    for x in range(len(roots)):
        total += lack[x] * roots[x] * nearness[x]
    return total


@outlined
def _list_station(model: CoverageModel, tables: StationTables, draft: _Draft, i: int, place: int, station: int) -> None:
    """Put a station on a vehicle's short list, with its cost and its cover."""
    drive_s = drive_to_station(tables, draft.nodes[i], station)
    cost = draft.prices[i] * drive_s
    for k, layer in enumerate(model.layers):
        goes = draft.shares[k, i, 0] * _share_done(drive_s / draft.horizons_s[k])
        stays = draft.shares[k, i, 0] + draft.shares[k, i, 1] - goes
        own = slice(layer.first, layer.first + layer.nearness.shape[1])
        here, there = layer.nearness[draft.nodes[i]], layer.nearness[tables.stations[station]]
        out = draft.cover.reaches[i, place][own]
        cost += stays * goes * _mix(out, draft.roots[own], here, there, np.float32(stays), np.float32(goes))
    draft.costs[i, station] = cost
    draft.cover.slots[i, station] = place
    draft.cover.stations[i, place] = station


@outlined
def _list_promising(
    model: CoverageModel,
    tables: StationTables,
    draft: _Draft,
    i: int,
    is_usable: NDArray[np.bool_],
    lacks: Floats,
    scores: Floats,
) -> None:
    """List the stations nearby, and then those around which the present plan lacks most for the drive."""
    slots = draft.cover.slots[i]
    place = 1
    for station in model.nearest_first[nearest_station(tables, draft.nodes[i])]:
        if slots[station] == _UNLISTED and place < model.n_listed and is_usable[station]:
            _list_station(model, tables, draft, i, place, int(station))
            place += 1
    if place == model.n_listed:
        return
    for j in range(len(scores)):
        scores[j] = -np.float32(draft.prices[i]) * drive_to_station(tables, draft.nodes[i], j)
    for k in range(len(model.layers)):
        worth = np.float32(2 * draft.shares[k, i, 0])
        _add_gains(scores, tables, draft.nodes[i], lacks[k], worth, np.float32(1 / draft.horizons_s[k]))
    best = draft.cover.stations[i, place:]  # It is kept sorted by insertion.
    n_best = 0
    to_beat = -np.inf
    for j in range(len(scores)):
        if scores[j] > to_beat and slots[j] == _UNLISTED and is_usable[j]:
            n_best = min(n_best + 1, len(best))
            at = n_best - 1
            while at > 0 and scores[best[at - 1]] < scores[j]:
                best[at] = best[at - 1]
                at = at - 1
            best[at] = j
            to_beat = scores[best[-1]] if n_best == len(best) else -np.inf
    for k in range(n_best):
        _list_station(model, tables, draft, i, place + k, best[k])


@outlined
def _weigh_points(
    model: CoverageModel,
    tables: StationTables,
    seen: Observation,
    b: int,
    slot: int,
    multipliers: Floats,
    draft: _Draft,
    plan: NDArray[np.int64],
) -> None:
    """Fill in the vehicles' shares, and the points' roots and wants, which follow how much of the fleet is free."""
    for k, layer in enumerate(model.layers):
        horizon_s = draft.horizons_s[k]
        ratio = layer.reach_s / horizon_s
        if abs(ratio - 1) < 5e-4:  # The formula below divides by 1 - ratio.
            ratio += 1e-3
        free = 0.0
        for i in range(len(plan)):
            spare_s = seen.vehicle_range_s[b, i] - longest_job_s(tables, draft.nodes[i])
            able = min(max(spare_s / model.spare_s, 0.0), 1.0) * seen.vehicle_in_service[b, i]
            horizons = np.float64(seen.vehicle_free_in_s[b, i]) / horizon_s
            later = np.exp(-horizons)
            earlier = (later - np.exp(-horizons / ratio)) * ratio / (1 - ratio)
            draft.shares[k, i, 0] = able * later if later > FAINT else 0.0
            draft.shares[k, i, 1] = able * earlier if earlier > FAINT else 0.0
            if plan[i] < len(tables.stations):
                free += draft.shares[k, i, 0] + draft.shares[k, i, 1]
        free = max(free, 0.5)
        for x in range(layer.first, layer.first + layer.nearness.shape[1]):
            draft.roots[x] = multipliers[x, 1] * model.roots[slot, x] / np.sqrt(free)
            draft.cover.wants[x] = multipliers[x, 0] * draft.roots[x] * model.wants[slot, x] * free


@allocating
def _list_all(
    model: CoverageModel, tables: StationTables, seen: Observation, b: int, draft: _Draft, plan: NDArray[np.int64]
) -> None:
    """Make every vehicle's short list. It starts with the vehicle's station, or else the nearest that has room."""
    n_stations = len(tables.stations)
    load = np.empty(n_stations, np.int32)
    clear_loads(tables, seen, b, load)
    for i in range(len(plan)):
        if seen.vehicle_target[b, i] < n_stations:
            load[seen.vehicle_target[b, i]] += seen.vehicle_in_service[b, i]
    lack = draft.cover.wants.copy()
    for i in range(len(plan)):
        station = int(seen.vehicle_target[b, i])
        if station >= n_stations:
            station = nearest_with_room(tables, load, draft.nodes[i])
            load[station] += 1
        _list_station(model, tables, draft, i, 0, station)
        if plan[i] < n_stations:
            plan[i] = station
            for x in range(len(lack)):
                lack[x] -= draft.cover.reaches[i, 0, x]
    lacks = np.empty((len(model.layers), n_stations), np.float32)
    is_usable = np.empty(n_stations, np.bool_)
    for j in range(n_stations):
        is_usable[j] = tables.capacity[j] > 0 and seen.station_open[b, j]
        for k, layer in enumerate(model.layers):
            own = slice(layer.first, layer.first + layer.nearness.shape[1])
            lacks[k, j] = _lack_around(lack[own], draft.roots[own], layer.nearness[tables.stations[j]])
    scores = np.empty(n_stations, np.float32)
    for i in range(len(plan)):
        if held_station(tables, seen, b, i) < 0 and seen.vehicle_free_in_s[b, i] <= model.busy_s:
            _list_promising(model, tables, draft, i, is_usable, lacks, scores)


@allocating
def _match_customers(
    model: CoverageModel,
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    b: int,
    thrift: float,
    prices: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.int64]]:
    """Fill in the prices of driving. Return the costs, a plan that serves the customers, and the columns' targets."""
    n_stations = len(tables.stations)
    for i in range(len(prices)):
        spent = max(0.0, 1 - seen.vehicle_range_s[b, i] / model.full_range_s) if model.full_range_s < np.inf else 0.0
        prices[i] = thrift * model.per_second + model.per_second_if_empty * spent**2
    pickups = pickup_costs(tables, routes, seen, b, model.taper, prices, model.patience_s)
    servers = choose_servers(pickups, seen.customer_wait_s[b], 0.0) if model.patience_s < np.inf else match(pickups)
    column = n_stations
    for server in servers:
        if server != UNMATCHED:
            column += 1
    costs = np.full((len(prices), column), np.inf)
    targets = np.arange(column)
    plan = np.zeros(len(prices), np.int64)
    column = n_stations
    for slot in range(len(servers)):
        if servers[slot] != UNMATCHED:
            for i in range(len(prices)):
                costs[i, column] = pickups[slot, i] + (prices[i] - thrift * model.per_second) * model.trip_s
            targets[column] = n_stations + slot
            plan[servers[slot]] = column
            column += 1
    return costs, plan, targets


@compiled
def assign_all(
    box: Box[tuple[CoverageModel, Floats]], tables: StationTables, routes: Routes, seen: Observation, steering: Steering
) -> NDArray[np.int64]:
    """Return the (batch, N) targets. The first three arguments are `SteerableCoverage.for_kernels`."""
    model, reaches = box.contents
    n_vehicles, n_listed, n_points = reaches.shape
    n_stations = len(tables.stations)
    actions = np.empty(seen.vehicle_node.shape, np.int64)
    for b in range(len(actions)):
        slot = int((seen.weekday[b, 0] * 86_400 + np.float64(seen.time_s[b, 0])) / SLOT_S) % len(model.roots)
        prices = np.empty(n_vehicles)
        costs, plan, targets = _match_customers(model, tables, routes, seen, b, steering.thrift[b], prices)
        slots = np.full((n_vehicles, n_stations), _UNLISTED, np.int16)
        cover = Coverage(slots, np.full((n_vehicles, n_listed), _UNLISTED), reaches, np.empty(n_points, np.float32))
        shares = np.empty((len(model.layers), n_vehicles, 2))
        roots = np.empty(n_points, np.float32)
        draft = _Draft(model.horizons_s[slot], seen.vehicle_free_node[b], prices, shares, roots, costs, cover)
        _weigh_points(model, tables, seen, b, slot, steering.multipliers[b], draft, plan)
        _list_all(model, tables, seen, b, draft, plan)
        room = np.empty(n_stations, np.int64)
        for j in range(n_stations):
            room[j] = tables.capacity[j]
        for i in range(n_vehicles):  # A vehicle that is out of service keeps its station, but takes no place there.
            if not seen.vehicle_in_service[b, i] and seen.vehicle_target[b, i] < n_stations:
                room[seen.vehicle_target[b, i]] += 1
        descend(costs, room, cover, plan, True)
        for i in range(n_vehicles):
            actions[b, i] = targets[plan[i]]
    return actions


class SteerableCoverage:
    """This dispatcher assigns the vehicles of one scenario under an agent's `Steering`."""

    def __init__(self, scenario: Scenario, model: CoverageModel) -> None:
        self.n_points = model.roots.shape[1]
        self._area = AreaTables(scenario)
        # The coverage of a large fleet is too big to allocate at each decision.
        self._box = boxed((model, np.zeros((scenario.n_vehicles, model.n_listed, self.n_points), np.float32)))

    @property
    def for_kernels(self) -> tuple[Box[tuple[CoverageModel, Floats]], StationTables, Routes]:
        """These are the first arguments of `assign_all`."""
        return self._box, *self._area.for_kernels

    def assign(self, seen: Observation, steering: Steering) -> NDArray[np.int64]:
        return assign_all(*self.for_kernels, seen, steering)
