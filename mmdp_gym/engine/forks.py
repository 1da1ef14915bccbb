"""Copy a running episode and draw another future for the copy, as `DispatchEnv.fork` does."""

from functools import lru_cache

import numpy as np

from mmdp_gym.engine.kernel.demand import DemandTables, draw_destination, draw_requests, hour_of_week
from mmdp_gym.engine.kernel.options.demand_surprises import apply_demand_surprises
from mmdp_gym.engine.kernel.options.round_trips import redraw_round_trips
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.randomness import PRIVATE_KEYS
from mmdp_gym.engine.kernel.state import State, world_at
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.jit import compiled_in_place
from mmdp_gym.splitmix import scramble
from mmdp_gym.world.scenario import Scenario


@lru_cache(maxsize=4)
def _without_replay(scenario: Scenario) -> Scenario:
    if scenario.replay is None:
        return scenario
    if scenario.replay.durations_s is not None and scenario.round_trips_s is None:
        return scenario.replace(replay=None, round_trips_s=[])  # The copy needs `Options` for a round trip under way.
    return scenario.replace(replay=None)


@compiled_in_place
def _draw_future(demand: DemandTables, options: Options | None, state: State, knows_destinations: bool) -> None:
    """Draw again what no policy could know: the requests to come, hidden destinations and round trips' ends."""
    world = world_at(state, 0)
    episode = world.episode
    episode.random_state = scramble(episode.key)
    episode.n_requests = episode.arrived
    draw_requests(demand, world, 1.0)
    if options is not None:
        apply_demand_surprises(demand, options, world, False)
        redraw_round_trips(options, world)
    for index in world.queue[episode.queue_head : episode.arrived]:
        request = world.requests[index]
        request.ride_s = 0.0
        if not knows_destinations:
            period = demand.hours[hour_of_week(episode, request.time_s)].period
            request.destination = draw_destination(demand, episode, period, request.origin)


def forked(simulation: Simulation, key: int) -> Simulation:
    """Copy a simulation of one world, with the future that ``key`` decides. No episode's seed gives that future."""
    arrived = int(simulation.state.episode["arrived"][0])
    twin = Simulation(_without_replay(simulation.scenario), past_requests=arrived)
    twin.set_rules(simulation.rules)
    for new, old in zip(twin.arrays, simulation.arrays, strict=True):
        if new is twin.state.requests or new is twin.state.queue:
            new[:, :arrived] = old[:, :arrived]
        elif new.size:
            new[...] = old
    twin.state.episode["key"] = np.uint64(key | PRIVATE_KEYS)
    _draw_future(twin.demand, twin.options, twin.state, twin.scenario.destinations_known)
    return twin
