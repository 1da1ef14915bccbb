"""This module describes the API. FastAPI cannot do so, because bodies are read by hand to keep them within limits."""

from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter

from mmdp_lab.serving.guards import REFUSALS
from mmdp_policies.live.snapshot import Answer, Place, Quote, Snapshot

OPEN_ROUTES = ("/", "/health", "/openapi.json")  # These hold no data of the fleet or the city, and need no token.
_GET_ROUTES = {
    "/": ("Show the live map", "text/html", "A page that reads /streets and /state."),
    "/streets": ("Get the map's streets", "application/json", "What the page draws once. Its fields may change."),
    "/state": ("Get the map's state", "application/json", "What the page draws of a decision. Its fields may change."),
    "/metrics": ("Get the metrics", "text/plain", "The metrics, in Prometheus's text format."),
    "/health": ("Check the health", "application/json", "The server is ready."),
    "/openapi.json": ("Describe the API", "application/json", "This description."),
}


def _reference(name: str) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{name}"}


def _json_body(name: str, text: str) -> dict[str, Any]:
    return {"description": text, "content": {"application/json": {"schema": _reference(name)}}}


def _schemas() -> dict[str, Any]:
    schemas: dict[str, Any] = {
        "Refusal": {"type": "object", "properties": {"detail": {"type": "string"}}, "required": ["detail"]},
        "QuoteRequest": {
            "type": "object",
            "properties": {"snapshot": _reference("Snapshot"), "place": _reference("Place")},
            "required": ["snapshot", "place"],
            "additionalProperties": False,
        },
    }
    for kind in (Snapshot, Answer, Place, Quote):
        schema = TypeAdapter(kind).json_schema(ref_template="#/components/schemas/{model}")
        schemas |= schema.pop("$defs", {}) | {kind.__name__: schema}
    return schemas


def _post(summary: str, body: dict[str, Any], answer: dict[str, Any]) -> dict[str, Any]:
    refusals = {str(status): _json_body("Refusal", text) for status, text in REFUSALS.items()}
    responses = {"200": answer} | refusals
    return {"post": {"summary": summary, "requestBody": body | {"required": True}, "responses": responses}}


def _get(summary: str, media_type: str, text: str) -> dict[str, Any]:
    schema = {"type": "object" if media_type == "application/json" else "string"}
    responses = {
        "200": {"description": text, "content": {media_type: {"schema": schema}}},
        "400": _json_body("Refusal", "The server has no token, and the Host is not this machine."),
    }
    return {"get": {"summary": summary, "responses": responses}}


def describe(has_token: bool) -> dict[str, Any]:
    """Return the OpenAPI description of all routes."""
    paths = {
        "/decide": _post(
            "Decide", _json_body("Snapshot", "The fleet now."), _json_body("Answer", "An order for each vehicle.")
        ),
        "/quote": _post(
            "Quote a wait",
            _json_body("QuoteRequest", "The fleet now, and the place of a customer who might call."),
            _json_body("Quote", "The seconds until a pickup there, or the reason why there is none."),
        ),
    } | {path: _get(*facts) for path, facts in _GET_ROUTES.items()}
    for path, methods in paths.items():
        if has_token and path not in OPEN_ROUTES:
            (operation,) = methods.values()
            operation["security"] = [{"token": []}]
            operation["responses"]["401"] = _json_body("Refusal", REFUSALS[401])
    return {
        "openapi": "3.1.0",
        "info": {"title": "mmdp serve", "version": version("mmdp-gym")},
        "paths": paths,
        "components": {"schemas": _schemas(), "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
