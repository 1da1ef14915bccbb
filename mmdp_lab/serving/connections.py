"""This module keeps idle and slow connections from blocking the server.

Uvicorn waits without limit for a connection's headers, and its own limit on connections refuses the newest. Here the
connection that has kept the server waiting longest is closed instead, so that a new call always gets through.
"""

import asyncio
from typing import cast

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

# A few rounds of accepting may come before any closing, and all must fit the usual limit of 1,024 open files.
_MOST_CONNECTIONS = 256
_ACCEPTED_AT_ONCE = 128
_CLIENT_TIMEOUT_S = 30  # In this time a client must fetch its last answer, such as a city's streets, and send a call.
_STOP_TIMEOUT_S = 5  # Calls under way get this long after a signal. Docker kills a process after 10 s.


class _Connection(H11Protocol):
    """This HTTP connection is closed when its client is too slow, or when a newer connection needs its place."""

    _deadline: asyncio.TimerHandle

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._set_deadline()
        if len(self.connections) > _MOST_CONNECTIONS:
            idle = [one for one in cast("set[_Connection]", self.connections) if one._waits_for_client()]
            min(idle, key=lambda one: one._deadline.when())._drop()

    def on_response_complete(self) -> None:
        self._deadline.cancel()
        if self in self.connections:
            self._set_deadline()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        super().connection_lost(exc)

    def _waits_for_client(self) -> bool:
        """Say whether the client has yet to send a whole call, or to read an answer."""
        return self.cycle is None or self.cycle.more_body or self.cycle.response_complete or self.flow.write_paused

    def _set_deadline(self) -> None:
        self._deadline = self.loop.call_later(_CLIENT_TIMEOUT_S, self._at_deadline)

    def _at_deadline(self) -> None:
        if self._waits_for_client():
            self._drop()
        else:
            self._set_deadline()

    def _drop(self) -> None:
        self.connections.discard(self)  # Otherwise it would count, and be chosen again, until the loop's next turn.
        self.transport.abort()


def make_server(app: ASGIApp) -> uvicorn.Server:
    """Make a server for ``app`` that limits its connections, and the time that it takes to stop."""
    config = uvicorn.Config(
        app,
        http=_Connection,
        ws="none",
        lifespan="off",
        backlog=_ACCEPTED_AT_ONCE,
        timeout_graceful_shutdown=_STOP_TIMEOUT_S,
        log_config=None,
        log_level="warning",
        access_log=False,
    )
    return uvicorn.Server(config)
