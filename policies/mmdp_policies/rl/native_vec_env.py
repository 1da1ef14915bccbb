"""This module offers the native vector environments in the form that stable-baselines3 expects."""

import time
import warnings
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from mmdp_gym.errors import InputError


class NativeVecEnv(VecEnv):
    """This class lets stable-baselines3 train on a native vector environment, which is faster than ``make_vec_env``.

    A finished copy starts again at once, and its ``info`` holds ``terminal_observation``, ``metrics`` and, for
    the logs, ``episode``. MaskablePPO finds the masks.

    Parameters
    ----------
    env
        What ``gym.make_vec`` gave for one of this project's ids, with any vector wrappers.

    Raises
    ------
    InputError
        If ``env`` is no native vector environment, or restarts its copies in the same step.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if not hasattr(env, "num_envs") or not hasattr(env.unwrapped, "scenario"):
            raise InputError('NativeVecEnv takes a native vector environment: gym.make_vec("MMDP-v0", num_envs=8).')
        self._env: Any = env  # Ours take a list of seeds, which Gymnasium's base class does not declare.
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

    def reset(self) -> VecEnvObs:
        """Start a new episode in every copy, with the seeds and options that were set since the last reset.

        Returns
        -------
        numpy.ndarray or dict
            The batch of first observations.
        """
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
        """Store the actions that `step_wait` will apply.

        Parameters
        ----------
        actions
            One action for each copy.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step all copies, and restart those that have finished.

        Returns
        -------
        tuple
            The observations, the rewards, whether each copy has finished, and a list of their infos.
        """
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
        """Close the environment inside."""
        self._env.close()

    def _outermost(self, name: str) -> Any:
        """Find an attribute in the outermost wrapper that has it. Gymnasium's vector wrappers do not pass them on."""
        owner = self._env
        while not hasattr(owner, name) and hasattr(owner, "env"):
            owner = owner.env
        return getattr(owner, name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute of the environment, which all copies share.

        Parameters
        ----------
        attr_name
            The attribute's name.
        indices
            The numbers of the copies, or None for all.

        Returns
        -------
        list
            The same value for each of the copies.
        """
        return [self._outermost(attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Refuse to set an attribute, since the copies share one immutable scenario.

        Parameters
        ----------
        attr_name, value
            The attribute's name and value.
        indices
            The numbers of the copies, or None for all.

        Raises
        ------
        InputError
            Always.
        """
        raise InputError(f"The copies share one immutable scenario, so {attr_name!r} cannot be set. Make a new one.")

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """Call ``action_masks``, which is the only method that the copies have.

        Parameters
        ----------
        method_name
            It must be ``"action_masks"``.
        *arguments
            These are ignored.
        indices
            The numbers of the copies, or None for all.
        **keywords
            These are ignored.

        Returns
        -------
        list
            The mask of each of the copies.

        Raises
        ------
        InputError
            For any other method.
        """
        if method_name != "action_masks":
            raise InputError(f"The copies are not objects of their own, and have no {method_name}(). Use make_vec_env.")
        return list(self._outermost("action_masks")()[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Tell stable-baselines3 that the copies count as wrapped in a ``Monitor``, whose records this class keeps.

        Parameters
        ----------
        wrapper_class
            The class of a wrapper.
        indices
            The numbers of the copies, or None for all.

        Returns
        -------
        list of bool
            True for each of the copies if the class is ``Monitor``.
        """
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
