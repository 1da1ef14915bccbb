"""What the rebalancing baselines share: zones, the matching, and a clock."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation, Routes, StationTables, clear_loads, held_station, nearest_with_room
from mmdp_gym.errors import check_count, check_number
from mmdp_gym.jit import compiled, compiled_in_place
from mmdp_policies.algorithms.matching import UNMATCHED, match
from mmdp_policies.dispatchers.base import Dispatcher, guarded
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.memory import PerThread, empty_window, notice_all
from mmdp_policies.dispatchers.pickups import pickup_costs


class Fleet(NamedTuple):
    """One episode's vehicles that have no customer to fetch."""

    row: int
    time_s: float
    weekday: int
    nodes: NDArray[np.int32]  # where each can first follow an order
    zones: NDArray[np.int64]  # that it stands in, or heads for
    arrives_in_s: NDArray[np.float64]
    vacant: NDArray[np.bool_]
    idle: NDArray[np.bool_]  # vacant, and in its zone


@compiled
def _serve(tables: StationTables, routes: Routes, seen: Observation, taper: float, actions: NDArray[np.int64]) -> None:
    for b in range(len(actions)):
        vehicles = match(pickup_costs(tables, routes, seen, b, taper, np.zeros(actions.shape[1])))
        for slot in range(len(vehicles)):
            if vehicles[slot] != UNMATCHED:
                actions[b, vehicles[slot]] = len(tables.stations) + slot


@compiled_in_place
def _make_room(tables: StationTables, seen: Observation, load: NDArray[np.int32], actions: NDArray[np.int64]) -> None:
    """A vehicle keeps its place, as one with a low battery must. Others get the nearest place to their goal."""
    for b in range(len(actions)):
        clear_loads(tables, seen, b, load)
        for i in range(actions.shape[1]):
            if actions[b, i] < len(load) and held_station(tables, seen, b, i) >= 0:
                actions[b, i] = seen.vehicle_target[b, i]
            if actions[b, i] == seen.vehicle_target[b, i] and actions[b, i] < len(load):
                load[actions[b, i]] += seen.vehicle_in_service[b, i]
        for i in range(actions.shape[1]):
            if actions[b, i] != seen.vehicle_target[b, i] and actions[b, i] < len(load):
                actions[b, i] = nearest_with_room(tables, load, tables.stations[actions[b, i]])
                load[actions[b, i]] += 1


def apportion(total: int, weights: NDArray[np.float64]) -> NDArray[np.int64]:
    """Whole numbers that add up to ``total``, in proportion to ``weights``, by largest remainder."""
    exact = total * weights / max(weights.sum(), 1e-300)
    whole = exact.astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole


class Rebalancer(Dispatcher):
    """Matches the waiting customers at every decision, and calls `rebalance` at the first decision of each period.

    Parameters
    ----------
    zones
        How many stations are used, each as the centre of the nodes nearest to it. Those that are nearest to the
        demand are taken first, and always enough to hold the fleet.
    period_s
        The time between two rebalancings.
    taper
        How much a long pickup is discounted in the matching, as in ``cover``. With 0 it minimises the total time.
    """

    def __init__(self, scenario: Scenario, zones: int, period_s: float, taper: float) -> None:
        super().__init__(scenario)
        scales = scales_of(self.scenario)
        enough = np.searchsorted(self.area.capacity[scales.ranking].cumsum(), scenario.n_vehicles) + 1
        self.centres = scales.ranking[: max(check_count("zones", zones), enough)]
        self.period_s = check_number("period_s", period_s, above=True)
        self._taper = check_number("taper", taper) / scales.response_s
        self.to_centres_s = self.area.to_stations_s[:, self.centres].astype(np.float64)  # (nodes, zones)
        self.zone_of = self.area.from_stations_s[self.centres].argmin(axis=0)
        self.zone_of[self.scenario.stations[self.centres]] = np.arange(len(self.centres))
        self._windows = PerThread(empty_window)

    def by_zone(self, by_node: NDArray[np.float64]) -> NDArray[np.float64]:
        """Add up (periods, nodes) values."""
        return np.array([np.bincount(self.zone_of, row, len(self.centres)) for row in by_node])

    @abstractmethod
    def rebalance(self, fleet: Fleet) -> NDArray[np.int64]:
        """The new zone of each of the fleet's vehicles."""

    def notice(self, seen: Observation, is_new: NDArray[np.bool_], starts: NDArray[np.bool_]) -> None:
        """Sees every decision, with the customers who are new and the rows whose episodes start."""

    def _forget(self, rows: NDArray[np.bool_]) -> None:
        if window := self._windows.peek():
            window.forget(rows)

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        now_s = seen.time_s[:, 0].astype(float)
        n_stations = self.scenario.n_stations
        window = self._windows.get(*seen.customer_node.shape)
        window.forget(now_s == 0)
        notice_all(window, seen, since_s := np.empty(len(now_s)))
        self.notice(seen, window.is_new, since_s < 0)
        settled = (seen.vehicle_target < n_stations) & (seen.vehicle_needs_target == 0)
        goals = np.where(settled, self.scenario.stations[seen.vehicle_target % n_stations], seen.vehicle_free_node)
        zones = self.zone_of[goals]
        # A vehicle that a full centre has turned away stays where it found room.
        actions = np.where(settled & (since_s >= 0)[:, None], seen.vehicle_target, self.centres[zones])
        tables, routes = self.area.for_kernels
        _serve(tables, routes, seen, self._taper, actions)
        for b in np.flatnonzero(now_s // self.period_s > since_s // self.period_s).tolist():
            free = np.flatnonzero((actions[b] < n_stations) & (seen.vehicle_in_service[b] > 0))
            nodes = seen.vehicle_free_node[b, free]
            own = zones[b, free]
            vacant = seen.vehicle_occupied[b, free] == 0
            idle = vacant & (self.zone_of[nodes] == own)
            arrives_in_s = seen.vehicle_free_in_s[b, free] + self.to_centres_s[nodes, own] * (
                self.zone_of[nodes] != own
            )
            new = self.rebalance(Fleet(b, now_s[b], seen.weekday[b, 0], nodes, own, arrives_in_s, vacant, idle))
            actions[b, free[new != own]] = self.centres[new[new != own]]
        _make_room(tables, seen, np.empty(n_stations, np.int32), actions)
        return actions

    def send(self, fleet: Fleet, movable: NDArray[np.bool_], slots: NDArray[np.int64]) -> NDArray[np.int64]:
        """Fill ``slots``, a zone each, with movable vehicles in the least total time."""
        zones = fleet.zones.copy()
        vehicles = np.flatnonzero(movable)
        chosen = match(np.ascontiguousarray(self.to_centres_s[fleet.nodes[vehicles]].T[slots]))
        zones[vehicles[chosen[chosen != UNMATCHED]]] = slots[chosen != UNMATCHED]
        return zones
