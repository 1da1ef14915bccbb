"""A QPU's answers on disk, one JSON file a job, so that none is paid for twice."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_policies.solvers.common.solution import Reads

FORMAT_VERSION = 1


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:20]


def job_key(bqm: Any, *rest: Any) -> str:
    """Biases count to 9 decimals, so that another machine's rounding does not matter."""
    linear, (rows, columns, biases) = bqm.to_numpy_vectors(list(bqm.variables), sort_indices=True)[:2]
    return _digest([[(array.round(9) + 0).tolist() for array in (linear, rows, columns, biases)], *rest])


class Answers:
    """The jobs of one chip and one solver's ``settings``."""

    def __init__(self, folder: PathLike, settings: Any) -> None:
        self._folder = check_writable(folder, True, folder=True)
        self._prefix = _digest(settings)[:8]

    def _read(self, file: Path) -> Reads:
        try:
            saved = json.loads(file.read_bytes())
            if saved["format_version"] > FORMAT_VERSION:
                raise InputError(f"{file} is from a later release. Upgrade mmdp-gym.")
            bits = np.array([list(map(int, read)) for read in saved["reads"]], np.int8)
            return Reads(bits, saved["info"] | {"qpu_access_s": float(saved["info"]["qpu_access_s"])}, saved["chip"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{file} is damaged. Delete it, and its job is run and paid for again.") from None

    def load(self, key: str) -> Reads | None:
        file = self._folder / f"{self._prefix}-{key}.json"
        return self._read(file) if file.exists() else None

    def save(self, key: str, reads: Reads) -> None:
        texts = ["".join(map(str, read)) for read in reads.bits.tolist()]
        saved = {"format_version": FORMAT_VERSION, "chip": reads.device, "info": reads.info, "reads": texts}
        write_text(self._folder / f"{self._prefix}-{key}.json", json.dumps(saved), overwrite=True)

    def count(self) -> int:
        return len(list(self._folder.glob(f"{self._prefix}-*.json")))
