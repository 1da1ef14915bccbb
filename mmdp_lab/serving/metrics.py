"""This module counts what the server does, for Prometheus to read at ``GET /metrics``."""

from collections.abc import Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from mmdp_lab.serving.guards import REFUSALS
from mmdp_policies.live.snapshot import Id, read_moment

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_Target = tuple[Id | None, str]  # the request's id, and the station's as a text


def _target(order: Mapping[str, Any]) -> _Target:
    return order.get("request"), str(order.get("station"))


def _n_waiting(snapshot: Mapping[str, Any]) -> int:
    """Count the requests of a snapshot, apart from the bookings whose time has not come."""
    now = read_moment(snapshot["time"])
    booked = [request.get("pickup_at") for request in snapshot["requests"]]
    return sum(time is None or read_moment(time) <= now for time in booked)


class Metrics:
    """These are the metrics of one server."""

    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        self._seconds = Histogram("mmdp_call_seconds", "The time to answer a call.", ["route"], registry=registry)
        self._refusals = Counter("mmdp_refusals", "Calls that were refused.", ["status"], registry=registry)
        self._waiting = Gauge("mmdp_waiting_customers", "Customers who wait to be picked up.", registry=registry)
        self._unassigned = Gauge("mmdp_unassigned_requests", "Requests that got no vehicle.", registry=registry)
        self._vehicles = Gauge("mmdp_vehicles", "Vehicles that got an order.", registry=registry)
        self._changes = Counter("mmdp_changed_orders", "Orders that replaced another.", registry=registry)
        self._warnings = Counter("mmdp_warnings", "Warnings in the answers of /decide.", registry=registry)
        self._last_targets: dict[Id, _Target] = {}
        for status in REFUSALS:  # Prometheus misses the first rise of a series that did not start at 0.
            self._refusals.labels(status)

    def count_call(self, route: str, status: int, seconds: float) -> None:
        """Count a call. Only answered calls are timed, since quick refusals would hide a slow controller."""
        if status < 400:
            self._seconds.labels(route).observe(seconds)
        else:
            self._refusals.labels(status).inc()

    def count_decision(self, snapshot: Mapping[str, Any], answer: Mapping[str, Any]) -> None:
        """Count a decision, from the JSON values of its snapshot and its answer.

        A vehicle's present order is the one in the snapshot, or else the one in the last answer. An order for a request
        that is no longer listed has ended, so the next order is no change.
        """
        present = self._last_targets
        present |= {
            vehicle["id"]: _target(order) for vehicle in snapshot["vehicles"] if (order := vehicle.get("order"))
        }
        listed = {request["id"] for request in snapshot["requests"]} | {None}
        standing = {vehicle: target for vehicle, target in present.items() if target[0] in listed}
        self._last_targets = targets = {order["vehicle"]: _target(order) for order in answer["orders"]}
        self._changes.inc(sum(standing.get(vehicle, target) != target for vehicle, target in targets.items()))
        self._waiting.set(_n_waiting(snapshot))
        self._unassigned.set(len(answer["waiting"]))
        self._vehicles.set(len(targets))
        self._warnings.inc(len(answer["warnings"]))

    def text(self) -> bytes:
        """Write all metrics in Prometheus's text format."""
        return generate_latest(self._registry)
