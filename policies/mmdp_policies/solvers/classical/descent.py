"""Local search on a coverage problem: moves of one vehicle, swaps of two, and a new matching of the customers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array
from mmdp_gym.jit import allocating, compiled, inlined, outlined, vectorised
from mmdp_policies.algorithms.matching import UNMATCHED, match
from mmdp_policies.formulations.problem import Coverage

_NONE = -1
_LEAST_GAIN = 1e-5  # of the terms that it is the difference of, which single precision rounds
_MOST_ROUNDS = 30
_SWAPPING_FLEET = 64  # pairs grow too many beyond this, and a large fleet has other vehicles to make up for a crossing


class _State(NamedTuple):
    costs: NDArray[np.float64]
    capacity: NDArray[np.int64]
    cover: Coverage
    plan: NDArray[np.int64]
    load: NDArray[np.int64]
    lack: NDArray[np.float32]  # at each point: what is wanted, less what the plan covers


@vectorised
def _added(lack: NDArray[np.float32], reach: NDArray[np.float32]) -> Any:
    """What the squared lack changes by when a vehicle adds ``reach``."""
    change = np.float32(0)
    for x in range(len(lack)):
        change += reach[x] * (reach[x] - np.float32(2) * lack[x])
    return change


@outlined
def _shift(state: _State, i: int, station: int, sign: int) -> None:
    """Put a vehicle at a station, or with -1 take it away."""
    lack = state.lack
    reach = state.cover.reaches[i, state.cover.slots[i, station]]
    for x in range(len(lack)):
        lack[x] -= np.float32(sign) * reach[x]
    state.load[station] += sign


@inlined
def _cost_at(state: _State, i: int, station: int) -> float:
    """Of putting a vehicle there that is nowhere now."""
    return state.costs[i, station] + _added(state.lack, state.cover.reaches[i, state.cover.slots[i, station]])


@outlined
def _best_station(state: _State, i: int, present: Any) -> tuple[int, float]:
    """For a vehicle that is nowhere now. ``present`` wins a tie."""
    best = present
    least = _cost_at(state, i, present) if present != _NONE else np.inf
    bar = least - _LEAST_GAIN * abs(least) if present != _NONE else np.inf
    for station in state.cover.stations[i]:
        if station not in (_NONE, present) and state.load[station] < state.capacity[station]:
            cost = _cost_at(state, i, station)
            if cost < bar:
                best = station
                least = cost
                bar = cost
    return best, least


@outlined
def _move_each(state: _State, parked: NDArray[np.float64]) -> int:
    """Give each vehicle its best station in turn. ``parked`` gets what each would cost there, a serving one too."""
    moves = 0
    for i in range(len(state.plan)):
        present = state.plan[i]
        if present >= len(state.load):
            parked[i] = _best_station(state, i, np.int64(_NONE))[1]
            continue
        _shift(state, i, present, -1)
        state.plan[i], parked[i] = _best_station(state, i, present)
        _shift(state, i, state.plan[i], 1)
        moves += state.plan[i] != present
    return moves


@outlined
def _swap_gain(state: _State, i: int, k: int) -> float:
    slots, _, reaches, _ = state.cover
    one = state.plan[i]
    other = state.plan[k]
    before = state.costs[i, one] + state.costs[k, other]
    after = state.costs[i, other] + state.costs[k, one]
    old_i = reaches[i, slots[i, one]]
    old_k = reaches[k, slots[k, other]]
    change = _exchanged(state.lack, reaches[i, slots[i, other]], reaches[k, slots[k, one]], old_i, old_k)
    return before - after - change - _LEAST_GAIN * (1 + abs(change) + abs(before))


@vectorised
def _exchanged(lack: Array, one: Array, other: Array, old_one: Array, old_other: Array) -> Any:
    change = np.float32(0)
    for x in range(len(lack)):
        step = one[x] + other[x] - old_one[x] - old_other[x]
        change += step * (step - np.float32(2) * lack[x])
    return change


@outlined
def _swap_pairs(state: _State) -> int:
    plan = state.plan
    slots = state.cover.slots
    swaps = 0
    for i in range(len(plan)):
        for k in range(i):
            one = plan[i]
            other = plan[k]
            if one == other or max(one, other) >= len(state.load) or min(slots[i, other], slots[k, one]) < 0:
                continue
            if _swap_gain(state, i, k) > 0:
                for vehicle, old, new in ((i, one, other), (k, other, one)):
                    _shift(state, vehicle, old, -1)
                    _shift(state, vehicle, new, 1)
                plan[i] = other
                plan[k] = one
                swaps = swaps + 1
    return swaps


@outlined
def _energy(state: _State) -> float:
    energy = 0.0
    for i in range(len(state.plan)):
        energy += state.costs[i, state.plan[i]]
    for lack in state.lack:
        energy += np.float64(lack) ** 2
    return energy


@outlined
def _take(state: _State, proposal: NDArray[np.int64]) -> bool:
    """Go over to ``proposal``, in which `_NONE` is the vehicle's best station. False if one finds no room."""
    n_stations = len(state.load)
    placed = True
    for i in range(len(proposal)):
        if state.plan[i] != proposal[i] and 0 <= state.plan[i] < n_stations:
            _shift(state, i, state.plan[i], -1)
    for i in range(len(proposal)):
        if state.plan[i] != proposal[i] and 0 <= proposal[i] < n_stations:
            _shift(state, i, proposal[i], 1)
        state.plan[i] = proposal[i]
    for i in range(len(proposal)):
        if proposal[i] == _NONE:
            state.plan[i] = _best_station(state, i, np.int64(_NONE))[0]
            placed &= state.plan[i] != _NONE
            if state.plan[i] != _NONE:
                _shift(state, i, state.plan[i], 1)
    return placed


@allocating
def _rematch(state: _State, parked: NDArray[np.float64]) -> bool:
    """Match the customers anew, each vehicle paying for the cover that it gives up. It is kept if H falls."""
    n_stations = len(state.load)
    before = state.plan.copy()
    energy = _energy(state)
    costs = np.empty((state.costs.shape[1] - n_stations, len(before)))
    proposal = before.copy()
    for i in range(len(before)):
        proposal[i] = before[i] if before[i] < n_stations else _NONE
        for c in range(len(costs)):
            costs[c, i] = state.costs[i, n_stations + c] - min(parked[i], 1e9)
    changed = False
    vehicles = match(costs)
    for c in range(len(vehicles)):
        if vehicles[c] == UNMATCHED:
            return False
        proposal[vehicles[c]] = n_stations + c
        changed = changed or before[vehicles[c]] != n_stations + c
    if changed and _take(state, proposal) and _energy(state) < energy * (1 - 1e-7):
        return True
    _take(state, before)
    return False


@compiled
def descend(costs: NDArray[np.float64], capacity: NDArray[np.int64], cover: Coverage, plan: NDArray[np.int64]) -> int:
    """Improve a valid plan in place until no move helps. Returns the number of rounds."""
    state = _State(costs, capacity, cover, plan, np.zeros(len(capacity), np.int64), cover.wants.copy())
    for i in range(len(plan)):
        if plan[i] < len(capacity):
            _shift(state, i, plan[i], 1)
    parked = np.empty(len(plan))
    rounds = 0
    rematched = True
    while rounds < _MOST_ROUNDS:
        rounds = rounds + 1
        changes = _move_each(state, parked)
        settled = changes * _SWAPPING_FLEET < len(plan) if len(plan) > _SWAPPING_FLEET else changes == 0
        if rematched or (settled and len(plan) <= _SWAPPING_FLEET):
            rematched = _rematch(state, parked)
        if settled and not rematched and (len(plan) > _SWAPPING_FLEET or not _swap_pairs(state)):
            break
    return rounds
