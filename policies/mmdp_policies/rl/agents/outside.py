"""`as_policy` turns an agent of any framework into a policy for ``MMDP-v0``."""

import inspect
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.errors import check_names
from mmdp_gym.world.tasks import MOST_STATIONS
from mmdp_policies.dispatchers.base import Dispatcher, ScenarioOrEnv, scenario_of
from mmdp_policies.rl.adapter import AgentPolicy, row_by_row
from mmdp_policies.rl.assign_v0.control import AssignAgentPolicy, AssignControl
from mmdp_policies.rl.assign_v0.spaces import needs_of, sizes_for
from mmdp_policies.rl.control import Features
from mmdp_policies.rl.rebalance_v0.control import QuotaControl
from mmdp_policies.rl.rebalance_v1.control import PlacementControl


def _answer_of(agent: Any, observation: Features, state: Any) -> tuple[NDArray[Any], Any]:
    """Ask the agent for one action. Return it as an array, with the agent's next state."""
    if not hasattr(agent, "predict"):
        action = agent(observation)
    elif hasattr(agent, "policy") and "episode_start" in (parameters := inspect.signature(agent.predict).parameters):
        masks = {}
        if "action_masks" in parameters and isinstance(observation, dict) and "action_mask" in observation:
            masks["action_masks"] = observation["action_mask"].ravel().astype(bool)
        action, state = agent.predict(observation, state, np.array([state is None]), deterministic=True, **masks)
    else:
        answer = agent.predict(observation)
        action = answer[0] if isinstance(answer, tuple) else answer
    return np.asarray(action.detach().cpu() if hasattr(action, "detach") else action), state


def _ask(agent: Any, size: int, observation: Features, state: Any) -> tuple[NDArray[np.float32], Any]:
    """Ask the agent for numbers from -1 to 1, and clip them to that range, as RL libraries do in training."""
    values, state = _answer_of(agent, observation, state)
    if values.size != size or values.dtype.kind not in "fiu" or np.isnan(values).any():
        raise InputError(f"The agent must give {size} numbers from -1 to 1, and gave {values!r:.200}.")
    return values.ravel().clip(-1, 1).astype(np.float32), state


def _assigning(agent: Any, world: Scenario, max_vehicles: int | None, max_stations: int | None) -> Dispatcher:
    """Make the policy of an agent of ``MMDP-Assign-v0``. Sizes that are not given come from its action space."""
    if isinstance(space := getattr(agent, "action_space", None), spaces.MultiDiscrete):
        max_vehicles = len(space.nvec) if max_vehicles is None else max_vehicles
        max_stations = int(space.nvec[0]) - len(space.nvec) if max_stations is None else max_stations
    control = AssignControl(world, sizes_for([needs_of(world)], max_vehicles, max_stations))
    return AssignAgentPolicy(world, control, row_by_row(partial(_answer_of, agent)), supports_outages=True)


def as_policy(
    agent: Any,
    env_id: str,
    scenario: ScenarioOrEnv,
    *,
    max_stations: int | None = None,
    max_vehicles: int | None = None,
) -> Dispatcher:
    """Make a policy of an agent, for ``compare``, ``bench`` and `Controller`. It plays as in its environment.

    Parameters
    ----------
    agent
        A function from one observation to one action, or an object whose ``predict`` is that. A model of
        stable-baselines3 also gets its recurrent state, and MaskablePPO gets its masks. A rebalancing action beyond the
        action space is clipped to it.
    env_id
        ``"MMDP-Assign-v0"``, ``"MMDP-Rebalance-v1"`` or ``"MMDP-Rebalance-v0"``.
    scenario
        Where it is to play: a scenario or an environment.
    max_stations
        For ``MMDP-Assign-v0`` and v1, the ``max_stations`` that the agent was trained with, from 1 to 10,000. By
        default it is read from the agent's ``action_space``, or else it is the environment's default.
    max_vehicles
        For ``MMDP-Assign-v0``, the same for its ``max_vehicles``.

    Returns
    -------
    Dispatcher
        The policy. Its ``predict`` raises `InputError` if the agent's action has the wrong size or holds NaN.

    Raises
    ------
    InputError
        If the agent cannot be called, the id is unknown, or the scenario is larger than the spaces.
    """
    if not callable(getattr(agent, "predict", agent)):
        raise InputError(f"agent must be a function from an observation to an action, or have predict, not {agent!r}.")
    name = str(env_id).removeprefix("mmdp_policies:")
    check_names("env_id", [name], ["MMDP-Assign-v0", "MMDP-Rebalance-v0", "MMDP-Rebalance-v1"])
    world = scenario_of(scenario).without_future()
    if name == "MMDP-Assign-v0":
        return _assigning(agent, world, max_vehicles, max_stations)
    if max_vehicles is not None:
        raise InputError(f"max_vehicles belongs to MMDP-Assign-v0, and not to {name}. Leave it out.")
    if name.endswith("v0"):
        return AgentPolicy(world, QuotaControl(world), row_by_row(partial(_ask, agent, world.n_stations)))
    size = max(MOST_STATIONS, world.n_stations)
    if isinstance(space := getattr(agent, "action_space", None), spaces.Box):
        size = space.shape[0] - 1
    size = size if max_stations is None else max_stations
    control = PlacementControl(world, size)
    return AgentPolicy(world, control, row_by_row(partial(_ask, agent, size + 1)), supports_outages=True)
