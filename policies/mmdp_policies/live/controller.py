"""The controller is the dispatch service of Goto and Ohzeki's Figure 1. The package's docstring lists its steps."""

import copy
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.engine import MAX_VEHICLES, AreaTables
from mmdp_gym.files import PathLike
from mmdp_policies.live.appointments import keep_appointments, upcoming
from mmdp_policies.live.arrival_times import ArrivalTimes, Situation, arrival_times
from mmdp_policies.live.clock import Clock
from mmdp_policies.live.locating import NOISE_M, Locator
from mmdp_policies.live.navigation import Navigation, stated_times
from mmdp_policies.live.observing import Decision, observe
from mmdp_policies.live.policy_pool import PolicyPool, PolicySource, SizedPolicy
from mmdp_policies.live.quoting import quote_for, with_request
from mmdp_policies.live.reasons import reasons_for
from mmdp_policies.live.safety import safe_stations, serve_again, warn_of_firm_orders, within_range
from mmdp_policies.live.situation import NONE, Vehicles, firm_pickups, place_requests, place_vehicles, station_ids
from mmdp_policies.live.snapshot import Id, Request, Snapshot, SnapshotError, Vehicle, read_place, read_snapshot
from mmdp_policies.live.stations import StationReader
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
        An imported city, or its folder. It gives the streets, the stations and the history. Its outages of named
        stations apply on every day. Its other surprises cannot apply to a real fleet, and every answer says so.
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
        whole = load_scenario(scenario)
        self.scenario = world = whole.without_future()
        self._station_reader = StationReader(whole)
        self._locator = Locator(world)
        self._pool = PolicyPool(world, policy, options)
        self._clock = Clock(world, _EPISODE_DAYS if self._pool.has_spare_rows else 1)
        self._navigation = navigation
        self._area = AreaTables(world)
        self._noise_s = np.array(NOISE_M * world.network.times_s.sum() / max(world.network.lengths_m.sum(), 1))
        self._trip_s = np.array(world.demand.overall(self._area.mean_trip_s(world.demand)))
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
            ``travel_times`` and the state of ``stations``.

        Returns
        -------
        dict
            The ``orders``, the ids of the requests that are still ``waiting`` for a vehicle, the ``reasons`` for that
            by each id as a text, and ``warnings``. A vehicle or a request that is off the map is left out, and named in
            the warnings.

        Raises
        ------
        InputError
            If a field of the snapshot is missing or wrong. The message names it.
        """
        checked = _checked(snapshot)
        with self._lock:
            return self._decide(checked)

    def quote(self, snapshot: Mapping[str, Any], place: Mapping[str, Any]) -> dict[str, Any]:
        """Estimate how long a customer would wait who asked now. This changes nothing, and calls no solver.

        Parameters
        ----------
        snapshot
            The fleet and its open requests, as for `decide`.
        place
            The customer's ``lat`` and ``lon``, and optionally their ``dropoff``.

        Returns
        -------
        dict
            The wait ``eta_s``. If no vehicle could come, that is None, and the ``reason`` is ``"off_map"``,
            ``"no_vehicle"`` or ``"no_range"``.

        Raises
        ------
        InputError
            If a field of the snapshot or the place is missing or wrong. The message names it.
        """
        checked, name = with_request(
            _checked(snapshot), read_place(dict(place) if isinstance(place, Mapping) else place)
        )
        with self._lock:
            situation = self._situation(checked, copy.copy(self._clock), [])
            return dict(quote_for(situation, name, self._pool.latest.slowdown, self._navigation))

    def _situation(self, snapshot: Snapshot, clock: Clock, warnings: list[str]) -> Situation:
        time = clock.read(snapshot["time"], warnings)
        requests = place_requests(self.scenario, self._locator, snapshot, warnings)
        vehicles = place_vehicles(self.scenario, self._locator, snapshot, requests, warnings)
        if self.scenario.battery and (n_unknown := int(np.isnan(vehicles.charges[~vehicles.firm]).sum())):
            warnings.append(f"{n_unknown:,} vehicle(s) have no charge, and are taken to be full.")
        stations = self._station_reader.read(snapshot, vehicles, time[1], warnings)
        now = self._area.blank_observation(*time)
        stated = stated_times(snapshot, warnings)
        return Situation(self._area, self._locator, time, now, vehicles, requests, stations, stated)

    def _decide(self, snapshot: Snapshot) -> dict[str, Any]:
        warnings: list[str] = []
        situation = self._situation(snapshot, self._clock, warnings)
        vehicles, requests = situation.vehicles, situation.requests
        orders = self._firm_orders(snapshot, situation)
        if vehicles.firm.any():
            warn_of_firm_orders(situation, warnings)
        reasons = {}
        if len(numbers := self._vehicles_to_order(vehicles, warnings)):
            sized, decision = self._decision(situation, numbers, orders)
            seen = observe(sized, vehicles, requests, situation.stations, decision, situation.clock)
            times = arrival_times(situation, seen, decision, self._navigation, warnings)
            targets = self._choose_targets(situation, sized, decision, times, warnings)
            orders |= self._write_orders(decision, targets, times)
            reasons = reasons_for(situation, decision, times, targets, self.scenario.patience_s, sized.slowdown)
        taken = {order.get("request") for order in orders.values()}
        waiting = {
            item["id"]: reasons.get(item["id"], "booked" if due_in_s > 0 else "no_vehicle")
            for item, due_in_s in zip(requests.items, requests.due_in_s.tolist(), strict=True)
            if item["id"] not in taken
        }
        return {
            "orders": [orders[vehicle["id"]] for vehicle in snapshot["vehicles"] if vehicle["id"] in orders],
            "waiting": list(waiting),
            "reasons": {str(name): reason for name, reason in waiting.items()},  # JSON has only texts as keys.
            "warnings": warnings,
        }

    def _firm_orders(self, snapshot: Snapshot, situation: Situation) -> Orders:
        """Repeat the firm orders. One for a request stands even off the map, so that no second vehicle is sent."""
        vehicles = situation.vehicles
        listed = {request["id"]: request for request in snapshot["requests"]}
        pickups = firm_pickups(snapshot)
        orders = {
            vehicle["id"]: _order(vehicle, _pickup(listed[pickups[vehicle["id"]]]), None)
            for vehicle in snapshot["vehicles"]
            if vehicle["id"] in pickups
        }
        if not vehicles.firm.any():
            return orders
        fetching = np.flatnonzero(vehicles.firm & (vehicles.requests != NONE))
        times_s = situation.arrivals_s(fetching, situation.drives_s(fetching, vehicles.requests[fetching]))
        for i, time_s in zip(fetching, times_s, strict=True):
            vehicle = vehicles.items[i]
            request = listed[pickups[vehicle["id"]]]
            eta_s = situation.stated.get((vehicle["id"], request["id"]), time_s)
            orders[vehicle["id"]] = _order(vehicle, _pickup(request), eta_s)
        parking = np.flatnonzero(vehicles.firm & (vehicles.stations != NONE))
        drives_s = self._area.station_drives_s(vehicles.free_nodes[parking], vehicles.stations[parking])
        for i, time_s in zip(parking, situation.arrivals_s(parking, drives_s.astype(float)), strict=True):
            orders[vehicles.items[i]["id"]] = _order(vehicles.items[i], self._stations[vehicles.stations[i]], time_s)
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
        self, situation: Situation, numbers: NDArray[np.int64], firm_orders: Orders
    ) -> tuple[SizedPolicy, Decision]:
        """Pick the policy for these vehicles, the oldest requests that fit its window, and the next appointments."""
        requests = situation.requests
        items = [situation.vehicles.items[i] for i in numbers]
        sized, rows = self._pool.policy_for([vehicle["id"] for vehicle in items])
        taken = {order.get("request") for order in firm_orders.values()}
        is_open = np.array([item["id"] not in taken for item in requests.items], bool)
        shown = np.flatnonzero(is_open & np.isnan(requests.due_in_s))[: sized.world.n_slots]
        chosen = np.r_[shown, upcoming(situation, is_open, self._trip_in_traffic_s(situation))[: len(items)]]
        return sized, Decision(items, numbers, rows, [requests.items[k] for k in chosen], chosen, len(shown))

    def _trip_in_traffic_s(self, situation: Situation) -> float:
        return float(self._area.in_traffic_s(situation.now, self._trip_s))

    def _choose_targets(
        self, situation: Situation, sized: SizedPolicy, decision: Decision, times: ArrivalTimes, warnings: list[str]
    ) -> NDArray[np.int64]:
        """Ask the policy, and return a target for each vehicle that is safe, and free of needless changes."""
        if times.is_given.any() and not sized.takes_given_times:
            warnings.append(
                "The policy is no mmdp_policies.Dispatcher, so the given travel times count only for the ETAs."
            )
        seen, rows = times.seen, times.rows
        margin_s = float(self._area.in_traffic_s(seen, self._noise_s))
        wanted = without_conflicts(sized.act(times.observation(sized.slowdown, margin_s))[rows], times)
        present = seen.vehicle_target[0, rows].astype(np.int64)
        has_order = seen.vehicle_needs_target[0, rows] == 0
        targets = steadied(present, wanted, has_order, sized.area.capacity, times.to_target_s, margin_s)
        targets = within_range(targets, times)
        due_in_s = situation.requests.due_in_s[decision.request_numbers[decision.n_shown :]]
        targets = keep_appointments(
            targets, times, due_in_s, self._trip_in_traffic_s(situation), sized.slowdown, margin_s
        )
        targets = serve_again(wanted, targets, times, margin_s)
        return safe_stations(situation, decision.vehicle_numbers, targets, warnings)

    def _write_orders(self, decision: Decision, targets: NDArray[np.int64], times: ArrivalTimes) -> Orders:
        places = self._stations + list(map(_pickup, decision.requests))
        etas_s = times.to_targets_s(np.arange(len(targets)), targets)
        return {
            vehicle["id"]: _order(vehicle, places[target], eta_s)
            for vehicle, target, eta_s in zip(decision.vehicles, targets.tolist(), etas_s.tolist(), strict=True)
        }


def _checked(snapshot: object) -> Snapshot:
    checked = read_snapshot(dict(snapshot) if isinstance(snapshot, Mapping) else snapshot)
    if len(checked["vehicles"]) > MAX_VEHICLES:
        raise SnapshotError(f"vehicles: give at most {MAX_VEHICLES:,}.")
    return checked


def _pickup(request: Request) -> dict[str, Any]:
    return {"request": request["id"], "lat": request["lat"], "lon": request["lon"]}


def _order(vehicle: Vehicle, target: dict[str, Any], eta_s: float | None) -> dict[str, Any]:
    return {"vehicle": vehicle["id"], **target, "eta_s": None if eta_s is None else round(float(eta_s), 1)}
