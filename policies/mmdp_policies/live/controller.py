"""The dispatch controller of Goto and Ohzeki's Figure 1."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, load_scenario
from mmdp_gym.aliases import PolicyLike, ScenarioOrEnv
from mmdp_gym.engine import MAX_VEHICLES, AreaTables, Observation, hourly_travel_factors
from mmdp_policies.dispatchers.base import Dispatcher
from mmdp_policies.dispatchers.memory import one_memory
from mmdp_policies.live.clock import Clock
from mmdp_policies.live.locating import NOISE_M, Locator
from mmdp_policies.live.navigation import Navigation, ask, stated_times
from mmdp_policies.live.observing import Decision, observe
from mmdp_policies.live.seats import Seated, Seats
from mmdp_policies.live.situation import NONE, Requests, Vehicles, place_requests, place_vehicles, station_ids
from mmdp_policies.live.snapshot import Snapshot, SnapshotError, read_snapshot
from mmdp_policies.live.steadying import steadied

_EPISODE_DAYS = 7


class Controller:
    """Gives orders to a real fleet, from snapshots in the caller's own ids and degrees. docs/fleet.md has their fields.

    The caller holds the truth. What a controller learns of the day may be lost without harm.

    Parameters
    ----------
    scenario
        An imported city: its streets, stations and history.
    policy, **options
        A name as in ``"cover"`` or ``"dynamic:solver=sqa"``, or a function that makes a policy for a scenario. A policy
        that is already made serves up to the fleet that it was made for.
    navigation
        A function from a list of pairs to their seconds, with None for one that it lacks. Each pair has ``vehicle``,
        ``request``, and the places ``from``, ``via`` (a drop-off, or None) and ``to``.
    """

    def __init__(
        self,
        scenario: ScenarioOrEnv,
        policy: PolicyLike = "cover",
        *,
        navigation: Navigation | None = None,
        **options: Any,
    ) -> None:
        if navigation is not None and not callable(navigation):
            raise InputError(
                f"navigation must be a function from a list of pairs to their seconds, not {navigation!r}."
            )
        self.scenario = world = load_scenario(scenario).without_future()
        self._locator = Locator(world)
        self._seats = Seats(world, policy, options)
        self._clock = Clock(world, _EPISODE_DAYS if self._seats.has_spare_rows else 1)
        self._navigation = navigation
        self._area = AreaTables(world)
        self._paces = hourly_travel_factors(world.traffic)
        self._noise_s = NOISE_M * world.network.times_s.sum() / max(world.network.lengths_m.sum(), 1)
        self._stations = [
            {"station": name, "lat": lat, "lon": lon}
            for name, (lon, lat) in zip(station_ids(world), self._locator.degrees[world.stations].tolist(), strict=True)
        ]
        self._lock = threading.Lock()

    def decide(self, snapshot: Mapping[str, Any]) -> dict[str, Any]:
        """``orders``, one for each vehicle, the ids of the requests that are ``waiting`` for one, and ``warnings``.

        A vehicle or request that is off the map is named in the warnings. A bad snapshot raises `mmdp_gym.InputError`.
        """
        checked = read_snapshot(dict(snapshot) if isinstance(snapshot, Mapping) else snapshot)
        if len(checked["vehicles"]) > MAX_VEHICLES:
            raise SnapshotError(f"vehicles: give at most {MAX_VEHICLES:,}.")
        with self._lock, one_memory(self):
            return self._decide(checked)

    def _decide(self, snapshot: Snapshot) -> dict[str, Any]:
        warnings: list[str] = []
        weekday, time_s = self._clock.read(snapshot["time"], warnings)
        pace = float(self._paces[(24 * weekday + int(time_s // 3600)) % len(self._paces)])
        requests = place_requests(self.scenario, self._locator, snapshot, warnings)
        vehicles = place_vehicles(self.scenario, self._locator, snapshot, requests, warnings)
        free_in_s = np.where(np.isnan(vehicles.stated_free_s), pace * vehicles.to_free_s, vehicles.stated_free_s)
        stated = stated_times(snapshot, warnings)
        orders = self._firm_orders(snapshot, vehicles, requests, free_in_s, pace, stated)
        taken = {order.get("request") for order in orders.values()}
        own = np.flatnonzero(~vehicles.firm)
        if len(own) > self._seats.most:
            own, beyond = np.split(own, [int(self._seats.most)])
            warnings += [
                f"Vehicle {vehicles.items[i]['id']!r} is left out: the policy was made for fewer." for i in beyond
            ]
        if (places := self.scenario.station_capacity) is not None and len(vehicles.items) > places.sum():
            warnings.append(f"The stations hold {places.sum():,} vehicles, so some get more than they have places for.")
        if len(own):
            seated, rows = self._seats.take([vehicles.items[i]["id"] for i in own])
            waiting = np.flatnonzero([item["id"] not in taken for item in requests.items])[: seated.world.n_slots]
            decision = Decision(own, rows, waiting)
            seen = observe(seated, vehicles, requests, decision, free_in_s, warnings)
            seen.weekday[0] = weekday
            seen.time_s[0] = time_s
            seen.travel_factor[0] = pace
            named = [vehicles.items[i] for i in own], [requests.items[k] for k in waiting]
            orders |= self._dispatch(seated, seen, rows, named, stated, warnings)
            taken = {order.get("request") for order in orders.values()}
        return {
            "orders": [orders[vehicle["id"]] for vehicle in snapshot["vehicles"] if vehicle["id"] in orders],
            "waiting": [item["id"] for item in requests.items if item["id"] not in taken],
            "warnings": warnings,
        }

    def _firm_orders(
        self,
        snapshot: Snapshot,
        vehicles: Vehicles,
        requests: Requests,
        free_in_s: NDArray[np.float64],
        pace: float,
        stated: dict[Any, float],
    ) -> dict[Any, dict[str, Any]]:
        """One for a request stands even if an end lies off the map, so that no second vehicle is sent."""
        listed = {request["id"]: request for request in snapshot["requests"]}
        orders = {}
        for vehicle in snapshot["vehicles"]:
            if (order := vehicle.get("order")) and order.get("firm") and order.get("request") in listed:
                orders[vehicle["id"]] = _order(vehicle, _pickup(listed[order["request"]]), None)  # type: ignore[index]
        firm = np.flatnonzero(vehicles.firm & ((vehicles.requests != NONE) | (vehicles.stations != NONE)))
        stations = vehicles.stations[firm]
        goals = np.where(
            stations == NONE, np.r_[requests.nodes, 0][vehicles.requests[firm]], self.scenario.stations[stations]
        )
        times_s = free_in_s[firm] + pace * self._area.trip_times_s(vehicles.free_nodes[firm], goals)
        for i, station, time_s in zip(firm, stations, times_s, strict=True):
            vehicle = vehicles.items[i]
            target = _pickup(requests.items[vehicles.requests[i]]) if station == NONE else self._stations[station]
            orders[vehicle["id"]] = _order(vehicle, target, stated.get((vehicle["id"], target.get("request")), time_s))
        return orders

    def _pickup_times(
        self,
        seen: Observation,
        rows: NDArray[np.int64],
        named: tuple[list[Any], list[Any]],
        is_held: NDArray[np.bool_],
        stated: dict[Any, float],
        warnings: list[str],
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """(requests, vehicles), and which of them are not the map's."""
        vehicles, requests = named
        drives_s = self._area.times_between(seen.vehicle_free_node[0, rows], seen.customer_node[0, : len(requests)]).T
        own_s = seen.vehicle_free_in_s[0, rows] + float(seen.travel_factor[0, 0]) * drives_s
        if not stated and not (self._navigation and requests):
            return own_s, np.zeros(own_s.shape, bool)
        times_s = own_s.copy()
        is_stated = np.zeros(own_s.shape, bool)
        columns, slots = ({item["id"]: k for k, item in enumerate(items)} for items in named)
        for (vehicle, request), time_s in stated.items():
            if vehicle in columns and request in slots:
                times_s[slots[request], columns[vehicle]] = time_s
                is_stated[slots[request], columns[vehicle]] = True
        if self._navigation and requests:
            ask(self._navigation, vehicles, requests, times_s, is_held, is_stated, warnings)
        return times_s, is_stated | (times_s != own_s)

    def _dispatch(
        self,
        seated: Seated,
        seen: Observation,
        rows: NDArray[np.int64],
        named: tuple[list[Any], list[Any]],
        stated: dict[Any, float],
        warnings: list[str],
    ) -> dict[Any, dict[str, Any]]:
        vehicles, requests = named
        n_stations = self.scenario.n_stations
        pace = float(seen.travel_factor[0, 0])
        present = seen.vehicle_target[0, rows].astype(np.int64)
        is_held = present == n_stations + np.arange(len(requests))[:, None]
        times_s, is_given = self._pickup_times(seen, rows, named, is_held, stated, warnings)
        margin_s = pace * self._noise_s
        slowness = seated.policy._believed_slowness() if isinstance(seated.policy, Dispatcher) else 1.0
        # A rival must be sooner than the present vehicle by more than noise could make it.
        felt_s = np.where(is_given, times_s / slowness, times_s) + margin_s * (
            is_held.any(axis=1, keepdims=True) & ~is_held
        )
        given_s = np.full((len(requests), seated.world.n_vehicles), np.nan, np.float32)
        given_s[:, rows] = (felt_s + 1e-3 - seen.vehicle_free_in_s[0, rows]) / pace
        if is_given.any() and not isinstance(seated.policy, Dispatcher):
            warnings.append(
                "The policy is no mmdp_policies.Dispatcher, so the given travel times count only for the ETAs."
            )
        actions = _act(seated, seen._replace(given_drives_s=given_s.reshape(1, -1)))[rows]
        free_nodes = seen.vehicle_free_node[0, rows].tolist()
        free_in_s = seen.vehicle_free_in_s[0, rows].tolist()
        to_stations_s = self._area.to_stations_s

        def time_s(i: int, target: int) -> float:
            if target >= n_stations:
                return times_s[target - n_stations, i]
            return free_in_s[i] + pace * float(to_stations_s[free_nodes[i], target])

        # Of two vehicles for one customer the sooner goes, and one without a target takes its nearest station.
        claims = np.flatnonzero((actions >= n_stations) & (actions < n_stations + len(requests))).tolist()
        winners = {actions[i]: i for i in sorted(claims, key=lambda i: -time_s(i, int(actions[i])))}
        for i in set(np.flatnonzero(actions >= n_stations).tolist()).difference(winners.values()):
            actions[i] = to_stations_s[free_nodes[i]].argmin()
        has_order = seen.vehicle_needs_target[0, rows] == 0
        actions = steadied(present, actions, has_order, seated.area.capacity, time_s, margin_s)
        targets = self._stations + list(map(_pickup, requests))
        return {
            vehicle["id"]: _order(vehicle, targets[target], time_s(i, target))
            for i, (vehicle, target) in enumerate(zip(vehicles, actions.tolist(), strict=True))
        }


def _act(seated: Seated, seen: Observation) -> NDArray[np.int64]:
    keys = list(seated.keys)
    keys += ["vehicle_in_service", "station_open"] if not seen.vehicle_in_service.all() else []
    keys += ["given_drives_s"] if isinstance(seated.policy, Dispatcher) and seen.given_drives_s.size else []
    answer = seated.policy.predict({key: getattr(seen, key)[0] for key in keys})
    actions = np.array(answer[0] if isinstance(answer, tuple) else answer)
    if actions.shape != (seated.world.n_vehicles,) or actions.dtype.kind not in "iu" or (actions < 0).any():
        raise InputError(
            f"The policy must give a whole-number target for each of its {seated.world.n_vehicles} vehicles."
        )
    return actions.astype(np.int64)


def _pickup(request: Any) -> dict[str, Any]:
    return {"request": request["id"], "lat": request["lat"], "lon": request["lon"]}


def _order(vehicle: Any, target: dict[str, Any], eta_s: float | None) -> dict[str, Any]:
    return {"vehicle": vehicle["id"], **target, "eta_s": None if eta_s is None else round(float(eta_s), 1)}
