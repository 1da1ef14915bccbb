"""A control stands between an agent and ``MMDP-v0``. It defines the agent's observations and what its actions do."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import InputError
from mmdp_gym.engine import Observation
from mmdp_policies.dispatchers.episode_state import EpisodeState

Features = NDArray[Any] | dict[str, NDArray[Any]]  # what the agent sees, in the control's observation space


class Pending(NamedTuple):
    """This batch of decisions waits for the agent's actions.

    Attributes
    ----------
    seen
        The observations of ``MMDP-v0``.
    rows
        The episodes in which the agent acts at this decision. There may be none.
    features
        What the agent sees in these episodes, as a batch with one row for each.
    prepared
        Whatever the control has computed for `Control.observe` and needs again in `Control.assign`.
    """

    seen: Observation
    rows: range | list[int]
    features: Features
    prepared: Any = None


class Control(ABC):
    """The environment of an id and `AgentPolicy` both use its control, so an agent plays as it was trained.

    At each decision of ``MMDP-v0``, `AgentPolicy` and `ControlledEnv` call `observe`, ask the agent for an action in
    each of the `Pending.rows`, and pass the actions to `assign`. Whatever a control remembers of the episodes, it keeps
    in the ``state``. A `PeriodicControl` builds both methods from three smaller ones, which its environment calls
    directly for speed.
    """

    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]

    @abstractmethod
    def observe(self, seen: Observation, state: EpisodeState) -> Pending:
        """Work out in which episodes the agent acts now, and what it sees there."""

    @abstractmethod
    def assign(self, pending: Pending, actions: ArrayLike, state: EpisodeState) -> NDArray[np.int64]:
        """Return the (batch, N) targets of all episodes, given one action for each of the pending rows."""


def checked_actions(actions: ArrayLike, n_rows: int, space: spaces.Box) -> NDArray[Any]:
    """Return a batch of ``n_rows`` actions as an array, and refuse it unless each lies in ``space``."""
    values = np.asarray(actions)
    low, high = space.low[0], space.high[0]
    has_form = values.shape == (n_rows, *space.shape) and values.dtype.kind in "fiu"
    if not has_form or not ((values >= low) & (values <= high)).all():
        raise InputError(
            f"The action is outside the action space: give {space.shape[0]} number(s) from {low:g} to {high:g}."
        )
    return values
