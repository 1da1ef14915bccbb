"""`as_policy`: an agent of any framework, as a policy for ``MMDP-v0``."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import InputError
from mmdp_gym.aliases import ObservationLike, ScenarioOrEnv
from mmdp_gym.engine import Observation
from mmdp_gym.errors import check_names
from mmdp_gym.world.tasks import MOST_STATIONS
from mmdp_policies.dispatchers.base import Dispatcher, guarded, scenario_of
from mmdp_policies.dispatchers.memory import PerThread
from mmdp_policies.rl.envs.rebalance_env import RebalanceControl
from mmdp_policies.rl.steering.controls import Placing
from mmdp_policies.rl.steering.policy import SteeredPolicy
from mmdp_policies.rl.steering.rebalance_env import check_stations


def _ask(agent: Any, size: int, observation: ObservationLike, state: Any) -> tuple[NDArray[np.float32], Any]:
    """The action is clipped to its space, as RL libraries do in training."""
    if not hasattr(agent, "predict"):
        action = agent(observation)
    elif hasattr(agent, "policy"):  # stable-baselines3's
        action, state = agent.predict(observation, state, np.array([state is None]), deterministic=True)
    else:
        answer = agent.predict(observation)
        action = answer[0] if isinstance(answer, tuple) else answer
    values = np.asarray(action.detach().cpu() if hasattr(action, "detach") else action)
    if values.size != size or values.dtype.kind not in "fiu" or np.isnan(values).any():
        raise InputError(f"The agent must give {size} numbers from -1 to 1, and gave {values!r:.200}.")
    return values.ravel().clip(-1, 1).astype(np.float32), state


class _EveryDecision(Dispatcher):
    """``MMDP-Rebalance-v0``'s."""

    def __init__(self, scenario: ScenarioOrEnv, agent: Any) -> None:
        super().__init__(scenario)
        self._control = RebalanceControl(self.scenario)
        self._act = partial(_ask, agent, self.scenario.n_stations)
        self._last: PerThread[dict[int, tuple[float, Any]]] = PerThread(dict)  # each row's time and state

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        decisions, features = self._control.observe(seen)
        last = self._last.get()
        actions = []
        for b, now_s in enumerate(seen.time_s[:, 0].tolist()):
            then_s, state = last.get(b, (np.inf, None))
            action, state = self._act(features[b], state if then_s <= now_s else None)
            last[b] = now_s, state
            actions.append(action)
        return self._control.act(decisions, np.array(actions))


def as_policy(agent: Any, env_id: str, scenario: ScenarioOrEnv, *, max_stations: int | None = None) -> Dispatcher:
    """Let an agent into ``compare``, ``bench`` and `Controller`. It plays as it does in its environment.

    Parameters
    ----------
    agent
        A function from one observation to one action, or an object whose ``predict`` is that.
    env_id
        ``"MMDP-Rebalance-v1"`` or ``"MMDP-Rebalance-v0"``.
    scenario
        Where it is to play: a scenario or an environment.
    max_stations
        For v1: what it was trained with. By default that of its ``action_space``, or the environment's default.
    """
    if not callable(getattr(agent, "predict", agent)):
        raise InputError(f"agent must be a function from an observation to an action, or have predict, not {agent!r}.")
    name = str(env_id).removeprefix("mmdp_policies:")
    check_names("env_id", [name], ["MMDP-Rebalance-v0", "MMDP-Rebalance-v1"])
    if name.endswith("v0"):
        return _EveryDecision(scenario, agent)
    world = scenario_of(scenario)
    size = max(MOST_STATIONS, world.n_stations)
    if isinstance(space := getattr(agent, "action_space", None), spaces.Box):
        size = space.shape[0] - 1
    size = size if max_stations is None else max_stations
    check_stations(world, size)
    return SteeredPolicy(world, partial(_ask, agent, size + 1), Placing, size)
