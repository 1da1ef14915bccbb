"""Improve a plan of a coverage problem by local search: move one vehicle, swap two, or match the customers anew.

The id ``MMDP-Rebalance-v1`` depends on the results, ties included, so they must not change.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import allocating, compiled, inlined, outlined, vectorised
from mmdp_policies.algorithms.matching import UNMATCHED, match
from mmdp_policies.formulations.problem import Coverage

# With more (vehicle, customer) pairs than this, matching anew would take most of a decision's time.
MOST_REMATCHED_PAIRS = 250_000
_NONE = -1
_MIN_GAIN = 1e-5  # relative to the terms that a gain is the difference of, which single precision rounds
_MAX_ROUNDS = 30
_SMALL_FLEET = 64  # a larger fleet tries no swaps: it has too many pairs, and other vehicles to make up for them


class _State(NamedTuple):
    """The search keeps the problem and its present plan here.

    Attributes
    ----------
    load
        (n_s,) the number of vehicles at each station.
    shortfall
        (points,) the cover that is wanted, minus what the plan gives.
    """

    costs: NDArray[np.float64]
    capacity: NDArray[np.int64]
    cover: Coverage
    plan: NDArray[np.int64]
    load: NDArray[np.int64]
    shortfall: NDArray[np.float32]


@vectorised
def _add_change(shortfall: NDArray[np.float32], reach: NDArray[np.float32]) -> np.float32:
    """Return the change in the squared shortfall if a vehicle adds the cover ``reach``."""
    change = np.float32(0)
    for x in range(len(shortfall)):
        change += reach[x] * (reach[x] - np.float32(2) * shortfall[x])
    return change


@outlined
def _add_cover(state: _State, i: int, station: int, sign: int) -> None:
    """Add a vehicle's cover and load at a station, or with the sign -1 take them away."""
    shortfall = state.shortfall
    reach = state.cover.reaches[i, state.cover.slots[i, station]]
    for x in range(len(shortfall)):
        shortfall[x] -= np.float32(sign) * reach[x]
    state.load[station] += sign


@inlined
def _cost_at(state: _State, i: int, station: int | np.int64) -> float:
    """Return what vehicle ``i`` adds to the energy at a station, if it covers nothing at present."""
    return state.costs[i, station] + _add_change(state.shortfall, state.cover.reaches[i, state.cover.slots[i, station]])


@outlined
def _best_station(state: _State, i: int, present: int | np.int64) -> tuple[int | np.int64, float]:
    """Return the cheapest station with room for a vehicle that covers nothing at present, and its cost.

    The station ``present`` wins a near tie. The result is `_NONE` if no station has room.
    """
    best = present
    least = _cost_at(state, i, present) if present != _NONE else np.inf
    threshold = least - _MIN_GAIN * abs(least) if present != _NONE else np.inf
    for station in state.cover.stations[i]:
        if station not in (_NONE, present) and state.load[station] < state.capacity[station]:
            cost = _cost_at(state, i, station)
            if cost < threshold:
                best = station
                least = cost
                threshold = cost
    return best, least


@outlined
def _move_each(state: _State, parking_costs: NDArray[np.float64]) -> int:
    """Give each parked vehicle its best station in turn, and return the number of moves.

    ``parking_costs`` receives what each vehicle would cost at its best station, even a vehicle that serves a customer.
    """
    moves = 0
    for i in range(len(state.plan)):
        present = state.plan[i]
        if present >= len(state.load):
            parking_costs[i] = _best_station(state, i, np.int64(_NONE))[1]
            continue
        _add_cover(state, i, present, -1)
        state.plan[i], parking_costs[i] = _best_station(state, i, present)
        _add_cover(state, i, state.plan[i], 1)
        moves += state.plan[i] != present
    return moves


@outlined
def _swap_gain(state: _State, i: int, k: int) -> float:
    """Return by how much the energy falls if two parked vehicles swap stations, less a margin for rounding."""
    slots, _, reaches, _ = state.cover
    one = state.plan[i]
    other = state.plan[k]
    before = state.costs[i, one] + state.costs[k, other]
    after = state.costs[i, other] + state.costs[k, one]
    old_i = reaches[i, slots[i, one]]
    old_k = reaches[k, slots[k, other]]
    change = _swap_change(state.shortfall, reaches[i, slots[i, other]], reaches[k, slots[k, one]], old_i, old_k)
    return before - after - change - _MIN_GAIN * (1 + abs(change) + abs(before))


@vectorised
def _swap_change(
    shortfall: NDArray[np.float32],
    new_i: NDArray[np.float32],
    new_k: NDArray[np.float32],
    old_i: NDArray[np.float32],
    old_k: NDArray[np.float32],
) -> np.float32:
    """Return the change in the squared shortfall if two vehicles replace their old cover with the new."""
    change = np.float32(0)
    for x in range(len(shortfall)):
        step = new_i[x] + new_k[x] - old_i[x] - old_k[x]
        change += step * (step - np.float32(2) * shortfall[x])
    return change


@outlined
def _swap_pairs(state: _State) -> int:
    """Swap the stations of every two vehicles that gain by it, and return the number of swaps."""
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
                    _add_cover(state, vehicle, old, -1)
                    _add_cover(state, vehicle, new, 1)
                plan[i] = other
                plan[k] = one
                swaps = swaps + 1
    return swaps


@outlined
def _energy(state: _State) -> float:
    energy = 0.0
    for i in range(len(state.plan)):
        energy += state.costs[i, state.plan[i]]
    for shortfall in state.shortfall:
        energy += np.float64(shortfall) ** 2
    return energy


@outlined
def _adopt(state: _State, proposal: NDArray[np.int64]) -> bool:
    """Change the plan to ``proposal``, in which `_NONE` stands for the vehicle's best station.

    Return False if such a vehicle finds no room.
    """
    n_stations = len(state.load)
    placed = True
    for i in range(len(proposal)):
        if state.plan[i] != proposal[i] and 0 <= state.plan[i] < n_stations:
            _add_cover(state, i, state.plan[i], -1)
    for i in range(len(proposal)):
        if state.plan[i] != proposal[i] and 0 <= proposal[i] < n_stations:
            _add_cover(state, i, proposal[i], 1)
        state.plan[i] = proposal[i]
    for i in range(len(proposal)):
        if proposal[i] == _NONE:
            state.plan[i] = _best_station(state, i, np.int64(_NONE))[0]
            placed &= state.plan[i] != _NONE
            if state.plan[i] != _NONE:
                _add_cover(state, i, state.plan[i], 1)
    return placed


@allocating
def _rematch(state: _State, parking_costs: NDArray[np.float64]) -> bool:
    """Match the customers anew, with each vehicle paying for the cover that it gives up.

    The new plan is kept only if the energy falls. Return whether it was kept.
    """
    n_stations = len(state.load)
    before = state.plan.copy()
    energy = _energy(state)
    costs = np.empty((state.costs.shape[1] - n_stations, len(before)))
    proposal = before.copy()
    for i in range(len(before)):
        proposal[i] = before[i] if before[i] < n_stations else _NONE
        for c in range(len(costs)):
            costs[c, i] = state.costs[i, n_stations + c] - min(parking_costs[i], 1e9)
    changed = False
    vehicles = match(costs)
    for c in range(len(vehicles)):
        if vehicles[c] == UNMATCHED:
            return False
        proposal[vehicles[c]] = n_stations + c
        changed = changed or before[vehicles[c]] != n_stations + c
    if changed and _adopt(state, proposal) and _energy(state) < energy * (1 - 1e-7):
        return True
    _adopt(state, before)
    return False


@allocating
def descend(
    costs: NDArray[np.float64], capacity: NDArray[np.int64], cover: Coverage, plan: NDArray[np.int64], may_rematch: bool
) -> int:
    """Improve a valid plan in place until no move helps, or for at most 30 rounds. Return the number of rounds.

    ``costs`` is (N, targets), ``capacity`` is (n_s,), and ``plan`` holds each vehicle's target. A large fleet stops
    once fewer than one vehicle in 64 moves in a round. Without ``may_rematch`` the customers keep their vehicles, since
    matching thousands of them exactly can take minutes.
    """
    state = _State(costs, capacity, cover, plan, np.zeros(len(capacity), np.int64), cover.wants.copy())
    for i in range(len(plan)):
        if plan[i] < len(capacity):
            _add_cover(state, i, plan[i], 1)
    parking_costs = np.empty(len(plan))
    rounds = 0
    rematched = may_rematch
    while rounds < _MAX_ROUNDS:
        rounds = rounds + 1
        changes = _move_each(state, parking_costs)
        settled = changes * _SMALL_FLEET < len(plan) if len(plan) > _SMALL_FLEET else changes == 0
        if rematched or (may_rematch and settled and len(plan) <= _SMALL_FLEET):
            rematched = _rematch(state, parking_costs)
        if settled and not rematched and (len(plan) > _SMALL_FLEET or not _swap_pairs(state)):
            break
    return rounds


@compiled
def descend_from_python(
    costs: NDArray[np.float64], capacity: NDArray[np.int64], cover: Coverage, plan: NDArray[np.int64], may_rematch: bool
) -> int:
    """Call `descend`, which Python cannot do directly."""
    return descend(costs, capacity, cover, plan, may_rematch)
