"""``greedy``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array, Boxed, ObservationLike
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
    nearest_with_room,
    range_needed_s,
)
from mmdp_gym.jit import bind, compiled, inlined
from mmdp_policies.dispatchers.base import Dispatcher, guarded
from mmdp_policies.dispatchers.plugs import nearest_plug, needs_plug

_FREE = -1


@inlined
def _first_to_arrive(seen: Observation, b: int, needed_s: float, drives_s: Array, action: Array) -> int:
    best = _FREE
    best_s = np.inf
    for i in range(len(action)):
        time_s = arrival_s(seen, b, i, drives_s[i])
        if time_s < best_s and action[i] == _FREE and can_serve(seen, b, i, drives_s[i], needed_s):
            best = i
            best_s = time_s
    return best


@inlined
def _park(tables: StationTables, seen: Observation, b: int, action: Array, load: NDArray[np.int32]) -> None:
    """A vehicle keeps its place at its nearest station, or at the one that its battery ties it to."""
    clear_loads(tables, seen, b, load)
    for i in range(len(action)):
        target = seen.vehicle_target[b, i]
        node = seen.vehicle_free_node[b, i]
        is_content = target == tables.places[node].nearest_station and not needs_plug(tables, seen, b, i, target)
        if action[i] == _FREE and (is_content or held_station(tables, seen, b, i) >= 0):
            action[i] = target
            load[target] += seen.vehicle_in_service[b, i]
    for i in range(len(action)):
        if action[i] == _FREE:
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
            action[i] = _FREE
        for slot in range(min(seen.waiting[b, 0], seen.customer_node.shape[1], len(action))):
            needed_s = range_needed_s(tables, routes, seen, b, slot)
            drives_to_customer(routes, seen, b, slot, drives_s)
            vehicle = _first_to_arrive(seen, b, needed_s, drives_s, action)
            if vehicle != _FREE:
                action[vehicle] = len(load) + slot
        _park(tables, seen, b, action, load)


@compiled
def _greedy_one(box: Boxed) -> None:
    tables, routes, seen, actions = box.contents
    _greedy(tables, routes, seen, actions)


class Greedy(Dispatcher):
    """Gives each of the N oldest customers in turn the unassigned vehicle that reaches it first.

    The other vehicles go to their nearest station with room: one that has plugs, if they are low on charge.
    """

    _knows_outages = True

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        actions = np.empty(seen.vehicle_node.shape, np.int64)
        _greedy(*self.area.for_kernels, seen, actions)
        return actions

    def _make_shortcut(self) -> Any:
        inbox = ObservationBuffer(self.scenario)
        actions = np.empty((1, self.scenario.n_vehicles), np.int64)
        action = actions[0]
        decide = bind(_greedy_one, (*self.area.for_kernels, inbox.seen, actions))

        def shortcut(observation: ObservationLike) -> Any:
            if not inbox.take(observation):
                return None
            decide()
            return action.copy()

        return shortcut if type(self).decide is Greedy.decide else None
