"""This module writes the audit, which is a file of all that a server needs to repeat its decisions.

Each line is a JSON object with a ``format_version``, and is of one of three kinds:

- ``scenario`` holds the two files of a scenario's folder, as the text ``settings`` and as ``arrays`` in Base64, under
  a ``digest``. It is written once for each scenario.
- ``start`` marks a new controller, with the time ``at``, the ``release``, the ``policy`` and the digest of the
  ``scenario``. It ``is_repeated`` at the top of a file that replaces one which was moved away.
- A decision has its ``number`` since the start, the ``snapshot``, and either the ``answer`` or an ``error``. With a
  navigation service, ``navigation`` lists the calls, each with its ``pairs`` and either ``seconds`` or an ``error``.

Version 1 had only decisions, with a ``snapshot`` and an ``answer``. One file may hold lines of both versions.
"""

import base64
import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym import InputError, Scenario
from mmdp_gym.files import check_writable
from mmdp_gym.world.scenario import drawn_from_history
from mmdp_policies.live.navigation import Navigation
from mmdp_policies.live.snapshot import SnapshotError

FORMAT_VERSION = 2
_LINE_START = b'{"format_version": '
Decide = Callable[[Any], dict[str, Any]]  # It takes a snapshot and gives the answer, both as JSON values.
_navigation_calls: ContextVar[list[dict[str, Any]] | None] = ContextVar("navigation_calls", default=None)


def is_audit(file: Path) -> bool:
    """Tell whether a file begins as an audit does. An empty file does."""
    with file.open("rb") as stream:
        return _LINE_START.startswith(stream.read(len(_LINE_START)))


def pair_ids(pairs: list[dict[str, Any]]) -> list[list[Any]]:
    """Return what the audit keeps of a question to the navigation service. The places are in the snapshot."""
    return [[pair.get("vehicle"), pair.get("request")] for pair in pairs]


def described(error: Exception) -> str:
    """Return the text under which the audit keeps a failure."""
    return f"{type(error).__name__}: {error}"


def _prepare(file: Path) -> None:
    """Create the file, or check that the one that exists is an audit."""
    check_writable(file, True).parent.mkdir(parents=True, exist_ok=True)
    file.open("ab").close()
    if not is_audit(file):
        raise InputError(f"{file} is no audit of mmdp serve. Choose another name.")


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION} | entry).encode() + b"\n"


def _append(file: Path, line: bytes) -> None:
    with file.open("a+b") as stream:
        with suppress(OSError):  # The file may be empty.
            stream.seek(-1, os.SEEK_END)
        stream.write(line if stream.read(1) in (b"", b"\n") else b"\n" + line)  # A kill may have cut a line.


@contextmanager
def _warning_if_unwritten(warnings: list[str]) -> Iterator[None]:
    """Let a full disk stop the audit and not the fleet."""
    try:
        yield
    except OSError as error:
        warnings.append(f"This decision is not in the audit: {error.strerror}.")


def _packed(world: Scenario) -> dict[str, str]:
    """Return a scenario without its recorded days as JSON values. Its settings hold a digest of its arrays."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "scenario")
        drawn_from_history(world).save(folder)
        settings = (folder / "scenario.toml").read_bytes()
        arrays = base64.b64encode((folder / "arrays.npz").read_bytes())
    return {
        "digest": hashlib.sha256(settings).hexdigest()[:16],
        "settings": settings.decode(),
        "arrays": arrays.decode(),
    }


class Audit:
    """An audit appends one controller's start and its decisions to a file. Making it records the start.

    If the file is moved away or emptied meanwhile, the next decision writes the scenario and the start again.

    Parameters
    ----------
    file
        A new file, or an audit of any version.
    world
        The scenario that the controller was given.
    policy
        The policy's text, as ``--policy`` takes it.

    Raises
    ------
    InputError
        If the file cannot be written, or is no audit.
    """

    def __init__(self, file: Path, world: Scenario, policy: str) -> None:
        _prepare(file)
        self._file = file
        self._scenario = _packed(world)
        self._start = {
            "at": datetime.now(UTC).isoformat(timespec="seconds"),
            "release": version("mmdp-gym"),
            "policy": policy,
            "scenario": self._scenario["digest"],
        }
        self._n_decisions = 0
        self._has_navigation = False
        self._write_start()

    def _holds_scenario(self) -> bool:
        """Tell whether the file has the scenario's line, and has it whole."""
        beginning = _line({"scenario": {"digest": self._scenario["digest"]}}).removesuffix(b"}}\n")
        with self._file.open("a+b") as stream:
            stream.seek(0)
            return any(line.startswith(beginning) and line.endswith(b'"}}\n') for line in stream)

    def _write_start(self) -> None:
        self._has_start = False
        if not self._holds_scenario():
            _append(self._file, _line({"scenario": self._scenario}))
        _append(self._file, _line({"start": self._start | {"is_repeated": self._n_decisions > 0}}))
        self._has_start = True

    def _write_decision(self, entry: dict[str, Any], warnings: list[str]) -> None:
        self._n_decisions += 1  # One that cannot be written leaves a gap in the numbers, which a replay reports.
        with _warning_if_unwritten(warnings):
            if not (self._has_start and self._file.exists() and self._file.stat().st_size):
                self._write_start()
            _append(self._file, _line({"number": self._n_decisions} | entry))

    def navigation(self, navigation: Navigation) -> Navigation:
        """Wrap a navigation function, so that its answers and failures are recorded with the decision that asked.

        A call outside a decision, as for a quote, is not recorded.
        """
        self._has_navigation = True

        def navigating(pairs: list[dict[str, Any]]) -> Any:
            if (calls := _navigation_calls.get()) is None:
                return navigation(pairs)
            call: dict[str, Any] = {"pairs": pair_ids(pairs)}
            calls.append(call)
            try:
                answer = navigation(pairs)
                seconds = np.array(answer, float)
            except Exception as error:  # Anything can go wrong in a service.
                call["error"] = described(error)
                raise
            written = seconds.astype(object)
            written[np.isnan(seconds)] = None
            written[np.isinf(seconds)] = -1.0  # JSON has no infinity, and a controller refuses both alike.
            call["seconds"] = written.tolist()
            return answer

        return navigating

    def decide(self, decide: Decide) -> Decide:
        """Wrap a controller's ``decide``, so that each call is recorded. The calls must come one after another.

        A policy that fails may already have learned from the snapshot, so its failure is recorded too. A refused
        snapshot changes nothing, and is not. If the disk is full, the answer has a warning.
        """

        def deciding(snapshot: Any) -> dict[str, Any]:
            calls: list[dict[str, Any]] = []
            entry = {"snapshot": snapshot} | ({"navigation": calls} if self._has_navigation else {})
            token = _navigation_calls.set(calls)
            try:
                answer = decide(snapshot)
            except SnapshotError:
                raise
            except Exception as error:
                self._write_decision(entry | {"error": described(error)}, [])
                raise
            finally:
                _navigation_calls.reset(token)
            self._write_decision(entry | {"answer": answer}, answer["warnings"])
            return answer

        return deciding
