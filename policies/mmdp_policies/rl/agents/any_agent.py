"""``ppo-any``: one trained agent for any map, fleet and rate. It runs without torch."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike
from mmdp_policies.dispatchers.base import Dispatcher, guarded
from mmdp_policies.rl.agents.weights import read_agent
from mmdp_policies.rl.envs.station_control import N_FEATURES, N_SCORES, StationControl

_LAYERS = ("mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2", "action_net")  # stable-baselines3's names


class AnyAgent(Dispatcher):
    """One small network scores every station, and `StationControl` turns the scores into an assignment.

    Parameters
    ----------
    path
        A folder that ``mmdp train ppo-any`` wrote. By default, the shipped weights.
    """

    def __init__(self, scenario: Scenario, path: PathLike | None = None) -> None:
        super().__init__(scenario)
        file, _, arrays = read_agent("ppo-any", path)
        try:
            self._layers = [(arrays[f"weights/{name}.weight"].T, arrays[f"weights/{name}.bias"]) for name in _LAYERS]
            sound = np.isfinite(self._scores(np.ones((1, N_FEATURES), np.float32))).sum() == N_SCORES
        except (KeyError, ValueError):
            sound = False
        if not sound:
            raise InputError(f"The weights in {file} are damaged. Copy or train them again.")
        self._control = StationControl(self.scenario)

    def _scores(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        for weights, biases in self._layers[:-1]:
            values = np.tanh(values @ weights + biases)
        return values @ self._layers[-1][0] + self._layers[-1][1]

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        return self._control.assign(seen, self._control.multipliers(self._scores(self._control.features(seen))))
