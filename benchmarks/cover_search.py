"""The search for the numbers of cover, on generated towns and on episodes drawn from cities' history.

python benchmarks/cover_search.py oslo manhattan-tenth green pittsburgh helsinki san-francisco

An evolution strategy starts from the present numbers. Each trial plays one case twice, with opposite changes to all the
numbers. A case in which cover is near or behind the best baseline is drawn up to four times as often.
"""

import argparse
from functools import cache

import numpy as np
from joblib import Parallel, delayed

import mmdp_policies
from history import history_of, score_s
from mmdp_gym import task_towns
from mmdp_gym.world.varied_towns import DESIGN_SEEDS, varied_town
from mmdp_policies import CoverParams

# The standard deviation of each number's logarithm in a trial is about the change that moves a score by 1%.
STEPS = {"weight": 0.3, "charge_trips": 0.3, "turnover_share": 0.35, "place_smoothing": 0.5, "far_lead": 0.7}
STEPS |= dict.fromkeys(("lead", "lateness", "charge_value", "low_trips"), 0.4)
STEPS |= dict.fromkeys(("least_ratio", "taper", "longest_turnover_s"), 0.6)
TRIALS = 24  # of one generation
RATE = 0.2  # A generation moves the numbers by this many standard deviations.
LARGEST_GAP = 0.06  # No trial counts more than this difference in log score, since hard towns are chaotic.
CITY_WEIGHT = 6  # against one generated town


@cache
def world_of(case):
    kind, name = case
    if kind == "town":
        return varied_town(name)
    return task_towns("charge", "train")[name] if kind == "charge" else history_of(name)


def log_score(case, policy, **options):
    return np.log(score_s(world_of(case), mmdp_policies.make(policy, world_of(case), **options)))


def best_baseline(case):
    return min(log_score(case, policy) for policy in ("greedy", "pavone", "plus-one"))


def numbers_at(position):
    pairs = zip(STEPS.items(), position, strict=True)
    return {name: float(f"{getattr(CoverParams(), name) * np.exp(step * z):.3g}") for (name, step), z in pairs}


def trial(case, position, change):
    return [log_score(case, "cover", **numbers_at(position + sign * change)) for sign in (1, -1)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*")
    parser.add_argument("--generations", type=int, default=40)
    parser.add_argument("--towns", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    cases = [("city", name) for name in ("paper-low", "paper-high", "constrained", *given.cities)]
    cases += [("town", seed) for seed in DESIGN_SEEDS[: given.towns]]
    cases += [("charge", number) for number in range(given.towns // 6)]
    weights = np.array([CITY_WEIGHT if kind == "city" else 1.0 for kind, _ in cases])
    generator = np.random.default_rng(0)
    positions = [np.zeros(len(STEPS))]
    with Parallel(given.jobs) as parallel:
        baselines = np.array(parallel(map(delayed(best_baseline), cases)))
        leads = np.zeros(len(cases))
        for generation in range(given.generations):
            chances = weights * (1 + 3 / (1 + np.exp(np.minimum(leads / 0.025, 50))))
            drawn = generator.choice(len(cases), TRIALS, p=chances / chances.sum())
            changes = generator.standard_normal((TRIALS, len(STEPS)))
            pairs = zip(drawn, changes, strict=True)
            found = np.array(parallel(delayed(trial)(cases[k], positions[-1], change) for k, change in pairs))
            leads[drawn] = (leads[drawn] + baselines[drawn] - found.mean(axis=1)) / 2
            gaps = np.tanh((found[:, 0] - found[:, 1]) / LARGEST_GAP)
            positions.append(positions[-1] - RATE * gaps @ changes / np.linalg.norm(gaps))
            print(generation, numbers_at(positions[-1]), flush=True)
    print("The mean of the last third:", numbers_at(np.mean(positions[len(positions) * 2 // 3 :], axis=0)))
