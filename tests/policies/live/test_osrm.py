"""The client of OSRM's table service, against a stand-in. The real server is in tests/ecosystem."""

import json
import socket
import threading
import time
from contextlib import suppress
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from live_fleet import real_grid
from mmdp_gym import InputError
from mmdp_policies import Controller
from mmdp_policies.live.osrm import OsrmError, navigation_from_text

ISLAND, AT_SEA = 61, 62  # the latitudes of places without a route, and of places far from any road


def table(path):
    """A thousandth of a degree takes 1 s to the east, and 2 s to the west."""
    url = urlsplit(path)
    points = [tuple(map(float, point.split(","))) for point in url.path.rpartition("/")[2].split(";")]
    if len(points) > 100:
        return 400, {"code": "TooBig"}
    sides = {
        key: [points[int(k)] for k in parse_qs(url.query)[key][0].split(";")] for key in ("sources", "destinations")
    }
    durations = [
        [None if ISLAND in (y0, y1) else 1000 * max(x1 - x0, 2 * (x0 - x1)) for x1, y1 in sides["destinations"]]
        for x0, y0 in sides["sources"]
    ]
    waypoints = {key: [{"distance": 900 if y == AT_SEA else 3.5} for _, y in side] for key, side in sides.items()}
    return 200, {"code": "Ok", "durations": durations} | waypoints


class StandIn(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        status, answer = self.server.answer(self.path)
        body = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        with suppress(OSError):
            self.send_response(status)
            self.send_header("Location", f"{self.server.url}/moved")
            self.end_headers()
            for part in [bytes([byte]) for byte in body] if self.server.pause_s else [body]:
                self.wfile.write(part)
                time.sleep(self.server.pause_s)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def osrm():
    with ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as server:
        server.url, server.paths = f"http://127.0.0.1:{server.server_port}", []
        server.answer, server.pause_s = table, 0
        server.navigation = replace(navigation_from_text(f"osrm={server.url}"), time_limit_s=20)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def at(east, lat=60):
    return {"lat": lat, "lon": 10 + east / 1000}


def pair(start, end, via=None):
    return {"vehicle": "v", "request": "r", "from": start, "via": via, "to": end}


ONE = [pair(at(0), at(7))]
MANY = [pair(at(k), at(1000 + k // 4), at(500 + k) if k % 3 == 0 else None) for k in range(400)]


def test_times_follow_the_direction_and_the_drop_off(osrm):
    pairs = [*ONE, pair(at(7), at(0)), pair(at(0), at(7), via=at(10)), pair(at(7), at(7))]
    assert osrm.navigation(pairs) == pytest.approx([7, 14, 10 + 6, 0])
    assert osrm.navigation([]) == []
    assert len(osrm.paths) == 1


def test_many_pairs_are_split_into_tables_within_the_size_limit(osrm):
    assert osrm.navigation(MANY) == pytest.approx([1000 + k // 4 - k for k in range(400)])
    assert len(osrm.paths) == 8  # They have 400 + 134 starts, and 100 + 134 ends.


@pytest.mark.parametrize("lat", [ISLAND, AT_SEA])
def test_a_pair_without_a_route_or_far_from_the_roads_gets_no_time(osrm, lat):
    pairs = [pair(at(0, lat), at(7)), pair(at(0), at(7, lat)), pair(at(0), at(7), at(3, lat)), *ONE]
    assert osrm.navigation(pairs) == [None, None, None, pytest.approx(7)]


def test_the_map_of_another_city_is_a_failure(osrm):
    with pytest.raises(OsrmError, match="this city's map"):
        osrm.navigation([pair(at(0, AT_SEA), at(7, AT_SEA))])


@pytest.mark.parametrize(
    ("status", "answer", "message"),
    [
        (400, {"code": "TooBig"}, r"400 \(TooBig\)"),
        (500, b"", "500"),
        (302, b"", "302"),
        (200, b"<html>", "not OSRM's table"),
        (200, [], "not OSRM's table"),
        (200, 2_000_000, "bytes"),
    ],
)
def test_a_bad_answer_is_a_failure_and_no_redirect_is_followed(osrm, status, answer, message):
    osrm.answer = lambda path: (status, b" " * answer if isinstance(answer, int) else answer)
    with pytest.raises(OsrmError, match=message):
        osrm.navigation(ONE)
    assert len(osrm.paths) == 1


@pytest.mark.parametrize("durations", [[], [[1, 2]], [[-1]], [["7"]], [[float("nan")]], [[True]], None])
def test_a_table_of_the_wrong_shape_or_with_wrong_values_is_a_failure(osrm, durations):
    osrm.answer = lambda path: (200, table(path)[1] | {"durations": durations})
    with pytest.raises(OsrmError, match="not OSRM's table"):
        osrm.navigation(ONE)


@pytest.mark.parametrize(("delay_s", "pause_s"), [(0.1, 0), (0, 0.1)], ids=["slow tables", "slow bytes"])
def test_one_time_limit_covers_the_whole_decision(osrm, delay_s, pause_s):
    osrm.answer, osrm.pause_s = lambda path: time.sleep(delay_s) or table(path), pause_s
    began_s = time.monotonic()
    with pytest.raises(OsrmError, match=r"within 0\.3 s"):
        replace(osrm.navigation, time_limit_s=0.3)(MANY)
    for thread in threading.enumerate():
        if thread.name.startswith("osrm"):
            thread.join(5)
    assert time.monotonic() - began_s < 3
    assert len(osrm.paths) <= 3


def test_a_path_is_kept_and_no_proxy_is_used(osrm, monkeypatch):
    monkeypatch.setenv("http_proxy", osrm.url)  # A proxy would be asked for the whole URL.
    monkeypatch.setenv("no_proxy", "")
    assert replace(navigation_from_text(f"osrm={osrm.url}/bikes/"), time_limit_s=20)(ONE) == pytest.approx([7])
    assert osrm.paths[0].startswith("/bikes/table/v1/driving/10.000000,60.000000;10.007000,60.000000?")


def test_a_server_that_is_down_is_a_failure():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises((ConnectionError, OsrmError)):
            navigation_from_text(f"osrm=http://127.0.0.1:{reserved.getsockname()[1]}")(ONE)


def test_the_controller_warns_of_a_failure_and_uses_its_own_times(osrm):
    now = "2024-01-01T08:00:00+01:00"
    snapshot = {
        "time": now,
        "vehicles": [{"id": "v", "lat": 59.9045, "lon": 10.7350}],
        "requests": [{"id": "r", "lat": 59.9055, "lon": 10.7370, "requested_at": now}],
    }
    world = real_grid(n_vehicles=1)
    osrm.answer = lambda path: (503, b"")
    answer = Controller(world, "greedy", navigation=osrm.navigation).decide(snapshot)
    assert answer["orders"] == Controller(world, "greedy").decide(snapshot)["orders"]
    assert "status 503" in " ".join(answer["warnings"])
    assert "127.0.0.1" not in " ".join(answer["warnings"])


@pytest.mark.parametrize(
    "text",
    [
        *("", "osrm", "osrm=", "http://127.0.0.1:5000", "valhalla=http://127.0.0.1", "osrm=127.0.0.1:5000"),
        *("osrm=ftp://127.0.0.1", "osrm=http://", "osrm=http://127.0.0.1:port", "osrm=http://[::1"),
        *("osrm=http://127.0.0.1/a b", "osrm=http://me:secret@127.0.0.1", "osrm=http://127.0.0.1?key=secret"),
        "osrm=http://127.0.0.1/table/v1/driving",
    ],
)
def test_a_bad_text_is_refused_with_an_example(text):
    with pytest.raises(InputError, match=r"osrm=http://127\.0\.0\.1:5000") as refusal:
        navigation_from_text(text)
    assert "secret" not in str(refusal.value)
