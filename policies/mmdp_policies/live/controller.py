"""The controller is the dispatch service of Goto and Ohzeki's Figure 1. The package's docstring lists its steps."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.engine import MAX_VEHICLES, AreaTables
from mmdp_gym.files import PathLike
from mmdp_policies.live.arrival_times import ArrivalTimes, arrival_times
from mmdp_policies.live.clock import Clock
from mmdp_policies.live.locating import NOISE_M, Locator
from mmdp_policies.live.navigation import Navigation, StatedTimes, stated_times
from mmdp_policies.live.observing import Decision, observe
from mmdp_policies.live.policy_pool import PolicyPool, PolicySource, SizedPolicy
from mmdp_policies.live.situation import NONE, Requests, Vehicles, place_requests, place_vehicles, station_ids
from mmdp_policies.live.snapshot import Id, Request, Snapshot, SnapshotError, Vehicle, read_snapshot
from mmdp_policies.live.steadying import steadied, without_conflicts

Orders = dict[Id, dict[str, Any]]  # by the vehicle's id
_EPISODE_DAYS = 7  # The policy's clock then starts again, before single precision makes it coarse.


class Controller:
    """A controller gives orders to a real fleet, from snapshots in the caller's own ids and degrees.

    Each snapshot holds the whole truth, so what a controller learns of the day may be lost without harm. Threads may
    share a controller. docs/fleet.md lists the fields of snapshots and answers.

    Parameters
    ----------
    scenario
        An imported city, or its folder. It gives the streets, the stations and the history.
    policy
        A built-in policy's text, such as ``"cover"`` or ``"dynamic:solver=sqa"``, or a function that makes a policy for
        a scenario. A policy that is already made serves up to the number of vehicles that it was made for, and takes no
        ``options``. A policy that is no `Dispatcher` gets only the observation, and keeps its own memory.
    navigation
        A function from a list of pairs to their times in seconds, with None for a time that it lacks. Each pair has the
        ids ``vehicle`` and ``request``, and the places ``from``, ``via`` (a drop-off, or None) and ``to``.
    **options
        The policy's options.

    Raises
    ------
    InputError
        If the scenario is no real place, the policy or an option is unknown, or ``navigation`` is not a function.
    """

    def __init__(
        self,
        scenario: Scenario | PathLike,
        policy: PolicySource = "cover",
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
        self._pool = PolicyPool(world, policy, options)
        self._clock = Clock(world, _EPISODE_DAYS if self._pool.has_spare_rows else 1)
        self._navigation = navigation
        self._area = AreaTables(world)
        self._noise_s = np.array(NOISE_M * world.network.times_s.sum() / max(world.network.lengths_m.sum(), 1))
        self._stations = [
            {"station": name, "lat": lat, "lon": lon}
            for name, (lon, lat) in zip(station_ids(world), self._locator.degrees[world.stations].tolist(), strict=True)
        ]
        self._lock = threading.Lock()

    def decide(self, snapshot: Mapping[str, Any]) -> dict[str, Any]:
        """Give an order to each vehicle of a snapshot.

        Parameters
        ----------
        snapshot
            The ``time``, the ``vehicles`` in service, the ``requests`` that are not yet picked up, and optionally
            ``travel_times``.

        Returns
        -------
        dict
            The ``orders``, the ids of the requests that are still ``waiting`` for a vehicle, and ``warnings``. A
            vehicle or a request that is off the map is left out, and named in the warnings.

        Raises
        ------
        InputError
            If a field of the snapshot is missing or wrong. The message names it.
        """
        checked = read_snapshot(dict(snapshot) if isinstance(snapshot, Mapping) else snapshot)
        if len(checked["vehicles"]) > MAX_VEHICLES:
            raise SnapshotError(f"vehicles: give at most {MAX_VEHICLES:,}.")
        with self._lock:
            return self._decide(checked)

    def _decide(self, snapshot: Snapshot) -> dict[str, Any]:
        warnings: list[str] = []
        clock = self._clock.read(snapshot["time"], warnings)
        requests = place_requests(self.scenario, self._locator, snapshot, warnings)
        vehicles = place_vehicles(self.scenario, self._locator, snapshot, requests, warnings)
        stated = stated_times(snapshot, warnings)
        orders = self._firm_orders(snapshot, vehicles, requests, clock, stated)
        if len(numbers := self._vehicles_to_order(vehicles, warnings)):
            sized, decision = self._decision(vehicles, numbers, requests, orders)
            seen = observe(sized, vehicles, requests, decision, clock, warnings)
            times = arrival_times(self._area, seen, decision, stated, self._navigation, warnings)
            orders |= self._write_orders(decision, self._choose_targets(sized, times, warnings), times)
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
        clock: tuple[int, float],
        stated: StatedTimes,
    ) -> Orders:
        """Repeat the firm orders. One for a request stands even off the map, so that no second vehicle is sent."""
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
        now = self._area.blank_observation(*clock)
        drives_s = self._area.trip_times_s(vehicles.free_nodes[firm], goals)
        times_s = vehicles.free_in_s(self._area, now)[firm] + self._area.in_traffic_s(now, drives_s)
        for i, station, time_s in zip(firm, stations, times_s, strict=True):
            vehicle = vehicles.items[i]
            target = _pickup(requests.items[vehicles.requests[i]]) if station == NONE else self._stations[station]
            orders[vehicle["id"]] = _order(
                vehicle, target, stated.get((vehicle["id"], target.get("request", "")), time_s)
            )
        return orders

    def _vehicles_to_order(self, vehicles: Vehicles, warnings: list[str]) -> NDArray[np.int64]:
        """List the vehicles without a firm order, up to the number that the policy can take."""
        numbers = np.flatnonzero(~vehicles.firm)
        if len(numbers) > self._pool.most_vehicles:
            numbers, beyond = np.split(numbers, [int(self._pool.most_vehicles)])
            for i in beyond:
                warnings.append(f"Vehicle {vehicles.items[i]['id']!r} is left out: the policy was made for fewer.")
        if (places := self.scenario.station_capacity) is not None and len(vehicles.items) > places.sum():
            warnings.append(f"The stations hold {places.sum():,} vehicles, so some get more than they have places for.")
        return numbers

    def _decision(
        self, vehicles: Vehicles, numbers: NDArray[np.int64], requests: Requests, firm_orders: Orders
    ) -> tuple[SizedPolicy, Decision]:
        """Pick the policy for these vehicles, and the oldest requests without a firm order that fit its window."""
        items = [vehicles.items[i] for i in numbers]
        sized, rows = self._pool.policy_for([vehicle["id"] for vehicle in items])
        taken = {order.get("request") for order in firm_orders.values()}
        waiting = np.flatnonzero([item["id"] not in taken for item in requests.items])[: sized.world.n_slots]
        return sized, Decision(items, numbers, rows, [requests.items[k] for k in waiting], waiting)

    def _choose_targets(self, sized: SizedPolicy, times: ArrivalTimes, warnings: list[str]) -> NDArray[np.int64]:
        """Ask the policy, and return a target for each vehicle that is free of conflicts and of needless changes."""
        if times.is_given.any() and not sized.takes_given_times:
            warnings.append(
                "The policy is no mmdp_policies.Dispatcher, so the given travel times count only for the ETAs."
            )
        seen, rows = times.seen, times.rows
        margin_s = float(self._area.in_traffic_s(seen, self._noise_s))
        targets = without_conflicts(sized.act(times.observation(sized.slowdown, margin_s))[rows], times)
        present = seen.vehicle_target[0, rows].astype(np.int64)
        has_order = seen.vehicle_needs_target[0, rows] == 0
        return steadied(present, targets, has_order, sized.area.capacity, times.to_target_s, margin_s)

    def _write_orders(self, decision: Decision, targets: NDArray[np.int64], times: ArrivalTimes) -> Orders:
        places = self._stations + list(map(_pickup, decision.requests))
        etas_s = times.to_targets_s(np.arange(len(targets)), targets)
        return {
            vehicle["id"]: _order(vehicle, places[target], eta_s)
            for vehicle, target, eta_s in zip(decision.vehicles, targets.tolist(), etas_s.tolist(), strict=True)
        }


def _pickup(request: Request) -> dict[str, Any]:
    return {"request": request["id"], "lat": request["lat"], "lon": request["lon"]}


def _order(vehicle: Vehicle, target: dict[str, Any], eta_s: float | None) -> dict[str, Any]:
    return {"vehicle": vehicle["id"], **target, "eta_s": None if eta_s is None else round(float(eta_s), 1)}
