"""The adapter calls any policy's ``predict``, whichever of stable-baselines3's arguments that takes."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError
from mmdp_policies import Dispatcher, Policy

Masks = Callable[[], NDArray[np.bool_]]  # An environment's `action_masks`, which is called only if a policy wants them.


class PolicyAdapter:
    """Plays a policy through one episode, or one batch of episodes, and carries its state between the decisions.

    A policy gets whole batches only if it says ``batched = True``.
    """

    def __init__(self, policy: Policy) -> None:
        if not callable(getattr(policy, "predict", None)):
            raise InputError(f"{type(policy).__name__} is not a policy: it needs a method predict(observation).")
        self._policy = policy
        self._state = None
        self._is_first = True
        self._takes = set(inspect.signature(policy.predict).parameters)
        # A dispatcher remembers its own state, and would copy one that is handed to it at every call.
        self._keeps_own_state = getattr(policy.predict, "__func__", None) is Dispatcher.predict

    def act(self, observation: Mapping[str, Any], masks: Masks | None = None) -> NDArray[np.int64]:
        """Call ``predict`` with the observation as it is, and return the action alone."""
        is_first, self._is_first = self._is_first, False
        if self._keeps_own_state:
            start: dict[str, Any] = {"episode_start": np.array([True])} if is_first else {}
            return np.asarray(self._policy.predict(observation, **start)[0])
        offered: dict[str, Any] = {"state": self._state, "deterministic": True, "episode_start": np.array([is_first])}
        if masks and "action_masks" in self._takes:
            offered["action_masks"] = masks()
        answer: Any = self._policy.predict(observation, **{key: offered[key] for key in self._takes & offered.keys()})
        if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]):  # Otherwise it is the action alone.
            answer, self._state = answer
        return np.asarray(answer)

    def predict(self, observations: Mapping[str, Any], masks: Masks | None = None) -> tuple[NDArray[np.int64], None]:
        """Return the actions for a batch, of shape (episodes, vehicles), and None in place of a state."""
        if getattr(self._policy, "batched", False):
            return self.act(observations, masks), None
        rows = [{key: array[b] for key, array in observations.items()} for b in range(len(observations["time_s"]))]
        return np.array([self.act(row, masks) for row in rows]), None
