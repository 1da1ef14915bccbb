"""The routes of ``mmdp serve``. A client sends snapshots, and can name nothing that the server would load."""

import asyncio
import json
import secrets
from collections.abc import Callable
from concurrent.futures import Executor
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from pydantic import TypeAdapter
from starlette.requests import ClientDisconnect

from mmdp_gym import InputError
from mmdp_policies.live.snapshot import SNAPSHOT, Answer, SnapshotError

MOST_BYTES = 8_000_000
MOST_AT_ONCE = 4  # snapshots that are being decided, or wait for their turn
_UPLOAD_S = 10
_OWN_NAMES = ("127.0.0.1", "localhost", "::1")
_REFUSALS = {
    400: "The body did not arrive whole, or the Host is not this machine.",
    401: "The token is missing or wrong. Send it as Authorization: Bearer TOKEN.",
    413: f"The body is over {MOST_BYTES:,} bytes.",
    422: "The snapshot is bad. The detail names the field.",
    503: "The controller is busy, or its policy failed. Send a fresh snapshot in a moment.",
}


class _Refusal(Exception):
    def __init__(self, status: int, detail: str = "") -> None:
        self.status = status
        self.detail = detail or _REFUSALS[status]


def _as_json(content: Any, status: int = 200) -> Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 413: {"Connection": "close"}, 503: {"Retry-After": "1"}}
    return Response(json.dumps(content), status, headers.get(status), "application/json")


def _check_caller(request: Request, token: str | None) -> None:
    """Without a token, a web page must not reach the server under a name of its own."""
    if token is None and request.url.hostname not in _OWN_NAMES:
        raise _Refusal(400)
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if token and not (scheme.lower() == "bearer" and secrets.compare_digest(given.strip().encode(), token.encode())):
        raise _Refusal(401)


async def _body(request: Request) -> bytes:
    if int(request.headers.get("content-length", 0)) > MOST_BYTES:
        raise _Refusal(413)
    body = bytearray()
    try:
        async with asyncio.timeout(_UPLOAD_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MOST_BYTES:
                    raise _Refusal(413)
    except (TimeoutError, ClientDisconnect):
        raise _Refusal(400) from None
    return bytes(body)


def _decided(decide: Callable[[Any], Any], body: bytes) -> Response:
    try:
        snapshot = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise _Refusal(422, f"The body is not JSON: {error}.") from None
    try:
        return _as_json(decide(snapshot))
    except InputError as error:
        raise _Refusal(422 if isinstance(error, SnapshotError) else 503, str(error)) from None


def _description(has_token: bool) -> dict[str, Any]:
    """The body is read by hand, within its limits, so FastAPI cannot describe it."""
    schemas: dict[str, Any] = {
        "Refusal": {"type": "object", "properties": {"detail": {"type": "string"}}, "required": ["detail"]}
    }
    for name, adapter in (("Snapshot", SNAPSHOT), ("Answer", TypeAdapter(Answer))):
        schema = adapter.json_schema(ref_template="#/components/schemas/{model}")
        schemas |= schema.pop("$defs") | {name: schema}

    def of(name: str, text: str) -> dict[str, Any]:
        return {
            "description": text,
            "content": {"application/json": {"schema": {"$ref": f"#/components/schemas/{name}"}}},
        }

    responses = {"200": of("Answer", "An order for each vehicle.")}
    responses |= {str(status): of("Refusal", text) for status, text in _REFUSALS.items()}
    decide = {
        "summary": "Decide",
        "requestBody": of("Snapshot", "The fleet now.") | {"required": True},
        "responses": responses,
    }
    ready = {"description": "Ready.", "content": {"application/json": {"schema": {"type": "object"}}}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "mmdp serve", "version": version("mmdp-gym")},
        "paths": {
            "/decide": {"post": decide | ({"security": [{"token": []}]} if has_token else {})},
            "/health": {"get": {"summary": "Health", "responses": {"200": ready}}},
        },
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


def make_app(decide: Callable[[Any], Any], worker: Executor, token: str | None) -> FastAPI:
    """``decide`` runs on ``worker``, so that the server can still refuse others meanwhile."""
    app = FastAPI(docs_url=None, redoc_url=None)  # those pages would load scripts from elsewhere
    description = _description(token is not None)
    app.openapi = lambda: description  # type: ignore[method-assign]
    turns = asyncio.Semaphore(MOST_AT_ONCE)

    @app.post("/decide")
    async def post_decide(request: Request) -> Response:
        try:
            _check_caller(request, token)
            body = await _body(request)
            if turns.locked():
                raise _Refusal(503)
            async with turns:
                return await asyncio.get_running_loop().run_in_executor(worker, _decided, decide, body)
        except _Refusal as refusal:
            return _as_json({"detail": refusal.detail}, refusal.status)

    @app.get("/health")
    async def get_health() -> Response:
        return _as_json({"status": "ready"})

    return app
