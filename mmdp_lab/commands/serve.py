"""`serve` puts a controller behind HTTP, so that a real fleet can ask it for orders."""

import gc
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from mmdp_gym import InputError, Scenario, ServiceArea
from mmdp_gym.errors import check_count, import_extra
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.qpu_runs import without_paid_solver
from mmdp_lab.serving.audit import Decide, audited
from mmdp_policies.live.controller import Controller
from mmdp_policies.live.locating import Locator
from mmdp_policies.solvers.common.budget import BudgetSpent, spending_nothing

_MOST_CONNECTIONS = 64
_MOST_NODES_ROUTED_AHEAD = 7000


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


def serve(world: Scenario, policy: str, host: str, port: int, token: str | None, audit: Path | None) -> None:
    """Serve until the process is stopped. No connection is accepted until the policy is compiled and ready."""
    uvicorn, _ = (import_extra(name, "serve", "mmdp serve") for name in ("uvicorn", "fastapi"))
    from mmdp_lab.serving.app import LOOPBACK_NAMES, make_app  # It needs the extra.

    if host not in LOOPBACK_NAMES and not token:
        raise InputError(
            f"Other machines could reach {host}, so it needs a token. Set MMDP_TOKEN, or leave --host out."
        )
    if token and not (token.isascii() and token.isprintable()):
        raise InputError("The token must be printable ASCII, which a header can carry.")
    spec = PolicySpec.parse(policy)
    # One thread decides, since a large network's routes belong to the thread that found them.
    with _bound(host, port) as listener, ThreadPoolExecutor(1) as worker:
        decide: Decide = worker.submit(Controller, world, spec.build).result().decide
        decide = audited(decide, audit) if audit else decide
        worker.submit(_warm_up, world.without_future(), spec).result()
        gc.freeze()  # Otherwise each full collection would walk all that compiling left, and stall a call.
        app = make_app(decide, worker, token or None)
        config = uvicorn.Config(app, log_level="warning", limit_concurrency=_MOST_CONNECTIONS, lifespan="off")
        listener.listen()
        name = f"[{host}]" if ":" in host else host
        print(f"Ready on http://{name}:{listener.getsockname()[1]}", file=sys.stderr, flush=True)
        uvicorn.Server(config).run([listener])
