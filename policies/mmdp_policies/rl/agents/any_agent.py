"""``ppo-any``: one trained agent for any map, fleet and rate. It runs without torch."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike
from mmdp_policies.dispatchers.base import Dispatcher, guarded
from mmdp_policies.dispatchers.cover.rule import Rule
from mmdp_policies.rl.agents.weights import read_agent
from mmdp_policies.rl.envs.station_control import N_FEATURES, N_SCORES, StationControl
from mmdp_policies.rl.steering.controls import Tuning
from mmdp_policies.rl.steering.features import Features
from mmdp_policies.rl.steering.policy import SteeredPolicy
from mmdp_policies.rl.steering.standardising import N_INPUTS, Standard

_LAYERS = ("mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2", "action_net")  # stable-baselines3's names


class _Network:
    def __init__(self, arrays: dict[str, Any], n_inputs: int, n_outputs: int) -> None:
        self._layers = [(arrays[f"weights/{name}.weight"].T, arrays[f"weights/{name}.bias"]) for name in _LAYERS]
        if np.isfinite(self(np.ones(n_inputs, np.float32))).sum() != n_outputs:
            raise ValueError

    def __call__(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        for weights, biases in self._layers[:-1]:
            values = np.tanh(values @ weights + biases)
        return values @ self._layers[-1][0] + self._layers[-1][1]


class _StationScorer(Dispatcher):
    """A model of format 1 scores every station, and `StationControl` turns the scores into an assignment."""

    def __init__(self, scenario: Scenario, network: _Network) -> None:
        super().__init__(scenario)
        self._scores = network
        self._control = StationControl(self.scenario)

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        return self._control.assign(seen, self._control.multipliers(self._scores(self._control.features(seen))))


def _factors(
    network: _Network, standard: Standard, trust: float, features: Features, state: None
) -> tuple[NDArray[np.float32], None]:
    return trust * network(standard(features["fleet"])).clip(-Tuning.limit, Tuning.limit), None


def any_agent(scenario: Scenario, path: PathLike | None = None) -> Dispatcher:
    """Every ten minutes, one small network reads the state of the fleet and sets ``cover``'s factors.

    In a fleet that is k times the largest that it was trained on, their logarithms count 1 / k.

    Parameters
    ----------
    path
        A folder that ``mmdp train ppo-any`` wrote. By default, the shipped weights.
    """
    file, about, arrays = read_agent("ppo-any", path)
    try:
        is_first_format = about["format_version"] == 1
        network = _Network(arrays, *((N_FEATURES, N_SCORES) if is_first_format else (N_INPUTS, Tuning.size)))
        if not is_first_format:
            rule = Rule(**{name: float(value) for name, value in about["options"]["rule"].items()})
            standard = Standard(*np.array(about["options"]["standard"], float).reshape(2, N_INPUTS).tolist())
            trust = min(1.0, float(about["options"]["largest_fleet"]) / scenario.n_vehicles)
    except (KeyError, ValueError, TypeError, AttributeError):
        raise InputError(f"The weights in {file} are damaged. Copy or train them again.") from None
    if is_first_format:
        return _StationScorer(scenario, network)
    return SteeredPolicy(scenario, partial(_factors, network, standard, trust), partial(Tuning, rule=rule), None)
