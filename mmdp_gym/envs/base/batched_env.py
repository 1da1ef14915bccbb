"""`BatchedEnv` gives Gymnasium's autoreset modes and ``call`` to vector environments that step all copies at once."""

from abc import abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.envs.base.fixed_scenario import FixedScenario
from mmdp_gym.envs.base.recording import RecordableSpec
from mmdp_gym.errors import InputError, unknown

Step = tuple[Any, NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_], dict[str, Any]]
_METHODS_WITH_INDEX = ("requests", "waits_s", "charging")  # these take the number of a copy


def _masked(info: dict[str, Any], chosen: NDArray[np.bool_]) -> dict[str, Any]:
    """Return a vector environment's ``info`` with the entries of the copies that are not chosen set to 0 or False."""
    return {
        key: _masked(value, chosen) if isinstance(value, dict) else np.where(chosen, value.T, value.dtype.type(0)).T
        for key, value in info.items()
    }


class BatchedEnv(VectorEnv[Any, Any, Any]):
    """This is the base of vector environments whose copies are rows of arrays, and not objects of their own.

    A subclass calls `_set_up` in its constructor and `_restarted` in its ``reset``, and implements `_step`.
    """

    scenario = FixedScenario()
    spec: Any = RecordableSpec()
    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def _set_up(
        self, num_envs: int, spaces: tuple[gym.Space[Any], gym.Space[Any]], autoreset_mode: AutoresetMode | str
    ) -> None:
        """Set Gymnasium's attributes. ``spaces`` holds the observation space and the action space of one copy."""
        self.num_envs = num_envs
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space, self.action_space = (batch_space(space, num_envs) for space in spaces)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._finished = np.zeros(num_envs, bool)  # copies that need a reset; unused in the mode NextStep

    @abstractmethod
    def _step(self, actions: ArrayLike) -> Step:
        """Step all copies as the mode NextStep does: a copy that finished at the last step starts again."""

    def _restarted(self, options: dict[str, Any] | None) -> None:
        """Note that a reset with these options has started the copies in its ``reset_mask``, or else all copies."""
        self._finished &= ~np.asarray((options or {}).get("reset_mask", True), bool)

    def step(self, actions: ArrayLike) -> Step:
        """Apply an action to each copy, and start finished copies again as ``autoreset_mode`` says.

        Parameters
        ----------
        actions
            An element of ``action_space``, with one row for each copy.

        Returns
        -------
        observations : dict or numpy.ndarray
            An element of ``observation_space``, in arrays that later steps do not overwrite.
        rewards, terminated, truncated : numpy.ndarray
            One entry for each copy. An episode is never terminated.
        info : dict
            An array for each key, and under ``_key`` a mask of the copies for which that array counts.

        Raises
        ------
        InputError
            If the actions are outside the action space. No copy moves then.
        gymnasium.error.ResetNeeded
            Before the first reset, or if autoreset is disabled and a finished copy has not been reset.
        """
        if self.autoreset_mode is AutoresetMode.NEXT_STEP:
            return self._step(actions)
        if self._finished.any():
            raise gym.error.ResetNeeded('A copy has finished. Call reset(options={"reset_mask": finished}) first.')
        observations, rewards, terminated, truncated, info = self._step(actions)
        self._finished |= truncated
        if self.autoreset_mode is AutoresetMode.DISABLED or not truncated.any():
            return observations, rewards, terminated, truncated, info
        last = np.full(self.num_envs, None, object)
        for b in np.flatnonzero(truncated):
            last[b] = {k: v[b] for k, v in observations.items()} if isinstance(observations, dict) else observations[b]
        final = {"final_obs": last, "final_info": _masked(info, truncated)}
        final |= {"_final_obs": truncated.copy(), "_final_info": truncated.copy()}
        observations, fresh = self.reset(options={"reset_mask": truncated})
        info = {key: np.where(truncated, values.T, info[key].T).T for key, values in fresh.items()}
        return observations, rewards, terminated, truncated, info | final

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Call a method or read an attribute for each copy, as Gymnasium's own vector environments do.

        Parameters
        ----------
        name
            The name that the method or the attribute has on a single environment.
        *arguments, **keywords
            The method's arguments.

        Returns
        -------
        tuple
            One result for each copy.

        Raises
        ------
        InputError
            If ``name`` is ``step``, ``reset``, ``close`` or ``render``, which act on all copies together.
        AttributeError
            If the environment has no such name.
        """
        if name in ("step", "reset", "close", "render"):
            raise InputError(f"The copies are not objects of their own. Use the vector environment's {name}().")
        if name in _METHODS_WITH_INDEX:
            return tuple(getattr(self, name)(b) for b in range(self.num_envs))
        found = getattr(self, f"single_{name}" if name.endswith("_space") and "single" not in name else name)
        found = found(*arguments, **keywords) if callable(found) else found
        return tuple(found) if name == "action_masks" else (found,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute for each copy. This is `call` without arguments.

        Parameters
        ----------
        name
            The name that the attribute has on a single environment.

        Returns
        -------
        tuple
            One value for each copy.
        """
        return self.call(name)
