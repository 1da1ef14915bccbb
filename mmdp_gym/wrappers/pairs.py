"""`PairFeatures`, for single and vector environments."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike, ObservationLike, ScenarioOrEnv
from mmdp_gym.engine.batches import as_batch
from mmdp_gym.envs.base.fixed_scenario import FixedScenario
from mmdp_gym.wrappers.features import PairEncoder


class PairFeatures(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Observe (N, n_s + N, 13) features, one row for each vehicle and target. docs/rl.md lists them.

    The action space narrows to the stations and the N oldest customers. Times are in units of the mean
    time from a station to a customer. A pair that is masked has only zeros.
    """

    scenario = FixedScenario()

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.scenario = env.get_wrapper_attr("scenario")
        self._encoder = PairEncoder(self.scenario)
        self.observation_space = self._encoder.observation_space
        self.action_space = self._encoder.action_space

    def observation(self, observation: ObservationLike) -> NDArray[np.float32]:
        return self._encoder.encode(as_batch(self.scenario, observation)[0])[0]

    def _narrowed(self, info: dict[str, Any]) -> dict[str, Any]:
        if "action_mask" in info:
            info["action_mask"] = tuple(mask[: self._encoder.action_space.nvec[0]] for mask in info["action_mask"])
        return info

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = super().reset(seed=seed, options=options)
        return observation, self._narrowed(info)

    def step(self, action: ArrayLike) -> Any:
        *outcome, info = super().step(action)
        return *outcome, self._narrowed(info)

    def action_masks(self) -> NDArray[np.bool_]:
        """The mask of the narrowed action space."""
        return self._encoder.narrow(self.env.get_wrapper_attr("action_masks")())


class VectorPairFeatures(gym.vector.VectorWrapper):
    """`PairFeatures` for the native vector environment."""

    scenario = FixedScenario()

    def __init__(self, env: ScenarioOrEnv) -> None:
        super().__init__(env)
        self.scenario = env.unwrapped.scenario
        self._native = env.unwrapped
        self._encoder = PairEncoder(self.scenario)
        self.single_observation_space = self._encoder.observation_space
        self.single_action_space = self._encoder.action_space
        self.observation_space = batch_space(self._encoder.observation_space, env.num_envs)
        self.action_space = batch_space(self._encoder.action_space, env.num_envs)

    def observations(self, observations: Any) -> NDArray[np.float32]:
        return self._encoder.encode(as_batch(self.scenario, observations)[0])

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self.observations(observations), self._narrowed(info)

    def step(self, actions: ArrayLike) -> Any:
        observations, *outcome, info = self.env.step(actions)
        for b in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][b] = self.observations(info["final_obs"][b])[0]
        return self.observations(observations), *outcome, self._narrowed(info)

    def _narrowed(self, info: dict[str, Any]) -> dict[str, Any]:
        for part in (info, info.get("final_info", {})):
            if "action_mask" in part:
                part["action_mask"] = part["action_mask"][..., : self._encoder.action_space.nvec[0]].copy()
        return info

    def action_masks(self) -> NDArray[np.bool_]:
        """The masks of the narrowed action space."""
        return self._encoder.narrow(self._native.action_masks())
