"""The arrays of one decision's coverage problem. docs/mathematics.md has the formulas."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, Routes, StationTables, clear_loads, held_station, nearest_with_room
from mmdp_gym.jit import compiled, inlined, outlined, vectorised
from mmdp_policies.algorithms.matching import UNMATCHED, match
from mmdp_policies.dispatchers.pickups import pickup_costs
from mmdp_policies.formulations.problem import Coverage

FAINT = 1e-4  # less cover counts as none: tinier numbers would slow the processor down
_NONE = -1
SLOT_S = 900


class Layer(NamedTuple):
    """Demand points at one reach. Tables have a row for each quarter of an hour of the week."""

    first: int  # its place among the points of all layers
    reach_s: float
    horizon_s: NDArray[np.float64]
    nearness: NDArray[np.float32]  # (nodes, points) exp(-t / reach)
    roots: NDArray[np.float32]  # (rows, points) the square root of each point's weight, with one free vehicle
    wants: NDArray[np.float32]  # (rows, points) for each free vehicle
    crowding: float
    split: float


class Model(NamedTuple):
    layers: tuple[Layer, Layer]
    n_points: int
    listed: int  # stations a vehicle
    taper: float
    absence: float  # what a second on the way to a customer costs later customers
    per_second: float  # the price of driving
    per_second_if_empty: float  # what is added to it as the battery empties
    full_range_s: float
    trip_s: float
    busy_s: float  # a vehicle that is free later than this keeps its station for now
    spare_s: float  # the range beyond a job's with which a vehicle counts in full
    nearest_first: NDArray[np.int32]  # (stations, some) the stations nearest to each


@inlined
def _shares(layer: Layer, row: int, free_in_s: float) -> tuple[float, float]:
    """The chance that a request comes after the vehicle is free, and what the vehicle is worth to an earlier one."""
    horizon_s = layer.horizon_s[row]
    if free_in_s == 0:
        return 1.0, 0.0
    later = np.exp(-free_in_s / horizon_s)
    ratio = layer.reach_s / horizon_s
    ratio += 1e-3 * (abs(ratio - 1) < 5e-4)
    earlier = (later - np.exp(-free_in_s / horizon_s / ratio)) * ratio / (1 - ratio)
    return later * (later > FAINT), earlier * (earlier > FAINT)


@inlined
def _done(u: Any) -> Any:
    """The mean share that is done of a drive of ``u`` horizons when a request comes: close to (1 - exp(-u)) / u."""
    two = np.float32(2)
    return (two + u) / (two + u * (two + u))


@vectorised
def _add_pull(scores: Any, drives_s: Any, pulls: Any, vehicle: Any) -> None:
    at_home, worth, per_horizon = vehicle
    for j in range(len(scores)):
        scores[j] += worth * _done(drives_s[j] * per_horizon) * (pulls[j] - at_home)


@vectorised
def _mix(out: Any, roots: Any, here: Any, there: Any, stays: Any, goes: Any) -> Any:
    """Fill in one pair's cover. Returns the weighted squared difference between the two places."""
    apart = np.float32(0)
    for x in range(len(roots)):
        out[x] = roots[x] * (stays * here[x] + goes * there[x])
        gap = roots[x] * (here[x] - there[x])
        apart += gap * gap
    return apart


@vectorised
def _pull(lack: Any, roots: Any, nearness: Any) -> Any:
    total = np.float32(0)
    for x in range(len(roots)):
        total += lack[x] * roots[x] * nearness[x]
    return total


class _Draft(NamedTuple):
    row: int
    nodes: NDArray[np.int32]
    shares: NDArray[np.float64]  # (layers, N, 2)
    roots: NDArray[np.float32]
    costs: NDArray[np.float64]
    cover: Coverage
    prices: NDArray[np.float64]  # of a second of each vehicle's driving


@outlined
def _list(model: Model, tables: StationTables, draft: _Draft, i: int, place: Any, station: Any) -> None:
    """Put a station on a vehicle's short list."""
    node = draft.nodes[i]
    reaches = draft.cover.reaches[i, place]
    drive_s = tables.to_station_s[node, station]
    cost = draft.prices[i] * drive_s
    for k, layer in enumerate(model.layers):
        later = draft.shares[k, i, 0]
        earlier = draft.shares[k, i, 1]
        goes = later * _done(drive_s / layer.horizon_s[draft.row])
        own = slice(layer.first, layer.first + layer.roots.shape[1])
        here = layer.nearness[node]
        there = layer.nearness[tables.stations[station]]
        stays = later + earlier - goes
        apart = _mix(reaches[own], draft.roots[own], here, there, np.float32(stays), np.float32(goes))
        cost += layer.split * stays * goes * apart
    draft.costs[i, station] = cost
    draft.cover.slots[i, station] = place
    draft.cover.stations[i, place] = station


@outlined
def _present_stations(tables: StationTables, seen: Observation, b: int, load: NDArray[np.int32], stations: Any) -> None:
    """A station for every vehicle, within capacity: its own, or else the nearest."""
    clear_loads(tables, seen, b, load)
    for i in range(len(stations)):
        stations[i] = seen.vehicle_target[b, i]
        if stations[i] < len(load):
            load[stations[i]] += seen.vehicle_in_service[b, i]
    for i in range(len(stations)):
        if stations[i] >= len(load):
            stations[i] = nearest_with_room(tables, load, seen.vehicle_free_node[b, i])
            load[stations[i]] += 1


@outlined
def _list_promising(model: Model, tables: StationTables, draft: _Draft, i: int, work: Any) -> None:
    """Half of the list is the stations nearby, and half those where the present plan lacks most for the drive."""
    pulls, scores = work
    node = draft.nodes[i]
    slots = draft.cover.slots[i]
    place = 1
    for station in model.nearest_first[tables.places[node].nearest_station]:
        if slots[station] == _NONE and place < model.listed and tables.capacity[station] > 0:
            _list(model, tables, draft, i, place, np.int64(station))
            place += 1
    drives_s = tables.to_station_s[node]
    home = tables.places[node].nearest_station
    for j in range(len(scores)):
        scores[j] = -np.float32(draft.prices[i]) * drives_s[j]
    for k, layer in enumerate(model.layers):
        worth = np.float32(2 * draft.shares[k, i, 0])
        per_horizon = np.float32(1 / layer.horizon_s[draft.row])
        _add_pull(scores, drives_s, pulls[k], (pulls[k, home], worth, per_horizon))
    chosen = draft.cover.stations[i, place:]
    n_chosen = 0
    bar = -np.inf
    for j in range(len(scores) * (len(chosen) > 0)):
        if scores[j] > bar and slots[j] == _NONE and tables.capacity[j] > 0:
            n_chosen = min(n_chosen + 1, len(chosen))
            at = n_chosen - 1
            while at > 0 and scores[chosen[at - 1]] < scores[j]:
                chosen[at] = chosen[at - 1]
                at = at - 1
            chosen[at] = j
            bar = scores[chosen[-1]] if n_chosen == len(chosen) else -np.inf
    for k in range(n_chosen):
        _list(model, tables, draft, i, place + k, chosen[k])


@outlined
def _weigh(model: Model, tables: StationTables, draft: _Draft, fleet: Any, plan: Any, multiplier: Any) -> None:
    """The points' weights and wants, which follow how much of the fleet is free."""
    free_in_s, range_s = fleet
    for k, layer in enumerate(model.layers):
        free = 0.0
        for i in range(len(plan)):
            # A vehicle covers nothing while it lacks the charge for a job.
            spare_s = range_s[i] - tables.places[draft.nodes[i]].longest_job_s
            able = min(max(spare_s / model.spare_s, 0.0), 1.0)
            later, earlier = _shares(layer, draft.row, np.float64(free_in_s[i]))
            draft.shares[k, i, 0] = able * later
            draft.shares[k, i, 1] = able * earlier
            free += (draft.shares[k, i, 0] + draft.shares[k, i, 1]) * (plan[i] < draft.cover.slots.shape[1])
        free = max(free, 0.5)
        for x in range(layer.roots.shape[1]):
            point = layer.first + x
            draft.roots[point] = multiplier[point, 1] * layer.roots[draft.row, x] / free**layer.crowding
            draft.cover.wants[point] = multiplier[point, 0] * draft.roots[point] * layer.wants[draft.row, x] * free


@compiled
def pose(
    model: Model, tables: StationTables, routes: Routes, seen: Observation, b: Any, reaches: Any, multiplier: Any
) -> Any:
    """The costs, the `Coverage`, a valid plan near the present one, and each column's number in the action.

    ``reaches`` is room for the coverage. ``multiplier`` is (points, 2): factors on the wants and on the weights' roots.
    """
    n_vehicles = seen.vehicle_node.shape[1]
    n_stations = len(tables.stations)
    prices = np.empty(n_vehicles)
    for i in range(n_vehicles):
        spent = max(0.0, 1 - seen.vehicle_range_s[b, i] / model.full_range_s) if model.per_second_if_empty else 0.0
        prices[i] = model.per_second + model.per_second_if_empty * spent**2
    pickups = pickup_costs(tables, routes, seen, b, model.taper, prices + model.absence)
    servers = match(pickups)
    present = np.empty(n_vehicles, np.int64)
    _present_stations(tables, seen, b, np.zeros(n_stations, np.int32), present)
    n_targets = n_stations
    for server in servers:
        n_targets += server != UNMATCHED
    costs = np.full((n_vehicles, n_targets), np.inf)
    targets = np.arange(n_targets)
    plan = present.copy()
    column = n_stations
    for slot in range(len(servers)):
        if servers[slot] != UNMATCHED:  # a customer whom no battery reaches waits on
            for i in range(n_vehicles):
                costs[i, column] = pickups[slot, i] + (prices[i] - model.per_second) * model.trip_s
            targets[column] = n_stations + slot
            plan[servers[slot]] = column
            column = column + 1
    cover = Coverage(
        np.full((n_vehicles, n_stations), _NONE, np.int16),
        np.full((n_vehicles, model.listed), _NONE),
        reaches,
        np.empty(model.n_points, np.float32),
    )
    row = int((seen.weekday[b, 0] * 86_400 + np.float64(seen.time_s[b, 0])) / SLOT_S) % len(model.layers[0].horizon_s)
    shares = np.empty((len(model.layers), n_vehicles, 2))
    roots = np.empty(model.n_points, np.float32)
    draft = _Draft(row, seen.vehicle_free_node[b], shares, roots, costs, cover, prices)
    _weigh(model, tables, draft, (seen.vehicle_free_in_s[b], seen.vehicle_range_s[b]), plan, multiplier)
    lack = cover.wants.copy()
    pulls = np.empty((len(model.layers), n_stations), np.float32)
    scores = np.empty(n_stations, np.float32)
    for i in range(n_vehicles):
        _list(model, tables, draft, i, np.int64(0), present[i])
        for x in range(len(lack) * (plan[i] < n_stations)):
            lack[x] -= cover.reaches[i, 0, x]
    for k, layer in enumerate(model.layers):
        own = slice(layer.first, layer.first + layer.roots.shape[1])
        for j in range(n_stations):
            pulls[k, j] = _pull(lack[own], roots[own], layer.nearness[tables.stations[j]])
    for i in range(n_vehicles):
        if held_station(tables, seen, b, i) < 0 and seen.vehicle_free_in_s[b, i] <= model.busy_s:
            _list_promising(model, tables, draft, i, (pulls, scores))
    return costs, cover, plan, targets
