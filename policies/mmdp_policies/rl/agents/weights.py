"""A model file is an ``.npz`` of plain arrays, with a JSON description under the name ``about``. It holds no pickle."""

import json
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike, atomic_file, read_arrays

# In version 1, ppo-any scores stations, and in version 2 its options name no factors. Checkpoints keep their version.
FORMAT_VERSION = 3
MODEL_FILE = "model.npz"
SHIPPED = Path(__file__).with_name("shipped")


class StoredAgent(NamedTuple):
    """This is a model's file, its description, and its arrays."""

    file: Path
    about: dict[str, Any]
    arrays: dict[str, NDArray[Any]]

    def tensors(self) -> dict[str, Any]:
        """Return the network's weights as torch's ``load_state_dict`` takes them."""
        import torch  # slow to import, and an extra

        weights = {name: array for name, array in self.arrays.items() if name.startswith("weights/")}
        return {name.removeprefix("weights/"): torch.from_numpy(array) for name, array in weights.items()}


def fit_of(scenario: Scenario) -> dict[str, Any]:
    """List what a model of one map depends on. The request rate and the horizon are not among it."""
    return {
        "vehicles": scenario.n_vehicles,
        "stations": scenario.n_stations,
        "nodes": scenario.network.n_nodes,
        "station places": zlib.crc32(scenario.stations.astype("<i4").tobytes()),
        "batteries": scenario.battery is not None,
        "station capacity": scenario.station_capacity is not None,
    }


def write_model(file: Path, about: dict[str, Any], arrays: dict[str, Any]) -> None:
    with atomic_file(file, overwrite=True) as draft:
        np.savez_compressed(draft, about=json.dumps({"format_version": FORMAT_VERSION, **about}), **arrays)


def read_model(file: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read a model's description and its arrays."""
    if not file.is_file():
        raise InputError(f"There is no {file}. Give the folder that mmdp train wrote.")
    damaged = f"{file} is damaged, or is not a model that mmdp train wrote. Copy or train it again."
    arrays = read_arrays(file, damaged)
    try:
        about = json.loads(arrays.pop("about").item())
        version = about["format_version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(damaged) from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{file} has format_version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade mmdp-gym."
        )
    return about, arrays


def read_agent(name: str, path: PathLike | None) -> StoredAgent:
    """Read a trained agent from a file or a folder. Without a path, read the shipped one."""
    file = SHIPPED / f"{name}.npz" if path is None else Path(str(path))
    if file.suffix == ".zip" and file.is_file():
        raise InputError(f"{file} is not a model of mmdp train. If stable-baselines3 saved it, use sb3:path={file}.")
    about, arrays = read_model(file / MODEL_FILE if file.is_dir() else file)
    if about["agent"] != name:
        raise InputError(f"{file} holds a {about['agent']} agent. Load it as {about['agent']}:path={file}.")
    return StoredAgent(file, about, arrays)
