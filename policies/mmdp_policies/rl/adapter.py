"""This module has the one adapter from an agent, of any environment and any framework, to a policy for ``MMDP-v0``."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation
from mmdp_policies.dispatchers.base import BuiltInDispatcher
from mmdp_policies.dispatchers.episode_state import EpisodeState, objects
from mmdp_policies.rl.control import Control, Pending

# An agent gives one action for each of the pending rows.
Agent = Callable[[Pending, EpisodeState], ArrayLike]
# This maps one episode's features and hidden state, which is None at first, to the action and the next hidden state.
SingleAgent = Callable[[Any, Any], tuple[NDArray[Any], Any]]


class AgentPolicy(BuiltInDispatcher):
    """This policy shows an agent what ``control`` observes, and lets the control carry out the agent's actions."""

    def __init__(self, scenario: Scenario, control: Control, agent: Agent, supports_outages: bool = False) -> None:
        super().__init__(scenario)
        self._control = control
        self._agent = agent
        self._supports_outages = supports_outages

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        pending = self._control.observe(seen, state)
        return self._control.assign(pending, self._agent(pending, state) if pending.rows else [], state)


def row_by_row(act: SingleAgent) -> Agent:
    """Make an agent that asks ``act`` for each episode in turn, and keeps each episode's hidden state."""
    return partial(_act_row_by_row, act)


def _act_row_by_row(act: SingleAgent, pending: Pending, state: EpisodeState) -> NDArray[Any]:
    hidden = state.memory(objects, "hidden states")
    features = pending.features
    actions = []
    for k, b in enumerate(pending.rows):
        own = {key: values[k] for key, values in features.items()} if isinstance(features, dict) else features[k]
        action, hidden[b] = act(own, hidden[b])
        actions.append(action)
    return np.array(actions)
