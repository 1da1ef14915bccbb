"""--network osm, against an Overpass server of our own."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from helpers import every, trip_file
from mmdp_gym import load_scenario
from mmdp_gym.data import import_scenario

GRID = np.arange(1, 17).reshape(4, 4)
NODES = [{"type": "node", "id": k + 1, "lon": 10.74 + k % 4 * 0.003, "lat": 59.915 + k // 4 * 0.003} for k in range(16)]
TAGS = {1: {"oneway": "-1"}, 2: {"oneway": "yes", "oneway:bicycle": "no"}}
WAYS = [
    {"type": "way", "id": k + 1, "nodes": nodes.tolist(), "tags": {"highway": "residential", **TAGS.get(k, {})}}
    for k, nodes in enumerate([*GRID, *GRID.T])
]
STREETS = (200, json.dumps({"elements": NODES + WAYS}))


@pytest.fixture
def overpass(monkeypatch, tmp_path):
    """Gives its `replies` in turn, and then the last one again."""
    state = SimpleNamespace(replies=[STREETS], asked=0, slept_s=[])

    class Handler(BaseHTTPRequestHandler):
        def answer(self, status, text):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(text.encode())

        def do_GET(self):
            self.answer(200, "Connected as: 1\nCurrent time:\nAnnounced endpoint:\nRate limit: 0\nCurrently running:\n")

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            state.asked += 1
            state.request = self.path, self.headers["User-Agent"].partition("/")[0]
            self.answer(*state.replies[min(state.asked, len(state.replies)) - 1])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as state.server:
        threading.Thread(target=state.server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("MMDP_OVERPASS_URL", f"http://127.0.0.1:{state.server.server_port}/api")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "kept"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("osmnx._overpass.time", SimpleNamespace(sleep=state.slept_s.append))
        monkeypatch.setattr("socket.getaddrinfo", socket.getaddrinfo)  # OSMnx replaces it
        yield state
        state.server.shutdown()


@pytest.fixture
def run(mmdp):
    file = trip_file(every("30min", "2024-01-15 00:07", "2024-01-16 23:59"), spread=0.009)
    return lambda *more: mmdp("import", file, "--out", "out", "--force", *more)


def test_streets_come_only_when_asked_for_and_then_from_the_cache(overpass, run):
    assert ("--network osm" in run()[2], overpass.asked) == (True, 0)
    for _ in range(2):
        assert (run("--network", "osm")[0], overpass.asked) == (0, 1)
    network = load_scenario("out").network
    assert (network.n_nodes, len(network.tails), "OpenStreetMap" in network.credit) == (16, 45, True)
    assert (network.positions[network.heads] - network.positions[network.tails]).sum(axis=0)[0] < -400
    run("--network", "osm", "--mode", "car")
    assert len(load_scenario("out").network.tails) == 42


def test_a_rate_limit_is_waited_out(overpass, run):
    overpass.replies = [(429, "Too many requests"), STREETS]
    assert (run("--network", "osm")[0], overpass.asked, max(overpass.slept_s) > 30) == (0, 2, True)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((429, "Too many requests"), "limits your rate"),
        ((500, "<html>"), "HTTP 500"),
        ((200, "<html>Sign in</html>"), "no usable streets"),
        ((200, '{"elements": []}'), "no street around the trips"),
        ((200, json.dumps({"elements": NODES + WAYS[:5], "remark": "runtime error: Query timed out"})), "timed out"),
    ],
)
def test_a_bad_reply_is_named_and_not_cached(overpass, run, reply, cause):
    overpass.replies = [reply]
    status, _, error = run("--network", "osm")
    assert (status, cause in error, Path("out").exists(), overpass.asked <= 3) == (2, True, False, True)
    overpass.replies = [STREETS]
    assert run("--network", "osm")[0] == 0


def test_a_server_that_is_down(overpass, run):
    overpass.server.shutdown()
    overpass.server.server_close()
    assert "Cannot reach the Overpass server" in run("--network", "osm")[2]


def test_a_url_may_end_in_interpreter_and_the_server_learns_who_asks(overpass, monkeypatch):
    monkeypatch.setenv("MMDP_OVERPASS_URL", f"http://127.0.0.1:{overpass.server.server_port}/api/interpreter")
    import_scenario(trip_file(every("h", "2024-03-04", "2024-03-05")), network="osm")
    assert (overpass.request, overpass.asked) == (("/api/interpreter", "mmdp-gym"), 1)
