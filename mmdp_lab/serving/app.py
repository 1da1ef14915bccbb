"""These are the routes of ``mmdp serve``. A client sends snapshots, and can name nothing for the server to load."""

import asyncio
import json
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mmdp_gym import InputError
from mmdp_lab.serving.audit import Decide
from mmdp_lab.serving.guards import BodyReader, Refusal, check_host, check_json, check_token
from mmdp_lab.serving.live_map import LiveMap
from mmdp_lab.serving.log import LOG
from mmdp_lab.serving.metrics import CONTENT_TYPE, Metrics
from mmdp_lab.serving.openapi import OPEN_ROUTES, describe
from mmdp_policies.live.snapshot import SnapshotError

MOST_AT_ONCE = 4  # This counts the decisions that are being made or wait for their turn. Quotes have as many turns.
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_REFUSAL_HEADERS = {
    400: {"Connection": "close"},
    401: {"WWW-Authenticate": "Bearer"},
    413: {"Connection": "close"},
    503: {"Retry-After": "1"},
}


def _as_json(content: object, status: int = 200) -> Response:
    headers = _HEADERS | _REFUSAL_HEADERS.get(status, {})
    return Response(json.dumps(content, allow_nan=False), status, headers, "application/json")


def _refuse(request: Request, refusal: Refusal) -> Response:
    request.state.note = refusal.cause
    return _as_json({"detail": refusal.detail}, refusal.status)


def _answer(work: Callable[[Any], object], body: bytes) -> Response:
    """Run ``work`` on the JSON in a body. A bad body gets the status 422, and any other failure 503."""
    try:
        given = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise Refusal(422, f"The body is not JSON: {error}.") from None
    try:
        return _as_json(work(given))
    except InputError as error:
        raise Refusal(422 if isinstance(error, SnapshotError) else 503, str(error)) from None
    except BaseException as error:  # A policy may even call sys.exit. No signal is raised on this thread.
        name = type(error).__name__
        frame = traceback.extract_tb(error.__traceback__)[-1]
        detail = f"The policy failed with {name}. The server's log has the cause."
        raise Refusal(503, detail, f"{name} in {frame.filename}, line {frame.lineno}: {error}") from None


class _EveryCall:
    """This middleware checks the caller of every route, and then counts and logs the call, whatever its end."""

    def __init__(self, app: ASGIApp, token: str | None, metrics: Metrics) -> None:
        self._app = app
        self._token = token
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()
        request = Request(scope)
        request.state.note = ""
        status = 500

        async def send_and_note(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            if self._token is None:
                check_host(request)
            elif scope["path"] not in OPEN_ROUTES:
                check_token(request, self._token)
            await self._app(scope, receive, send_and_note)
        except Refusal as refusal:
            await _refuse(request, refusal)(scope, receive, send_and_note)
        finally:
            seconds = time.perf_counter() - began
            self._metrics.count_call(scope["path"], status, seconds)
            client = request.client.host if request.client else "-"
            line = f"{status} {1000 * seconds:.1f}ms {client} {request.method} {scope['path']} {request.state.note}"
            LOG.info(line.rstrip(" "))


def make_app(
    decide: Decide, quote: Callable[[Any, Any], object], live_map: LiveMap, worker: Executor, token: str | None
) -> FastAPI:
    """Make the application. ``decide`` and ``quote`` run on ``worker``, so that other calls are answered meanwhile."""
    # FastAPI's own pages would load scripts from elsewhere. Without redirects, only a route's own path is ever timed.
    app = FastAPI(docs_url=None, redoc_url=None, redirect_slashes=False)
    description = describe(token is not None)
    app.openapi = lambda: description  # type: ignore[method-assign]
    metrics = Metrics()
    app.add_middleware(_EveryCall, token=token, metrics=metrics)
    bodies = BodyReader()
    decision_turns = asyncio.Semaphore(MOST_AT_ONCE)
    quote_turns = asyncio.Semaphore(MOST_AT_ONCE)  # A rush of quotes must not get the fleet's decisions refused.
    drawing = asyncio.Lock()  # However many maps are open, only one thread competes with the decisions.

    async def on_worker(request: Request, turns: asyncio.Semaphore, work: Callable[[Any], object]) -> Response:
        check_json(request)
        try:
            body = await bodies.read(request)
            if turns.locked():
                raise Refusal(503, "The controller is busy. Send a fresh snapshot in a moment.")
            async with turns:
                return await asyncio.get_running_loop().run_in_executor(worker, _answer, work, body)
        except asyncio.CancelledError:  # Only a server that has waited long enough to stop cancels a call.
            raise Refusal(503, "The server is stopping. Send a fresh snapshot when it is back.") from None

    async def for_map(write: Callable[[], bytes]) -> Response:
        async with drawing:
            return Response(await asyncio.to_thread(write), headers=_HEADERS, media_type="application/json")

    @app.post("/decide")
    async def post_decide(request: Request) -> Response:
        def work(snapshot: Any) -> dict[str, Any]:
            answer = decide(snapshot)
            metrics.count_decision(snapshot, answer)
            live_map.record(snapshot, answer)
            request.state.note = " ".join(f"{key}={len(answer[key])}" for key in ("orders", "waiting", "warnings"))
            return answer

        return await on_worker(request, decision_turns, work)

    @app.post("/quote")
    async def post_quote(request: Request) -> Response:
        def work(given: Any) -> object:
            if not isinstance(given, dict) or given.keys() != {"snapshot", "place"}:
                raise SnapshotError('The body must have the two keys "snapshot" and "place", and no others.')
            return quote(given["snapshot"], given["place"])

        return await on_worker(request, quote_turns, work)

    @app.get("/")
    async def get_page() -> Response:
        headers = _HEADERS | {"Content-Security-Policy": live_map.CONTENT_SECURITY_POLICY}
        return Response(live_map.page(), headers=headers, media_type="text/html")

    @app.get("/streets")
    async def get_streets() -> Response:
        return await for_map(live_map.streets)

    @app.get("/state")
    async def get_state() -> Response:
        return await for_map(live_map.state)

    @app.get("/metrics")
    async def get_metrics() -> Response:
        return Response(metrics.text(), headers=_HEADERS, media_type=CONTENT_TYPE)

    @app.get("/health")
    async def get_health() -> Response:
        return _as_json({"status": "ready"})

    return app
