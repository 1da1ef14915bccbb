"""`as_policy` turns an agent of any framework into a policy for ``MMDP-v0``."""

import inspect
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import InputError
from mmdp_gym.errors import check_names
from mmdp_gym.world.tasks import MOST_STATIONS
from mmdp_policies.dispatchers.base import Dispatcher, ScenarioOrEnv, scenario_of
from mmdp_policies.rl.adapter import AgentPolicy, row_by_row
from mmdp_policies.rl.control import Features
from mmdp_policies.rl.rebalance_v0.control import QuotaControl
from mmdp_policies.rl.rebalance_v1.control import PlacementControl


def _ask(agent: Any, size: int, observation: Features, state: Any) -> tuple[NDArray[np.float32], Any]:
    """Ask the agent for one action, and clip it to its space, as RL libraries do in training."""
    if not hasattr(agent, "predict"):
        action = agent(observation)
    elif hasattr(agent, "policy") and "episode_start" in inspect.signature(agent.predict).parameters:
        action, state = agent.predict(observation, state, np.array([state is None]), deterministic=True)
    else:
        answer = agent.predict(observation)
        action = answer[0] if isinstance(answer, tuple) else answer
    values = np.asarray(action.detach().cpu() if hasattr(action, "detach") else action)
    if values.size != size or values.dtype.kind not in "fiu" or np.isnan(values).any():
        raise InputError(f"The agent must give {size} numbers from -1 to 1, and gave {values!r:.200}.")
    return values.ravel().clip(-1, 1).astype(np.float32), state


def as_policy(agent: Any, env_id: str, scenario: ScenarioOrEnv, *, max_stations: int | None = None) -> Dispatcher:
    """Make a policy of an agent, for ``compare``, ``bench`` and `Controller`. It plays as in its environment.

    Parameters
    ----------
    agent
        A function from one observation to one action, or an object whose ``predict`` is that. A model of
        stable-baselines3 also gets its recurrent state. An action beyond the action space is clipped to it.
    env_id
        ``"MMDP-Rebalance-v1"`` or ``"MMDP-Rebalance-v0"``.
    scenario
        Where it is to play: a scenario or an environment.
    max_stations
        For v1, the ``max_stations`` that the agent was trained with, from 1 to 10,000. By default it is read from the
        agent's ``action_space``, or else it is the environment's default.

    Returns
    -------
    Dispatcher
        The policy. Its ``predict`` raises `InputError` if the agent's action has the wrong size or holds NaN.

    Raises
    ------
    InputError
        If the agent cannot be called, the id is unknown, or the scenario has more than ``max_stations`` stations.
    """
    if not callable(getattr(agent, "predict", agent)):
        raise InputError(f"agent must be a function from an observation to an action, or have predict, not {agent!r}.")
    name = str(env_id).removeprefix("mmdp_policies:")
    check_names("env_id", [name], ["MMDP-Rebalance-v0", "MMDP-Rebalance-v1"])
    world = scenario_of(scenario).without_future()
    if name.endswith("v0"):
        return AgentPolicy(world, QuotaControl(world), row_by_row(partial(_ask, agent, world.n_stations)))
    size = max(MOST_STATIONS, world.n_stations)
    if isinstance(space := getattr(agent, "action_space", None), spaces.Box):
        size = space.shape[0] - 1
    size = size if max_stations is None else max_stations
    control = PlacementControl(world, size)
    return AgentPolicy(world, control, row_by_row(partial(_ask, agent, size + 1)), supports_outages=True)
