"""Short stretches drawn from a city's history, on which policies are tuned."""

from functools import cache

import numpy as np

from mmdp_gym import Demand, load_scenario
from mmdp_gym.seeds import TUNING
from mmdp_lab.results.result import Result
from mmdp_lab.running.episodes import run_batch

REQUESTS = 7000  # of one trial
LEAST_HOURS = 1.5


@cache
def history_of(name):
    """Whole days of a small city, and the hours from 14:00 on of a large one."""
    world = load_scenario(name).without_future()
    demand = world.demand
    if demand.mean_rate * world.horizon_s < REQUESTS:
        return world
    later = (np.arange(len(demand.request_rates)) // 24 * 24) + (np.arange(len(demand.request_rates)) + 14) % 24
    trips = demand.trips.copy()
    trips[:, 0] = np.argsort(later)[trips[:, 0]]
    demand = Demand(demand.request_rates[later], demand.p_origin[later], demand.p_destination[later], trips)
    return world.replace(demand=demand, horizon_s=max(REQUESTS / demand.request_rates[:6].mean(), LEAST_HOURS * 3600))


def score_s(world, policy):
    n_episodes = max(1, round(REQUESTS / (world.demand.mean_rate * world.horizon_s)))
    return Result("", run_batch(world, policy, list(range(TUNING, TUNING + n_episodes)))).mean("score_s")
