"""Rollouts: episodes drawn from history, from their start or from an observation on."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.draws import (
    PRIVATE_KEYS,
    Source,
    add_request,
    clear_episode,
    draw_destination,
    draw_requests,
    hour_of_week,
    place,
)
from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.kernel.options.starting import clear_options
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.state import NOBODY, RUNNING, Rules, State
from mmdp_gym.engine.maps.station_tables import RESERVE_M
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.jit import compiled_in_place, inlined
from mmdp_gym.world.scenario import Scenario

Decide = Callable[[Observation], NDArray[np.int64]]


def observe_history(scenario: Scenario, decide: Decide, n_episodes: int) -> tuple[float, float, float, float]:
    """Play episodes that no seed gives. Returns the figures of a `History`: θ_c, θ_s, θ_s^vac and the occupancy."""
    simulation = Simulation(scenario, n_episodes)
    simulation.reset({b: PRIVATE_KEYS + b for b in range(n_episodes)})
    running = n_episodes
    while running:
        running -= simulation.step(decide(simulation.seen))
    episodes = simulation.state.episode

    def mean_s(kind: str) -> float:
        return float(episodes[f"{kind}_dispatch_s"].sum() / max(episodes[f"{kind}_dispatches"].sum(), 1))

    occupancy = float(episodes["occupied_s"].mean()) / (scenario.n_vehicles * scenario.horizon_s)
    # θ divides a time, so it is at least a second even where nothing had to drive.
    return max(mean_s("customer"), 1.0), max(mean_s("station"), 1.0), mean_s("vacant"), min(occupancy, 1.0)


class Rollouts:
    """``size`` worlds that run for ``horizon_s``. After the first action, ``follower`` decides."""

    def __init__(self, scenario: Scenario, follower: Decide, horizon_s: float, size: int) -> None:
        self._follower = follower
        self._simulation = Simulation(scenario.replace(horizon_s=horizon_s), size)

    def waits_s(self, seen: Observation, actions: NDArray[Any], first_future: int) -> NDArray[np.float64]:
        """(actions, futures) customer-seconds. Every action meets the same futures, as many as there is room for."""
        simulation = self._simulation
        n_futures = self._simulation.shape[0] // len(actions)
        future, choice = np.divmod(np.arange(simulation.shape[0]), len(actions))
        _start_rollouts(simulation, seen, 0, (first_future + future).astype(np.uint64))
        episodes = simulation.state.episode
        vehicles = simulation.state.vehicles
        targets = actions[choice]
        simulation.step(targets)
        while len(running := np.flatnonzero(episodes["phase"] == RUNNING)):
            targets[running] = self._follower(simulation.seen.rows(running))
            simulation.step(targets)
        # Pickups under way count in full, and a customer who gave up counts twice.
        ahead_s = np.where(vehicles["request"] != NOBODY, vehicles["pickup_s"] - episodes["now_s"][:, None], 0)
        total_s = (
            episodes["waited_s"] + ahead_s.sum(axis=1) + episodes["cancelled"] * (simulation.scenario.patience_s or 0)
        )
        return total_s[: n_futures * len(actions)].reshape(n_futures, -1).T


def _start_rollouts(simulation: Simulation, seen: Observation, row: int, futures: NDArray[np.uint64]) -> None:
    """Set every world to the moment in ``seen[row]``, to run for the scenario's horizon from there.

    Worlds with the same number in ``futures`` get the same customers.
    """
    simulation.state.episode["key"] = futures | np.uint64(PRIVATE_KEYS)
    _copy_present(simulation.rules, simulation.source, simulation.options, simulation.state, seen, row)


@inlined
def _copy_fleet(rules: Rules, world: State, seen: Observation, row: int) -> None:
    """A busy vehicle is put where it will be free, which is all that its next order depends on."""
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        range_s = seen.vehicle_range_s[row, i]
        free_s = world.episode.now_s + seen.vehicle_free_in_s[row, i]
        place(vehicle, seen.vehicle_free_node[row, i], free_s, range_s * rules.top_speed_m_s + RESERVE_M)
        vehicle.range_s = range_s
        if seen.vehicle_target[row, i] < len(world.load):
            vehicle.station = seen.vehicle_target[row, i]


@compiled_in_place
def _copy_present(
    rules: Rules, source: Source, options: Options | None, state: State, seen: Observation, row: int
) -> None:
    now_s = np.float64(seen.time_s[row, 0])
    for b in range(len(state.episode)):
        world = State(
            state.episode[b], state.vehicles[b], state.requests[b], state.queue[b], state.load[b], state.outcome[b]
        )
        clear_episode(rules, world, now_s)
        world.episode.weekday = seen.weekday[row, 0]
        if options is not None:
            clear_options(options, world.episode)
        _copy_fleet(rules, world, seen, row)
        period = source.hours[hour_of_week(world.episode, now_s)].period
        for slot in range(min(seen.waiting[row, 0], seen.customer_node.shape[1])):
            origin = seen.customer_node[row, slot]
            destination = draw_destination(source, world.episode, period, origin)
            if seen.customer_destination[row, slot] != NOBODY:
                destination = seen.customer_destination[row, slot]
            add_request(world, now_s - seen.customer_wait_s[row, slot], origin, destination)
        world.episode.arrived = world.episode.n_requests
        draw_requests(source, world, 1.0)
