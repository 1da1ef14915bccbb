"""This is the table of built-in policies. Beyond its own file, a new policy's code is one entry in `POLICIES`."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mmdp_gym.errors import check_names
from mmdp_policies.dispatchers.base import Dispatcher, ScenarioOrEnv, scenario_of
from mmdp_policies.dispatchers.paper.weights import PRESETS
from mmdp_policies.option_text import parse_policy


@dataclass(frozen=True)
class PolicyEntry:
    """All that the commands know about one built-in policy.

    Attributes
    ----------
    place
        The ``module:name`` of its class or function, below ``mmdp_policies``. It is imported only when it is needed,
        and is called with a scenario and the options.
    defaults
        The options that this entry sets, unless the caller does.
    search_space
        The ranges that ``mmdp tune`` searches by default, written as for its ``--param``.
    task_space
        The ranges that it searches on a task of the suite, if they are others.
    is_compared
        Whether ``mmdp compare`` plays it when no policy is named.
    """

    place: str
    defaults: Mapping[str, Any] = field(default_factory=dict)
    search_space: Mapping[str, str] = field(default_factory=dict)
    task_space: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    is_compared: bool = False

    def load(self) -> Callable[..., Dispatcher]:
        """Import the class or function that makes the policy."""
        module, name = self.place.split(":")
        return getattr(importlib.import_module(f"mmdp_policies.{module}"), name)

    @property
    def options(self) -> list[str]:
        """The names in its signature after the scenario. ``"options"`` among them stands for ``**options``."""
        return list(inspect.signature(self.load()).parameters)[1:]


_QUBO = "dispatchers.paper.qubo_policy:QuboDispatcher"
_B1 = {"b1": "0.003:3:log"}
_PICKUP = {
    "b1": "0.1:10:log",
    "blend": "0:1",
    "tau_scale": "0.3:3:log",
    "customer_weight": "30:1000:log",
    "cover": "10:200:log",
    "taper": "0.1:4:log",
}
_REBALANCING = {"period_s": "20:600:log", "taper": "0.05:2:log"}
_PAVONE = _REBALANCING | {"power": "0.0:1.5", "fill": "0.3:1.0", "inbound_s": "20:3000:log"}
_PLUS_ONE = _REBALANCING | {"fill": "0.3:1.0", "inbound_s": "10:1000:log"}
_MPC = _REBALANCING | {"steps": "4:30:int", "margin": "1:6:log", "drop_cost_s": "300:10000:log"}
_CONSTANT = {"power": "0.0:1.5", "thrift": "-1.0:1.0"}
# The towns of one task differ tenfold in their driving times, and the default of an option in seconds follows the town.
# So a task's search leaves most of those alone. A short period suits every town, but would make mpc slow.
_ON_TASK = {"taper": "0.1:2:log", "min_charge": "0.05:0.8"}
_PAVONE_ON_TASK = _ON_TASK | {"period_s": "5:60:log", "power": "0.0:1.2", "fill": "0.5:1.0"}
_PLUS_ONE_ON_TASK = _ON_TASK | {"period_s": "5:60:log", "fill": "0.5:1.0", "inbound_s": "10:600:log"}
_MPC_ON_TASK = _ON_TASK | {"margin": "0.7:6:log"}
POLICIES = {
    "random": PolicyEntry("dispatchers.random_policy:Random"),
    "greedy": PolicyEntry("dispatchers.greedy:Greedy", is_compared=True),
    "vrp": PolicyEntry("dispatchers.paper.vrp_policy:VrpDispatcher", is_compared=True),
    "static": PolicyEntry(_QUBO, PRESETS["static"], _B1, is_compared=True),
    "dynamic": PolicyEntry(_QUBO, PRESETS["dynamic"], _B1, is_compared=True),
    "hybrid": PolicyEntry(_QUBO, PRESETS["hybrid"], _B1 | {"blend": "0.0:1.0"}, is_compared=True),
    "pickup": PolicyEntry(_QUBO, PRESETS["pickup"], _PICKUP, is_compared=True),
    "cover": PolicyEntry(
        "dispatchers.cover.policy:CoverDispatcher", {}, {"km_price_s": "0.1:30:log"}, is_compared=True
    ),
    "pavone": PolicyEntry("dispatchers.rebalancers.pavone:Pavone", search_space=_PAVONE, task_space=_PAVONE_ON_TASK),
    "plus-one": PolicyEntry(
        "dispatchers.rebalancers.plus_one:PlusOne", search_space=_PLUS_ONE, task_space=_PLUS_ONE_ON_TASK
    ),
    "mpc": PolicyEntry("dispatchers.rebalancers.mpc:Mpc", search_space=_MPC, task_space=_MPC_ON_TASK),
    "constant": PolicyEntry("rl.rebalance_v1.constant:Constant", search_space=_CONSTANT),
    "lookahead": PolicyEntry("dispatchers.paper.lookahead:Lookahead"),
    "ppo-any": PolicyEntry("rl.agents.ppo_any.policy:ppo_any"),
    "ppo-assign": PolicyEntry("rl.agents.ppo_assign.policy:ppo_assign"),
    "sb3": PolicyEntry("rl.agents.sb3_model:sb3_model"),
    "ppo": PolicyEntry("rl.agents.trained:ppo"),
    "ppo-b1": PolicyEntry("rl.agents.trained:ppo_b1"),
}


def make(name: str, env: ScenarioOrEnv, **options: Any) -> Dispatcher:
    """Make a built-in policy.

    Parameters
    ----------
    name
        One of ``mmdp_policies.names()``.
    env
        An environment, single or vector, or a scenario, its name or its folder. The policy keeps only the map and the
        history, and never the requests of a replay.
    **options
        The policy's own options, such as ``b1=0.5`` or ``solver="sqa"``, and those of its solver. docs/policies.md
        lists them.

    Returns
    -------
    Dispatcher
        The policy, whose ``predict`` takes one observation or a batch.

    Raises
    ------
    InputError
        If the name or an option is unknown, an option is out of its range, or the policy cannot run on this scenario.
    """
    check_names("policy", [name], POLICIES)
    entry = POLICIES[name]
    if "options" not in entry.options:
        check_names(f"option of {name}", options, entry.options)
    return entry.load()(scenario_of(env), **{**entry.defaults, **options})


def make_from_text(text: str, env: ScenarioOrEnv, **options: Any) -> Dispatcher:
    """Make a built-in policy from a text such as ``"dynamic:b1=0.5"``. ``options`` override those in the text."""
    name, written = parse_policy(text, POLICIES)
    return make(name, env, **written | options)


def names() -> list[str]:
    """List the built-in policies.

    Returns
    -------
    list of str
        The names that `make` takes.
    """
    return list(POLICIES)
