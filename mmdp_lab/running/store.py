"""The store keeps finished episodes on disk, in one JSON file for each batch, so that a killed study can resume.

A file's name is a digest of everything that decides its episodes, including the code of the simulator and the policies.
Each release therefore names its files differently. ``releases.json`` records, for each earlier release, the code digest
in its names and what its built-in policies did in the probes (see `probes`). An earlier release's file is reused only
if the policy still does the same. A policy without a record is played again, such as one with unusual options, another
solver, or a user's code or model. Earlier releases' files are never changed or deleted.
"""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mmdp_gym
import mmdp_policies
from mmdp_gym import InputError, Scenario
from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_gym.world.demand import days_in
from mmdp_gym.world.scenario import service_s
from mmdp_lab.running.episodes import Run
from mmdp_lab.running.policy_code import digest_of
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.probes import probe_digest

FORMAT_VERSION = 3  # Format 2 has no checksum, and `Run.from_dict` says what format 1 lacks.
_LARGE_FLEET = 64  # With more vehicles than this, policies start to use other algorithms.
# The digest is taken on import, so that it is of the code that runs. A clone's files change while its version stays.
_OWN_CODE = digest_of(
    file
    for package in (mmdp_gym, mmdp_policies)
    for file in sorted(Path(package.__path__[0]).rglob("*"))
    if file.suffix in (".py", ".npz")
)


class BatchKey(NamedTuple):
    """Everything that decides a batch's episodes, apart from this project's code.

    ``scenario`` is the scenario's fingerprint, ``policy`` is the policy's text, and ``digest`` is `PolicySpec.digest`.
    """

    scenario: str
    policy: str
    digest: str
    traced: bool
    seeds: list[int]
    within_s: float | None = None

    def to_dict(self) -> dict[str, object]:
        """Return the fields that are set, so that the others do not change the names of earlier releases' files."""
        return {name: value for name, value in self._asdict().items() if value is not None}


class Release(NamedTuple):
    """An earlier release, as ``.ci/record_release.py`` recorded it.

    Attributes
    ----------
    code
        What stands for its code in the names of its files: a digest, or in format 1 the version number.
    format_version
        The format of its files.
    digests
        For each policy's text, the digest of each probe that the release could play.
    """

    code: str
    format_version: int
    digests: dict[str, dict[str, str]]


class Store:
    """Saves batches of episodes in a folder, and finds them again."""

    def __init__(self, folder: PathLike) -> None:
        self._folder = check_writable(folder, True, folder=True)
        self.answers = str((self._folder / "answers").absolute())  # A QPU's single answers are kept in this folder.
        self._version = version("mmdp-gym")
        records = json.loads(Path(__file__).with_name("releases.json").read_bytes())
        self._newest_first = [Release(**record) for record in reversed(records.values())]
        self._probed: dict[tuple[str, str], str | None] = {}

    def _file(self, key: BatchKey, code: str = _OWN_CODE) -> Path:
        return self._folder / f"{hashlib.sha256(json.dumps([code, key.to_dict()]).encode()).hexdigest()[:24]}.json"

    def _plays_as_in(self, release: Release, spec: PolicySpec, scenario: Scenario) -> bool:
        """Tell whether the probes show that a policy plays such a scenario as it did in an earlier release."""
        if release.format_version < 3 and scenario.replay is not None and days_in(scenario.horizon_s) > 1:
            return False  # Those releases played a replay differently where an episode spans several days.
        if scenario.prices and service_s(scenario) < scenario.horizon_s:
            return False  # No probe has days without trips, for which earlier releases charged.
        if scenario.station_plugs is not None and not scenario.station_plugs.all():
            return False  # No probe has a station without plugs, and the policies have rules for those alone.
        recorded = release.digests.get(str(spec), {})
        probes = [probe for probe in recorded if probe != "large"]
        if scenario.n_vehicles > _LARGE_FLEET:
            probes.append("large")
        if not probes or not recorded.keys() >= set(probes):
            return False
        return all(self._probe(probe, spec) == recorded[probe] for probe in probes)

    def _probe(self, probe: str, spec: PolicySpec) -> str | None:
        if (probe, str(spec)) not in self._probed:
            self._probed[probe, str(spec)] = probe_digest(probe, spec.name, spec.options)
        return self._probed[probe, str(spec)]

    def load(self, key: BatchKey, spec: PolicySpec, scenario: Scenario) -> Run | None:
        """Return a stored batch, or None if it must be played. A damaged file raises `InputError`."""
        if (file := self._file(key)).exists():
            return _read(file, FORMAT_VERSION, key.seeds, scenario)
        format_1_key = key._replace(digest=hashlib.sha256(key.policy.encode()).hexdigest())
        for release in self._newest_first:
            file = self._file(format_1_key if release.format_version == 1 else key, release.code)
            if file.exists() and self._plays_as_in(release, spec, scenario):
                return _read(file, release.format_version, key.seeds, scenario)
        return None

    def save(self, key: BatchKey, run: Run) -> None:
        saved = {"format_version": FORMAT_VERSION, "release": self._version, **key.to_dict(), "run": run.to_dict()}
        write_text(self._file(key), json.dumps(saved | {"checksum": _checksum(saved["run"])}), overwrite=True)


def _read(file: Path, expected_format: int, seeds: list[int], scenario: Scenario) -> Run | None:
    """Read and check a stored batch. Returns None if its format is newer than this release knows."""
    try:
        saved = json.loads(file.read_bytes())
        if saved["format_version"] > FORMAT_VERSION:
            return None
        run = Run.from_dict(saved["run"])
        is_intact = expected_format < 3 or saved["checksum"] == _checksum(saved["run"])
        if is_intact and run.seeds == seeds and _is_consistent(run, scenario):
            run.complete(scenario)
            return run
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
        pass
    raise InputError(f"{file} is damaged, or was edited. Delete it, and its episodes are run again.")


def _checksum(run: object) -> str:
    return hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()[:16]


def _is_consistent(run: Run, scenario: Scenario) -> bool:
    """Tell whether a run's figures agree with each other, which finds damage in the formats without a checksum.

    The mean waits must obey Little's law, and the single waits must have the same sum.
    """
    metrics = {name: np.array(values) for name, values in run.metrics.items() if name != "profit"}
    if any(values.shape != (len(run.seeds),) or (values < 0).any() for values in metrics.values()):
        return False
    waited_s = np.nan_to_num(metrics["wait_time_s"]) * metrics["requests"]
    rounding_s = 0.5 * metrics["requests"].sum() + 1e-6
    sums = [*run.tally.values(), *(value for values in run.traces.values() for value in values)]
    return bool(
        np.isfinite(sums).all()
        and np.allclose(waited_s, metrics["waiting_customers"] * scenario.horizon_s)
        and (not run.wait_counts or abs(np.dot(run.waits_s, run.wait_counts) - waited_s.sum()) <= rounding_s)
    )
