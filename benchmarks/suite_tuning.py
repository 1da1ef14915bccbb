"""Tune the suite's baselines on the training towns of version 2, and write their options into the package.

python benchmarks/suite_tuning.py [--policy NAME ...] [--task NAME ...] [--jobs 2]
"""

import argparse
import json

import mmdp_lab
from mmdp_gym.files import write_text
from mmdp_gym.world.tasks import SUITES
from mmdp_lab.running.suite import TUNED_FILE

# Each policy's trials, and the towns in each. They were set so that all searches take about an hour on one core.
# An episode of mpc takes about ten times as long as the others'.
BUDGETS = {"pavone": (17, 6), "plus-one": (17, 4), "pickup": (17, 4), "constant": (17, 6), "mpc": (9, 3)}


def tuned_options(policy, task, jobs=1):
    """Return the best trial's options if they also beat the defaults in further training towns, or else none."""
    trials, towns = BUDGETS[policy]
    towns *= 2 if task == "paper" else 1  # Its episodes are short.
    found = mmdp_lab.tune(policy, task=task, suite=2, trials=trials, episodes=towns, jobs=jobs)
    ratio = found["check"]["ratio"]["mean"]
    print(f"{task}: {found['best']} has {ratio:.3f} of the defaults' score in further towns", flush=True)
    return found["params"] if ratio < 1 else {}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", nargs="+", choices=BUDGETS, default=list(BUDGETS))
    parser.add_argument("--task", nargs="+", default=list(SUITES[2].tasks))
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    for policy in given.policy:
        for task in given.task:
            options = tuned_options(policy, task, given.jobs)
            table = json.loads(TUNED_FILE.read_bytes())
            table.setdefault(policy, {})[task] = options
            write_text(TUNED_FILE, json.dumps(table, indent=1) + "\n", overwrite=True)
