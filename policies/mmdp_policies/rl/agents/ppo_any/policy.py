"""This module loads a ``ppo-any`` model as a policy. The network runs in NumPy, so it needs no torch."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.adapter import AgentPolicy, row_by_row
from mmdp_policies.rl.agents.ppo_any.control import FORMAT_2_FACTORS, LARGEST_ACTION, N_INPUTS, FactorControl
from mmdp_policies.rl.agents.weights import read_agent
from mmdp_policies.rl.control import Pending
from mmdp_policies.rl.legacy.station_control import N_FEATURES, N_SCORES, StationControl

_LAYERS = ("mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2", "action_net")  # stable-baselines3's names


class _Network:
    """This is the actor of a stable-baselines3 ``MlpPolicy``. It raises ValueError if the weights do not fit."""

    def __init__(self, arrays: dict[str, Any], n_inputs: int, n_outputs: int) -> None:
        self._layers = [(arrays[f"weights/{name}.weight"].T, arrays[f"weights/{name}.bias"]) for name in _LAYERS]
        if np.isfinite(self(np.ones(n_inputs, np.float32))).sum() != n_outputs:
            raise ValueError

    def __call__(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        for weights, biases in self._layers[:-1]:
            values = np.tanh(values @ weights + biases)
        return values @ self._layers[-1][0] + self._layers[-1][1]


def _score_stations(network: _Network, pending: Pending, state: EpisodeState) -> NDArray[np.float32]:
    return network(np.asarray(pending.features))


def _set_factors(network: _Network, share: float, inputs: NDArray[np.float32], _: None) -> tuple[NDArray[Any], None]:
    return share * network(inputs).clip(-LARGEST_ACTION, LARGEST_ACTION), None


def ppo_any(scenario: Scenario, path: PathLike | None = None) -> AgentPolicy:
    """Make the agent that reads the state of the fleet every ten minutes, and sets the factors of ``cover``.

    In a fleet that is k times the largest that it was trained on, its actions are divided by k.

    Parameters
    ----------
    path
        A folder that ``mmdp train ppo-any`` wrote. By default, the shipped weights.
    """
    file, about, arrays = read_agent("ppo-any", path)
    world = scenario.without_future()
    try:
        if about["format_version"] == 1:
            agent = partial(_score_stations, _Network(arrays, N_FEATURES, N_SCORES))
            return AgentPolicy(world, StationControl(world), agent)
        control = FactorControl(world, about["options"])
        network = _Network(arrays, N_INPUTS, control.action_space.shape[0])
        share = min(1.0, float(about["options"]["largest_fleet"]) / scenario.n_vehicles)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError):
        raise InputError(f"The weights in {file} are damaged. Copy or train them again.") from None
    if "factors" not in about["options"]:
        lost = ", ".join(name for name, number in FORMAT_2_FACTORS.items() if number is None)
        warnings.warn(
            f"{file} learned to adjust an earlier cover. Its factors {lost} have no counterpart now, and do nothing. "
            "For the best result, train it again.",
            stacklevel=2,
        )
    act = partial(_set_factors, network, share)
    return AgentPolicy(world, control, row_by_row(act), supports_outages=True)
