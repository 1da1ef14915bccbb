"""The search that found the numbers of cover's rule, on episodes drawn from history.

python benchmarks/cover_search.py oslo manhattan-tenth green pittsburgh helsinki

An evolution strategy lowers the mean log score on two grids and the cities at once. Then each city is left out in turn:
the rules that the others like best are averaged, and played on it.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from history import history_of, score_s
from mmdp_policies.dispatchers.cover.policy import CoverDispatcher
from mmdp_policies.dispatchers.cover.rule import Rule

GRIDS = ("paper-high", "constrained")
NAMES = [name for name in Rule._fields if name not in ("charge_price", "memory_s", "doubt")]  # those need hard days
SHORTER_STEPS = {"near_want": 0.5, "wide_want": 0.2, "turnover": 0.5, "crowding": 0.5, "wide_gamma": 0.5}
CHOSEN = 12


def rule_of(logs):
    return Rule(**{name: float(f"{value:.3g}") for name, value in zip(NAMES, np.exp(logs), strict=True)})


def log_scores(logs, names):
    kind = type("Tried", (CoverDispatcher,), {"rule": rule_of(logs)})
    return [float(np.log(score_s(history_of(name), kind(history_of(name))))) for name in names]


def mean_of_best(tried, scores):
    return tried[np.argsort(scores.mean(axis=1))[:CHOSEN]].mean(axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*")
    parser.add_argument("--generations", type=int, default=4)
    parser.add_argument("--pairs", type=int, default=8)
    parser.add_argument("--step", type=float, default=0.18)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    names = [*GRIDS, *given.cities]
    generator = np.random.default_rng(0)
    centre = np.log([getattr(Rule(), name) for name in NAMES])
    sizes = given.step * np.array([SHORTER_STEPS.get(name, 1) for name in NAMES])
    tried = np.empty((0, len(NAMES)))
    scores = np.empty((0, len(names)))
    with Parallel(given.jobs) as parallel:
        for generation in range(given.generations):
            steps = sizes * generator.standard_normal((given.pairs, len(centre))) * 0.93**generation
            steps = np.vstack([0 * centre, steps, -steps[1:]])
            found = np.array(parallel(delayed(log_scores)(centre + step, names) for step in steps))
            tried = np.vstack([tried, centre + steps])
            scores = np.vstack([scores, found])
            print(generation, rule_of(centre), np.exp(found[0]).round(1).tolist(), flush=True)
            Path("cover-search.json").write_text(json.dumps({"tried": tried.tolist(), "scores": scores.tolist()}))
            weights = (np.log(len(found) / 2) - np.log(1 + found.mean(axis=1).argsort().argsort())).clip(min=0)
            centre += weights @ steps / weights.sum()
        best = mean_of_best(tried, scores)
        print("With all:", rule_of(best), np.exp(with_all := log_scores(best, names)).round(1).tolist())
        for k, name in enumerate(names):
            (without,) = log_scores(mean_of_best(tried, np.delete(scores, k, axis=1)), [name])
            print(f"{name}, left out: {np.expm1(without - with_all[k]):+.1%}", flush=True)
