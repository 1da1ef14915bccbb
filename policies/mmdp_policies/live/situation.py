"""This module places a snapshot on the map: who can be dispatched, from which node, and to which request."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_policies.live.locating import NOISE_M, Locator
from mmdp_policies.live.snapshot import Request, Snapshot, Vehicle

T = TypeVar("T", Vehicle, Request)
NONE = -1
_CLOCK_SKEW_S = 60  # A request may lie so far in the future without a warning, since clocks differ.
_AT_STATION_M = 1.5 * NOISE_M  # A vehicle this near to its station counts as parked there.


@dataclass
class Requests:
    """These are the requests on the map, the oldest first. A destination is `NONE` where it is not known."""

    items: list[Request]
    nodes: NDArray[np.int64]
    destinations: NDArray[np.int64]
    waits_s: NDArray[np.float64]


@dataclass
class Vehicles:
    """These are the vehicles on the map.

    Attributes
    ----------
    items
        The vehicles as the caller sent them.
    nodes, free_nodes
        The next node of each, and the node at which it can follow a new order: the same, or its drop-off.
    to_free_s, stated_free_s
        The drive to that node without traffic, and the caller's own time for a drop-off, or NaN.
    occupied
        Whether each carries a customer.
    requests, stations, firm
        The present order, as a place in `Requests` or a station, with `NONE` for the other, and whether it is firm.
    """

    items: list[Vehicle]
    nodes: NDArray[np.int64]
    free_nodes: NDArray[np.int64]
    to_free_s: NDArray[np.float64]
    stated_free_s: NDArray[np.float64]
    occupied: NDArray[np.bool_]
    requests: NDArray[np.int64]
    stations: NDArray[np.int64]
    firm: NDArray[np.bool_]

    def free_in_s(self, area: AreaTables, seen: Observation) -> NDArray[np.float64]:
        """Return the seconds until each vehicle is free: as the caller states, or in the traffic of ``seen``."""
        return np.where(np.isnan(self.stated_free_s), area.in_traffic_s(seen, self.to_free_s), self.stated_free_s)


def station_ids(scenario: Scenario) -> Sequence[str | int]:
    """Return the stations' ids for callers: their names if those tell them apart, or else their numbers."""
    names = scenario.station_names
    return names if len(set(names) - {""}) == scenario.n_stations else range(scenario.n_stations)


def _on_map(locator: Locator, items: list[T], kind: str, warnings: list[str]) -> tuple[list[T], NDArray[np.float64]]:
    """Keep the items that lie on the map, and return them with their coordinates."""
    points = locator.metres(items)
    kept = locator.is_on_map(points)
    warnings += [f"{kind} {items[k]['id']!r} is off the map, and is left out." for k in np.flatnonzero(~kept)]
    return [items[k] for k in np.flatnonzero(kept)], points[kept]


def _dropoff_nodes(locator: Locator, items: Sequence[Any]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Return each drop-off's node, or `NONE` if there is none on the map, and whether a drop-off was given."""
    given = np.array([bool(item.get("dropoff")) for item in items], bool)
    points = locator.metres([item["dropoff"] for item in items if item.get("dropoff")])
    nodes = np.full(len(items), NONE)
    nodes[given] = np.where(locator.is_on_map(points), locator.nodes(points), NONE)
    return nodes, given


def place_requests(scenario: Scenario, locator: Locator, snapshot: Snapshot, warnings: list[str]) -> Requests:
    items, points = _on_map(locator, snapshot["requests"], "Request", warnings)
    now_s = snapshot["time"].timestamp()
    waits_s = np.array([now_s - item["requested_at"].timestamp() for item in items], float)
    early = np.flatnonzero(waits_s < -_CLOCK_SKEW_S)
    warnings += [f"Request {items[k]['id']!r} lies in the future, and is taken as made now." for k in early]
    waits_s = waits_s.clip(min=0)
    if scenario.patience_s:  # one who is still there has more patience than was assumed
        waits_s %= scenario.patience_s
    order = np.argsort(-waits_s, kind="stable")
    destinations = _dropoff_nodes(locator, items)[0]
    return Requests([items[k] for k in order], locator.nodes(points)[order], destinations[order], waits_s[order])


def _present_orders(
    scenario: Scenario, snapshot: Snapshot, items: list[Any], requests: Requests, warnings: list[str]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """Return the ``requests``, ``stations`` and ``firm`` of `Vehicles`, and warn of orders that name nothing known."""
    places = {item["id"]: k for k, item in enumerate(requests.items)}
    listed = {item["id"] for item in snapshot["requests"]}
    numbers: dict[Any, int] = {j: j for j in range(scenario.n_stations)}
    numbers |= {name: j for j, name in enumerate(station_ids(scenario))}
    held, stations = np.full((2, len(items)), NONE)
    firm = np.zeros(len(items), bool)
    for i, item in enumerate(items):
        if not (order := item.get("order")):
            continue
        held[i] = places.get(order.get("request"), NONE)
        stations[i] = numbers.get(order.get("station"), NONE)
        is_known = order.get("request") in listed or stations[i] != NONE
        firm[i] = is_known and order.get("firm", False)
        if not is_known and (order.get("firm") or order.get("station") is not None):
            what = f"request {order['request']!r}" if order.get("station") is None else f"station {order['station']!r}"
            warnings.append(f"The order of vehicle {item['id']!r} is dropped: there is no {what}.")
    return held, stations, firm


def place_vehicles(
    scenario: Scenario, locator: Locator, snapshot: Snapshot, requests: Requests, warnings: list[str]
) -> Vehicles:
    """Place the vehicles on the map. One that is between two nodes is taken to drive on towards its goal."""
    items, points = _on_map(locator, snapshot["vehicles"], "Vehicle", warnings)
    dropoffs, occupied = _dropoff_nodes(locator, items)
    if (leaving := occupied & (dropoffs == NONE)).any():
        warnings += [
            f"Vehicle {items[i]['id']!r} drops off outside the map, and is left out." for i in np.flatnonzero(leaving)
        ]
        items = [items[i] for i in np.flatnonzero(~leaving)]
        points, dropoffs, occupied = (values[~leaving] for values in (points, dropoffs, occupied))
    held, stations, firm = _present_orders(scenario, snapshot, items, requests, warnings)
    goals = np.where(held != NONE, np.r_[requests.nodes, NONE][held], np.r_[scenario.stations, NONE][stations])
    goals = np.where(occupied, dropoffs, goals)
    ends, drives_s = locator.on_street(points)
    onward_s = np.zeros(ends.shape)
    heading = goals != NONE
    onward_s[heading] = (
        AreaTables(scenario).trip_times_s(ends[heading].ravel(), goals[heading].repeat(2)).reshape(-1, 2)
    )
    # Of two ends that are equally good, the factor picks the nearer one.
    chosen = np.arange(len(items)), (1.001 * drives_s + onward_s).argmin(axis=1)
    nodes = ends[chosen]
    to_free_s = drives_s[chosen] + np.where(occupied, onward_s[chosen], 0)
    parked = (
        ~occupied & (stations != NONE) & (np.hypot(*(points - scenario.network.positions[goals]).T) < _AT_STATION_M)
    )
    nodes[parked] = goals[parked]
    to_free_s[parked] = 0
    stated_s = np.array([stop.get("eta_s") if (stop := item.get("dropoff")) else None for item in items], float)
    return Vehicles(
        items, nodes, np.where(occupied, dropoffs, nodes), to_free_s.round(2), stated_s, occupied, held, stations, firm
    )
