"""This module works out how soon each vehicle of a decision can be at each target."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import AreaTables, Observation
from mmdp_policies.live.navigation import Navigation, StatedTimes, ask
from mmdp_policies.live.observing import Decision

_TICK_S = 1e-3  # It is added to each given time, so that rounding never makes a drive negative.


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
    """

    area: AreaTables
    seen: Observation
    rows: NDArray[np.int64]
    pickups_s: NDArray[np.float64]
    is_given: NDArray[np.bool_]
    is_held: NDArray[np.bool_]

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
        """Return the same for one vehicle."""
        return self.to_targets_s(np.array([vehicle]), np.array([target]))[0]

    def observation(self, slowdown: float, margin_s: float) -> Observation:
        """Put the pickup times into the observation, as the drives from which the policy gets these times back.

        The policy multiplies every drive by the ``slowdown`` that it has learned, which a given time already includes.
        A request's other vehicles count as ``margin_s`` later than its present one, so that noise cannot take it away.
        """
        is_rival = self.is_held.any(axis=1, keepdims=True) & ~self.is_held
        times_s = np.where(self.is_given, self.pickups_s / slowdown, self.pickups_s) + np.where(is_rival, margin_s, 0)
        drives_s = np.full((len(times_s), self.seen.vehicle_node.shape[1]), np.nan, np.float32)
        drives_s[:, self.rows] = self.area.drives_for_arrivals_s(self.seen, self.rows, times_s + _TICK_S)
        return self.seen._replace(given_drives_s=drives_s.reshape(1, -1))


def arrival_times(
    area: AreaTables,
    seen: Observation,
    decision: Decision,
    stated: StatedTimes,
    navigation: Navigation | None,
    warnings: list[str],
) -> ArrivalTimes:
    """Take each pickup time from the caller's ``stated`` times, or else from ``navigation``, or else from the map."""
    rows = decision.rows
    nodes = seen.vehicle_free_node[0, rows]
    n_requests = len(decision.requests)
    mapped_s = area.arrivals_s(seen, rows, area.times_between(nodes, seen.customer_node[0, :n_requests]).T)
    is_held = seen.vehicle_target[0, rows] == seen.station_open.shape[1] + np.arange(n_requests)[:, None]
    pickups_s = mapped_s.copy()
    is_stated = np.zeros(pickups_s.shape, bool)
    columns = {vehicle["id"]: i for i, vehicle in enumerate(decision.vehicles)}
    slots = {request["id"]: k for k, request in enumerate(decision.requests)}
    for (vehicle, request), time_s in stated.items():
        if vehicle in columns and request in slots:
            pickups_s[slots[request], columns[vehicle]] = time_s
            is_stated[slots[request], columns[vehicle]] = True
    if navigation and n_requests:
        ask(navigation, decision.vehicles, decision.requests, pickups_s, is_held, is_stated, warnings)
    return ArrivalTimes(area, seen, rows, pickups_s, is_stated | (pickups_s != mapped_s), is_held)
