"""The guards, the metrics and the log, on a server in this process whose decisions are scripted."""

import http.client
import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest
from prometheus_client.parser import text_string_to_metric_families

from live_fleet import real_grid
from mmdp_lab.serving.app import make_app
from mmdp_lab.serving.connections import make_server
from mmdp_lab.serving.live_map import LiveMap
from mmdp_lab.serving.log import logging_calls

TIME = "2026-03-02T08:15:00+01:00"
HERE = {"lat": 59.9, "lon": 10.7}
EMPTY = {"time": TIME, "vehicles": [], "requests": []}
JSON = {"Content-Type": "application/json"}
TOKEN = "open-sesame"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
OPEN = ["/", "/health", "/openapi.json"]
GUARDED = ["/streets", "/state", "/metrics"]
POSTS = {"/decide": EMPTY, "/quote": {"snapshot": EMPTY, "place": HERE}}
HALF_A_CALL = b"POST /decide HTTP/1.1\r\nHost: localhost\r\nContent-Length: 900\r\n\r\n"


def no_orders(_):
    return {"orders": [], "waiting": [], "reasons": {}, "warnings": []}


@contextmanager
def serving(decide=no_orders, quote=lambda *_: {"eta_s": 1.0}, token=None):
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as worker, logging_calls(token):
        server = make_server(make_app(decide, quote, LiveMap(real_grid()), worker, token))
        thread = threading.Thread(target=server.run, args=([listener],))
        port = listener.getsockname()[1]
        thread.start()
        try:
            yield port
        finally:
            server.should_exit = True
            thread.join()


def call(port, path, body=None, **headers):
    body = body or POSTS.get(path)
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=8)) as connection:
        connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def connect(stack, port, sent=b""):
    client = stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=8))
    client.sendall(sent)
    return client


@pytest.mark.parametrize("sent", [b"", b"GET /health HT", HALF_A_CALL + b"{"])
def test_idle_and_slow_connections_block_no_call_and_end_no_decision(sent, monkeypatch):
    monkeypatch.setattr("mmdp_lab.serving.connections._MOST_CONNECTIONS", 70)
    began, may_end = threading.Event(), threading.Event()

    def slow(snapshot):
        began.set()
        may_end.wait(8)
        return no_orders(snapshot)

    with serving(slow) as port, ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        under_way = pool.submit(call, port, "/decide")
        assert began.wait(8)
        clients = [connect(stack, port, sent) for _ in range(100)]
        assert call(port, "/health")[0] == 200
        may_end.set()
        assert [under_way.result()[0], call(port, "/decide")[0]] == [200, 200]
        with suppress(ConnectionResetError):
            assert clients[0].recv(1) == b""


def test_a_silent_client_is_dropped_but_one_that_waits_for_its_answer_is_not(monkeypatch):
    monkeypatch.setattr("mmdp_lab.serving.connections._CLIENT_TIMEOUT_S", 0.5)
    with serving(lambda snapshot: time.sleep(1.2) or no_orders(snapshot)) as port, ExitStack() as stack:
        assert connect(stack, port).recv(1) == b""
        assert call(port, "/decide")[0] == 200


def test_uploads_are_limited_in_time_and_in_their_sum(monkeypatch):
    monkeypatch.setattr("mmdp_lab.serving.guards._UPLOAD_TIMEOUT_S", 0.5)
    monkeypatch.setattr("mmdp_lab.serving.guards._MOST_BYTES_IN_UPLOADS", 1000)
    with serving() as port, ExitStack() as stack:
        clients = [connect(stack, port, HALF_A_CALL + b" " * 600) for _ in range(2)]
        assert sorted(client.recv(12) for client in clients) == [b"HTTP/1.1 400", b"HTTP/1.1 503"]
        assert call(port, "/decide", EMPTY | {"padding": " " * 800})[0] == 200


def test_no_post_that_a_web_page_can_send_is_taken():
    kinds = ["text/plain", "application/x-www-form-urlencoded", "multipart/form-data", "text/plain; application/json"]
    with serving() as port:
        for path in POSTS:
            assert {call(port, path, **{"Content-Type": kind})[0] for kind in kinds} == {415}
            assert call(port, path, Origin="http://elsewhere.invalid")[0] == 415
            assert call(port, path, **{"Content-Type": "Application/JSON; charset=utf-8"})[0] == 200


def test_without_a_token_every_route_checks_the_host():
    with serving() as port:
        for path in [*OPEN, *GUARDED, *POSTS]:
            others = ["elsewhere.invalid", "localhost.elsewhere.invalid:80", "elsewhere.invalid@localhost", "[", ""]
            assert {call(port, path, Host=host)[0] for host in others} == {400}
            assert {call(port, path, Host=host)[0] for host in ("localhost", "[::1]:80", "127.0.0.1:80")} == {200}


def test_the_token_is_needed_where_the_description_says():
    with serving(token=TOKEN) as port:
        paths = json.loads(call(port, "/openapi.json")[1])["paths"]
        assert set(paths) == {*OPEN, *GUARDED, *POSTS}
        for path, methods in paths.items():
            (operation,) = methods.values()
            assert ("security" in operation) == (path not in OPEN)
            assert call(port, path)[0] == (200 if path in OPEN else 401)
            assert call(port, path, Host="fleet.invalid", **BEARER)[0] == 200


@pytest.mark.parametrize("kind", [ZeroDivisionError, SystemExit, StopIteration, MemoryError])
def test_any_failure_of_a_policy_gives_503_and_only_the_log_has_its_text(kind, capfd):
    def fail(*_):
        raise kind("a private matter")

    with serving(fail, fail) as port:
        for path in POSTS:
            status, text = call(port, path)
            assert (status, kind.__name__ in text, "private" in text) == (503, True, False)
    assert capfd.readouterr().err.count("a private matter") == 2


def test_quotes_are_made_on_the_deciding_thread():
    threads = []

    def note(*given):
        threads.append(threading.get_ident())
        return no_orders(given)

    with serving(note, note) as port:
        assert [call(port, path)[0] for path in POSTS] == [200, 200]
        assert [call(port, "/quote", body)[0] for body in ([1], EMPTY, POSTS["/quote"] | {"more": 1})] == [422] * 3
    assert threads[0] == threads[1]


def test_each_call_leaves_one_clean_line(capfd):
    with serving(token=TOKEN) as port:
        call(port, "/decide", **BEARER)
        call(port, "/decide")
        call(port, f"/{TOKEN}%0A%1B[2J%E2%80%AE?token={TOKEN}", **BEARER)
    assert [[line.split(" ")[1], *line.split(" ")[3:7]] for line in capfd.readouterr().err.splitlines()] == [
        ["200", "127.0.0.1", "POST", "/decide", "orders=0"],
        ["401", "127.0.0.1", "POST", "/decide", "The"],
        ["404", "127.0.0.1", "GET", r"/[token]\n\x1b[2J\u202e"],
    ]


def test_the_metrics_of_two_decisions_worked_by_hand():
    def order(vehicle, **target):
        return {"vehicle": vehicle, "eta_s": 1.0} | HERE | target

    def request(name, **more):
        return {"id": name, "requested_at": TIME} | HERE | more

    vehicles = [{"id": name} | HERE for name in "abcd"]
    first = EMPTY | {"vehicles": vehicles, "requests": [request("r1")]}
    requests = [request("r2"), request("r3"), request("later", pickup_at="2026-03-02T11:00:00+01:00")]
    second = EMPTY | {"vehicles": [*vehicles[:3], vehicles[3] | {"order": {"station": "S"}}], "requests": requests}
    # The order of a ends, that of b changes, that of c stays, and that of d changes from the one that d reports.
    orders = [
        [order("a", request="r1"), order("b", station="N"), order("c", station="N"), order("d", station="N")],
        [order("a", station="N"), order("b", request="r2"), order("c", station="N"), order("d", station="N")],
    ]
    waiting = [[], ["r3", "later"]]

    def scripted(snapshot):
        return no_orders(snapshot) | {"orders": orders.pop(0), "waiting": waiting.pop(0), "warnings": ["Careful."]}

    with serving(scripted) as port:
        assert [call(port, "/decide", snapshot, **JSON)[0] for snapshot in (first, second)] == [200, 200]
        call(port, "/decide", **{"Content-Type": "text/plain"})
        families = text_string_to_metric_families(call(port, "/metrics")[1])
    values = {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
    expected = {
        ("mmdp_call_seconds_count", "/decide"): 2,
        ("mmdp_changed_orders_total",): 2,
        ("mmdp_waiting_customers",): 2,
        ("mmdp_unassigned_requests",): 2,
        ("mmdp_vehicles",): 4,
        ("mmdp_warnings_total",): 2,
        ("mmdp_refusals_total", "415"): 1,
        ("mmdp_refusals_total", "503"): 0,
    }
    assert {key: values[key] for key in expected} == expected
