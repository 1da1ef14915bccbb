"""This module works out how soon each vehicle of a decision can be at each target."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import AreaTables, Observation
from mmdp_policies.live.locating import Locator, Spots
from mmdp_policies.live.navigation import Navigation, StatedTimes, ask
from mmdp_policies.live.observing import Decision
from mmdp_policies.live.situation import NONE, Requests, Vehicles
from mmdp_policies.live.stations import Stations

_TICK_S = 1e-3  # It is added to each given time, so that rounding never makes a drive negative.

RANGE_TOLERANCE_S = 1.0  # A range may fall short by so much, since the policies round differently.


@dataclass
class Situation:
    """This is a snapshot on the map. ``now`` is an observation with nothing but its time and that hour's traffic.

    The methods take the places of vehicles in `Vehicles` as ``i``, and those of requests in `Requests` as ``k``. These
    are either pairs, or ``k`` is a column, which gives a (requests, vehicles) table.
    """

    area: AreaTables
    locator: Locator
    clock: tuple[int, float]
    now: Observation
    vehicles: Vehicles
    requests: Requests
    stations: Stations
    stated: StatedTimes

    def drives_s(self, i: NDArray[np.int64], k: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return the drives to requests from where vehicles are free. One is negative if the request comes before."""
        vehicles, requests = self.vehicles, self.requests
        ends, last_s = requests.ways_in.ends[k], requests.ways_in.drives_s[k]
        is_between = ends[..., 0] != ends[..., 1]

        def by_end(side: int) -> NDArray[np.float64]:
            nodes = vehicles.free_nodes[i], ends[..., side].ravel()
            to_end_s = self.area.trip_times_s(*nodes) if k.ndim == 1 else self.area.times_between(*nodes).T
            return to_end_s + last_s[..., side]

        drives_s = by_end(0)
        if is_between.any():
            drives_s = np.minimum(drives_s, by_end(1))
            streets = self.locator.street_numbers
            is_near = streets(vehicles.spots.edges[i]) == streets(requests.spots.edges[k])
            is_near &= is_between & ~vehicles.occupied[i]
            own, theirs = (numbers[is_near] for numbers in np.broadcast_arrays(i, k))
            starts, goals = Spots(*(a[own] for a in vehicles.spots)), Spots(*(a[theirs] for a in requests.spots))
            direct_s = self.locator.along_street_s(starts, goals) - vehicles.to_free_s[own]
            drives_s[is_near] = np.minimum(drives_s[is_near], direct_s)
        return drives_s

    def arrivals_s(self, i: NDArray[np.int64], drives_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the seconds until vehicles have made these drives, after any drop-off and in the usual traffic."""
        return (self.vehicles.free_in_s(self.area, self.now)[i] + self.area.in_traffic_s(self.now, drives_s)).clip(
            min=0
        )

    def has_range(self, i: NDArray[np.int64], k: NDArray[np.int64], drives_s: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Tell whether vehicles have the range for these drives, the rides, and then the drive to any station."""
        if self.area.full_range_s == np.inf:
            return np.ones(drives_s.shape, bool)
        nodes, destinations = self.requests.nodes[k], self.requests.destinations[k]
        jobs_s = self.area.longest_jobs_s(nodes).astype(float)
        is_known = destinations != NONE
        onward_s = self.area.drives_to_stations_s(destinations[is_known]).max(axis=1)
        jobs_s[is_known] = self.area.trip_times_s(nodes[is_known], destinations[is_known]) + onward_s
        return drives_s + jobs_s <= self.vehicles.ranges_s(self.area)[i] + RANGE_TOLERANCE_S


def replace_by_given(
    situation: Situation, i: NDArray[np.int64], k: NDArray[np.int64], pickups_s: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Put the caller's stated times into a (requests, vehicles) table, and mark where they are."""
    is_stated = np.zeros(pickups_s.shape, bool)
    columns = {situation.vehicles.items[number]["id"]: column for column, number in enumerate(i.tolist())}
    slots = {situation.requests.items[number]["id"]: slot for slot, number in enumerate(k.tolist())}
    for (vehicle, request), time_s in situation.stated.items():
        if vehicle in columns and request in slots:
            pickups_s[slots[request], columns[vehicle]] = time_s
            is_stated[slots[request], columns[vehicle]] = True
    return is_stated


@dataclass
class ArrivalTimes:
    """These are the seconds until each vehicle of a decision can be at each target, after any drop-off.

    Attributes
    ----------
    area, seen, rows
        The service area, the decision's observation, and each vehicle's row in it.
    pickups_s
        The (requests, vehicles) times to the waiting requests.
    is_given
        Which of ``pickups_s`` come from the caller or from a navigation service, and not from the map.
    is_held
        Which of ``pickups_s`` belong to a vehicle's present order.
    has_range
        Which of those pairs the vehicle's battery allows.
    n_shown
        How many of the requests the policy sees.
    """

    area: AreaTables
    seen: Observation
    rows: NDArray[np.int64]
    pickups_s: NDArray[np.float64]
    is_given: NDArray[np.bool_]
    is_held: NDArray[np.bool_]
    has_range: NDArray[np.bool_]
    n_shown: int

    def to_targets_s(self, vehicles: NDArray[np.int64], targets: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return each of these vehicles' time to its own target, which is numbered as in the action."""
        n_stations = self.seen.station_open.shape[1]
        rows = self.rows[vehicles]
        is_pickup = targets >= n_stations
        drives_s = self.area.station_drives_s(self.seen.vehicle_free_node[0, rows], np.where(is_pickup, 0, targets))
        times_s = self.area.arrivals_s(self.seen, rows, drives_s)
        times_s[is_pickup] = self.pickups_s[targets[is_pickup] - n_stations, vehicles[is_pickup]]
        return times_s

    def to_target_s(self, vehicle: int, target: int) -> float:
        """Return the same for one vehicle, or infinity for a request beyond its range."""
        slot = target - self.seen.station_open.shape[1]
        if slot >= 0 and not self.has_range[slot, vehicle]:
            return np.inf
        return self.to_targets_s(np.array([vehicle]), np.array([target]))[0]

    def expected_pickups_s(self, slowdown: float) -> NDArray[np.float64]:
        """Return ``pickups_s``, with the ``slowdown`` that the policy has learned on the times from the map."""
        return self.pickups_s * np.where(self.is_given, 1, slowdown)

    def observation(self, slowdown: float, margin_s: float) -> Observation:
        """Put the pickup times into the observation, as the drives from which the policy gets these times back.

        The policy multiplies every drive by the ``slowdown`` that it has learned, which a given time already includes.
        A request's other vehicles count as ``margin_s`` later than its present one, so that noise cannot take it away.
        """
        is_rival = self.is_held.any(axis=1, keepdims=True) & ~self.is_held
        times_s = np.where(self.is_given, self.pickups_s / slowdown, self.pickups_s) + np.where(is_rival, margin_s, 0)
        times_s = times_s[: self.n_shown]
        drives_s = np.full((len(times_s), self.seen.vehicle_node.shape[1]), np.nan, np.float32)
        drives_s[:, self.rows] = self.area.drives_for_arrivals_s(self.seen, self.rows, times_s + _TICK_S)
        return self.seen._replace(given_drives_s=drives_s.reshape(1, -1))


def arrival_times(
    situation: Situation, seen: Observation, decision: Decision, navigation: Navigation | None, warnings: list[str]
) -> ArrivalTimes:
    """Take each pickup time from the caller's stated times, or else from ``navigation``, or else from the map."""
    i, k, n_shown = decision.vehicle_numbers, decision.request_numbers, decision.n_shown
    drives_s = situation.drives_s(i, k[:, None])
    mapped_s = situation.arrivals_s(i, drives_s)
    is_held = situation.vehicles.requests[i] == k[:, None]
    is_held[:n_shown] &= seen.vehicle_needs_target[0, decision.rows] == 0  # Of two that claim a request, one holds it.
    pickups_s = mapped_s.copy()
    is_stated = replace_by_given(situation, i, k, pickups_s)
    if navigation and len(k):
        ask(navigation, decision.vehicles, decision.requests, pickups_s, is_held, is_stated, warnings)
    is_given = is_stated | (pickups_s != mapped_s)
    has_range = situation.has_range(i, k[:, None], drives_s)
    return ArrivalTimes(situation.area, seen, decision.rows, pickups_s, is_given, is_held, has_range, n_shown)
