"""Imagined futures: worlds that start from an observation and draw the rest from history."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.area import RESERVE_M
from mmdp_gym.engine.draws import (
    PRIVATE_KEYS,
    Source,
    add_request,
    clear_episode,
    draw_destination,
    draw_requests,
    hour_of_week,
    place,
)
from mmdp_gym.engine.observation import Observation
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.engine.state import Rules, State
from mmdp_gym.jit import compiled_in_place, inlined


def imagine(simulation: Simulation, seen: Observation, row: int, futures: NDArray[np.uint64]) -> None:
    """Set every world to the moment in ``seen[row]``, to run for the scenario's horizon from there.

    Worlds with the same number in ``futures`` get the same customers.
    """
    simulation.state.episode["key"] = futures | np.uint64(PRIVATE_KEYS)
    _imagine(simulation.rules, simulation.source, simulation.state, seen, row)


@inlined
def _copy_fleet(rules: Rules, world: State, seen: Observation, row: int) -> None:
    """A busy vehicle is put where it will be free, which is all that its next order depends on."""
    for i in range(len(world.vehicles)):
        vehicle, range_s = world.vehicles[i], seen.vehicle_range_s[row, i]
        free_s = world.episode.now_s + seen.vehicle_free_in_s[row, i]
        place(vehicle, seen.vehicle_free_node[row, i], free_s, range_s * rules.top_speed_m_s + RESERVE_M)
        vehicle.range_s = range_s
        if seen.vehicle_target[row, i] < len(world.load):
            vehicle.station = seen.vehicle_target[row, i]


@compiled_in_place
def _imagine(rules: Rules, source: Source, state: State, seen: Observation, row: int) -> None:
    now_s = np.float64(seen.time_s[row, 0])
    for b in range(len(state.episode)):
        world = State(
            state.episode[b], state.vehicles[b], state.requests[b], state.queue[b], state.load[b], state.outcome[b]
        )
        clear_episode(rules, world, now_s)
        world.episode.weekday = seen.weekday[row, 0]
        _copy_fleet(rules, world, seen, row)
        period = source.hours[hour_of_week(world.episode, now_s)].period
        for slot in range(min(seen.waiting[row, 0], seen.customer_node.shape[1])):
            origin = seen.customer_node[row, slot]
            destination = draw_destination(source, world.episode, period, origin)
            add_request(world, now_s - seen.customer_wait_s[row, slot], origin, destination)
        world.episode.arrived = world.episode.n_requests
        draw_requests(source, world)
