"""These are the checks that a call must pass before the controller sees it, and the ways in which it is refused."""

import asyncio
import re
import secrets

from starlette.requests import ClientDisconnect, Request

MOST_BYTES = 8_000_000  # A snapshot of 5,000 vehicles has less than a fifth of this.
_MOST_BYTES_IN_UPLOADS = 8 * MOST_BYTES  # This bounds the memory that unfinished uploads hold between them.
_UPLOAD_TIMEOUT_S = 10  # An older snapshot is not worth deciding on.
LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")
REFUSALS = {
    400: "The body did not arrive whole, or the Host is not this machine.",
    401: "The token is missing or wrong. Send it as Authorization: Bearer TOKEN.",
    413: f"The body is over {MOST_BYTES:,} bytes.",
    415: "The body must be JSON. Send it with Content-Type: application/json.",
    422: "The body is bad. The detail names the field.",
    503: "The controller is busy, or its policy failed. Send a fresh snapshot in a moment.",
}


class Refusal(Exception):
    """Ends a call with an HTTP status.

    The client gets ``detail``, which is by default the usual text of that status. Only the log gets ``cause``.
    """

    def __init__(self, status: int, detail: str = "", cause: str = "") -> None:
        self.status = status
        self.detail = detail or REFUSALS[status]
        self.cause = cause or self.detail


def check_host(request: Request) -> None:
    """Refuse a call to any name but this machine's, since a web page can point its own name at this machine."""
    host = request.headers.get("host", "localhost")  # HTTP/1.0 needs no Host, but every browser sends one.
    if re.sub(r":\d*$", "", host).strip("[]").lower() not in LOOPBACK_NAMES:
        raise Refusal(400, "Without a token, the Host must be 127.0.0.1, localhost or [::1]. Use one of these names.")


def check_token(request: Request, token: str) -> None:
    """Refuse a call without the bearer token."""
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if not (scheme.lower() == "bearer" and secrets.compare_digest(given.strip().encode(), token.encode())):
        raise Refusal(401)


def check_json(request: Request) -> None:
    """Refuse a body of any type but JSON, which a web page cannot post to another site without that site's consent.

    A program may leave the type out. A web page may not, and is known by the Origin that browsers add to every POST.
    """
    kind = request.headers.get("content-type", "" if "origin" in request.headers else "application/json")
    if kind.partition(";")[0].strip().lower() != "application/json":
        raise Refusal(415)


class BodyReader:
    """Reads the bodies of one server's calls, within limits on their size, their time and their sum."""

    def __init__(self) -> None:
        self._bytes_held = 0

    async def read(self, request: Request) -> bytes:
        """Read a body, and refuse it as soon as it passes a limit."""
        if int(request.headers.get("content-length", 0)) > MOST_BYTES:
            raise Refusal(413)
        body = bytearray()
        try:
            async with asyncio.timeout(_UPLOAD_TIMEOUT_S):
                async for chunk in request.stream():
                    body += chunk
                    self._bytes_held += len(chunk)
                    if len(body) > MOST_BYTES:
                        raise Refusal(413)
                    if self._bytes_held > _MOST_BYTES_IN_UPLOADS:
                        raise Refusal(503, "Too many uploads are under way. Send a fresh snapshot in a moment.")
        except (TimeoutError, ClientDisconnect):
            raise Refusal(400, f"The body did not arrive whole within {_UPLOAD_TIMEOUT_S} s.") from None
        finally:
            self._bytes_held -= len(body)
        return bytes(body)
