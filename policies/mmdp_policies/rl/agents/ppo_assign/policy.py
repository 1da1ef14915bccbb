"""This module loads a ``ppo-assign`` model as a policy. The network runs in NumPy, so it needs no torch."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.files import PathLike
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.adapter import AgentPolicy
from mmdp_policies.rl.agents.ppo_assign.matching import matched_actions
from mmdp_policies.rl.agents.ppo_assign.scores import numpy_backend, pair_scores
from mmdp_policies.rl.agents.weights import read_agent
from mmdp_policies.rl.assign_v0.control import AssignAgentPolicy, AssignControl
from mmdp_policies.rl.assign_v0.spaces import needs_of, sizes_for
from mmdp_policies.rl.control import Pending

_PREFIX = "weights/layers."


class _Agent:
    """This agent matches on the network's scores. It raises KeyError or ValueError if the weights do not fit."""

    def __init__(self, arrays: dict[str, NDArray[Any]]) -> None:
        self._weights = {name.removeprefix(_PREFIX): array.astype(np.float32) for name, array in arrays.items()}
        self._backend = numpy_backend(self._weights)
        if not all(np.isfinite(array).all() for array in self._weights.values()):
            raise ValueError

    def __reduce__(self) -> tuple[Any, ...]:
        return _Agent, (self._weights,)

    def __call__(self, pending: Pending, state: EpisodeState) -> NDArray[np.int64]:
        shown: Any = pending.features
        return matched_actions(pair_scores(self._backend, shown), shown)


def ppo_assign(scenario: Scenario, path: PathLike | None = None) -> AgentPolicy:
    """Make the agent that scores each pair of a vehicle and a target, and matches on those scores.

    Parameters
    ----------
    path
        A folder that ``mmdp train ppo-assign`` wrote. By default, the shipped weights.
    """
    file, _, arrays = read_agent("ppo-assign", path)
    try:
        agent = _Agent({name: array for name, array in arrays.items() if name.startswith(_PREFIX)})
    except (KeyError, ValueError, TypeError):
        raise InputError(f"The weights in {file} are damaged. Copy or train them again.") from None
    world = scenario.without_future()
    # The network takes any size. It needs no padding, and can see as many customers as the usual window has.
    sizes = sizes_for([needs_of(world)], *needs_of(world))._replace(customers_each=2)
    return AssignAgentPolicy(world, AssignControl(world, sizes), agent, supports_outages=True)
