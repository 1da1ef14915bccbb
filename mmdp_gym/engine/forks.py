"""A copy of a running episode, with another future."""

from functools import lru_cache

import numpy as np

from mmdp_gym.engine.kernel.draws import PRIVATE_KEYS, Source, draw_destination, draw_requests, hour_of_week
from mmdp_gym.engine.kernel.options.requests import change_requests
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.state import State
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.jit import compiled_in_place
from mmdp_gym.splitmix import scramble
from mmdp_gym.world.scenario import Scenario


@lru_cache(maxsize=4)
def _drawn(scenario: Scenario) -> Scenario:
    return scenario if scenario.replay is None else scenario.replace(replay=None)


@compiled_in_place
def _draw_future(source: Source, options: Options | None, state: State, knows_destinations: bool) -> None:
    world = State(
        state.episode[0], state.vehicles[0], state.requests[0], state.queue[0], state.load[0], state.outcome[0]
    )
    episode = world.episode
    episode.random = scramble(episode.key)
    episode.n_requests = episode.arrived
    draw_requests(source, world, 1.0)
    if options is not None:
        change_requests(source, options, world, False)
    for k in range(episode.queue_head, episode.queue_head if knows_destinations else episode.arrived):
        request = world.requests[world.queue[k]]
        period = source.hours[hour_of_week(episode, request.time_s)].period
        request.destination = draw_destination(source, episode, period, request.origin)


def forked(simulation: Simulation, key: int) -> Simulation:
    """Of a simulation with one world. No seed of an episode gives the future that ``key`` does."""
    arrived = int(simulation.state.episode["arrived"][0])
    twin = Simulation(_drawn(simulation.scenario), past_requests=arrived)
    twin.pay_as(simulation)
    for new, old in zip(twin.arrays, simulation.arrays, strict=True):
        if new is twin.state.requests or new is twin.state.queue:
            new[:, :arrived] = old[:, :arrived]
        elif new.size:
            new[...] = old
    twin.state.episode["key"] = np.uint64(key | PRIVATE_KEYS)
    _draw_future(twin.source, twin.options, twin.state, twin.scenario.destinations_known)
    return twin
