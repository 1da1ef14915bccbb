"""The search that found the numbers of cover's rule, on episodes drawn from history.

python benchmarks/cover_search.py oslo manhattan-tenth --generations 10

An evolution strategy lowers the wait relative to pickup's, on the paper's grids and the cities given at once. A small
city is played for whole days, and a large one from 15:00 for some hours. Distance counts once it passes a limit.
"""

import argparse
import dataclasses
import inspect
from functools import cache

import numpy as np
from joblib import Parallel, delayed

import mmdp_policies
from mmdp_gym import Demand, load_scenario
from mmdp_lab.results.result import Result
from mmdp_lab.running.episodes import run_batch
from mmdp_lab.running.seeds import TUNING
from mmdp_policies.dispatchers.cover.policy import CoverDispatcher
from mmdp_policies.dispatchers.cover.rule import Rule

GRIDS = ("paper-low", "paper-high", "constrained")
REQUESTS = 12_000  # of one trial on one scenario
MOST_DISTANCE = 1.15
NAMES = [field.name for field in dataclasses.fields(Rule)] + ["km_price_s"]


@cache
def history_of(name):
    world = load_scenario(name).without_future()
    demand = world.demand
    if demand.mean_rate * world.horizon_s < REQUESTS:
        return world
    later = (np.arange(len(demand.request_rates)) // 24 * 24) + (np.arange(len(demand.request_rates)) + 15) % 24
    trips = demand.trips.copy()
    trips[:, 0] = np.argsort(later)[trips[:, 0]]
    demand = Demand(demand.request_rates[later], demand.p_origin[later], demand.p_destination[later], trips)
    return world.replace(demand=demand, horizon_s=REQUESTS / demand.request_rates[:6].mean())


def play(name, values, generation):
    """The wait and the distance of pickup or, with values, of cover."""
    world = history_of(name)
    if values is None:
        policy = mmdp_policies.make("pickup", world)
    else:
        policy = type("Tried", (CoverDispatcher,), {"rule": Rule(*values[:-1])})(world, values[-1])
    n_episodes = max(1, round(REQUESTS / (world.demand.mean_rate * world.horizon_s)) if world.n_vehicles < 100 else 1)
    first = TUNING + 1000 * generation
    result = Result(name, run_batch(world, policy, list(range(first, first + n_episodes))))
    return result.mean(), result.mean("travel_distance_km")


def ratios(values, names, generation):
    return [play(name, values, generation) for name in names]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*")
    parser.add_argument("--generations", type=int, default=10)
    parser.add_argument("--pairs", type=int, default=12)
    parser.add_argument("--step", type=float, default=0.2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    names = [*GRIDS, *given.cities]
    generator = np.random.default_rng(given.seed)
    price_s = inspect.signature(CoverDispatcher).parameters["km_price_s"].default
    centre = np.log([*dataclasses.astuple(Rule()), price_s])
    for generation in range(given.seed, given.seed + given.generations):
        steps = given.step * generator.standard_normal((given.pairs, len(centre)))
        steps = np.vstack([0 * centre, steps, -steps])
        tried = [None, *np.exp(centre + steps).tolist()]
        figures = np.array(Parallel(given.jobs)(delayed(ratios)(values, names, generation) for values in tried))
        waits, distances = (figures[1:] / figures[0]).transpose(2, 0, 1)
        # The grids leave little to gain, so a loss there counts twice.
        scores = (np.log(waits) + (waits - 0.98).clip(min=0) + (distances - MOST_DISTANCE).clip(min=0) / 2).sum(axis=1)
        print(generation, dict(zip(names, np.c_[waits[0], distances[0]].round(3).tolist(), strict=True)))
        weights = (np.log(len(scores) / 2) - np.log(1 + scores.argsort().argsort())).clip(min=0)
        centre += weights @ steps / weights.sum()
        print(", ".join(f"{name}={value:.3g}" for name, value in zip(NAMES, np.exp(centre), strict=True)), flush=True)
