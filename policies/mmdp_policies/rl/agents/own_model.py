"""``sb3``: a model that stable-baselines3 or sb3-contrib saved, as a policy.

Their format runs pickle, which can run any code. So only this policy's name loads it.
"""

import json
import pickle
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import DispatchEnv, Outage, Scenario
from mmdp_gym.aliases import ArrayLike
from mmdp_gym.engine import Observation
from mmdp_gym.errors import InputError, check_names, import_extra
from mmdp_gym.files import PathLike
from mmdp_gym.wrappers.features import PairEncoder
from mmdp_policies.dispatchers.base import Dispatcher, guarded
from mmdp_policies.dispatchers.memory import PerThread
from mmdp_policies.rl.envs.b1_control import B1Control
from mmdp_policies.rl.envs.rebalance_env import RebalanceControl
from mmdp_policies.rl.steering.controls import Placing
from mmdp_policies.rl.steering.features import feature_space
from mmdp_policies.rl.steering.policy import SteeredPolicy
from mmdp_policies.rl.steering.rebalance_env import check_stations

_LIBRARIES = {
    "stable_baselines3": "PPO A2C SAC TD3 DDPG",
    "sb3_contrib": "MaskablePPO RecurrentPPO TRPO TQC CrossQ ARS",
}
# A word in the module of the model's policy, and an algorithm that can load it.
_BY_POLICY = {"maskable": "MaskablePPO", "recurrent": "RecurrentPPO", "sac": "SAC", "td3": "TD3", "tqc": "TQC"}
_BY_POLICY |= {"crossq": "CrossQ", "ars": "ARS"}


def _load(file: Path, algorithm: str | None) -> Any:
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


def statistics_beside(file: Path) -> list[Path]:
    """Files beside a model that hold a VecNormalize. They are searched for its name, and not loaded."""
    small = [other for other in sorted(file.parent.glob("*.pkl")) if other.stat().st_size < 10**7]
    return [other for other in small if b"VecNormalize" in other.read_bytes()[:200]]


def _statistics(file: Path, stats: Any, space: Any) -> Any:
    if stats is False:
        return None
    if stats is None:
        if beside := statistics_beside(file):
            raise InputError(
                f"{beside[0]} lies beside the model, and a model that was trained with VecNormalize acts wrongly "
                f"without it. Add stats={beside[0]}, or stats=false if it is not this model's."
            )
        return None
    try:
        normaliser = pickle.loads(Path(stats).read_bytes())
        fits = normaliser.observation_space.shape == space.shape and hasattr(normaliser, "normalize_obs")
    except Exception as error:  # anything can go wrong in a pickle
        raise InputError(f"Cannot read {stats} ({error}). Give the file that VecNormalize.save wrote.") from error
    if not fits:
        raise InputError(f"The statistics in {stats} are not of this model's observations. Give its own.")
    return normaliser


class _Direct:
    """The model chooses the targets: from the plain observation, a flattened one, or pair features."""

    def __init__(self, scenario: Scenario, view: str) -> None:
        env = DispatchEnv(scenario)
        self._view = view
        self._plain = env.observation_space
        self._encoder = PairEncoder(scenario) if "pairs" in view else None
        shown = self._encoder or env
        self.observation_space: Any = shown.observation_space
        self.action_space = shown.action_space
        if "flat" in view:
            self.observation_space = spaces.flatten_space(self.observation_space)

    def observe(self, seen: Observation) -> tuple[None, Any]:
        arrays = {key: getattr(seen, key) for key in self._plain}  # type: ignore[attr-defined]
        shown: Any = self._encoder.encode(seen) if self._encoder else arrays
        if "flat" in self._view:
            shown = shown.reshape(len(shown), -1) if self._encoder else np.hstack(list(arrays.values()))
        return None, shown

    def act(self, decisions: None, actions: ArrayLike) -> NDArray[np.int64]:
        return np.asarray(actions, np.int64)


def _same(one: Any, other: Any) -> bool:
    """Bounds may differ, as with another horizon."""
    if isinstance(one, spaces.Dict) or isinstance(other, spaces.Dict):
        return type(one) is type(other) and {k: v.shape for k, v in one.items()} == {
            k: v.shape for k, v in other.items()
        }
    return one.shape == other.shape


class _Memory:
    """A recurrent model's state, and the time of each row's last decision."""

    def __init__(self, n_rows: int) -> None:
        self.state = None
        self.then_s = np.full(n_rows, np.inf, np.float32)


class _AtEachDecision(Dispatcher):
    def __init__(self, scenario: Scenario, model: Any, normaliser: Any, file: Path, formulation: str) -> None:
        super().__init__(scenario)
        self._model = model
        self._normaliser = normaliser
        self._control = self._fitting(file, formulation)
        self._masked = type(self._model).__name__ == "MaskablePPO"
        self._memory = PerThread(_Memory)

    def _fitting(self, file: Path, formulation: str) -> Any:
        shown = self._model.observation_space
        chosen = self._model.action_space
        world = self.scenario
        worlds = [world, world.replace(outages=[Outage(0, 1, vehicles=1)])]  # with outages, observations have more keys
        if isinstance(chosen, spaces.MultiDiscrete):
            controls: Any = (
                _Direct(each, view) for each in worlds for view in ("plain", "flat", "pairs", "flat pairs")
            )
        elif chosen.shape and getattr(chosen, "low", np.zeros(1)).min() < 0:
            controls = [RebalanceControl(world)]
        else:
            controls = (B1Control(world, formulation, scale_tau, {}) for scale_tau in (False, True))
        for control in controls:
            if control.action_space == chosen and _same(control.observation_space, shown):
                return control
        raise InputError(
            f"The model in {file} has the action space {chosen}, and observations that no environment of "
            f"{world!r} gives with it. Compare it on the scenario that it was trained on. For wrappers of your own, "
            "write a policy that applies them."
        )

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        decisions, shown = self._control.observe(seen)
        now_s = seen.time_s[:, 0]
        shown = self._normaliser.normalize_obs(shown) if self._normaliser else shown
        memory = self._memory.get(len(now_s))
        starts = now_s < memory.then_s
        memory.then_s = now_s.copy()
        extra = {}
        if self._masked:
            n_customers = int(self._control.action_space.nvec[0]) - self.scenario.n_stations
            extra["action_masks"] = self.area.reach(seen, n_customers)[1].reshape(len(now_s), -1)
        actions, memory.state = self._model.predict(shown, memory.state, starts, deterministic=True, **extra)
        return self._control.act(decisions, actions)


def _act(model: Any, normaliser: Any, features: Any, state: Any) -> tuple[NDArray[np.float32], Any]:
    shown = normaliser.normalize_obs(features) if normaliser else features
    return model.predict(shown, state, np.array([state is None]), deterministic=True)


def own_model(
    scenario: Scenario,
    path: PathLike | None = None,
    stats: Any = None,
    algorithm: str | None = None,
    formulation: str = "dynamic",
) -> Dispatcher:
    """The model's spaces tell which environment it was trained in.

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
    normaliser = _statistics(file, stats, shown)
    if isinstance(shown, spaces.Dict) and shown == feature_space(size := sum(model.action_space.shape) - 1 or 1):
        check_stations(scenario, size)
        return SteeredPolicy(scenario, partial(_act, model, normaliser), Placing, size)
    return _AtEachDecision(scenario, model, normaliser, file, formulation)
