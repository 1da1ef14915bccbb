"""Whether the splits of version 2 are alike: in difficulty, and in the order of the references.

python benchmarks/suite_splits.py [--policy LABEL ...] [--split train validation] [--jobs 2] [--store DIR]

The test towns are played as in `mmdp bench`. To save time, the others are played for one episode each, and only the
last 32 training towns are. The baselines were tuned on the first ones.
"""

import argparse

import numpy as np
from scipy.stats import gmean, spearmanr

from mmdp_gym.world.tasks import SUITES
from mmdp_lab.results.result import Result
from mmdp_lab.running.study import open_study
from mmdp_lab.running.suite import BASE, BASELINES, episodes_of, reference
from mmdp_lab.showing.tables import as_markdown

TASKS = list(SUITES[2].tasks)
TOWNS = 32  # The validation and the test split have this many towns of each task.


def town_scores(study, label, task, split):
    towns = episodes_of(task, split, 2)[-TOWNS:]
    count = None if split == "test" else 1
    work = [town._replace(policy=reference(label, task, 2), seeds=town.seeds[:count]) for town in towns]
    return [Result(label, one.run_or_raise()).mean("score_s") for one in study.run(f"{label}, {task}, {split}", work)]


def show(scores):
    """Print the geometric means of {split: {label: {task: scores}}}, and rank correlations with the test towns."""
    means = {
        split: {label: [gmean(own[task]) for task in TASKS] for label, own in by_label.items()}
        for split, by_label in scores.items()
    }
    rows = [["Policy", "Split", "All tasks", *(f"`{task}`" for task in TASKS)]]
    for label in means["test"]:
        for split in (split for split in means if label in means[split]):
            own = means[split][label]
            rows.append([label, split, *(f"{score_s:.1f}" for score_s in (gmean(own), *own))])
    for split in (split for split in means if split != "test"):
        pair = [np.array([means[one][label] for label in means[split]]) for one in (split, "test")]
        columns = [np.vstack([gmean(matrix, axis=1), matrix.T]) for matrix in pair]
        correlations = [spearmanr(own, test).statistic for own, test in zip(*columns, strict=True)]
        rows.append(["Rank correlation with test", split, *(f"{value:.2f}" for value in correlations)])
    print(as_markdown(rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", nargs="+", default=[BASE, "cover", *BASELINES])
    parser.add_argument("--split", nargs="+", default=["train", "validation"])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--store")
    given = parser.parse_args()
    with open_study(given.jobs, None, given.store, True) as study:
        show(
            {
                split: {
                    label: {task: town_scores(study, label, task, split) for task in TASKS} for label in given.policy
                }
                for split in [*given.split, "test"]
            }
        )
