"""The rebalancing baselines share their zones, the matching of customers, and the period at which they rebalance."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation, Routes, StationTables, clear_loads, held_station, nearest_with_room
from mmdp_gym.errors import check_count, check_number
from mmdp_gym.jit import compiled, compiled_in_place
from mmdp_policies.algorithms.large_transport import best_full_assignment
from mmdp_policies.algorithms.matching import UNMATCHED, match_from_python
from mmdp_policies.algorithms.transport import LARGE_FLEET
from mmdp_policies.dispatchers.base import BuiltInDispatcher
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.new_requests import NO_DECISION_YET, empty_window, update_windows
from mmdp_policies.dispatchers.pickups import choose_servers, pickup_costs


class Fleet(NamedTuple):
    """These are the vehicles of one episode that may be rebalanced: in service, charged, and with no customer to fetch.

    Attributes
    ----------
    state, row
        The policy's state, and the episode's row in it.
    time_s, weekday
        The episode's clock.
    nodes
        The node at which each vehicle can first follow an order.
    zones, arrives_in_s
        The zone that each vehicle stands in or heads for, and the seconds until it is free there.
    vacant, idle
        Whether each vehicle carries nobody, and whether it is also in its zone.
    """

    state: EpisodeState
    row: int
    time_s: float
    weekday: int
    nodes: NDArray[np.int32]
    zones: NDArray[np.int64]
    arrives_in_s: NDArray[np.float64]
    vacant: NDArray[np.bool_]
    idle: NDArray[np.bool_]


@compiled
def _serve(
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    taper: float,
    patience_s: float,
    actions: NDArray[np.int64],
) -> None:
    """Give the matched vehicles their customers, in place."""
    for b in range(len(actions)):
        costs = pickup_costs(tables, routes, seen, b, taper, np.zeros(actions.shape[1]), patience_s)
        vehicles = choose_servers(costs, seen.customer_wait_s[b], 0.0)
        for slot in range(len(vehicles)):
            if vehicles[slot] != UNMATCHED:
                actions[b, vehicles[slot]] = len(tables.stations) + slot


@compiled_in_place
def _make_room(tables: StationTables, seen: Observation, load: NDArray[np.int32], actions: NDArray[np.int64]) -> None:
    """Make the stations in ``actions`` respect capacity.

    A vehicle that keeps its station keeps its place there. The others get the free place that is nearest to their goal.
    """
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
    """Split ``total`` into whole numbers in proportion to ``weights``, by the method of the largest remainder."""
    exact = total * weights / max(weights.sum(), 1e-300)
    whole = exact.astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole


def _zone_prices(n_rows: int, n_zones: int) -> NDArray[np.float64]:
    """Make the memory of the transportation solver's dual prices, which only shorten its next search."""
    return np.zeros((n_rows, n_zones + 1))


class Rebalancer(BuiltInDispatcher):
    """This base class matches the waiting customers at every decision, and calls `rebalance` once in each period.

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

    _supports_outages = True

    def __init__(self, scenario: Scenario, zones: int, period_s: float, taper: float, min_charge: float) -> None:
        super().__init__(scenario)
        scales = scales_of(self.scenario)
        enough = np.searchsorted(self.area.capacity[scales.ranking].cumsum(), scenario.n_vehicles) + 1
        self.centres = scales.ranking[: max(check_count("zones", zones), enough)]
        self.period_s = check_number("period_s", period_s, above=True)
        self._min_charge = check_number("min_charge", min_charge, 0, 1)
        self._taper = check_number("taper", taper) / scales.response_s
        self.to_centres_s = self.area.drives_to_stations_s()[:, self.centres].astype(np.float64)  # (nodes, zones)
        self.zone_of = self.area.catchments(self.centres)
        self.zone_of[self.scenario.stations[self.centres]] = np.arange(len(self.centres))

    def by_zone(self, by_node: NDArray[np.float64]) -> NDArray[np.float64]:
        """Add up (periods, nodes) values into (periods, zones)."""
        return np.array([np.bincount(self.zone_of, row, len(self.centres)) for row in by_node])

    @abstractmethod
    def rebalance(self, fleet: Fleet) -> NDArray[np.int64]:
        """Return the new zone of each of the fleet's vehicles."""

    def record_requests(self, seen: Observation, is_new: NDArray[np.bool_], state: EpisodeState) -> None:
        """Take note of the customers who are new at this decision. ``is_new`` marks their (batch, slot)."""

    def _is_low(self, seen: Observation) -> NDArray[np.bool_]:
        if self.scenario.battery is None:
            return np.zeros(seen.vehicle_node.shape, bool)
        job_s = self.area.longest_jobs_s(seen.vehicle_free_node)
        return seen.vehicle_range_s - job_s < self._min_charge * (self.area.full_range_s - job_s)

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        n_stations = self.scenario.n_stations
        window = state.memory(empty_window, seen.customer_node.shape[1])
        previous_s = window.time_s.copy()
        update_windows(window, seen)
        self.record_requests(seen, window.is_new, state)

        has_station = (seen.vehicle_target < n_stations) & (seen.vehicle_needs_target == 0)
        goals = np.where(has_station, self.scenario.stations[seen.vehicle_target % n_stations], seen.vehicle_free_node)
        zones = self.zone_of[goals]
        # After the first decision a vehicle keeps its station, since a full centre may have turned it away.
        keeps_station = has_station & (previous_s != NO_DECISION_YET)[:, None]
        actions = np.where(keeps_station, seen.vehicle_target, self.centres[zones])
        is_low = self._is_low(seen)
        chargers = np.where(has_station, seen.vehicle_target, self.area.nearest_stations(seen.vehicle_free_node))
        actions[is_low] = chargers[is_low]

        tables, routes = self.area.for_kernels
        _serve(tables, routes, seen, self._taper, self.scenario.patience_s or np.inf, actions)
        for b in np.flatnonzero(window.time_s // self.period_s > previous_s // self.period_s).tolist():
            vehicles = np.flatnonzero((actions[b] < n_stations) & (seen.vehicle_in_service[b] > 0) & ~is_low[b])
            fleet = self._fleet(seen, state, b, vehicles, zones[b, vehicles])
            new_zones = self.rebalance(fleet)
            moves = new_zones != fleet.zones
            actions[b, vehicles[moves]] = self.centres[new_zones[moves]]
        _make_room(tables, seen, np.empty(n_stations, np.int32), actions)
        return actions

    def _fleet(
        self, seen: Observation, state: EpisodeState, b: int, vehicles: NDArray[np.intp], zones: NDArray[np.int64]
    ) -> Fleet:
        nodes = seen.vehicle_free_node[b, vehicles]
        vacant = seen.vehicle_occupied[b, vehicles] == 0
        is_in_zone = self.zone_of[nodes] == zones
        arrives_in_s = seen.vehicle_free_in_s[b, vehicles] + np.where(is_in_zone, 0, self.to_centres_s[nodes, zones])
        time_s = float(seen.time_s[b, 0])
        return Fleet(state, b, time_s, seen.weekday[b, 0], nodes, zones, arrives_in_s, vacant, vacant & is_in_zone)

    def send(self, fleet: Fleet, movable: NDArray[np.bool_], slots: NDArray[np.int64]) -> NDArray[np.int64]:
        """Fill ``slots``, which are zones, with movable vehicles in the least total time. Return all zones."""
        zones = fleet.zones.copy()
        vehicles = np.flatnonzero(movable)
        if len(vehicles) >= LARGE_FLEET and len(slots) <= len(vehicles):
            zones[vehicles] = self._send_many(fleet, vehicles, np.bincount(slots, minlength=len(self.centres)))
            return zones
        chosen = match_from_python(np.ascontiguousarray(self.to_centres_s[fleet.nodes[vehicles]].T[slots]))
        zones[vehicles[chosen[chosen != UNMATCHED]]] = slots[chosen != UNMATCHED]
        return zones

    def _send_many(self, fleet: Fleet, vehicles: NDArray[np.intp], quotas: NDArray[np.int64]) -> NDArray[np.int64]:
        """Solve `send` as a transportation problem, with a column for each zone and one for the spare vehicles."""
        wanted = np.flatnonzero(quotas)
        times_s = np.zeros((len(vehicles), len(wanted) + 1))
        times_s[:, :-1] = self.to_centres_s[fleet.nodes[vehicles]][:, wanted]
        room = np.r_[quotas[wanted], len(vehicles) - quotas.sum()]
        prices = fleet.state.memory(_zone_prices, len(quotas))[fleet.row]
        own = prices[np.r_[wanted, -1]] - prices[-1]
        chosen = best_full_assignment(times_s, room, own)
        prices[np.r_[wanted, -1]] = own
        return np.where(chosen < len(wanted), np.r_[wanted, 0][chosen], fleet.zones[vehicles])
