"""This module places a snapshot on the map: who can be dispatched, from which node, and to which request."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_policies.live.locating import NOISE_M, Locator, OnStreet, Spots
from mmdp_policies.live.snapshot import Id, Request, Snapshot, Vehicle

T = TypeVar("T", Vehicle, Request)
NONE = -1
_CLOCK_SKEW_S = 60  # A request may lie so far in the future without a warning, since clocks differ.
AT_STATION_M = 1.5 * NOISE_M  # A vehicle this near to its station counts as parked there.


@dataclass
class Requests:
    """These are the requests on the map, the oldest first.

    Attributes
    ----------
    items
        The requests as the caller sent them.
    nodes, destinations, waits_s
        The node that is nearest to each, that of its drop-off or `NONE`, and the seconds since it was made.
    spots, ways_in
        Where each lies on its street, and the drives to it from the street's ends.
    due_in_s
        The seconds until a booking's time, or 0 if that has passed or a customer has outstayed the scenario's patience.
        The controller serves these *appointments* itself. It is NaN for the others, which the policy serves.
    """

    items: list[Request]
    nodes: NDArray[np.int64]
    destinations: NDArray[np.int64]
    waits_s: NDArray[np.float64]
    spots: Spots
    ways_in: OnStreet
    due_in_s: NDArray[np.float64]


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
    spots
        Where each is on its street.
    charges
        The share of its battery that each has left, or NaN where the caller does not say.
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
    spots: Spots
    charges: NDArray[np.float64]

    @property
    def is_parked(self) -> NDArray[np.bool_]:
        """This marks the vehicles that stand at the station of their order."""
        return (self.stations != NONE) & (self.to_free_s == 0) & ~self.occupied

    def ranges_s(self, area: AreaTables) -> NDArray[np.float64]:
        """Return how long each vehicle can drive once it is free. An unknown charge counts as full."""
        if area.full_range_s == np.inf:
            return np.full(len(self.items), np.inf)
        return (np.nan_to_num(self.charges, nan=1.0) * area.full_range_s - self.to_free_s).clip(min=0)

    def free_in_s(self, area: AreaTables, seen: Observation) -> NDArray[np.float64]:
        """Return the seconds until each vehicle is free: as the caller states, or in the traffic of ``seen``."""
        return np.where(np.isnan(self.stated_free_s), area.in_traffic_s(seen, self.to_free_s), self.stated_free_s)


def station_ids(scenario: Scenario) -> Sequence[str | int]:
    """Return the stations' ids for callers: their names if those tell them apart, or else their numbers."""
    names = scenario.station_names
    return names if len(set(names) - {""}) == scenario.n_stations else range(scenario.n_stations)


def station_numbers(scenario: Scenario) -> dict[Any, int]:
    """Map what a caller may call each station, its number or its id, to its number."""
    return {j: j for j in range(scenario.n_stations)} | {name: j for j, name in enumerate(station_ids(scenario))}


def firm_pickups(snapshot: Snapshot) -> dict[Id, Id]:
    """Map each vehicle that has a firm order for a request of the snapshot to that request."""
    listed = {request["id"] for request in snapshot["requests"]}
    orders = ((vehicle["id"], vehicle.get("order") or {}) for vehicle in snapshot["vehicles"])
    return {name: order["request"] for name, order in orders if order.get("firm") and order.get("request") in listed}  # type: ignore[misc]


def _left_out(kind: str, item: Any, fault: str, firm: Container[Id]) -> str:
    return f"{kind} {item['id']!r} {fault}, " + (
        "but its firm order stands." if item["id"] in firm else "and is left out."
    )


def _is_unknown(place: Any) -> bool:
    return place["lat"] is None or place["lon"] is None


def _on_map(
    locator: Locator, items: list[T], kind: str, firm: Container[Id], warnings: list[str]
) -> tuple[list[T], NDArray[np.float64]]:
    """Keep the items that lie on the map, and return them with their coordinates."""
    points = locator.metres(items)
    kept = locator.is_on_map(points)
    for k in np.flatnonzero(~kept):
        warnings.append(
            _left_out(kind, items[k], "has no position" if _is_unknown(items[k]) else "is off the map", firm)
        )
    return [items[k] for k in np.flatnonzero(kept)], points[kept]


def _dropoff_nodes(locator: Locator, items: Sequence[Any]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Return each drop-off's node, or `NONE` if there is none on the map, and whether a drop-off was given."""
    given = np.array([bool(item.get("dropoff")) for item in items], bool)
    points = locator.metres([item["dropoff"] for item in items if item.get("dropoff")])
    nodes = np.full(len(items), NONE)
    nodes[given] = np.where(locator.is_on_map(points), locator.nodes(points), NONE)
    return nodes, given


def place_requests(scenario: Scenario, locator: Locator, snapshot: Snapshot, warnings: list[str]) -> Requests:
    items, points = _on_map(locator, snapshot["requests"], "Request", set(firm_pickups(snapshot).values()), warnings)
    now_s = snapshot["time"].timestamp()
    waits_s = np.array([now_s - item["requested_at"].timestamp() for item in items], float)
    early = np.flatnonzero(waits_s < -_CLOCK_SKEW_S)
    warnings += [f"Request {items[k]['id']!r} lies in the future, and is taken as made now." for k in early]
    waits_s = waits_s.clip(min=0)
    order = np.argsort(-waits_s, kind="stable")
    items, points, waits_s = [items[k] for k in order], points[order], waits_s[order]
    booked_s = np.array([time.timestamp() if (time := item.get("pickup_at")) else None for item in items], float)
    due_in_s = (booked_s - now_s).clip(min=0)
    due_in_s[np.isnan(booked_s) & (waits_s >= (scenario.patience_s or np.inf))] = 0
    spots = locator.spots(points)
    destinations = _dropoff_nodes(locator, items)[0]
    return Requests(
        items, locator.nodes(points), destinations, waits_s, spots, locator.ways_in(points, spots), due_in_s
    )


def _present_orders(
    scenario: Scenario, snapshot: Snapshot, items: list[Any], requests: Requests, warnings: list[str]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """Return the ``requests``, ``stations`` and ``firm`` of `Vehicles`, and warn of orders that name nothing known."""
    places = {item["id"]: k for k, item in enumerate(requests.items)}
    listed = {item["id"] for item in snapshot["requests"]}
    numbers = station_numbers(scenario)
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
    pickups = firm_pickups(snapshot)
    items, points = _on_map(locator, snapshot["vehicles"], "Vehicle", pickups, warnings)
    dropoffs, occupied = _dropoff_nodes(locator, items)
    if (leaving := occupied & (dropoffs == NONE)).any():
        for i in np.flatnonzero(leaving):
            fault = (
                "has a drop-off without a position" if _is_unknown(items[i]["dropoff"]) else "drops off outside the map"
            )
            warnings.append(_left_out("Vehicle", items[i], fault, pickups))
        items = [items[i] for i in np.flatnonzero(~leaving)]
        points, dropoffs, occupied = (values[~leaving] for values in (points, dropoffs, occupied))
    held, stations, firm = _present_orders(scenario, snapshot, items, requests, warnings)
    goals = np.where(held != NONE, np.r_[requests.nodes, NONE][held], np.r_[scenario.stations, NONE][stations])
    goals = np.where(occupied, dropoffs, goals)
    spots = locator.spots(points)
    ends, drives_s = locator.ways_out(spots)
    onward_s = np.zeros(ends.shape)
    heading = goals != NONE
    onward_s[heading] = (
        AreaTables(scenario).trip_times_s(ends[heading].ravel(), goals[heading].repeat(2)).reshape(-1, 2)
    )
    # Of two ends that are equally good, the factor picks the nearer one.
    chosen = np.arange(len(items)), (1.001 * drives_s + onward_s).argmin(axis=1)
    nodes = ends[chosen]
    to_free_s = drives_s[chosen] + np.where(occupied, onward_s[chosen], 0)
    parked = ~occupied & (stations != NONE) & (np.hypot(*(points - scenario.network.positions[goals]).T) < AT_STATION_M)
    nodes[parked] = goals[parked]
    to_free_s[parked] = 0
    stated_s = np.array([stop.get("eta_s") if (stop := item.get("dropoff")) else None for item in items], float)
    free_nodes = np.where(occupied, dropoffs, nodes)
    charges = np.array([item.get("charge") for item in items], float)
    return Vehicles(
        items, nodes, free_nodes, to_free_s.round(2), stated_s, occupied, held, stations, firm, spots, charges
    )
