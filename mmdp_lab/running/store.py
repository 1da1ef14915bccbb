"""Finished episodes on disk, one JSON file a batch, so that a killed study can resume."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mmdp_gym
import mmdp_policies
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_lab.running.episodes import Run
from mmdp_lab.running.policy_code import digest_of
from mmdp_lab.running.policy_text import PolicySpec

FORMAT_VERSION = 2  # `Run.from_dict` says what 1 lacks
_RELEASE_OF_FORMAT_1 = "0.1.0"
_CODE_OF_4BB30FC = "fd8db188a214647fa7ee27b7fcfc554339bfcfa21e6de4a6c48c426670eb293d"
# Taken on import, so that it is of the code that runs. A clone's files change while its version stays.
_OWN_CODE = digest_of(
    file
    for package in (mmdp_gym, mmdp_policies)
    for file in sorted(Path(package.__path__[0]).rglob("*"))
    if file.suffix in (".py", ".npz")
)


class Store:
    """A batch is found again only if all that decides it is the same, this package's code included."""

    def __init__(self, folder: PathLike) -> None:
        self._folder = check_writable(folder, True, folder=True)
        self._release = version("mmdp-gym")

    @property
    def answers(self) -> str:
        """The folder for a QPU's single answers."""
        return str((self._folder / "answers").absolute())

    def _file(self, key: dict[str, Any], code: str = _OWN_CODE) -> Path:
        return self._folder / f"{hashlib.sha256(json.dumps([code, key]).encode()).hexdigest()[:24]}.json"

    def _format_1_file(self, key: dict[str, Any], spec: PolicySpec) -> Path:
        content = b"".join([str(spec).encode(), *(file.read_bytes() for file in spec.named_files())])
        return self._file(key | {"digest": hashlib.sha256(content).hexdigest()}, _RELEASE_OF_FORMAT_1)

    def load(self, key: dict[str, Any], spec: PolicySpec) -> Run | None:
        """Earlier releases' episodes serve for built-in policies. A user's code may lean on what has changed since."""
        files = [self._file(key)]
        if not spec.named_code():
            files += [self._file(key, _CODE_OF_4BB30FC), self._format_1_file(key, spec)]
        file = next(filter(Path.exists, files), None)
        if file is None:
            return None
        try:
            saved = json.loads(file.read_bytes())
            return Run.from_dict(saved["run"]) if saved["format_version"] <= FORMAT_VERSION else None
        except (ValueError, KeyError, TypeError, IndexError):
            raise InputError(f"{file} is damaged. Delete it, and its episodes are run again.") from None

    def save(self, key: dict[str, Any], run: Run) -> None:
        saved = {"format_version": FORMAT_VERSION, "release": self._release, **key, "run": run.to_dict()}
        write_text(self._file(key), json.dumps(saved), overwrite=True)
