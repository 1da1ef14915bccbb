"""This is the control for an agent that chooses every vehicle's target itself, as in ``MMDP-v0``."""

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import DispatchEnv, Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.wrappers.features import PairEncoder
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.control import Control, Features, Pending


class DirectControl(Control):
    """The agent sees the plain observation, or with ``pairs`` that of `PairFeatures`. ``flat`` makes it a vector."""

    def __init__(self, scenario: Scenario, pairs: bool, flat: bool) -> None:
        self._encoder = PairEncoder(scenario) if pairs else None
        source = self._encoder or DispatchEnv(scenario)
        self._keys = list(getattr(source.observation_space, "spaces", ()))
        self._is_flat = flat
        self.observation_space = spaces.flatten_space(source.observation_space) if flat else source.observation_space
        self.action_space = source.action_space

    def observe(self, seen: Observation, state: EpisodeState) -> Pending:
        features: Features
        if self._encoder:
            pairs = self._encoder.encode(seen)
            features = pairs.reshape(len(pairs), -1) if self._is_flat else pairs
        else:
            arrays = {key: getattr(seen, key) for key in self._keys}
            features = np.hstack(list(arrays.values())) if self._is_flat else arrays
        return Pending(seen, range(state.n_rows), features)

    def assign(self, pending: Pending, actions: ArrayLike, state: EpisodeState) -> NDArray[np.int64]:
        return np.asarray(actions, np.int64)
