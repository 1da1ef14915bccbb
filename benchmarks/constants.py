"""Each task's best constant action in version 1 of the suite, and how far it is behind cover on the training towns.

python benchmarks/constants.py
"""

import argparse

import numpy as np

import mmdp_policies
from mmdp_gym.world.tasks import SUITES
from mmdp_lab.results.result import Result
from mmdp_lab.running.episodes import run_batch
from mmdp_lab.running.suite import episodes_of

STEPS = {"power": 0.25, "thrift": 0.2}
LIMITS = {"power": (0, 4), "thrift": (-1, 1)}


def log_score(episodes, name, **options):
    runs = [
        run_batch(town, mmdp_policies.make(name, town, **options), list(seeds)[:2]) for town, _, seeds, *_ in episodes
    ]
    return np.mean([np.log(Result("", run).mean("score_s")) for run in runs])


def best_constant(episodes):
    """Step along each option in turn, for as long as it helps."""
    best = {"power": 1.0, "thrift": 0.0}
    tried = {tuple(best.values()): log_score(episodes, "constant", **best)}
    while True:
        before = best
        for name in STEPS:
            for step in (STEPS[name], -STEPS[name]):
                other = best | {name: round(float(np.clip(best[name] + step, *LIMITS[name])), 2)}
                if tuple(other.values()) not in tried:
                    tried[tuple(other.values())] = log_score(episodes, "constant", **other)
                    if tried[tuple(other.values())] < tried[tuple(best.values())]:
                        best = other
                        break
        if best == before:
            return best, tried[tuple(best.values())]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=SUITES[1].tasks)
    parser.add_argument("--towns", type=int, default=12)
    given = parser.parse_args()
    for task in given.tasks:
        episodes = episodes_of(task, "train")[: given.towns]
        best, lowest = best_constant(episodes)
        cover = log_score(episodes, "cover")
        print(
            f"{task}: {best} scores {np.exp(lowest):.1f} s, {np.expm1(lowest - cover):+.1%} against cover", flush=True
        )
