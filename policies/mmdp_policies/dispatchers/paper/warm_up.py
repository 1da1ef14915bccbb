"""A warm-up plays episodes drawn from a scenario's history, to observe the paper's θ and the occupancy."""

import sys
import time
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Demand, History, Scenario, load_scenario
from mmdp_gym.engine import Observation, observe_history
from mmdp_gym.files import PathLike
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.greedy import Greedy
from mmdp_policies.dispatchers.paper.decisions import DispatchModel
from mmdp_policies.dispatchers.paper.weights import Weights

_REQUESTS = 4000
_MOST_EPISODES = 500
# θ hardly depends on how often a large fleet decides.
_MOST_DECISIONS = 400
_LEAST_INTERVAL_S = 30.0
_MOST_VEHICLES_EVERY_EVENT = 100
_MOST_VEHICLES = 1000
_QUIET_S = 1.0


def warm_up(scenario: Scenario | PathLike) -> History:
    """Observe θ and the occupancy in operation, on about 4,000 requests drawn from the scenario's demand.

    Greedy runs first, because it needs no history. Then ``dynamic`` runs twice, each time on the figures
    of the run before. The seeds lie outside those of any episode, and recorded trips are never played.

    Parameters
    ----------
    scenario
        A scenario, its name or its folder.

    Returns
    -------
    mmdp_gym.History
        The figures, which the paper's policies take as ``history``.

    Raises
    ------
    InputError
        If the scenario cannot be loaded.
    """
    return _observe(load_scenario(scenario).without_future(), 3)


def greedy_warm_up(scenario: Scenario) -> History:
    """Play the first run alone. Unlike ``dynamic``'s runs, it is the same on every processor."""
    return _observe(scenario.without_future(), 1)


@lru_cache(maxsize=16)
def _observe(scenario: Scenario, n_runs: int) -> History:
    world = scenario
    demand = scenario.demand
    if demand.mean_rate * scenario.horizon_s > _REQUESTS:  # a stretch of average demand stands for a long day
        trips = None if demand.trips is None else demand.trips * np.array([0, 1, 1])
        places = demand.overall(demand.p_origin), demand.overall(demand.p_destination)
        average = Demand(np.array([demand.mean_rate]), *places, trips)
        world = scenario.replace(
            demand=average, horizon_s=min(scenario.horizon_s, max(_REQUESTS / demand.mean_rate, 3600))
        )
    if world.n_vehicles > _MOST_VEHICLES:
        world = _thinned(world, _MOST_VEHICLES / world.n_vehicles)
    n_episodes = min(int(np.ceil(_REQUESTS / (world.demand.mean_rate * world.horizon_s) - 1e-9)), _MOST_EPISODES)
    if world.n_vehicles > _MOST_VEHICLES_EVERY_EVENT and 2 * world.demand.mean_rate * world.horizon_s > _MOST_DECISIONS:
        interval_s = max(world.decision_interval_s, world.horizon_s / _MOST_DECISIONS, _LEAST_INTERVAL_S)
        world = world.replace(decision_interval_s=interval_s)
    figures = observe_history(world, _WithProgress(world, _PlainGreedy(world).decide, 1, n_runs), n_episodes)
    for run in range(2, n_runs + 1):
        dynamic = DispatchModel(world, History(world.demand, *figures), Weights())
        decide = partial(dynamic.decide_exactly, state=EpisodeState(n_episodes))
        figures = observe_history(world, _WithProgress(world, decide, run, n_runs), n_episodes)
    return History(demand, *figures)


def _thinned(world: Scenario, share: float) -> Scenario:
    """Keep a share of the fleet, with that share of the requests. θ follows the map and the load more than the size."""
    capacity = None if world.station_capacity is None else np.ceil(share * world.station_capacity).astype(int)
    return world.replace(
        n_vehicles=int(share * world.n_vehicles),
        request_interval_s=1 / (share * world.demand.mean_rate),
        station_capacity=capacity,
        station_plugs=None if world.station_plugs is None else np.ceil(share * world.station_plugs).astype(int),
    )


class _PlainGreedy(Greedy):
    """This is ``greedy`` without the last step for plugs, which would change the history that ``MMDP-B1-v0`` uses."""

    _minds_plugs_itself = True


class _WithProgress:
    """This wraps a policy's ``decide``. For a large fleet it says how far the warm-up is, at most once a second."""

    def __init__(
        self, world: Scenario, decide: Callable[[Observation], NDArray[np.int64]], run: int, n_runs: int
    ) -> None:
        self._world = world
        self._decide = decide
        self._run = run
        self._n_runs = n_runs
        self._quarters = 0
        self._said_at = time.monotonic() - _QUIET_S

    def __call__(self, seen: Observation) -> NDArray[np.int64]:
        world = self._world
        quarters = int(4 * seen.time_s.min() / world.horizon_s)
        if (
            world.n_vehicles > _MOST_VEHICLES_EVERY_EVENT
            and quarters >= self._quarters
            and time.monotonic() > self._said_at + _QUIET_S
        ):
            done = (self._run - 1 + quarters / 4) / self._n_runs
            print(f"mmdp-gym: warm-up, {done:.0%} done", file=sys.stderr, flush=True)
            self._quarters = quarters + 1
            self._said_at = time.monotonic()
        return self._decide(seen)
