"""Finished episodes on disk, one JSON file a batch, so that a killed study can resume."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import mmdp_gym
import mmdp_policies
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_gym.world.demand import days_in
from mmdp_gym.world.scenario import Scenario
from mmdp_lab.running.episodes import Run
from mmdp_lab.running.policy_code import digest_of
from mmdp_lab.running.policy_text import PolicySpec

FORMAT_VERSION = 3  # 2 has no checksum, and `Run.from_dict` says what 1 lacks
_CHANGED_POLICIES = ("cover", "pavone", "plus-one", "mpc", "ppo-any")  # since those formats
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

    def load(self, key: dict[str, Any], spec: PolicySpec, scenario: Scenario) -> Run | None:
        """Earlier releases' episodes serve where they would be played alike today. A user's code may not be."""
        files = [self._file(key)]
        is_changed = spec.name in _CHANGED_POLICIES and not spec.options.get("path")
        is_changed |= spec.options.get("solver") == "sqa" or bool(spec.options.get("relax"))
        spans_days = scenario.replay is not None and days_in(scenario.horizon_s) > 1
        if not (spec.named_code() or is_changed or spans_days):
            files += [self._file(key, _CODE_OF_4BB30FC), self._format_1_file(key, spec)]
        file = next(filter(Path.exists, files), None)
        if file is None:
            return None
        try:
            saved = json.loads(file.read_bytes())
            if saved["format_version"] > FORMAT_VERSION:
                return None
            run = Run.from_dict(saved["run"])
            is_whole = file != files[0] or saved["checksum"] == _checksum(saved["run"])
            if is_whole and run.seeds == key["seeds"] and _adds_up(run, scenario):
                run.complete(scenario)
                return run
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
            pass
        raise InputError(f"{file} is damaged, or was edited. Delete it, and its episodes are run again.")

    def save(self, key: dict[str, Any], run: Run) -> None:
        saved = {"format_version": FORMAT_VERSION, "release": self._release, **key, "run": run.to_dict()}
        write_text(self._file(key), json.dumps(saved | {"checksum": _checksum(saved["run"])}), overwrite=True)


def _checksum(run: Any) -> str:
    return hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()[:16]


def _adds_up(run: Run, scenario: Scenario) -> Any:
    """For the formats without a checksum: the waits obey Little's law, and the single ones have that mean."""
    metrics = {name: np.array(values) for name, values in run.metrics.items()}
    if any(
        values.shape != (len(run.seeds),) or (values < 0).any() for name, values in metrics.items() if name != "profit"
    ):
        return False
    waited_s = np.nan_to_num(metrics["wait_time_s"]) * metrics["requests"]
    rounding_s = 0.5 * metrics["requests"].sum() + 1e-6
    sums = [*run.tally.values(), *(value for values in run.traces.values() for value in values)]
    return (
        np.isfinite(sums).all()
        and np.allclose(waited_s, metrics["waiting_customers"] * scenario.horizon_s)
        and (not run.wait_counts or abs(np.dot(run.waits_s, run.wait_counts) - waited_s.sum()) <= rounding_s)
    )
