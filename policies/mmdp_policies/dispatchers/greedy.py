"""The policy ``greedy`` sends the nearest vehicle to each customer, and parks the others at their nearest station."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import (
    Observation,
    ObservationBuffer,
    Routes,
    StationTables,
    arrival_s,
    can_serve,
    clear_loads,
    drives_to_customer,
    held_station,
    nearest_station,
    nearest_with_room,
    range_needed_s,
)
from mmdp_gym.jit import Box, bind, compiled, inlined
from mmdp_policies.dispatchers.base import BuiltInDispatcher, FastPath
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.plugs import nearest_plug, needs_plug

_UNASSIGNED = -1


@inlined
def _first_to_arrive(
    seen: Observation, b: int, needed_s: float, drives_s: NDArray[np.float32], action: NDArray[np.int64]
) -> int:
    """Return the unassigned vehicle that can serve a customer first, or `_UNASSIGNED`."""
    best = _UNASSIGNED
    best_s = np.inf
    for i in range(len(action)):
        time_s = arrival_s(seen, b, i, drives_s[i])
        if time_s < best_s and action[i] == _UNASSIGNED and can_serve(seen, b, i, drives_s[i], needed_s):
            best = i
            best_s = time_s
    return best


@inlined
def _park(tables: StationTables, seen: Observation, b: int, action: NDArray[np.int64], load: NDArray[np.int32]) -> None:
    """Give a station to each vehicle without a customer.

    First, vehicles keep their places at their nearest station, or at the one that a low battery ties them to. The
    others then take the nearest station that still has room.
    """
    clear_loads(tables, seen, b, load)
    for i in range(len(action)):
        target = seen.vehicle_target[b, i]
        node = seen.vehicle_free_node[b, i]
        is_well_placed = target == nearest_station(tables, node) and not needs_plug(tables, seen, b, i, target)
        if action[i] == _UNASSIGNED and (is_well_placed or held_station(tables, seen, b, i) >= 0):
            action[i] = target
            load[target] += seen.vehicle_in_service[b, i]
    for i in range(len(action)):
        if action[i] == _UNASSIGNED:
            action[i] = nearest_with_room(tables, load, seen.vehicle_free_node[b, i])
            if needs_plug(tables, seen, b, i, action[i]):
                action[i] = nearest_plug(tables, seen, b, i, load, action[i])
            load[action[i]] += 1


@compiled
def _greedy(tables: StationTables, routes: Routes, seen: Observation, actions: NDArray[np.int64]) -> None:
    load = np.empty(len(tables.stations), np.int32)
    drives_s = np.empty(actions.shape[1], np.float32)
    for b in range(len(actions)):
        action = actions[b]
        for i in range(len(action)):
            action[i] = _UNASSIGNED
        for slot in range(min(seen.waiting[b, 0], seen.customer_node.shape[1], len(action))):
            needed_s = range_needed_s(tables, routes, seen, b, slot)
            drives_to_customer(routes, seen, b, slot, drives_s)
            vehicle = _first_to_arrive(seen, b, needed_s, drives_s, action)
            if vehicle != _UNASSIGNED:
                action[vehicle] = len(load) + slot
        _park(tables, seen, b, action, load)


@compiled
def _greedy_one(box: Box[tuple[StationTables, Routes, Observation, NDArray[np.int64]]]) -> None:
    tables, routes, seen, actions = box.contents
    _greedy(tables, routes, seen, actions)


class Greedy(BuiltInDispatcher):
    """This policy gives each of the N oldest customers in turn the unassigned vehicle that reaches them first.

    The other vehicles go to their nearest station with room. One that is low on charge takes a station with plugs.
    """

    _supports_outages = True

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        actions = np.empty(seen.vehicle_node.shape, np.int64)
        _greedy(*self.area.for_kernels, seen, actions)
        return actions

    def _make_fast_path(self) -> FastPath | None:
        buffer = ObservationBuffer(self.scenario)
        actions = np.empty((1, self.scenario.n_vehicles), np.int64)
        action = actions[0]
        decide = bind(_greedy_one, (*self.area.for_kernels, buffer.seen, actions))

        def fast_path(observation: Mapping[str, Any]) -> NDArray[np.int64] | None:
            if not buffer.take(observation):
                return None
            decide()
            return action.copy()

        return None if self._is_decide_replaced or self._needs_plug_step else fast_path
