"""A QPU's answers on disk, one JSON file a job, so that none is paid for twice.

The folder ``open`` beside them has the jobs whose answers have not arrived, and the chip that the run is on.
"""

import dataclasses
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym.aliases import Bqm
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_policies.solvers.common.solution import Reads
from mmdp_policies.solvers.qpu.jobs import Ticket

FORMAT_VERSION = 2  # 1 has no graph_id and no job_id, and no open jobs
_OPEN = "open"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:20]


def job_key(bqm: Bqm, *rest: Any) -> str:
    """Biases count to 9 decimals, so that another machine's rounding does not matter."""
    linear, (rows, columns, biases) = bqm.to_numpy_vectors(list(bqm.variables), sort_indices=True)[:2]
    return _digest([[(array.round(9) + 0).tolist() for array in (linear, rows, columns, biases)], *rest])


def _read(file: Path, parse: Callable[[Any], Any]) -> Any:
    if not file.exists():
        return None
    try:
        saved = json.loads(file.read_bytes())
        if saved.pop("format_version") > FORMAT_VERSION:
            raise InputError(f"{file} is from a later release. Upgrade mmdp-gym.")
        return parse(saved)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{file} is damaged. Delete it, and its job is run and paid for again.") from None


def _write(file: Path, content: dict[str, Any]) -> None:
    write_text(file, json.dumps({"format_version": FORMAT_VERSION, **content}), overwrite=True)


def _as_reads(saved: Any) -> Reads:
    bits = np.array([list(map(int, read)) for read in saved["reads"]], np.int8)
    return Reads(bits, saved["info"] | {"qpu_access_s": float(saved["info"]["qpu_access_s"])}, saved["chip"])


def _chip_file(folder: PathLike, asked: str | None) -> Path:
    return Path(folder, _OPEN, f"chip-{_digest(asked)[:8]}.json")


def chip_of_run(folder: PathLike, asked: str | None) -> str | None:
    """The chip that an earlier run got when it asked in this way. Format 1 only names it in its answers."""
    if (Path(folder) / _OPEN).exists() or asked is None:
        return _read(_chip_file(folder, asked), lambda saved: str(saved["chip"]))
    names = {_read(file, _as_reads).device for file in Path(folder).glob("*-*.json")}
    return max((name for name in names if name.startswith("Advantage2") == (asked == "zephyr")), default=None)


def keep_chip_of_run(folder: PathLike, asked: str | None, name: str) -> None:
    if not _chip_file(folder, asked).exists():
        _write(_chip_file(folder, asked), {"chip": name})


class Answers:
    """The jobs of one chip and one solver's ``settings``."""

    def __init__(self, folder: PathLike, settings: Any) -> None:
        self._folder = check_writable(folder, True, folder=True)
        self._prefix = _digest(settings)[:8]

    def _file(self, key: str, *folders: str) -> Path:
        return self._folder.joinpath(*folders, f"{self._prefix}-{key}.json")

    def load(self, key: str) -> Reads | None:
        return _read(self._file(key), _as_reads)

    def save(self, key: str, reads: Reads, ticket: Ticket) -> None:
        texts = ["".join(map(str, read)) for read in reads.bits.tolist()]
        origin = {"chip": reads.device, "graph_id": ticket.graph_id, "job_id": ticket.id}
        _write(self._file(key), origin | {"info": reads.info, "reads": texts})
        self.keep_ticket(key, None)

    def load_ticket(self, key: str) -> Ticket | None:
        return _read(self._file(key, _OPEN), lambda saved: Ticket(**saved))

    def keep_ticket(self, key: str, ticket: Ticket | None) -> None:
        if ticket is None:
            self._file(key, _OPEN).unlink(missing_ok=True)
        else:
            _write(self._file(key, _OPEN), dataclasses.asdict(ticket))

    def count(self) -> int:
        return len(list(self._folder.glob(f"{self._prefix}-*.json")))
