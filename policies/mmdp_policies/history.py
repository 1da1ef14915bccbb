"""Observing a scenario's history in a warm-up run."""

from functools import lru_cache
from typing import Any

import numpy as np

from mmdp_gym import Demand, History, Scenario, load_scenario
from mmdp_gym.engine.draws import PRIVATE_KEYS
from mmdp_gym.engine.simulation import Simulation
from mmdp_policies.dispatchers.base import Dispatcher
from mmdp_policies.dispatchers.baselines import Greedy

_REQUESTS = 4000
_MOST_EPISODES = 500


def warm_up(scenario: Any) -> History:
    """Observe θ and the occupancy in operation, on about 4,000 requests drawn from the scenario's demand.

    Greedy runs first, because it needs no history. Then ``dynamic`` runs twice, each time on the figures
    of the run before. The seeds lie outside those of any episode, and recorded trips are never played.
    """
    return _settle(load_scenario(scenario).without_future())


@lru_cache(maxsize=16)
def _settle(scenario: Scenario) -> History:
    from mmdp_policies.dispatchers.qubo_policy import QuboDispatcher  # which asks this module for its history

    world, demand = scenario, scenario.demand
    if demand.mean_rate * scenario.horizon_s > _REQUESTS:  # a stretch of average demand stands for a long day
        average = Demand(
            np.array([demand.mean_rate]), demand.overall(demand.p_origin), demand.overall(demand.p_destination)
        )
        world = scenario.replace(
            demand=average, horizon_s=min(scenario.horizon_s, max(_REQUESTS / demand.mean_rate, 3600))
        )
    figures = _observe(Greedy(world))
    for _ in range(2):
        figures = _observe(QuboDispatcher(world, history=History(world.demand, *figures)))
    return History(demand, *figures)


def _observe(policy: Dispatcher) -> tuple[float, float, float, float]:
    scenario = policy.scenario
    n_episodes = min(int(np.ceil(_REQUESTS / (scenario.demand.mean_rate * scenario.horizon_s) - 1e-9)), _MOST_EPISODES)
    simulation = Simulation(scenario, n_episodes)
    simulation.reset({b: PRIVATE_KEYS + b for b in range(n_episodes)})
    running = n_episodes
    while running:
        running -= simulation.step(policy.decide(simulation.seen))
    episodes = simulation.state.episode

    def mean_s(kind: str) -> float:
        return float(episodes[f"{kind}_dispatch_s"].sum() / max(episodes[f"{kind}_dispatches"].sum(), 1))

    occupancy = float(episodes["occupied_s"].mean()) / (scenario.n_vehicles * scenario.horizon_s)
    # θ divides a time, so it is at least a second even where nothing had to drive.
    return max(mean_s("customer"), 1.0), max(mean_s("station"), 1.0), mean_s("vacant"), min(occupancy, 1.0)
