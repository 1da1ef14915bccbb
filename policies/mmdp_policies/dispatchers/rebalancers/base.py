"""What the rebalancing baselines share: zones, the matching, and a clock."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation, Routes, StationTables, clear_loads, held_station, nearest_with_room
from mmdp_gym.errors import check_count, check_number
from mmdp_gym.jit import compiled, compiled_in_place
from mmdp_policies.algorithms.large_transport import best_full_assignment
from mmdp_policies.algorithms.matching import UNMATCHED, match
from mmdp_policies.algorithms.transport import LARGE_FLEET
from mmdp_policies.dispatchers.base import Dispatcher, guarded
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.memory import PerThread, empty_window, notice_all
from mmdp_policies.dispatchers.pickups import pickup_costs
from mmdp_policies.dispatchers.plugs import nearest_plug, needs_plug
from mmdp_policies.dispatchers.serving import choose_servers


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
def _serve(
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    taper: float,
    patience_s: float,
    actions: NDArray[np.int64],
) -> None:
    for b in range(len(actions)):
        costs = pickup_costs(tables, routes, seen, b, taper, np.zeros(actions.shape[1]), patience_s)
        vehicles = choose_servers(costs, seen.customer_wait_s[b], 0.0)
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
            elif actions[b, i] < len(load) and needs_plug(tables, seen, b, i, actions[b, i]):
                actions[b, i] = nearest_plug(tables, seen, b, i, load, actions[b, i])
            if actions[b, i] == seen.vehicle_target[b, i] and actions[b, i] < len(load):
                load[actions[b, i]] += seen.vehicle_in_service[b, i]
        for i in range(actions.shape[1]):
            if actions[b, i] != seen.vehicle_target[b, i] and actions[b, i] < len(load):
                actions[b, i] = nearest_with_room(tables, load, tables.stations[actions[b, i]])
                if needs_plug(tables, seen, b, i, actions[b, i]):
                    actions[b, i] = nearest_plug(tables, seen, b, i, load, actions[b, i])
                load[actions[b, i]] += 1


def apportion(total: int, weights: NDArray[np.float64]) -> NDArray[np.int64]:
    """Whole numbers that add up to ``total``, in proportion to ``weights``, by largest remainder."""
    exact = total * weights / max(weights.sum(), 1e-300)
    whole = exact.astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole


class Rebalancer(Dispatcher):
    """Matches the waiting customers within their deadlines, and calls `rebalance` at each period's first decision.

    Parameters
    ----------
    zones
        How many stations are used, each as the centre of the nodes nearest to it. Those that are nearest to the
        demand are taken first, and always enough to hold the fleet.
    period_s
        The time between two rebalancings.
    taper
        How much a long pickup is discounted in the matching, as in ``cover``. With 0 it minimises the total time.
    min_charge
        A vehicle with less than this share of its usable charge is not rebalanced, and charges where it is.
    """

    _knows_outages = True

    def __init__(self, scenario: Scenario, zones: int, period_s: float, taper: float, min_charge: float) -> None:
        super().__init__(scenario)
        scales = scales_of(self.scenario)
        enough = np.searchsorted(self.area.capacity[scales.ranking].cumsum(), scenario.n_vehicles) + 1
        self.centres = scales.ranking[: max(check_count("zones", zones), enough)]
        self.period_s = check_number("period_s", period_s, above=True)
        self._min_charge = check_number("min_charge", min_charge, 0, 1)
        self._taper = check_number("taper", taper) / scales.response_s
        self.to_centres_s = self.area.to_stations_s[:, self.centres].astype(np.float64)  # (nodes, zones)
        self.zone_of = self.area.from_stations_s[self.centres].argmin(axis=0)
        self.zone_of[self.scenario.stations[self.centres]] = np.arange(len(self.centres))
        self._prices: PerThread[dict[int, NDArray[np.float64]]] = PerThread(dict)  # they only shorten the search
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

    def _is_low(self, seen: Observation) -> NDArray[np.bool_]:
        if self.scenario.battery is None:
            return np.zeros(seen.vehicle_node.shape, bool)
        job_s = self.area.for_kernels[0].places["longest_job_s"][seen.vehicle_free_node]
        return seen.vehicle_range_s - job_s < self._min_charge * (self.area.full_range_s - job_s)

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
        is_low = self._is_low(seen)
        actions[is_low] = np.where(
            settled, seen.vehicle_target, tables.places["nearest_station"][seen.vehicle_free_node]
        )[is_low]
        _serve(tables, routes, seen, self._taper, self.scenario.patience_s or np.inf, actions)
        for b in np.flatnonzero(now_s // self.period_s > since_s // self.period_s).tolist():
            free = np.flatnonzero((actions[b] < n_stations) & (seen.vehicle_in_service[b] > 0) & ~is_low[b])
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
        if len(vehicles) >= LARGE_FLEET and len(slots) <= len(vehicles):
            zones[vehicles] = self._send_many(fleet, vehicles, np.bincount(slots, minlength=len(self.centres)))
            return zones
        chosen = match(np.ascontiguousarray(self.to_centres_s[fleet.nodes[vehicles]].T[slots]))
        zones[vehicles[chosen[chosen != UNMATCHED]]] = slots[chosen != UNMATCHED]
        return zones

    def _send_many(self, fleet: Fleet, vehicles: NDArray[np.intp], quotas: NDArray[np.int64]) -> NDArray[np.int64]:
        """As a transportation problem with a column for each zone, and one for the vehicles that are not needed."""
        wanted = np.flatnonzero(quotas)
        times_s = np.zeros((len(vehicles), len(wanted) + 1))
        times_s[:, :-1] = self.to_centres_s[fleet.nodes[vehicles]][:, wanted]
        room = np.r_[quotas[wanted], len(vehicles) - quotas.sum()]
        prices = self._prices.get().setdefault(fleet.row, np.zeros(len(quotas) + 1))
        own = prices[np.r_[wanted, -1]] - prices[-1]
        chosen = best_full_assignment(times_s, room, own)
        prices[np.r_[wanted, -1]] = own
        return np.where(chosen < len(wanted), np.r_[wanted, 0][chosen], fleet.zones[vehicles])
