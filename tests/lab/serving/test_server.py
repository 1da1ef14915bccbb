"""The real server process, on 127.0.0.1."""

import http.client
import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from live_fleet import LiveFleet, real_grid

WORLD = real_grid(horizon_s=1500)
SLOW = """
import time

class Slow:
    def __init__(self, env):
        self.n = env.unwrapped.scenario.n_vehicles

    def predict(self, observation):
        time.sleep(0.3 * (observation["time_s"][0] == 0))
        return [0] * self.n
"""
STUCK = """
import pathlib
import time

class Stuck:
    def __init__(self, env):
        self.n = env.unwrapped.scenario.n_vehicles

    def predict(self, observation):
        if pathlib.Path("hang").exists():
            pathlib.Path("hanging").touch()
            time.sleep(100)
        return [0] * self.n
"""


@contextmanager
def server_process(folder, *options, token="", scenario="city"):
    WORLD.save(folder / "city")
    command = [Path(sys.executable).with_name("mmdp"), "serve", "--scenario", scenario, "--port", "0", *options]
    with subprocess.Popen(
        command, cwd=folder, stderr=subprocess.PIPE, text=True, env=os.environ | {"MMDP_TOKEN": token}
    ) as server:
        try:
            ready = next(line for line in server.stderr if line.startswith("Ready on http://127.0.0.1:"))
            yield server, int(ready.split(":")[2])
        finally:
            server.terminate()


@contextmanager
def serving(folder, *options, **keywords):
    with server_process(folder, *options, **keywords) as (_, port):
        yield port


def call(port, body=None, path="/decide", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(
            "GET" if body is None else "POST", path, json.dumps(body) if isinstance(body, dict) else body, headers
        )
        response = connection.getresponse()
        return response.status, json.loads(response.read())


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with serving(folder, "--audit", "audit.jsonl") as port:
        yield port, folder


def test_two_clients_at_once_get_their_own_answers_and_all_are_audited(server):
    port, folder = server
    before = len((folder / "audit.jsonl").read_text().splitlines())

    def drive(seed):
        fleet = LiveFleet(WORLD, seed)
        calls = 0
        while fleet.is_running:
            status, answer = call(port, fleet.snapshot())
            assert status == 200
            fleet.follow(answer)
            calls += 1
        assert fleet.info["metrics"]["picked_up"] > 15
        return calls

    with ThreadPoolExecutor(2) as pool:
        calls = sum(pool.map(drive, (0, 1)))
    lines = [json.loads(line) for line in (folder / "audit.jsonl").read_text().splitlines()[before:]]
    assert [len(line["answer"]["orders"]) for line in lines] == [6] * calls


def test_bad_calls_are_refused_with_a_reason(server):
    port, _ = server
    snapshot = LiveFleet(WORLD, 0).snapshot()
    assert call(port, path="/health") == (200, {"status": "ready"})
    assert call(port, snapshot | {"policy": "os:system"}) == (422, {"detail": "policy: unknown key."})
    assert call(port, "{")[0] == 422
    assert call(port, "", **{"Content-Length": "9000000"})[0] == 413
    assert call(port, snapshot, Host="elsewhere.invalid")[0] == 400


def test_a_quote_beside_a_vacant_vehicle_is_short(server):
    port, _ = server
    snapshot = LiveFleet(WORLD, 0).snapshot()
    place = {key: snapshot["vehicles"][0][key] for key in ("lat", "lon")}
    status, quote = call(port, {"snapshot": snapshot, "place": place}, "/quote")
    assert (status, quote["eta_s"] < 10) == (200, True)
    assert call(port, {"snapshot": snapshot, "place": {"lat": 1.0}}, "/quote")[0] == 422


def test_schemathesis_finds_no_fault(server):
    port, _ = server
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance,negative_data_rejection"
    options = ["--seed", "0", "--max-examples", "25", "--checks", checks, "--phases", "fuzzing"]
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"http://127.0.0.1:{port}/openapi.json", *options]
    run = subprocess.run(
        command, capture_output=True, text=True, timeout=200, env=os.environ | {"no_proxy": "127.0.0.1"}
    )
    assert run.returncode == 0, run.stdout


def test_a_token_guards_it_and_overload_is_refused_at_once(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    snapshot = LiveFleet(WORLD, 0).snapshot()
    with serving(tmp_path, "--policy", "slow:Slow", token="open-sesame") as port, ThreadPoolExecutor(10) as pool:
        assert [call(port, snapshot, Authorization=f"Bearer {token}")[0] for token in ("", "wrong")] == [401, 401]
        statuses = list(pool.map(lambda _: call(port, snapshot, Authorization="Bearer open-sesame")[0], range(10)))
    assert set(statuses) == {200, 503}


def test_another_address_needs_a_token(mmdp, monkeypatch):
    monkeypatch.delenv("MMDP_TOKEN", raising=False)
    monkeypatch.setattr("mmdp_lab.commands.serve._bound", lambda *_: pytest.fail("It opened a socket."))
    WORLD.save("city")
    status, _, error = mmdp("serve", "--scenario", "city", "--host", "0.0.0.0")
    assert (status, "needs a token" in error) == (2, True)


def test_an_unread_log_blocks_no_call_and_a_stuck_policy_no_stop(tmp_path):
    (tmp_path / "stuck.py").write_text(STUCK)
    with server_process(tmp_path, "--policy", "stuck:Stuck") as (server, port), ThreadPoolExecutor(1) as pool:
        assert {call(port, path="/" + "x" * 900)[0] for _ in range(200)} == {404}  # A pipe holds a third of this.
        (tmp_path / "hang").touch()
        stuck = pool.submit(call, port, LiveFleet(WORLD, 0).snapshot())
        while not ((tmp_path / "hanging").exists() or stuck.done()):
            time.sleep(0.05)
        assert call(port, path="/health")[0] == 200
        server.terminate()
        assert server.wait(20) == 143
        assert stuck.result()[0] == 503


def test_the_papers_town_is_simulated_through_http_with_a_navigation_service_that_is_down(tmp_path):
    with socket.socket() as down:
        down.bind(("127.0.0.1", 0))
        navigation = f"osrm=http://127.0.0.1:{down.getsockname()[1]}"
        options = ["--simulate", "--policy", "greedy", "--navigation", navigation, "--audit", "audit.jsonl"]
        with server_process(tmp_path, *options, scenario="paper", token="open-sesame") as (server, port):
            for line in server.stderr:
                assert line.split()[1:2] + line.split()[4:6] == ["200", "POST", "/decide"], line
                if "warnings=0" not in line:
                    break
            status, state = call(port, path="/state", Authorization="Bearer open-sesame")
            assert (status, len(state["decision"]["vehicles"])) == (200, 6)
    assert "navigation function failed" in (tmp_path / "audit.jsonl").read_text()
