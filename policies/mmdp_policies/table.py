"""The policies by name."""

import importlib
import inspect
from typing import Any

from mmdp_gym.aliases import ScenarioOrEnv
from mmdp_gym.errors import check_names
from mmdp_policies.dispatchers.base import scenario_of
from mmdp_policies.dispatchers.paper.weights import PRESETS

_QUBO = "dispatchers.paper.qubo_policy:QuboDispatcher"
# Each name's class, and the defaults that it changes. Classes load when asked for.
POLICIES: dict[str, tuple[str, dict[str, Any]]] = {
    "random": ("dispatchers.random_policy:Random", {}),
    "greedy": ("dispatchers.greedy:Greedy", {}),
    "vrp": ("dispatchers.paper.vrp_policy:VrpDispatcher", {}),
    **{name: (_QUBO, options) for name, options in PRESETS.items()},
    "cover": ("dispatchers.cover.policy:CoverDispatcher", {}),
    "pavone": ("dispatchers.rebalancers.pavone:Pavone", {}),
    "plus-one": ("dispatchers.rebalancers.plus_one:PlusOne", {}),
    "mpc": ("dispatchers.rebalancers.mpc:Mpc", {}),
    "constant": ("rl.steering.constant:Constant", {}),
    "lookahead": ("dispatchers.paper.lookahead:Lookahead", {}),
    "ppo-any": ("rl.agents.any_agent:any_agent", {}),
    "sb3": ("rl.agents.own_model:own_model", {}),
    "ppo": ("rl.agents.trained:DirectAgent", {}),
    "ppo-b1": ("rl.agents.trained:B1Agent", {}),
}


def make(name: str, env: ScenarioOrEnv, **options: Any) -> Any:
    """Make a built-in policy.

    Parameters
    ----------
    name
        One of ``mmdp_policies.names()``.
    env
        An environment, single or vector, or a scenario. The policy keeps only its map and history.
    **options
        The policy's own, such as ``b1=0.5`` or ``solver="sqa"``, and its solver's.
    """
    check_names("policy", [name], POLICIES)
    place, defaults = POLICIES[name]
    module, _, class_name = place.partition(":")
    kind = getattr(importlib.import_module(f"mmdp_policies.{module}"), class_name)
    parameters = list(inspect.signature(kind).parameters)[1:]
    if "options" not in parameters:
        check_names(f"option of {name}", options, parameters)
    return kind(scenario_of(env), **defaults | options)


def names() -> list[str]:
    """The names that `make` takes."""
    return list(POLICIES)
