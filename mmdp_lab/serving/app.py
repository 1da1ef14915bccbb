"""These are the routes of ``mmdp serve``. A client sends snapshots, and can name nothing for the server to load."""

import asyncio
import json
import secrets
from concurrent.futures import Executor
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from pydantic import TypeAdapter
from starlette.requests import ClientDisconnect

from mmdp_gym import InputError
from mmdp_lab.serving.audit import Decide
from mmdp_policies.live.snapshot import SNAPSHOT, Answer, SnapshotError

MOST_BYTES = 8_000_000
MOST_AT_ONCE = 4  # This counts the snapshots that are being decided or wait for their turn.
_UPLOAD_TIMEOUT_S = 10
LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")
_REFUSALS = {
    400: "The body did not arrive whole, or the Host is not this machine.",
    401: "The token is missing or wrong. Send it as Authorization: Bearer TOKEN.",
    413: f"The body is over {MOST_BYTES:,} bytes.",
    422: "The snapshot is bad. The detail names the field.",
    503: "The controller is busy, or its policy failed. Send a fresh snapshot in a moment.",
}


class _Refusal(Exception):
    """Ends a request with an HTTP status. The detail is the usual text of that status, unless another is given."""

    def __init__(self, status: int, detail: str = "") -> None:
        self.status = status
        self.detail = detail or _REFUSALS[status]


def _as_json(content: object, status: int = 200) -> Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 413: {"Connection": "close"}, 503: {"Retry-After": "1"}}
    return Response(json.dumps(content), status, headers.get(status), "application/json")


def _check_caller(request: Request, token: str | None) -> None:
    """Check the bearer token or, without one, the Host, so that no web page can reach the server by its own name."""
    if token is None and request.url.hostname not in LOOPBACK_NAMES:
        raise _Refusal(400)
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if token and not (scheme.lower() == "bearer" and secrets.compare_digest(given.strip().encode(), token.encode())):
        raise _Refusal(401)


async def _read_body(request: Request) -> bytes:
    """Read the body, and refuse it as soon as it is too large or too slow."""
    if int(request.headers.get("content-length", 0)) > MOST_BYTES:
        raise _Refusal(413)
    body = bytearray()
    try:
        async with asyncio.timeout(_UPLOAD_TIMEOUT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MOST_BYTES:
                    raise _Refusal(413)
    except (TimeoutError, ClientDisconnect):
        raise _Refusal(400) from None
    return bytes(body)


def _answer(decide: Decide, body: bytes) -> Response:
    """Decide on the snapshot in a body. A bad snapshot gets the status 422, and a failed policy 503."""
    try:
        snapshot = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise _Refusal(422, f"The body is not JSON: {error}.") from None
    try:
        return _as_json(decide(snapshot))
    except InputError as error:
        raise _Refusal(422 if isinstance(error, SnapshotError) else 503, str(error)) from None


def _openapi_description(has_token: bool) -> dict[str, Any]:
    """Describe the API. FastAPI cannot do so, because the body is read by hand to keep it within its limits."""
    schemas: dict[str, Any] = {
        "Refusal": {"type": "object", "properties": {"detail": {"type": "string"}}, "required": ["detail"]}
    }
    for name, adapter in (("Snapshot", SNAPSHOT), ("Answer", TypeAdapter(Answer))):
        schema = adapter.json_schema(ref_template="#/components/schemas/{model}")
        schemas |= schema.pop("$defs") | {name: schema}

    def json_body(name: str, text: str) -> dict[str, Any]:
        schema = {"$ref": f"#/components/schemas/{name}"}
        return {"description": text, "content": {"application/json": {"schema": schema}}}

    responses = {"200": json_body("Answer", "An order for each vehicle.")}
    responses |= {str(status): json_body("Refusal", text) for status, text in _REFUSALS.items()}
    request = json_body("Snapshot", "The fleet now.") | {"required": True}
    decide: dict[str, Any] = {"summary": "Decide", "requestBody": request, "responses": responses}
    if has_token:
        decide["security"] = [{"token": []}]
    ready = {"description": "Ready.", "content": {"application/json": {"schema": {"type": "object"}}}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "mmdp serve", "version": version("mmdp-gym")},
        "paths": {
            "/decide": {"post": decide},
            "/health": {"get": {"summary": "Health", "responses": {"200": ready}}},
        },
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


def make_app(decide: Decide, worker: Executor, token: str | None) -> FastAPI:
    """Make the application. ``decide`` runs on ``worker``, so that the server can still refuse others meanwhile."""
    app = FastAPI(docs_url=None, redoc_url=None)  # Those pages would load scripts from elsewhere.
    description = _openapi_description(token is not None)
    app.openapi = lambda: description  # type: ignore[method-assign]
    turns = asyncio.Semaphore(MOST_AT_ONCE)

    @app.post("/decide")
    async def post_decide(request: Request) -> Response:
        try:
            _check_caller(request, token)
            body = await _read_body(request)
            if turns.locked():
                raise _Refusal(503)
            async with turns:
                return await asyncio.get_running_loop().run_in_executor(worker, _answer, decide, body)
        except _Refusal as refusal:
            return _as_json({"detail": refusal.detail}, refusal.status)

    @app.get("/health")
    async def get_health() -> Response:
        return _as_json({"status": "ready"})

    return app
