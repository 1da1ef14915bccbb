"""The live map shows the last snapshot and its answer in a browser.

The page holds no data. Its script fetches the streets once and the state again and again, with the token if the
server has one. The page's three files lie beside this module.
"""

import base64
import hashlib
import json
import math
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from mmdp_gym import Scenario
from mmdp_policies.live.clock import Clock
from mmdp_policies.live.locating import Locator
from mmdp_policies.live.situation import AT_STATION_M, station_ids, station_numbers
from mmdp_policies.live.snapshot import read_moment
from mmdp_policies.live.stations import StationReader

Json = dict[str, Any]
_STALE_AFTER_S = 60  # A fleet that reports every 30 s, as large ones do, has then missed a snapshot.
_LOW_CHARGE = 0.2  # This only marks a vehicle on the map, at the level where battery gauges commonly turn red.
_MOST_WARNINGS = 100  # Nobody reads more in a side panel, and the page says how many there are in all.
_METRES_PER_DEGREE = 111_195
_DIGITS = 6  # A millionth of a degree is about 10 cm.


def _render(name: str, **values: object) -> str:
    return jinja2.Template(Path(__file__).with_name(name).read_text("utf-8"), autoescape=True).render(**values)


def _hash_source(text: str) -> str:
    """Return the words by which a content security policy allows exactly this script or style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


_SCRIPT = _render("live_map.js.jinja", stale_after_s=_STALE_AFTER_S, low_charge=_LOW_CHARGE)
_STYLE = _render("live_map.css.jinja")


def _as_json(content: object) -> str:
    return json.dumps(content, separators=(",", ":"))


def _point(place: Json | None) -> list[float] | None:
    """Return a place as its longitude and latitude, or None if it lacks either."""
    if not place or place.get("lon") is None or place.get("lat") is None:
        return None
    return [round(place["lon"], _DIGITS), round(place["lat"], _DIGITS)]


def _is_parked(at: list[float] | None, station: list[float] | None) -> bool:
    if at is None or station is None:
        return False
    east = (at[0] - station[0]) * math.cos(math.radians(station[1]))
    return math.hypot(east, at[1] - station[1]) * _METRES_PER_DEGREE < AT_STATION_M


def _vehicle(vehicle: Json, order: Json | None) -> Json:
    """Describe a vehicle for the page. Ids become text, since JavaScript would round a long number."""
    shown: Json = {"id": str(vehicle["id"]), "at": _point(vehicle), "charge": vehicle.get("charge")}
    if order is None:
        return shown | {"activity": "no_order"}
    kind = "request" if "request" in order else "station"
    shown["order"] = {"kind": kind, "id": str(order[kind]), "at": _point(order), "eta_s": order["eta_s"]}
    if vehicle.get("dropoff"):
        return shown | {"activity": "carrying", "dropoff": _point(vehicle["dropoff"])}
    if kind == "request":
        return shown | {"activity": "to_customer"}
    return shown | {"activity": "parked" if _is_parked(shown["at"], _point(order)) else "to_station"}


def _timestamp(text: str) -> float:
    return read_moment(text).timestamp()


def _requests(snapshot: Json, answer: Json) -> list[Json]:
    """Describe each request for the page. A booking's wait counts from its time, and is negative before that."""
    now_s = _timestamp(snapshot["time"])
    vehicles = {order["request"]: str(order["vehicle"]) for order in answer["orders"] if "request" in order}
    waiting = set(answer["waiting"])
    described = []
    for request in snapshot["requests"]:
        name = request["id"]
        wait_s = now_s - _timestamp(request.get("pickup_at") or request["requested_at"])
        shown: Json = {"id": str(name), "at": _point(request), "wait_s": round(wait_s)}
        if name in vehicles:
            shown |= {"status": "assigned", "vehicle": vehicles[name]}
        elif name in waiting:
            is_booked = request.get("pickup_at") and wait_s < 0
            shown |= {"status": "booked" if is_booked else "unassigned", "reason": answer["reasons"].get(str(name))}
        else:
            shown["status"] = "left_out"
        described.append(shown)
    return described


def _stations(world: Scenario, snapshot: Json) -> list[Json]:
    """List by number the stations that an outage of the scenario closes, or whose state the snapshot gives."""
    _, time_s = Clock(world, 1).read(read_moment(snapshot["time"]), [])
    is_open = StationReader(world).open_at(time_s)
    states: dict[int, Json] = {j: {"open": False} for j in np.flatnonzero(~is_open).tolist()}
    numbers = station_numbers(world)
    for station in snapshot.get("stations") or ():
        if (j := numbers.get(station["id"])) is not None:
            states.setdefault(j, {}).update({key: value for key, value in station.items() if value is not None})
    return [state | {"id": j} for j, state in states.items()]


@dataclass
class _Decision:
    """A decision is described only when a page asks for it, and only once however many pages do."""

    snapshot: Json
    answer: Json
    made_at: float
    world: Scenario

    @cached_property
    def described(self) -> str:
        orders = {order["vehicle"]: order for order in self.answer["orders"]}
        return _as_json(
            {
                "time": self.snapshot["time"],
                "vehicles": [_vehicle(vehicle, orders.get(vehicle["id"])) for vehicle in self.snapshot["vehicles"]],
                "requests": _requests(self.snapshot, self.answer),
                "stations": _stations(self.world, self.snapshot),
                "warnings": self.answer["warnings"][:_MOST_WARNINGS],
                "n_warnings": len(self.answer["warnings"]),
            }
        )


class LiveMap:
    """This class gives the map's page and its data. One thread may record decisions while others read."""

    CONTENT_SECURITY_POLICY = (
        f"default-src 'none'; script-src {_hash_source(_SCRIPT)}; style-src {_hash_source(_STYLE)}; img-src data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )

    def __init__(self, world: Scenario) -> None:
        self._world = world
        self._degrees = Locator(world).degrees.round(_DIGITS)
        self._page = _render("live_map.html.jinja", script=_SCRIPT, style=_STYLE, low_charge=_LOW_CHARGE)
        self._last: _Decision | None = None

    def record(self, snapshot: Json, answer: Json) -> None:
        """Keep a snapshot and its answer, as their JSON values. Neither is copied, so neither may change afterwards."""
        self._last = _Decision(snapshot, answer, time.monotonic(), self._world)

    def page(self) -> str:
        """Return the HTML page, which is to be served with `CONTENT_SECURITY_POLICY`."""
        return self._page

    def streets(self) -> bytes:
        """Return the JSON of what never changes: the nodes, each street as two nodes, and the stations."""
        return self._streets

    @cached_property
    def _streets(self) -> bytes:
        world, network = self._world, self._world.network
        stations = zip(station_ids(world), self._degrees[world.stations].tolist(), strict=True)
        content = {
            "name": world.name,
            "credit": network.credit,
            "nodes": self._degrees.tolist(),
            "streets": np.unique(np.sort(np.column_stack([network.tails, network.heads])), axis=0).tolist(),
            "stations": [{"id": str(name), "at": at} for name, at in stations],
        }
        return _as_json(content).encode()

    def state(self) -> bytes:
        """Return the JSON of the last ``decision`` and of its age in seconds. Both are null before the first one."""
        if (last := self._last) is None:
            return b'{"age_s":null,"decision":null}'
        return f'{{"age_s":{time.monotonic() - last.made_at:.1f},"decision":{last.described}}}'.encode()
