"""Steps per second of MMDP-Assign-v0, beside PairFeatures on one town. Vehicles keep to stations, so queues are as
long as the customers' patience allows.

python benchmarks/assign_speed.py
"""

import time

import gymnasium as gym
import numpy as np

import mmdp_policies  # noqa: F401
from measuring import show
from mmdp_gym import task_towns
from mmdp_gym.wrappers import VectorPairFeatures

COPIES = 64
STEPS = 300
ROUNDS = 3


def rate(env):
    """The best of a few rounds, since other work on the machine only ever slows a round down."""
    env.reset(seed=0)
    action = np.broadcast_to(np.arange(env.action_space.shape[-1]) % 6, env.action_space.shape).copy()
    rounds_s = []
    for _ in range(ROUNDS + 1):
        began = time.perf_counter()
        for _ in range(STEPS):
            env.step(action)
        rounds_s.append(time.perf_counter() - began)
    return getattr(env, "num_envs", 1) * STEPS / min(rounds_s)


if __name__ == "__main__":
    rows = []
    for town in task_towns("all", "test")[:6]:
        pairs = rate(VectorPairFeatures(gym.make_vec("MMDP-v0", COPIES, scenario=town)))
        own = rate(gym.make_vec("MMDP-Assign-v0", COPIES, scenario=town))
        rows.append([f"{town.n_vehicles} by {town.n_stations}", f"{pairs:,.0f}", f"{own:,.0f}", f"{own / pairs:.1f}"])
    show(["Vehicles by stations", "PairFeatures", "MMDP-Assign-v0", "Ratio"], *rows)
    print(f"The towns of all, one copy: {rate(gym.make('MMDP-Assign-v0', task='all')):,.0f}")
    for threads in (1, 2):
        envs = gym.make_vec("MMDP-Assign-v0", COPIES, task="all", threads=threads)
        print(f"The towns of all, {COPIES} copies on {threads} thread(s): {rate(envs):,.0f}")
