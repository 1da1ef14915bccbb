"""The native vector environments, in the form that stable-baselines3 expects."""

import time
import warnings
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from mmdp_gym.aliases import ArrayLike, ScenarioOrEnv, Unchecked
from mmdp_gym.errors import InputError


class NativeVecEnv(VecEnv):
    """Hands stable-baselines3 what ``gym.make_vec`` gave for one of this project's environments.

    A finished copy starts again at once, and its ``info`` holds ``terminal_observation``, ``metrics`` and, for
    the logs, ``episode``. MaskablePPO finds the masks.
    """

    def __init__(self, env: ScenarioOrEnv) -> None:
        if not hasattr(env, "num_envs") or not hasattr(env.unwrapped, "scenario"):
            raise InputError('NativeVecEnv takes a native vector environment: gym.make_vec("MMDP-v0", num_envs=8).')
        self._env = env
        self.scenario = env.unwrapped.scenario
        if env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            raise InputError("NativeVecEnv starts finished copies itself. Leave out autoreset_mode.")
        if self.scenario.replay is not None:
            warnings.warn(
                f"{self.scenario!r} replays the days that mmdp compare scores. To train on its history instead, "
                "pass replay=False to gym.make_vec.",
                stacklevel=2,
            )
        self._returns = np.zeros(env.num_envs)
        self._lengths = np.zeros(env.num_envs, int)
        self._began = time.time()
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        observations, _ = self._env.reset(seed=self._seeds)
        for b, options in enumerate(self._options):
            if options:
                only = np.arange(self.num_envs) == b
                observations, _ = self._env.reset(seed=self._seeds, options={**options, "reset_mask": only})
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, _, truncated, info = self._env.step(self._actions)
        keys = [key for key, values in info.items() if key[0] != "_" and isinstance(values, np.ndarray)]
        columns = zip(*(info[key].tolist() for key in keys), truncated.tolist(), strict=True)
        infos = [dict(zip((*keys, "TimeLimit.truncated"), row, strict=True)) for row in columns]
        self._returns += rewards
        self._lengths += 1
        for b in np.flatnonzero(truncated):
            is_dict = isinstance(observations, dict)
            infos[b]["terminal_observation"] = (
                {k: v[b] for k, v in observations.items()} if is_dict else observations[b]
            )
            if "metrics" in info and info["_metrics"][b]:  # max_episode_steps ends an episode without them
                infos[b]["metrics"] = {name: float(row[b]) for name, row in info["metrics"].items() if name[0] != "_"}
            elapsed_s = time.time() - self._began
            infos[b]["episode"] = {"r": float(self._returns[b]), "l": int(self._lengths[b]), "t": elapsed_s}
            self._returns[b] = self._lengths[b] = 0
        if truncated.any():
            observations, _ = self._env.reset(options={"reset_mask": truncated})
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self._env.close()

    def _outermost(self, name: str) -> Any:
        """Gymnasium's vector wrappers do not pass attributes on."""
        owner = self._env
        while not hasattr(owner, name) and hasattr(owner, "env"):
            owner = owner.env
        return getattr(owner, name)

    def get_attr(self, attr_name: str, indices: ArrayLike = None) -> list[Any]:
        return [self._outermost(attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Unchecked, indices: ArrayLike = None) -> None:
        raise InputError(f"The copies share one immutable scenario, so {attr_name!r} cannot be set. Make a new one.")

    def env_method(self, method_name: str, *arguments: Any, indices: ArrayLike = None, **keywords: Any) -> list[Any]:
        if method_name != "action_masks":
            raise InputError(f"The copies are not objects of their own, and have no {method_name}(). Use make_vec_env.")
        return list(self._outermost("action_masks")()[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: Any, indices: ArrayLike = None) -> list[bool]:
        """It keeps a ``Monitor``'s records itself."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
