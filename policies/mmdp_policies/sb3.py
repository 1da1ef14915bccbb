"""This module has what stable-baselines3 needs to learn on these environments. It needs the ``rl`` extra."""

from mmdp_gym.errors import import_extra

import_extra("stable_baselines3", "rl", "Reinforcement learning")

from mmdp_policies.rl.agents.ppo_assign.imitation import imitate  # noqa: E402
from mmdp_policies.rl.agents.ppo_assign.sb3_policy import AssignPolicy  # noqa: E402
from mmdp_policies.rl.cloning import clone  # noqa: E402
from mmdp_policies.rl.native_vec_env import NativeVecEnv  # noqa: E402
from mmdp_policies.rl.network import PairPolicy  # noqa: E402

__all__ = ["AssignPolicy", "NativeVecEnv", "PairPolicy", "clone", "imitate"]
