"""Steps per second of the ids that act at every decision, and of MMDP-Assign-v0 beside PairFeatures on one town.

python benchmarks/id_speeds.py
"""

import time

import gymnasium as gym
import numpy as np

import mmdp_policies  # noqa: F401
from measuring import show
from mmdp_gym import task_towns
from mmdp_gym.wrappers import VectorPairFeatures

COPIES = 64
STEPS = 1500  # A round then includes resets, since the shortest episodes of `all` take a few hundred steps.
ROUNDS = 3


def rate(env):
    """The best of a few rounds, since other work on the machine only ever slows a round down."""
    env.reset(seed=0)
    space = env.action_space
    # Vehicles keep to six stations, so the queues are as long as the customers' patience allows.
    entries = np.float32(0.3) if space.dtype.kind == "f" else np.arange(space.shape[-1]) % 6
    action = np.broadcast_to(entries, space.shape).copy()
    rounds_s = []
    for _ in range(ROUNDS + 1):
        began = time.perf_counter()
        for _ in range(STEPS):
            if env.step(action)[3] is True:
                env.reset()
        rounds_s.append(time.perf_counter() - began)
    return getattr(env, "num_envs", 1) * STEPS / min(rounds_s)


if __name__ == "__main__":
    rows = []
    for town in task_towns("all", "test")[:6]:
        pairs = rate(VectorPairFeatures(gym.make_vec("MMDP-v0", COPIES, scenario=town)))
        own = rate(gym.make_vec("MMDP-Assign-v0", COPIES, scenario=town))
        rows.append([f"{town.n_vehicles} by {town.n_stations}", f"{pairs:,.0f}", f"{own:,.0f}", f"{own / pairs:.1f}"])
    show(["Vehicles by stations", "PairFeatures", "MMDP-Assign-v0", "Ratio"], *rows)
    ids = {name: {"scenario": "paper"} for name in ("MMDP-v0", "MMDP-B1-v0", "MMDP-Rebalance-v0")}
    ids["MMDP-Assign-v0"] = {"task": "all"}
    pairs = {name: (gym.make(name, **own), gym.make_vec(name, COPIES, **own)) for name, own in ids.items()}
    show(["Id", "One copy", f"{COPIES} copies"], *([name, *(f"{rate(e):,.0f}" for e in pairs[name])] for name in ids))
