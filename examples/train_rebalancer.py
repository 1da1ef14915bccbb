"""Train stock PPO on a task of the suite, and score it: python examples/train_rebalancer.py [TASK [SEED]]

It needs the rl extra, and about five minutes on one core.
"""

import sys
from functools import partial

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import mmdp_lab
from mmdp_policies import as_policy

ENV_ID = "mmdp_policies:MMDP-Rebalance-v1"
STEPS = 150_000
WEIGHT = 0.3  # of a feature in a station's score, at an action of 1


def spread(observation, action):
    """Every station is scored by the same weights on its features, so that one agent fits towns of any size."""
    return np.append(observation["stations"] @ (WEIGHT * action[:-1]), action[-1]).clip(-1, 1)


class SharedWeights(gym.Wrapper):
    """The agent sees the fleet's features. It sets those weights, and the thrift."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = env.observation_space["fleet"]
        self.action_space = gym.spaces.Box(-1, 1, (env.observation_space["stations"].shape[1] + 1,))

    def reset(self, **options):
        self.seen, info = self.env.reset(**options)
        return self.seen["fleet"], info

    def step(self, action):
        self.seen, *outcome = self.env.step(spread(self.seen, action))
        return self.seen["fleet"], *outcome


def trained(task, seed):
    envs = make_vec_env(lambda: SharedWeights(gym.make(ENV_ID, task=task, split="train")), 16, seed=100 * seed)
    settings = {"n_steps": 144, "batch_size": 256, "n_epochs": 4, "gamma": 0.85, "gae_lambda": 0.8}
    envs = VecNormalize(envs, norm_obs=False, gamma=settings["gamma"])
    policy = {"log_std_init": -0.7}
    model = PPO("MlpPolicy", envs, lambda left: 1e-3 * left, policy_kwargs=policy, seed=100 * seed, **settings)
    model.learn(STEPS)
    return lambda observation: spread(observation, model.predict(observation["fleet"], deterministic=True)[0])


if __name__ == "__main__":
    task = sys.argv[1] if len(sys.argv) > 1 else "short"
    agent = trained(task, int(sys.argv[2]) if len(sys.argv) > 2 else 0)
    print(mmdp_lab.bench({"PPO": partial(as_policy, agent, ENV_ID)}, tasks=[task]))
