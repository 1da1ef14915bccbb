"""The policy ``sb3`` plays a model that stable-baselines3 or sb3-contrib saved.

Their format runs pickle, which can run any code. So only this policy's name loads it.
"""

import json
import pickle
import zipfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import Outage, Scenario
from mmdp_gym.engine import AreaTables
from mmdp_gym.errors import InputError, check_names, import_extra
from mmdp_gym.files import PathLike
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.adapter import AgentPolicy, row_by_row
from mmdp_policies.rl.agents.direct_control import DirectControl
from mmdp_policies.rl.assign_v0.control import AssignAgentPolicy, AssignControl
from mmdp_policies.rl.assign_v0.spaces import Shown, needs_of, sizes_for
from mmdp_policies.rl.b1_v0.control import B1Control
from mmdp_policies.rl.control import Control, Features, Pending
from mmdp_policies.rl.rebalance_v0.control import QuotaControl
from mmdp_policies.rl.rebalance_v1.control import PlacementControl
from mmdp_policies.rl.rebalance_v1.features import feature_space

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecNormalize

_LIBRARIES = {
    "stable_baselines3": "PPO A2C SAC TD3 DDPG",
    "sb3_contrib": "MaskablePPO RecurrentPPO TRPO TQC CrossQ ARS",
}
# A word in the module of the model's policy, and an algorithm that can load it.
_BY_POLICY = {"maskable": "MaskablePPO", "recurrent": "RecurrentPPO", "sac": "SAC", "td3": "TD3", "tqc": "TQC"}
_BY_POLICY |= {"crossq": "CrossQ", "ars": "ARS"}


def _load(file: Path, algorithm: str | None) -> "BaseAlgorithm":
    """Load a model with the named algorithm, or with the one that its saved data point to."""
    homes = {name: library for library, names in _LIBRARIES.items() for name in names.split()}
    check_names("algorithm", [algorithm] if algorithm else [], homes)
    try:
        with zipfile.ZipFile(file) as archive:
            data = json.loads(archive.read("data"))
        words = data["policy_class"].get("__module__", "").split(".")
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        raise InputError(f"{file} is missing, or is not a zip that stable-baselines3's model.save wrote.") from None
    plain = "PPO" if "clip_range" in data else "TRPO" if "cg_damping" in data else "A2C"
    algorithm = algorithm or next((name for word, name in _BY_POLICY.items() if word in words), plain)
    kind = getattr(import_extra(homes[algorithm], "rl", "The sb3 policy"), algorithm)
    try:  # a replay buffer would only take memory
        return kind.load(file, device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:  # anything can go wrong in a pickle
        raise InputError(
            f"{algorithm} cannot load {file}: {type(error).__name__}: {error}. Name its class with algorithm=."
        ) from error


def _statistics(file: Path, stats: PathLike | bool | None, space: spaces.Space[Any]) -> "VecNormalize | None":
    """Load the statistics that ``stats`` names. If it names none, refuse a model that seems to have some."""
    if stats is False:
        return None
    if stats is None:
        small = [other for other in sorted(file.parent.glob("*.pkl")) if other.stat().st_size < 10**7]
        if beside := [other for other in small if b"VecNormalize" in other.read_bytes()[:200]]:  # without loading them
            raise InputError(
                f"{beside[0]} lies beside the model, and a model that was trained with VecNormalize acts wrongly "
                f"without it. Add stats={beside[0]}, or stats=false if it is not this model's."
            )
        return None
    try:
        normaliser = pickle.loads(Path(str(stats)).read_bytes())
        fits = normaliser.observation_space.shape == space.shape and hasattr(normaliser, "normalize_obs")
    except Exception as error:  # anything can go wrong in a pickle
        raise InputError(f"Cannot read {stats} ({error}). Give the file that VecNormalize.save wrote.") from error
    if not fits:
        raise InputError(f"The statistics in {stats} are not of this model's observations. Give its own.")
    return normaliser


def _shapes(space: spaces.Space[Any]) -> object:
    """Describe a space without its bounds, which may differ between scenarios, as with another horizon."""
    return {key: part.shape for key, part in space.items()} if isinstance(space, spaces.Dict) else space.shape


def _possible_controls(world: Scenario, actions: spaces.Space[Any], formulation: str) -> Iterator[Control]:
    """Yield the controls that act at every decision and have this kind of action space."""
    if isinstance(actions, spaces.MultiDiscrete):
        worlds = world, world.replace(outages=[Outage(0, 1, vehicles=1)])  # With outages, observations have more keys.
        for each, pairs, flat in product(worlds, (False, True), (False, True)):
            yield DirectControl(each, pairs, flat)
    elif isinstance(actions, spaces.Box) and actions.low.min() < 0:
        yield QuotaControl(world)
    else:
        for scale_tau in (False, True):
            yield B1Control(world, formulation, scale_tau, {})


class _Model:
    """This is a loaded model with its statistics, in the two forms in which `AgentPolicy` can ask it."""

    def __init__(self, model: Any, normaliser: "VecNormalize | None", scenario: Scenario) -> None:
        self._model = model
        self._normaliser = normaliser
        self._area = AreaTables(scenario)

    def act(self, features: Features, hidden: Any, **masks: Any) -> tuple[NDArray[Any], Any]:
        shown = self._normaliser.normalize_obs(features) if self._normaliser else features
        return self._model.predict(shown, hidden, np.array([hidden is None]), deterministic=True, **masks)

    def act_on_batch(self, pending: Pending, state: EpisodeState) -> NDArray[Any]:
        if type(self._model).__name__ != "MaskablePPO":
            return self.act(pending.features, None)[0]
        if isinstance(pending.features, dict) and "action_mask" in pending.features:
            masks = pending.features["action_mask"].reshape(state.n_rows, -1)
            return self.act(pending.features, None, action_masks=masks)[0]
        n_customers = int(self._model.action_space.nvec[0]) - len(self._area.capacity)
        masks = self._area.reach(pending.seen, n_customers)[1].reshape(state.n_rows, -1)
        return self.act(pending.features, None, action_masks=masks)[0]


def sb3_model(
    scenario: Scenario,
    path: PathLike | None = None,
    stats: PathLike | bool | None = None,
    algorithm: str | None = None,
    formulation: str = "dynamic",
) -> AgentPolicy:
    """Load a model as a policy. Its spaces tell which environment it was trained in.

    Parameters
    ----------
    path
        What ``model.save`` wrote.
    stats
        What ``VecNormalize.save`` wrote, or False for none.
    algorithm
        Its class, where the file does not tell.
    formulation
        For a model of ``MMDP-B1-v0``: the dispatcher that it was trained with.
    """
    if path is None:
        raise InputError("Say which model, as in sb3:path=model.zip. Load only files that you trust.")
    file = Path(path) if Path(path).is_file() or Path(path).suffix == ".zip" else Path(f"{path}.zip")
    model = _load(file, algorithm)
    shown = model.observation_space
    world = scenario.without_future()
    agent = _Model(model, _statistics(file, stats, shown), world)
    max_stations = sum(model.action_space.shape or ()) - 1
    if isinstance(shown, spaces.Dict) and max_stations > 0 and shown == feature_space(max_stations):
        return AgentPolicy(world, PlacementControl(world, max_stations), row_by_row(agent.act), supports_outages=True)
    is_recurrent = type(model).__name__ == "RecurrentPPO"
    if isinstance(shown, spaces.Dict) and set(shown) == set(Shown._fields):
        sizes = sizes_for([needs_of(world)], *(shown[key].shape[0] for key in ("vehicles", "station_times")))  # type: ignore[index]
        act = row_by_row(agent.act) if is_recurrent else agent.act_on_batch
        return AssignAgentPolicy(world, AssignControl(world, sizes), act, supports_outages=True)
    for control in _possible_controls(world, model.action_space, formulation):
        if control.action_space == model.action_space and _shapes(control.observation_space) == _shapes(shown):
            return AgentPolicy(world, control, row_by_row(agent.act) if is_recurrent else agent.act_on_batch)
    raise InputError(
        f"The model in {file} has the action space {model.action_space}, and observations that no environment of "
        f"{world!r} gives with it. Compare it on the scenario that it was trained on. For wrappers of your own, "
        "write a policy that applies them."
    )
