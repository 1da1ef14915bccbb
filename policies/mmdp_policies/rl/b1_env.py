"""Specs that datasets recorded name the environment by this module."""

from mmdp_policies.rl.envs.b1_env import B1Env, B1VectorEnv

__all__ = ["B1Env", "B1VectorEnv"]
