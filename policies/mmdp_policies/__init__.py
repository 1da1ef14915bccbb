"""This package has the dispatchers for ``MMDP-v0``, and the controller of a real fleet. `make` gives one by its name.

Importing it registers the environments ``MMDP-Assign-v0``, ``MMDP-Rebalance-v1``, ``MMDP-Rebalance-v0`` and
``MMDP-B1-v0``.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from mmdp_policies.dispatchers.assignment import assign
from mmdp_policies.dispatchers.base import Dispatcher, Policy
from mmdp_policies.dispatchers.cover.params import CoverParams
from mmdp_policies.dispatchers.paper.warm_up import warm_up
from mmdp_policies.rl.legacy.entry_points import register_old_modules
from mmdp_policies.rl.rebalance_v1.registration import register_rebalance_v1
from mmdp_policies.table import make, names

if TYPE_CHECKING:
    from mmdp_policies.live.controller import Controller
    from mmdp_policies.rl.agents.outside import as_policy

__all__ = ["Controller", "CoverParams", "Dispatcher", "Policy", "as_policy", "assign", "make", "names", "warm_up"]

gymnasium.register(
    "MMDP-Assign-v0",
    entry_point="mmdp_policies.rl.assign_v0.env:AssignEnv",
    vector_entry_point="mmdp_policies.rl.assign_v0.vector:AssignVectorEnv",
)
gymnasium.register(
    "MMDP-B1-v0",
    entry_point="mmdp_policies.rl.b1_v0.env:B1Env",
    vector_entry_point="mmdp_policies.rl.b1_v0.env:B1VectorEnv",
)
gymnasium.register(
    "MMDP-Rebalance-v0",
    entry_point="mmdp_policies.rl.rebalance_v0.env:RebalanceEnv",
    vector_entry_point="mmdp_policies.rl.rebalance_v0.env:RebalanceVectorEnv",
)
register_rebalance_v1()
register_old_modules()

_LATE = {"Controller": "live.controller", "as_policy": "rl.agents.outside"}  # they are slow to import


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'mmdp_policies' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mmdp_policies.{_LATE[name]}"), name)
