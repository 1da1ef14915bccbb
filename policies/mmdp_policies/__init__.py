"""Dispatchers for ``MMDP-v0``. Importing this registers ``MMDP-Rebalance-v0`` and ``MMDP-B1-v0``."""

import gymnasium

from mmdp_policies.dispatchers.assignment import assign
from mmdp_policies.dispatchers.base import Dispatcher, Policy
from mmdp_policies.dispatchers.paper.warm_up import warm_up
from mmdp_policies.table import make, names

__all__ = ["Dispatcher", "Policy", "assign", "make", "names", "warm_up"]

gymnasium.register(
    "MMDP-B1-v0",
    entry_point="mmdp_policies.rl.envs.b1_env:B1Env",
    vector_entry_point="mmdp_policies.rl.envs.b1_env:B1VectorEnv",
)
gymnasium.register(
    "MMDP-Rebalance-v0",
    entry_point="mmdp_policies.rl.envs.rebalance_env:RebalanceEnv",
    vector_entry_point="mmdp_policies.rl.envs.rebalance_env:RebalanceVectorEnv",
)
