"""Train a small agent that makes the assignment itself, and compare it in a town that it has never seen.

It takes about a minute. docs/assign.md describes the network, and what it sees.
"""

import gymnasium as gym
from stable_baselines3 import PPO

import mmdp_gym
import mmdp_lab
from mmdp_policies import as_policy
from mmdp_policies.sb3 import AssignPolicy, NativeVecEnv, imitate

ENV_ID = "mmdp_policies:MMDP-Assign-v0"
TOWNS = {"task": "calm", "split": "train", "suite": 2}
IMITATED_DECISIONS = 40_000
PPO_DECISIONS = 10_000

envs = NativeVecEnv(gym.make_vec(ENV_ID, 32, **TOWNS))
model = PPO(AssignPolicy, envs, learning_rate=1e-4, n_steps=64, batch_size=128, n_epochs=1, gamma=0.95, seed=0)
# Without this line, the agent learns from its rewards alone. It then needs a learning rate of about 3e-3.
imitate(model.policy, [gym.make_vec(ENV_ID, 32, expert="cover", **TOWNS)], IMITATED_DECISIONS)
model.learn(PPO_DECISIONS)

town = mmdp_gym.task_towns("calm", "validation", suite=2)[0]
policies = {"greedy": "greedy", "cover": "cover", "my agent": as_policy(model, ENV_ID, town)}
print(mmdp_lab.compare(policies, town, episodes=2, rank_by="score"))
