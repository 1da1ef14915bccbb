"""This module reads an audit of any version, one decision at a time. `audit` describes the format."""

import base64
import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_lab.serving.audit import FORMAT_VERSION, is_audit


class _Entry(BaseModel):
    model_config = ConfigDict(strict=True)


class _PackedScenario(_Entry):
    digest: str
    settings: str
    arrays: str


class _StartEntry(_Entry):
    at: str
    release: str
    policy: str
    scenario: str
    is_repeated: bool


class _Answer(_Entry):
    orders: list[dict[str, Any]]


class NavigationCall(_Entry):
    """This is one call of the navigation service, with the vehicle's and the request's id for each pair."""

    pairs: list[list[Any]]
    seconds: Any = None
    error: str | None = None


class Decision(_Entry):
    """This is one call of the controller. It has an ``answer`` unless it failed with an ``error``."""

    snapshot: dict[str, Any]
    number: int | None = None
    navigation: list[NavigationCall] | None = None
    answer: _Answer | None = None
    error: str | None = None


@dataclass(frozen=True)
class Start:
    """A start is the making of a new controller, at a ``line`` of the audit. What the audit does not say is None."""

    line: int
    scenario: Scenario | None = None
    policy: str | None = None
    release: str | None = None


def _unpacked(packed: _PackedScenario) -> Scenario:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scenario.toml").write_bytes(packed.settings.encode())
        Path(folder, "arrays.npz").write_bytes(base64.b64decode(packed.arrays))
        try:
            return load_scenario(Path(folder))
        except InputError as error:
            raise ValueError(str(error).removeprefix(f"{Path(folder, 'scenario.toml')}: ")) from None


def _entries(file: Path, notes: list[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the number and the content of each line that is whole."""
    if not file.is_file() or not is_audit(file):
        raise InputError(f"{file} is missing, or is no audit. Give the file that mmdp serve --audit wrote.")
    with file.open("rb") as stream:
        for line, text in enumerate(stream, 1):
            try:
                entry = json.loads(text)
            except (ValueError, RecursionError):
                if text.strip():
                    notes.append(f"Line {line:,} is not whole, as after a kill or on a full disk, and is passed over.")
                continue
            found = entry.get("format_version") if isinstance(entry, dict) else None
            if found not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"Line {line:,} of {file} has the format_version {found!r}, and this release reads 1 to "
                    f"{FORMAT_VERSION}. Upgrade mmdp-gym, or remove the line."
                )
            yield line, entry


def damaged(file: Path, line: int, error: Exception) -> InputError:
    """Return the error for a line that is whole, and does not hold what the server writes."""
    cause = str(error)
    if isinstance(error, ValidationError):
        fault = error.errors()[0]
        cause = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
    return InputError(f"Line {line:,} of {file} is damaged ({cause}). Copy the audit again, or remove the line.")


def read_audit(file: Path, notes: list[str]) -> Iterator[tuple[int, Start, Decision]]:
    """Yield each decision with its line and its start, and add to ``notes`` what is missing from the file.

    Decisions of version 1 that follow each other share one start, of which nothing is known.
    """
    scenarios: dict[str, Scenario] = {}
    start = started_at = None
    last_number = 0
    for line, entry in _entries(file, notes):
        try:
            if "scenario" in entry:
                packed = _PackedScenario.model_validate(entry["scenario"])
                scenarios[packed.digest] = _unpacked(packed)
                continue
            if "start" in entry:
                said = _StartEntry.model_validate(entry["start"])
                if not (said.is_repeated and said.at == started_at):  # Otherwise two files of one run were joined.
                    start = Start(line, scenarios.get(said.scenario), said.policy, said.release)
                    started_at = said.at
                    last_number = 0
                continue
            decision = Decision.model_validate(entry)
            if (decision.answer is None) == (decision.error is None):
                raise ValueError("a decision has either an answer or an error")
        except ValueError as error:
            raise damaged(file, line, error) from None
        if start is None or (decision.number is None and start.policy is not None):  # An older release went on.
            start = Start(line)
        if decision.number is not None:
            if decision.number != last_number + 1:
                notes.append(
                    f"Line {line:,} has decision {decision.number:,} of its start, where {last_number + 1:,} was due. "
                    "The controller learned from decisions that are missing, so later orders may differ."
                )
            last_number = decision.number
        yield line, start, decision
