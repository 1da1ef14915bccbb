"""The arrays of one decision's coverage problem. docs/mathematics.md has the formulas."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, StationTables, clear_loads, held_station, nearest_with_room
from mmdp_gym.jit import allocating, inlined, outlined, vectorised
from mmdp_policies.algorithms.matching import UNMATCHED
from mmdp_policies.formulations.problem import Coverage

FAINT = 1e-4  # less cover counts as none: tinier numbers would slow the processor down
_NONE = -1
_TURNING = 7919  # a prime, so that parked vehicles take turns at being offered a move


class Layer(NamedTuple):
    """Demand points at one reach."""

    first: int  # its place among the points of all layers
    reach_s: float
    nearness: NDArray[np.float32]  # (nodes, points) exp(-t / reach)


class Layout(NamedTuple):
    """What is the same at every decision."""

    layers: tuple[Layer, Layer]
    n_points: int
    listed: int  # stations per vehicle
    crowding: float
    busy_s: float  # a vehicle that is free later than this keeps its station for now
    nearest_first: NDArray[np.int32]  # (stations, some) the stations nearest to each
    movers: int = 0  # in a dense fleet: how many of a station's parked vehicles may leave at one decision


class Outlook(NamedTuple):
    """What one decision expects. Its times are the network's own, and its costs are seconds of waiting."""

    horizons_s: NDArray[np.float64]  # of each layer
    # For each point:
    roots: NDArray[np.float32]  # the square root of its weight, with one free vehicle
    wants: NDArray[np.float32]  # for each free vehicle
    # For each vehicle:
    ready_in_s: NDArray[np.float64]
    able: NDArray[np.float64]  # how much it counts, from 0 to 1
    prices: NDArray[np.float64]  # of a second of its driving
    hunger: NDArray[np.float64]  # the price of a second in which it stands and does not charge
    # For each station:
    remoteness: NDArray[np.float64]  # what it costs in the long run to have a vehicle there
    queues_s: NDArray[np.float64]  # (stations, 2) the wait for a plug: of a newcomer, and of one that holds the station


@allocating
def empty_outlook(layout: Layout, n_vehicles: int, n_stations: int) -> Outlook:
    points = np.zeros((2, layout.n_points), np.float32)
    fleet = np.zeros((4, n_vehicles))
    return Outlook(
        np.zeros(len(layout.layers)),
        points[0],
        points[1],
        fleet[0],
        fleet[1],
        fleet[2],
        fleet[3],
        np.zeros(n_stations),
        np.zeros((n_stations, 2)),
    )


@inlined
def _shares(layer: Layer, horizon_s: float, free_in_s: float) -> tuple[float, float]:
    """The chance that a request comes after the vehicle is free, and what the vehicle is worth to an earlier one."""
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
def _add_pull(scores: NDArray[Any], drives_s: NDArray[Any], pulls: NDArray[Any], vehicle: tuple[Any, ...]) -> None:
    at_home, worth, per_horizon = vehicle
    for j in range(len(scores)):
        scores[j] += worth * _done(drives_s[j] * per_horizon) * (pulls[j] - at_home)


@vectorised
def _mix(out: NDArray[Any], roots: NDArray[Any], here: NDArray[Any], there: NDArray[Any], stays: Any, goes: Any) -> Any:
    """Fill in one pair's cover. Returns the weighted squared difference between the two places."""
    apart = np.float32(0)
    for x in range(len(roots)):
        out[x] = roots[x] * (stays * here[x] + goes * there[x])
        gap = roots[x] * (here[x] - there[x])
        apart += gap * gap
    return apart


@vectorised
def _pull(lack: NDArray[Any], roots: NDArray[Any], nearness: NDArray[Any]) -> Any:
    total = np.float32(0)
    for x in range(len(roots)):
        total += lack[x] * roots[x] * nearness[x]
    return total


class _Draft(NamedTuple):
    outlook: Outlook
    nodes: NDArray[np.int32]
    held: NDArray[np.int32]
    is_open: NDArray[np.int8]
    shares: NDArray[np.float64]  # (layers, N, 2)
    roots: NDArray[np.float32]
    costs: NDArray[np.float64]
    cover: Coverage


@outlined
def _list(layout: Layout, tables: StationTables, draft: _Draft, i: int, place: Any, station: Any) -> None:
    """Put a station on a vehicle's short list."""
    node = draft.nodes[i]
    reaches = draft.cover.reaches[i, place]
    drive_s = tables.to_station_s[node, station]
    outlook = draft.outlook
    cost = outlook.prices[i] * drive_s + outlook.remoteness[station]
    cost += outlook.hunger[i] * outlook.queues_s[station, int(station == draft.held[i])]
    for k, layer in enumerate(layout.layers):
        later = draft.shares[k, i, 0]
        earlier = draft.shares[k, i, 1]
        goes = later * _done(drive_s / outlook.horizons_s[k])
        own = slice(layer.first, layer.first + layer.nearness.shape[1])
        here = layer.nearness[node]
        there = layer.nearness[tables.stations[station]]
        stays = later + earlier - goes
        apart = _mix(reaches[own], draft.roots[own], here, there, np.float32(stays), np.float32(goes))
        cost += stays * goes * apart
    draft.costs[i, station] = cost
    draft.cover.slots[i, station] = place
    draft.cover.stations[i, place] = station


@outlined
def _present_stations(
    tables: StationTables, seen: Observation, b: int, load: NDArray[np.int32], stations: NDArray[Any]
) -> None:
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
def _list_promising(layout: Layout, tables: StationTables, draft: _Draft, i: int, work: tuple[Any, ...]) -> None:
    """Half of the list is the stations nearby, and half those where the present plan lacks most for the drive."""
    pulls, scores = work
    node = draft.nodes[i]
    slots = draft.cover.slots[i]
    place = 1
    for station in layout.nearest_first[tables.places[node].nearest_station]:
        if (
            slots[station] == _NONE
            and place < layout.listed
            and tables.capacity[station] > 0
            and draft.is_open[station]
        ):
            _list(layout, tables, draft, i, place, np.int64(station))
            place += 1
    drives_s = tables.to_station_s[node]
    home = tables.places[node].nearest_station
    outlook = draft.outlook
    price = np.float32(outlook.prices[i])
    hunger = outlook.hunger[i]
    for j in range(len(scores)):
        scores[j] = -price * drives_s[j] - np.float32(outlook.remoteness[j])
    for j in range(len(scores) if hunger else 0):
        scores[j] -= hunger * outlook.queues_s[j, 0]
    for k in range(len(layout.layers)):
        worth = np.float32(2 * draft.shares[k, i, 0])
        per_horizon = np.float32(1 / outlook.horizons_s[k])
        _add_pull(scores, drives_s, pulls[k], (pulls[k, home], worth, per_horizon))
    chosen = draft.cover.stations[i, place:]
    n_chosen = 0
    bar = -np.inf
    for j in range(len(scores) * (len(chosen) > 0)):
        if scores[j] > bar and slots[j] == _NONE and tables.capacity[j] > 0 and draft.is_open[j]:
            n_chosen = min(n_chosen + 1, len(chosen))
            at = n_chosen - 1
            while at > 0 and scores[chosen[at - 1]] < scores[j]:
                chosen[at] = chosen[at - 1]
                at = at - 1
            chosen[at] = j
            bar = scores[chosen[-1]] if n_chosen == len(chosen) else -np.inf
    for k in range(n_chosen):
        _list(layout, tables, draft, i, place + k, chosen[k])


@outlined
def _weigh(layout: Layout, draft: _Draft, plan: NDArray[Any]) -> None:
    """The points' weights and wants, which follow how much of the fleet is free."""
    outlook = draft.outlook
    for k, layer in enumerate(layout.layers):
        free = 0.0
        for i in range(len(plan)):
            later, earlier = _shares(layer, outlook.horizons_s[k], outlook.ready_in_s[i])
            draft.shares[k, i, 0] = outlook.able[i] * later
            draft.shares[k, i, 1] = outlook.able[i] * earlier
            free += (draft.shares[k, i, 0] + draft.shares[k, i, 1]) * (plan[i] < draft.cover.slots.shape[1])
        free = max(free, 0.5)
        crowded = free**layout.crowding
        for x in range(layer.first, layer.first + layer.nearness.shape[1]):
            draft.roots[x] = outlook.roots[x] / crowded
            draft.cover.wants[x] = draft.roots[x] * outlook.wants[x] * free


@inlined
def _stays(
    layout: Layout, tables: StationTables, seen: Observation, b: int, i: int, target: int, offered: NDArray[Any]
) -> bool:
    """In a dense fleet, a vehicle on its way to a station goes on, and only a few of those parked there may leave.

    Each station's count varies by chance. Answering every change would turn vehicles to and fro.
    """
    has_station = target == seen.vehicle_target[b, i] and target < len(offered) and not seen.vehicle_needs_target[b, i]
    if not has_station or seen.vehicle_occupied[b, i]:
        return False
    if seen.vehicle_free_node[b, i] != tables.stations[target]:
        return True
    offered[target] += 1
    return offered[target] > layout.movers


@allocating
def room_at_stations(tables: StationTables, seen: Observation, b: int) -> NDArray[np.int64]:
    """A vehicle that is out of service stays in the problem, at a station, but takes no place there."""
    room = np.empty(len(tables.capacity), np.int64)
    for j in range(len(room)):
        room[j] = tables.capacity[j]
    for i in range(seen.vehicle_target.shape[1]):
        if not seen.vehicle_in_service[b, i] and seen.vehicle_target[b, i] < len(room):
            room[seen.vehicle_target[b, i]] += 1
    return room


@allocating
def pose(
    layout: Layout,
    tables: StationTables,
    seen: Observation,
    b: int,
    outlook: Outlook,
    pickups: NDArray[Any],
    servers: NDArray[Any],
    reaches: NDArray[Any],
) -> Any:
    """The costs, the `Coverage`, a valid plan near the present one, and each column's number in the action.

    ``pickups`` is (customers, N) costs, and ``servers`` a matching of those who are to be served. ``reaches`` is room
    for the coverage.
    """
    n_vehicles = seen.vehicle_node.shape[1]
    n_stations = len(tables.stations)
    present = np.empty(n_vehicles, np.int64)
    _present_stations(tables, seen, b, np.empty(n_stations, np.int32), present)
    n_targets = n_stations
    for server in servers:
        n_targets += server != UNMATCHED
    costs = np.full((n_vehicles, n_targets), np.inf)
    targets = np.arange(n_targets)
    plan = present.copy()
    column = n_stations
    for slot in range(len(servers)):
        if servers[slot] != UNMATCHED:
            for i in range(n_vehicles):
                costs[i, column] = pickups[slot, i]
            targets[column] = n_stations + slot
            plan[servers[slot]] = column
            column = column + 1
    cover = Coverage(
        np.full((n_vehicles, n_stations), _NONE, np.int16),
        np.full((n_vehicles, layout.listed), _NONE),
        reaches,
        np.empty(layout.n_points, np.float32),
    )
    shares = np.empty((len(layout.layers), n_vehicles, 2))
    roots = np.empty(layout.n_points, np.float32)
    held = seen.vehicle_target[b]
    draft = _Draft(outlook, seen.vehicle_free_node[b], held, seen.station_open[b], shares, roots, costs, cover)
    _weigh(layout, draft, plan)
    lack = cover.wants.copy()
    pulls = np.empty((len(layout.layers), n_stations), np.float32)
    scores = np.empty(n_stations, np.float32)
    for i in range(n_vehicles):
        _list(layout, tables, draft, i, np.int64(0), present[i])
        for x in range(len(lack) * (plan[i] < n_stations)):
            lack[x] -= cover.reaches[i, 0, x]
    for k, layer in enumerate(layout.layers):
        own = slice(layer.first, layer.first + layer.nearness.shape[1])
        for j in range(n_stations):
            pulls[k, j] = _pull(lack[own], roots[own], layer.nearness[tables.stations[j]])
    offered = np.zeros(n_stations, np.int64)
    first = int(seen.time_s[b, 0]) * _TURNING if layout.movers else 0
    for k in range(n_vehicles):
        i = (first + k) % n_vehicles
        is_free = held_station(tables, seen, b, i) < 0 and seen.vehicle_free_in_s[b, i] <= layout.busy_s
        if is_free and not (layout.movers and _stays(layout, tables, seen, b, i, plan[i], offered)):
            _list_promising(layout, tables, draft, i, (pulls, scores))
    return costs, cover, plan, targets
