"""Calling any policy's ``predict``, whichever of stable-baselines3's arguments it takes."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError
from mmdp_gym.aliases import ObservationLike, PolicyLike


class PolicyAdapter:
    """Gives a policy one episode's observations, or batches if it says ``batched = True``."""

    def __init__(self, policy: PolicyLike) -> None:
        if not callable(getattr(policy, "predict", None)):
            raise InputError(f"{type(policy).__name__} is not a policy: it needs a method predict(observation).")
        self._policy = policy
        self._state = None
        self._first = True
        self._takes = set(inspect.signature(policy.predict).parameters)
        self._batched = getattr(policy, "batched", False)

    def one(self, observation: ObservationLike, masks: Callable[[], Any] | None = None) -> NDArray[Any]:
        """Call ``predict`` with the observation as it is."""
        offered = {"state": self._state, "deterministic": True, "episode_start": np.array([self._first])}
        if masks and "action_masks" in self._takes:
            offered["action_masks"] = masks()
        answer = self._policy.predict(observation, **{name: offered[name] for name in self._takes & offered.keys()})
        self._first = False
        if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]):
            answer, self._state = answer
        return np.asarray(answer)

    def predict(
        self, observations: dict[str, NDArray[Any]], masks: Callable[[], Any] | None = None
    ) -> tuple[Any, None]:
        """The actions for a batch."""
        if self._batched:
            return self.one(observations, masks), None
        rows = [{key: array[b] for key, array in observations.items()} for b in range(len(observations["time_s"]))]
        return np.array([self.one(row, masks) for row in rows]), None
