"""``mmdp serve --simulate`` runs a simulated fleet, which calls the server over HTTP as a real fleet would."""

import dataclasses
import http.client
import itertools
import json
import threading
import time
from collections.abc import Sequence
from datetime import date, datetime, timedelta, timezone
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pyproj import Transformer

from mmdp_gym import InputError, Scenario
from mmdp_gym.engine.kernel.state import RUNNING
from mmdp_gym.envs.arguments import make_simulation
from mmdp_policies.live.situation import station_ids

_SPEED = 20.0  # In simulated seconds per real second. A ride of five minutes can then be followed by eye.
_REPORT_INTERVAL_S = 10.0  # At that speed, a moving fleet reports twice in a real second, as often as the map asks.
_TIMEOUT_S = 60.0  # A large fleet's first decision finds its routes, which takes many seconds.
_FIRST_DAY = date(2024, 1, 1)  # Only the weekday matters.
_LOCAL_TIME = timezone(timedelta(hours=1))  # Any offset but 0 tells the controller that a time is local.


def as_real_place(world: Scenario) -> Scenario:
    """Lay a scenario without a map projection around latitude 0 and longitude 0. Return any other as it is."""
    if world.network.crs:
        return world
    east, north = world.network.positions.mean(axis=0)
    crs = f"+proj=tmerc +lat_0=0 +lon_0=0 +x_0={east:.0f} +y_0={north:.0f} +datum=WGS84 +units=m"
    network = dataclasses.replace(world.network, crs=crs)
    return world.replace(network=network, past=world.past, timezone=world.timezone or "UTC")


class SimulatedFleet:
    """This class plays a scenario's episodes one after another, in the ids, degrees and times of a real fleet.

    Each episode begins at the next midnight that has its weekday, so the time never runs backwards.
    """

    def __init__(self, world: Scenario) -> None:
        self._world = world
        self._simulation = make_simulation(world, {})
        self._to_degrees = Transformer.from_crs(world.network.crs, "EPSG:4326", always_xy=True).transform
        self._zone = ZoneInfo(world.timezone) if world.timezone else _LOCAL_TIME
        self._stations = station_ids(world)
        self._vehicles = [f"v{i}" for i in range(world.n_vehicles)]
        self._seeds = itertools.count()
        self._earlier_requests = 0
        self.report_interval_s = max(_REPORT_INTERVAL_S, world.decision_interval_s)
        self._start_episode(_FIRST_DAY)

    def _start_episode(self, earliest: date) -> None:
        self._simulation.reset({0: next(self._seeds)})
        episode = self._simulation.state.episode[0]
        day = earliest + timedelta(days=(int(episode["weekday"]) - earliest.weekday()) % 7)
        self._midnight = datetime(day.year, day.month, day.day, tzinfo=self._zone)
        self._end_s = float(episode["end_s"])

    def _moment(self, time_s: float) -> datetime:
        return self._midnight + timedelta(seconds=float(time_s))

    def _places(self, points: NDArray[np.float64]) -> list[dict[str, Any]]:
        lons, lats = self._to_degrees(points[:, 0].tolist(), points[:, 1].tolist())
        return [{"lat": round(lat, 7), "lon": round(lon, 7)} for lon, lat in zip(lons, lats, strict=True)]

    def _waiting(self) -> NDArray[np.integer]:
        """Return the simulator's numbers of the waiting requests, the oldest first."""
        state = self._simulation.state
        return state.queue[0, state.episode[0]["queue_head"] : state.episode[0]["arrived"]]

    def _request_ids(self) -> list[str]:
        return [f"r{self._earlier_requests + k}" for k in self._waiting().tolist()]

    def _targets(self) -> list[tuple[str, str | int]]:
        """List the kind and the id of each target, in the order in which an action numbers them."""
        requests = self._request_ids()[: self._world.n_slots]
        return [("station", name) for name in self._stations] + [("request", name) for name in requests]

    def _vehicle_reports(self) -> list[dict[str, Any]]:
        """Describe each vehicle that is in service."""
        seen, state = self._simulation.seen, self._simulation.state
        fleet = state.vehicles[0]
        positions = self._world.network.positions
        moving = fleet["tail"] != fleet["node"]
        left_s = fleet["arrive_s"] - state.episode[0]["now_s"]
        share_left = np.divide(left_s, fleet["edge_s"], out=np.zeros(len(fleet)), where=moving).clip(0, 1)
        ahead = positions[fleet["node"]]
        places = self._places(ahead + share_left[:, None] * (positions[fleet["tail"]] - ahead))
        dropoffs = self._places(positions[fleet["free_node"]])
        targets = self._targets()
        reports = []
        for i in np.flatnonzero(seen.vehicle_in_service[0]):
            report = {"id": self._vehicles[i], **places[i]}
            if battery := self._world.battery:
                charge = float(fleet["charge_m"][i]) / 1000 * battery.kwh_per_km / battery.capacity_kwh
                report["charge"] = min(max(charge, 0.0), 1.0)
            if seen.vehicle_occupied[0, i]:
                report["dropoff"] = dropoffs[i]
            if not seen.vehicle_needs_target[0, i]:
                kind, name = targets[int(seen.vehicle_target[0, i])]
                report["order"] = {kind: name}
            reports.append(report)
        return reports

    def _request_reports(self) -> list[dict[str, Any]]:
        """Describe each waiting request."""
        waiting = self._simulation.state.requests[0, self._waiting()]
        positions = self._world.network.positions
        rows = zip(self._request_ids(), waiting["time_s"], self._places(positions[waiting["origin"]]), strict=True)
        reports = [{"id": name, "requested_at": self._moment(at_s).isoformat(), **place} for name, at_s, place in rows]
        if self._world.destinations_known:
            for report, dropoff in zip(reports, self._places(positions[waiting["destination"]]), strict=True):
                report["dropoff"] = dropoff
        return reports

    def snapshot(self) -> dict[str, Any]:
        """Return the snapshot that the fleet would send now."""
        snapshot = {
            "time": self._moment(self._simulation.state.episode[0]["now_s"]).isoformat(),
            "vehicles": self._vehicle_reports(),
            "requests": self._request_reports(),
        }
        if closed := np.flatnonzero(self._simulation.seen.station_open[0] == 0).tolist():
            return snapshot | {"stations": [{"id": self._stations[j], "open": False} for j in closed]}
        return snapshot

    def follow(self, orders: Sequence[dict[str, Any]]) -> float:
        """Drive on until the next snapshot is due, and return the simulated seconds that passed.

        A vehicle without an order keeps its target. A snapshot is due at each of the simulator's decisions, and after
        ``report_interval_s`` unless the whole fleet stands still and nobody waits.
        """
        simulation = self._simulation
        numbers = {target: number for number, target in enumerate(self._targets())}
        rows = {name: i for i, name in enumerate(self._vehicles)}
        action = simulation.seen.vehicle_target.astype(np.int64).clip(min=0)
        for order in orders:
            kind = "request" if "request" in order else "station"
            i = rows[order["vehicle"]]
            action[0, i] = numbers.get((kind, order[kind]), action[0, i])
        episode = simulation.state.episode[0]
        start_s = float(episode["now_s"])
        # The kernel runs to the next decision or to the episode's end, so an early end makes it pause.
        pause_s = np.inf if self._is_at_rest(action[0]) else np.floor(start_s + self.report_interval_s)
        episode["end_s"] = min(pause_s, self._end_s)
        episode["phase"] = RUNNING
        simulation.step(action)
        now_s = float(episode["now_s"])
        if now_s >= self._end_s:
            self._earlier_requests += int(episode["arrived"])
            self._start_episode((self._moment(now_s) - timedelta(microseconds=1)).date() + timedelta(days=1))
        return now_s - start_s

    def _is_at_rest(self, targets: NDArray[np.int64]) -> bool:
        """Say whether nobody waits or rides, and each vehicle in service stands at the station that is its target."""
        seen = self._simulation.seen
        if len(self._waiting()) or seen.vehicle_occupied.any():
            return False
        is_there = (seen.vehicle_node[0] == self._world.stations[targets]) & (seen.vehicle_free_in_s[0] == 0)
        return bool(is_there[seen.vehicle_in_service[0] > 0].all())


def _ask_for_orders(url: str, token: str | None, snapshot: dict[str, Any]) -> list[dict[str, Any]]:
    """Post a snapshot and return its orders. There are none if the server is busy or does not answer."""
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
    request = Request(f"{url.rstrip('/')}/decide", json.dumps(snapshot).encode(), headers)
    try:
        # The server is this process, so no proxy of the environment may get the call or the token.
        with build_opener(ProxyHandler({})).open(request, timeout=_TIMEOUT_S) as response:
            return json.load(response)["orders"]
    except HTTPError as refusal:
        with refusal:
            if refusal.code == http.HTTPStatus.SERVICE_UNAVAILABLE:
                return []
            detail = refusal.read().decode(errors="replace")
        raise InputError(f"The server refused the simulated fleet with the status {refusal.code}: {detail}") from None
    except (OSError, http.client.HTTPException):
        return []


def simulate(world: Scenario, url: str, token: str | None, stop: threading.Event) -> None:
    """Drive a simulated fleet by the orders of the server at ``url``, until ``stop`` is set.

    The fleet runs at 20 times the real speed if the machine can keep up, and skips the times in which nothing moves.
    When the server answers 503 or not at all, the vehicles keep their orders until the next snapshot.

    Raises
    ------
    InputError
        If the server refuses a snapshot with any other status, which a later snapshot would get too.
    """
    fleet = SimulatedFleet(world)
    while not stop.is_set():
        started = time.monotonic()
        passed_s = fleet.follow(_ask_for_orders(url, token, fleet.snapshot()))
        stop.wait(max(min(passed_s, fleet.report_interval_s) / _SPEED - (time.monotonic() - started), 0))
