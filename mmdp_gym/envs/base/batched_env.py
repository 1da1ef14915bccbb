"""The base of vector environments that step all copies in one call: restarting, and access to the copies."""

from abc import abstractmethod
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike
from mmdp_gym.envs.base.fixed_scenario import FixedScenario
from mmdp_gym.errors import InputError, unknown

Step = tuple[Any, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]


def _only(info: dict[str, Any], chosen: NDArray[np.bool_]) -> dict[str, Any]:
    """Gymnasium's layout: an array for each key, and under ``_key`` which of its entries count."""
    return {
        key: _only(value, chosen) if isinstance(value, dict) else np.where(chosen, value.T, value.dtype.type(0)).T
        for key, value in info.items()
    }


class BatchedEnv(VectorEnv[Any, Any, Any]):
    """A subclass writes `_step`, after which a finished copy would start again at the next step."""

    scenario = FixedScenario()
    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    _by_copy: ClassVar[tuple[str, ...]] = ("requests", "waits_s", "charging")  # methods that take a copy's number

    def _set_up(self, num_envs: int, spaces: tuple[gym.Space[Any], gym.Space[Any]], autoreset_mode: Any) -> None:
        self.num_envs = num_envs
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space, self.action_space = (batch_space(space, num_envs) for space in spaces)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._finished = np.zeros(num_envs, bool)  # and not started again; kept where restarting is disabled

    @abstractmethod
    def _step(self, actions: ArrayLike) -> Step: ...

    def _restarted(self, options: dict[str, Any] | None) -> None:
        self._finished &= ~np.asarray((options or {}).get("reset_mask", True), bool)

    def step(self, actions: ArrayLike) -> Step:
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
        final = {"final_obs": last, "final_info": _only(info, truncated)}
        final |= {"_final_obs": truncated.copy(), "_final_info": truncated.copy()}
        observations, fresh = self.reset(options={"reset_mask": truncated})
        info = {key: np.where(truncated, values.T, info[key].T).T for key, values in fresh.items()}
        return observations, rewards, terminated, truncated, info | final

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """What a method or an attribute gives for each copy, as in Gymnasium's own vector environments."""
        if name in ("step", "reset", "close", "render"):
            raise InputError(f"The copies are not objects of their own. Use the vector environment's {name}().")
        if name in self._by_copy:
            return tuple(getattr(self, name)(b) for b in range(self.num_envs))
        found = getattr(self, f"single_{name}" if name.endswith("_space") and "single" not in name else name)
        found = found(*arguments, **keywords) if callable(found) else found
        return tuple(found) if name == "action_masks" else (found,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)
