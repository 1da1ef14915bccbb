"""Store a QPU's answers as one JSON file for each job, so that no job is paid for twice.

The subfolder ``open`` holds the records of jobs whose answers have not arrived, and the name of the run's chip.
"""

import dataclasses
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_policies.formulations.problem import Bqm
from mmdp_policies.solvers.common.solution import Reads
from mmdp_policies.solvers.qpu.jobs import JobRecord

FORMAT_VERSION = 2  # 1 has no graph_id and no job_id, and no open jobs
_OPEN = "open"


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:20]


def job_key(bqm: Bqm, *rest: object) -> str:
    """Name a job by its model and by ``rest``. Biases count to 9 decimals, so another machine's rounding is ignored."""
    linear, (rows, columns, biases) = bqm.to_numpy_vectors(list(bqm.variables), sort_indices=True)[:2]
    return _digest([[(array.round(9) + 0).tolist() for array in (linear, rows, columns, biases)], *rest])


def _read(file: Path, parse: Callable[[Any], Any]) -> Any:
    """Parse a stored file, or return None if there is no such file."""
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


def stored_chips(folder: PathLike) -> set[str]:
    """Return the chips whose answers a folder holds. The files of one store have one chip, so one of each is read."""
    one_of_each = {file.name.partition("-")[0]: file for file in Path(folder).glob("*-*.json")}
    return {_read(file, _as_reads).device for file in one_of_each.values()}


def chip_of_run(folder: PathLike, asked: str | None) -> str | None:
    """Return the chip that an earlier run got when it ``asked`` for this topology, or for none.

    Format 1 has no file for that, and names the chip only in its answers.
    """
    if (Path(folder) / _OPEN).exists() or asked is None:
        return _read(_chip_file(folder, asked), lambda saved: str(saved["chip"]))
    names = stored_chips(folder)
    return max((name for name in names if name.startswith("Advantage2") == (asked == "zephyr")), default=None)


def save_chip_of_run(folder: PathLike, asked: str | None, name: str) -> None:
    """Store the chip that a run got, unless an earlier run has stored one."""
    if not _chip_file(folder, asked).exists():
        _write(_chip_file(folder, asked), {"chip": name})


class AnswerStore:
    """This store holds the jobs of one chip and one solver's ``settings``. Several stores can share a folder."""

    def __init__(self, folder: PathLike, settings: object) -> None:
        self._folder = check_writable(folder, True, folder=True)
        self._prefix = _digest(settings)[:8]

    def _file(self, key: str, *folders: str) -> Path:
        return self._folder.joinpath(*folders, f"{self._prefix}-{key}.json")

    def load(self, key: str) -> Reads | None:
        return _read(self._file(key), _as_reads)

    def save(self, key: str, reads: Reads, record: JobRecord) -> None:
        """Store a job's answer, and delete its open record."""
        texts = ["".join(map(str, read)) for read in reads.bits.tolist()]
        origin = {"chip": reads.device, "graph_id": record.graph_id, "job_id": record.id}
        _write(self._file(key), origin | {"info": reads.info, "reads": texts})
        self.save_record(key, None)

    def load_record(self, key: str) -> JobRecord | None:
        return _read(self._file(key, _OPEN), lambda saved: JobRecord(**saved))

    def save_record(self, key: str, record: JobRecord | None) -> None:
        """Store an open job's record, or delete the stored record if ``record`` is None."""
        if record is None:
            self._file(key, _OPEN).unlink(missing_ok=True)
        else:
            _write(self._file(key, _OPEN), dataclasses.asdict(record))

    def count(self) -> int:
        """Count the stored answers."""
        return len(list(self._folder.glob(f"{self._prefix}-*.json")))
