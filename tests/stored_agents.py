"""How stored agents play. To list a checkout's: python tests/stored_agents.py"""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np

import mmdp_policies


def any_agents_actions(scenario):
    env = gym.make("MMDP-v0", scenario=scenario)
    agent = mmdp_policies.make("ppo-any", env, path=Path(__file__).with_name("stored") / "ppo-any-1.npz")
    greedy = mmdp_policies.make("greedy", env)
    observation, _ = env.reset(seed=0)
    actions = []
    for _ in range(60):
        actions.append(agent.predict(observation)[0].tolist())
        observation, *_ = env.step(greedy.predict(observation)[0])
    return actions


def rebalancing_rewards(scenario):
    env = gym.make("MMDP-Rebalance-v0", scenario=scenario)
    env.reset(seed=0)
    return [float(env.step(action)[1]) for action in np.random.default_rng(0).uniform(-1, 1, (60, 13))]


def played():
    return {name: [any_agents_actions(name), rebalancing_rewards(name)] for name in ("paper-high", "constrained")}


if __name__ == "__main__":
    print(json.dumps(played()))
