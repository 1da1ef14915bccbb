"""This module writes the server's log to standard error, without ever making a call wait for it."""

import logging
import os
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

LOG = logging.getLogger("mmdp_lab.serving")
_MOST_LINES_WAITING = 1000  # When nobody reads the log, further lines are counted and dropped.
_LONGEST_LINE = 1000  # A client chooses the length of a path, so lines are cut. The fields before the path always fit.
_LAST_LINES_TIMEOUT_S = 1  # A reader needs far less. Without one, the server must still stop.
_STANDARD_ERROR = 2


class _Lines(logging.Handler):
    """Turns each record into one line of printable ASCII without the token, and leaves the writing to a thread."""

    def __init__(self, token: str | None) -> None:
        super().__init__()
        self._token = token
        self._lines: queue.Queue[str | None] = queue.Queue()
        self._n_dropped = 0
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= _MOST_LINES_WAITING:
            self._n_dropped += 1
            return
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        if self._n_dropped:
            self._lines.put(f"{time} {self._n_dropped:,} line(s) were dropped, because the log was not being read.\n")
            self._n_dropped = 0
        text = record.getMessage() + (f" {record.exc_info[1]!r}" if record.exc_info else "")
        if self._token:
            text = text.replace(self._token, "[token]")
        self._lines.put(f"{time} {text.encode('unicode_escape').decode()[:_LONGEST_LINE]}\n")

    def _write(self) -> None:
        for line in iter(self._lines.get, None):
            with suppress(OSError):  # A closed pipe or a full disk stops the log and not the fleet.
                os.write(_STANDARD_ERROR, line.encode())  # Blocking in sys.stderr would hold a lock that exiting needs.

    def finish(self) -> None:
        """Give the lines that still wait a moment to be written."""
        self._lines.put(None)
        self._writer.join(_LAST_LINES_TIMEOUT_S)


@contextmanager
def logging_calls(token: str | None) -> Iterator[None]:
    """Send `LOG`, and the warnings of the libraries that serve, to standard error."""
    handler = _Lines(token)
    loggers = [LOG, logging.getLogger("uvicorn"), logging.getLogger("asyncio")]
    LOG.setLevel(logging.INFO)
    for logger in loggers:
        logger.addHandler(handler)
        logger.propagate = False  # A policy may have set up a handler that blocks, or that shows the token.
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
            logger.propagate = True
        handler.finish()
