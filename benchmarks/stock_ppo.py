"""examples/train_rebalancer.py against the best constant: python benchmarks/stock_ppo.py TASK [SEED ...]"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import mmdp_lab
from measuring import cpu_timed
from mmdp_lab.results.statistics import interval
from mmdp_lab.running.suite import CONSTANT, reference
from mmdp_policies import as_policy

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from train_rebalancer import ENV_ID, trained

if __name__ == "__main__":
    task, *seeds = sys.argv[1:]
    for seed in seeds or range(3):
        agent, seconds = cpu_timed(trained, task, int(seed))
        policies = {"PPO": partial(as_policy, agent, ENV_ID), "constant": str(reference(CONSTANT, task))}
        found = mmdp_lab.bench(policies, tasks=[task], references=False)
        logs = np.log(np.divide(*(found[name]["by_task"][task]["scores_s"] for name in policies)))
        ratio = {end: round(float(np.exp(value)), 3) for end, value in interval(logs).items()}
        scores_s = [round(found[name]["tasks"][task], 1) for name in policies]
        print(f"{task}, seed {seed}: scores of {scores_s} s, a ratio of {ratio}, after {seconds:.0f} s", flush=True)
