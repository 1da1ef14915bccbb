"""PPO at its defaults on MMDP-Rebalance-v0, from three seeds: python benchmarks/rebalance.py"""

import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import mmdp_lab
from measuring import cpu_timed, show
from mmdp_gym.seeds import TRAINING, TUNING
from mmdp_policies import as_policy

ENV_ID = "mmdp_policies:MMDP-Rebalance-v0"
STEPS = 100_000
SCALES = (0.2, 0.35, 0.5, 0.7, 1.0)


def trained(seed, file):
    model = PPO("MlpPolicy", gym.make(ENV_ID, scenario="paper-low"), seed=TRAINING + seed)
    row = [seed]
    for steps in (0, STEPS):
        _, seconds = cpu_timed(model.learn, steps)
        model.save(file)
        (result,) = mmdp_lab.compare([f"sb3:path={file}"], "paper-low", episodes=100, traces=False).results
        row.append(f"{result.mean():.1f} / {result.mean('travel_distance_km'):.1f}")
    return *row, f"{seconds:.0f}"


def constant(scale):
    """Each station's demand, centred and scaled, as the action."""
    demand = gym.make(ENV_ID, scenario="paper-low").reset(seed=0)[0][:13]
    action = scale * (demand - demand.mean()) / np.abs(demand - demand.mean()).max()
    return as_policy(lambda _: action, ENV_ID, "paper-low")


def best_constant_s():
    tried = mmdp_lab.compare({str(scale): constant(scale) for scale in SCALES}, "paper-low", episodes=20, seed=TUNING)
    best = float(min(tried.results, key=lambda result: result.mean()).policy)
    return mmdp_lab.compare([constant(best)], "paper-low", episodes=100, traces=False).results[0].mean()


if __name__ == "__main__":
    print(f"The best constant action waits {best_constant_s():.1f} s.", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        rows = [trained(seed, Path(folder, f"{seed}.zip")) for seed in range(3)]
    show(["seed", "untrained: wait (s) / km", f"after {STEPS:,} steps", "training (s)"], *rows)
