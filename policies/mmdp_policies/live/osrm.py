"""This module gets travel times from the table service of an OSRM server, as a controller's navigation function.

A *leg* is one drive between two places. A pair has one leg, or two if the vehicle first drops off a customer. The legs
of one decision are split into as many tables as the server's size limit requires.
"""

import json
import math
import re
import socket
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPSConnection
from itertools import pairwise
from typing import Any
from urllib.parse import SplitResult, urlsplit

from mmdp_gym import InputError
from mmdp_policies.live.navigation import Navigation

Point = str  # "longitude,latitude", as OSRM's URLs have it
Leg = tuple[Point, Point]
_TIME_LIMIT_S = 1.0  # for all tables of a decision. Customers wait meanwhile, and a table takes milliseconds
_MAX_PLACES = 100  # the default of osrm-routed's --max-table-size
_MAX_SNAP_M = 100.0  # about a block, and more than the error of GPS. OSRM leaves this distance out of its times
_MAX_ANSWER_BYTES = 1_000_000  # The largest table has about 40,000.
_EXAMPLE = "osrm=http://127.0.0.1:5000"


class OsrmError(RuntimeError):
    """OSRM gave no usable answer. The message reaches the controller's clients, so it never holds the server's URL."""


def _legs_of(pair: dict[str, Any]) -> list[Leg]:
    places = [pair[key] for key in ("from", "via", "to") if pair[key] is not None]
    return list(pairwise(f"{place['lon']:.6f},{place['lat']:.6f}" for place in places))


def _tables(legs: Iterable[Leg]) -> Iterator[list[Leg]]:
    """Split the legs into groups, each with at most `_MAX_PLACES` starts and ends together."""
    table: list[Leg] = []
    starts, ends = set[Point](), set[Point]()
    for start, end in legs:
        if len(starts) + (start not in starts) + len(ends) + (end not in ends) > _MAX_PLACES:
            yield table
            table, starts, ends = [], set(), set()
        table.append((start, end))
        starts.add(start)
        ends.add(end)
    if table:
        yield table


def _amount(value: object) -> float:
    """Check a time or a distance in OSRM's answer."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise ValueError("A time or a distance must be a finite number of at least 0.")
    return float(value)


def _near_a_road(points: list[Point], waypoints: list[dict[str, Any]]) -> set[Point]:
    """Return the points that OSRM did not move far. It moves each point to its nearest road, however far that is."""
    distances_m = [_amount(waypoint["distance"]) for waypoint in waypoints]
    return {point for point, distance_m in zip(points, distances_m, strict=True) if distance_m <= _MAX_SNAP_M}


@dataclass
class _Lookup:
    """A lookup fetches the tables of one decision. Another thread can end it with `abort`.

    Attributes
    ----------
    deadline_s
        The reading of `time.monotonic` after which no further table is asked for.
    """

    url: SplitResult
    deadline_s: float
    _socket: socket.socket | None = field(default=None, init=False)
    _is_on_the_map: bool = field(default=False, init=False)

    def times_s(self, legs: Iterable[Leg]) -> dict[Leg, float]:
        """Return the time of each leg that has a route, and whose two ends are near a road."""
        times_s: dict[Leg, float] = {}
        for table in _tables(legs):
            times_s |= self._table_times_s(table)
        if not self._is_on_the_map:
            raise OsrmError(f"No place is within {_MAX_SNAP_M:g} m of OSRM's roads. Does it have this city's map?")
        return times_s

    def abort(self) -> None:
        """Interrupt the transfer that is under way."""
        if self._socket is not None:
            with suppress(OSError):  # It is closed already.
                self._socket.shutdown(socket.SHUT_RDWR)

    def _table_times_s(self, legs: list[Leg]) -> dict[Leg, float]:
        starts, ends = (list(dict.fromkeys(points)) for points in zip(*legs, strict=True))
        indices = [str(index) for index in range(len(starts) + len(ends))]
        # osrm-routed ignores the profile's name in the path, and uses the profile that its map was prepared with.
        body = self._get(
            f"{self.url.path.rstrip('/')}/table/v1/driving/{';'.join(starts + ends)}?generate_hints=false"
            f"&sources={';'.join(indices[: len(starts)])}&destinations={';'.join(indices[len(starts) :])}"
        )
        try:
            answer = json.loads(body)
            near = _near_a_road(starts, answer["sources"]) | _near_a_road(ends, answer["destinations"])
            rows = zip(starts, answer["durations"], strict=True)
            table = {start: dict(zip(ends, row, strict=True)) for start, row in rows}
            times_s = {(start, end): table[start][end] for start, end in legs if start in near and end in near}
            self._is_on_the_map |= bool(near)
            return {leg: _amount(time_s) for leg, time_s in times_s.items() if time_s is not None}
        except (ValueError, LookupError, TypeError):
            raise OsrmError("The answer is not OSRM's table of the places that were asked for.") from None

    def _get(self, path: str) -> bytes:
        """Fetch one answer. Unlike urllib, `http.client` neither follows redirects nor uses a proxy."""
        kind = HTTPSConnection if self.url.scheme == "https" else HTTPConnection
        with closing(kind(self.url.netloc, timeout=self._remaining_s())) as connection:
            connection.connect()
            self._socket = connection.sock
            self._remaining_s()  # `abort` may have come while there was no socket to shut down.
            connection.request("GET", path)
            with connection.getresponse() as response:
                body = response.read(_MAX_ANSWER_BYTES + 1)
        if response.status != 200:
            code = re.search(rb'"code":\s*"(\w{1,40})"', body)
            reason = f" ({code[1].decode()})" if code else ""
            raise OsrmError(f"OSRM answered with the status {response.status}{reason}.")
        if len(body) > _MAX_ANSWER_BYTES:
            raise OsrmError(f"The answer has over {_MAX_ANSWER_BYTES:,} bytes, which no table of OSRM has.")
        return body

    def _remaining_s(self) -> float:
        if (remaining_s := self.deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        return remaining_s


@dataclass(frozen=True)
class OsrmNavigation:
    """This navigation function asks the OSRM server at ``url``, and takes at most ``time_limit_s`` for all pairs.

    A pair gets None if OSRM finds no route, or if one of its places is far from OSRM's roads. Any failure raises, so
    that the controller warns and uses the map's times.
    """

    url: SplitResult
    time_limit_s: float = _TIME_LIMIT_S

    def __call__(self, pairs: list[dict[str, Any]]) -> list[float | None]:
        if not pairs:
            return []
        routes = [_legs_of(pair) for pair in pairs]
        lookup = _Lookup(self.url, time.monotonic() + self.time_limit_s)
        # A socket's timeout bounds neither the lookup of a name nor an answer that comes byte by byte. A thread does.
        worker = ThreadPoolExecutor(1, "osrm")
        try:
            legs = dict.fromkeys(leg for route in routes for leg in route)
            times_s = worker.submit(lookup.times_s, legs).result(self.time_limit_s)
        except TimeoutError:
            raise OsrmError(f"OSRM did not answer within {self.time_limit_s:g} s.") from None
        finally:
            lookup.abort()
            worker.shutdown(wait=False)
        return [sum(times_s[leg] for leg in route) if set(route) <= times_s.keys() else None for route in routes]


def navigation_from_text(text: str) -> Navigation:
    """Make the navigation function that the option ``--navigation`` names. No connection is made yet.

    Parameters
    ----------
    text : str
        ``osrm=URL``, where the URL is that of the server's root, such as ``http://127.0.0.1:5000``.

    Returns
    -------
    callable
        The ``navigation`` argument of a `mmdp_policies.Controller`.

    Raises
    ------
    InputError
        If the text names another service, or the URL is not the plain HTTP or HTTPS address of a server's root.
    """
    service, _, address = text.partition("=")
    if service != "osrm":
        raise InputError(f"--navigation knows only OSRM. Write it as in {_EXAMPLE}.")
    try:
        url = urlsplit(address)
        is_usable = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:  # The port or an IPv6 address is malformed.
        is_usable = False
    if not is_usable or not re.fullmatch(r"[!-~]+", address):
        raise InputError(f"--navigation needs an http or https URL in ASCII and without spaces, as in {_EXAMPLE}.")
    if "@" in url.netloc or url.query or url.fragment or re.search(r"/(table|route)/v1\b", url.path):
        raise InputError(f"Give the root of the OSRM server, without a login, a service or a query, as in {_EXAMPLE}.")
    return OsrmNavigation(url)
