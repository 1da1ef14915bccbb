"""Observing a scenario's history in a warm-up run."""

from functools import lru_cache
from typing import Any

import numpy as np

from mmdp_gym import History, Scenario, load_scenario
from mmdp_gym.engine.draws import PRIVATE_KEYS
from mmdp_gym.engine.simulation import Simulation
from mmdp_policies.dispatchers.baselines import Greedy

_REQUESTS = 4000
_MOST_EPISODES = 2000


def warm_up(scenario: Any) -> History:
    """Run greedy on about 4,000 requests drawn from the scenario's demand, and note what it took.

    The warm-up's seeds lie outside those that an episode can have, and it never plays recorded trips.
    """
    return _observe(load_scenario(scenario).without_future())


@lru_cache(maxsize=16)
def _observe(scenario: Scenario) -> History:
    expected = scenario.demand.mean_rate * scenario.horizon_s
    n_episodes = min(int(np.ceil(_REQUESTS / expected)), _MOST_EPISODES)
    simulation, policy = Simulation(scenario, n_episodes), Greedy(scenario)
    simulation.reset({b: PRIVATE_KEYS + b for b in range(n_episodes)})
    running = n_episodes
    while running:
        running -= simulation.step(policy.decide(simulation.seen))
    episodes = simulation.state.episode

    def mean_s(kind: str) -> float:
        return float(episodes[f"{kind}_dispatch_s"].sum() / max(episodes[f"{kind}_dispatches"].sum(), 1))

    occupancy = float(episodes["occupied_s"].mean()) / (scenario.n_vehicles * scenario.horizon_s)
    # θ divides a time, so it is at least a second even where nothing had to drive.
    theta_c, theta_s = max(mean_s("customer"), 1.0), max(mean_s("station"), 1.0)
    return History(scenario.demand, theta_c, theta_s, mean_s("vacant"), min(occupancy, 1.0))
