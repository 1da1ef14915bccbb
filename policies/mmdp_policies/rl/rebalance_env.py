"""Specs that datasets recorded name the environment by this module."""

from mmdp_policies.rl.envs.rebalance_env import RebalanceEnv, RebalanceVectorEnv

__all__ = ["RebalanceEnv", "RebalanceVectorEnv"]
