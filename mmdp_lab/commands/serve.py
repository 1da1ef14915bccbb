"""`serve` puts a controller behind HTTP, so that a real fleet can ask it for orders."""

import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import numpy as np

from mmdp_gym import InputError, Scenario, ServiceArea
from mmdp_gym.errors import check_count, import_extra
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.qpu_runs import without_paid_solver
from mmdp_lab.serving.audit import Audit, Decide
from mmdp_lab.serving.live_map import LiveMap
from mmdp_lab.serving.log import LOG, logging_calls
from mmdp_lab.serving.simulation import as_real_place, simulate
from mmdp_policies.live.controller import Controller
from mmdp_policies.live.locating import Locator
from mmdp_policies.live.osrm import navigation_from_text
from mmdp_policies.solvers.common.budget import BudgetSpent, spending_nothing

_MOST_NODES_ROUTED_AHEAD = 7000
_THREAD_TIMEOUT_S = 1  # On the way out, a thread gets this long to finish. Calls have already had their time by then.
_OWN_ADDRESSES = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}  # These hosts stand for every address.


def _warm_up(world: Scenario, spec: PolicySpec) -> None:
    """Compile all that a call runs, on a spare controller, and find the routes of a town that is not too large.

    The warm-up pays for nothing. A user's policy whose paid solver cannot be replaced is run up to that solver's call.
    """
    degrees = Locator(world).degrees[np.resize(world.stations, world.n_vehicles + 2)].tolist()
    places = [{"id": k, "lon": lon, "lat": lat} for k, (lon, lat) in enumerate(degrees)]
    controller = Controller(world, lambda sized: without_paid_solver(spec.build(sized)))
    for time, count in (("2024-01-01T12:00:00Z", 0), ("2024-01-01T12:30:00Z", 0), ("2024-01-01T13:00:00Z", 2)):
        requests = [place | {"requested_at": time} for place in places[:count]]
        for vehicles in (places[2:], places[3:]):
            with spending_nothing(), suppress(BudgetSpent):
                controller.decide({"time": time, "vehicles": vehicles, "requests": requests})
    if world.network.n_nodes <= _MOST_NODES_ROUTED_AHEAD:
        ServiceArea(world).times_between([0], np.arange(world.network.n_nodes))


def _bound(host: str, port: int) -> socket.socket:
    """Return a socket that is bound to the address, and does not listen yet."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, check_count("port", port, 0, 65_535)))
    except OSError as error:
        listener.close()
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another --port or --host."
        ) from None
    return listener


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def _deciding_thread() -> Iterator[Executor]:
    """Provide the one thread that decides, since a large network's routes belong to the thread that found them.

    Python can neither stop a thread nor exit while one works. So after a signal, the process is ended outright if the
    thread is still busy.
    """
    with ThreadPoolExecutor(1) as worker:
        try:
            yield worker
        except (SystemExit, KeyboardInterrupt) as stop:
            if wait([worker.submit(lambda: None)], _THREAD_TIMEOUT_S).not_done:
                os._exit(128 + (signal.SIGTERM if isinstance(stop, SystemExit) else signal.SIGINT))
            raise


@contextmanager
def _simulating(world: Scenario, url: str, token: str | None, is_stopping: Callable[[], bool]) -> Iterator[None]:
    """Drive a simulated fleet through the server at ``url``, on a thread of its own."""
    stop = threading.Event()

    def drive() -> None:
        try:
            simulate(world, url, token, stop)
        except Exception:
            if not is_stopping():
                LOG.exception("The simulated fleet has stopped:")

    thread = threading.Thread(target=drive, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_THREAD_TIMEOUT_S)


def serve(
    world: Scenario,
    policy: str,
    host: str,
    port: int,
    token: str | None,
    audit: Path | None,
    navigation: str | None = None,
    is_simulated: bool = False,
) -> None:
    """Serve until the process is stopped. No connection is accepted until the policy is compiled and ready."""
    for name in ("uvicorn", "fastapi", "prometheus_client"):
        import_extra(name, "serve", "mmdp serve")
    from mmdp_lab.serving.app import make_app  # These need the extra.
    from mmdp_lab.serving.connections import make_server
    from mmdp_lab.serving.guards import LOOPBACK_NAMES

    token = token or None
    if host not in LOOPBACK_NAMES and not token:
        raise InputError(
            f"Other machines could reach {host}, so it needs a token. Set MMDP_TOKEN, or leave --host out."
        )
    if token and not (token.isascii() and token.isprintable()):
        raise InputError("The token must be printable ASCII, which a header can carry.")
    spec = PolicySpec.parse(policy)
    service = None if navigation is None else navigation_from_text(navigation)
    world = as_real_place(world) if is_simulated else world
    with _bound(host, port) as listener, _deciding_thread() as worker, logging_calls(token):
        worker.submit(_warm_up, world.without_future(), spec).result()
        record = Audit(audit, world, policy) if audit else None
        service = record.navigation(service) if record and service else service
        controller = worker.submit(Controller, world, spec.build, navigation=service).result()
        decide: Decide = record.decide(controller.decide) if record else controller.decide
        server = make_server(make_app(decide, controller.quote, LiveMap(world), worker, token))
        gc.freeze()  # Otherwise each full collection would walk all that compiling left, and stall a call.
        listener.listen()
        port = listener.getsockname()[1]
        print(f"Ready on {_url(host, port)}", file=sys.stderr, flush=True)
        own_url = _url(_OWN_ADDRESSES.get(host, host), port)
        with _simulating(world, own_url, token, lambda: server.should_exit) if is_simulated else nullcontext():
            server.run([listener])
