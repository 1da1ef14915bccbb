"""Play episodes that are drawn from history: whole ones for a warm-up, and rollouts from an observation on.

Their keys are beyond the reach of any seed, so a policy that plays them learns nothing of a real episode's future.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.demand import DemandTables, add_request, draw_destination, draw_requests, hour_of_week
from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.kernel.options.reset_and_observe import reset_options
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.randomness import PRIVATE_KEYS
from mmdp_gym.engine.kernel.reset import clear_episode, place
from mmdp_gym.engine.kernel.state import NOBODY, RUNNING, Rules, State, World, world_at
from mmdp_gym.engine.maps.station_tables import RESERVE_M
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.jit import compiled_in_place, inlined
from mmdp_gym.world.scenario import Scenario

Decide = Callable[[Observation], NDArray[np.int64]]


def observe_history(scenario: Scenario, decide: Decide, n_episodes: int) -> tuple[float, float, float, float]:
    """Play whole episodes with ``decide``, and return the figures of a `History`.

    These are the mean dispatch times in seconds to a customer (θ_c), to a station (θ_s) and of a vacant vehicle to a
    station (θ_s^vac), and the share of the time that a vehicle is occupied. Policies divide by θ_c and θ_s, so those
    are at least a second even if nothing had to drive.
    """
    simulation = Simulation(scenario, n_episodes)
    simulation.reset({row: PRIVATE_KEYS + row for row in range(n_episodes)})
    running = n_episodes
    while running:
        running -= simulation.step(decide(simulation.seen))
    episodes = simulation.state.episode

    def mean_s(kind: str) -> float:
        return float(episodes[f"{kind}_dispatch_s"].sum() / max(episodes[f"{kind}_dispatches"].sum(), 1))

    occupancy = float(episodes["occupied_s"].mean()) / (scenario.n_vehicles * scenario.horizon_s)
    return max(mean_s("customer"), 1.0), max(mean_s("station"), 1.0), mean_s("vacant"), min(occupancy, 1.0)


class Rollouts:
    """Rollouts compare actions by simulating the ``horizon_s`` seconds after each, in a batch of ``size`` worlds.

    ``follower`` makes all decisions after the first.
    """

    def __init__(self, scenario: Scenario, follower: Decide, horizon_s: float, size: int) -> None:
        self._follower = follower
        self._simulation = Simulation(scenario.replace(horizon_s=horizon_s), size)

    def waits_s(self, seen: Observation, actions: NDArray[np.integer], first_future: int) -> NDArray[np.float64]:
        """Return the (actions, futures) customer-seconds of waiting that follow each of the (actions, N) actions.

        The rollouts start from the first row of ``seen``. Every action meets the same futures, as many as the batch has
        room for. They are numbered from ``first_future``, and a number always gives the same customers. A pickup
        that is under way at the end counts in full, and the wait of a customer who gave up counts twice.
        """
        simulation = self._simulation
        n_futures = simulation.shape[0] // len(actions)
        future, choice = np.divmod(np.arange(simulation.shape[0]), len(actions))
        simulation.state.episode["key"] = (first_future + future).astype(np.uint64) | np.uint64(PRIVATE_KEYS)
        _start_rollouts(simulation.rules, simulation.demand, simulation.options, simulation.state, seen)
        episodes = simulation.state.episode
        vehicles = simulation.state.vehicles
        targets = actions[choice]
        simulation.step(targets)
        while len(running := np.flatnonzero(episodes["phase"] == RUNNING)):
            targets[running] = self._follower(simulation.seen.rows(running))
            simulation.step(targets)
        ahead_s = np.where(vehicles["request"] != NOBODY, vehicles["pickup_s"] - episodes["now_s"][:, None], 0)
        patience_s = simulation.scenario.patience_s or 0
        total_s = episodes["waited_s"] + ahead_s.sum(axis=1) + episodes["cancelled"] * patience_s
        return total_s[: n_futures * len(actions)].reshape(n_futures, -1).T


@inlined
def _copy_fleet(rules: Rules, world: World, seen: Observation) -> None:
    """Place the observed vehicles. A busy one is put where it will be free, which is all that its next order needs."""
    for i, vehicle in enumerate(world.vehicles):
        range_s = seen.vehicle_range_s[0, i]
        free_s = world.episode.now_s + seen.vehicle_free_in_s[0, i]
        place(vehicle, seen.vehicle_free_node[0, i], free_s, range_s * rules.top_speed_m_s + RESERVE_M)
        vehicle.range_s = range_s
        if seen.vehicle_target[0, i] < len(world.load):
            vehicle.station = seen.vehicle_target[0, i]


@compiled_in_place
def _start_rollouts(
    rules: Rules, demand: DemandTables, options: Options | None, state: State, seen: Observation
) -> None:
    """Set every world to the moment in the first row of ``seen``, and draw the world's future from its key."""
    now_s = np.float64(seen.time_s[0, 0])
    for row in range(len(state.episode)):
        world = world_at(state, row)
        clear_episode(rules, world, now_s)
        world.episode.weekday = seen.weekday[0, 0]
        if options is not None:
            reset_options(options, world.episode)
        _copy_fleet(rules, world, seen)
        period = demand.hours[hour_of_week(world.episode, now_s)].period
        for slot in range(min(seen.waiting[0, 0], seen.customer_node.shape[1])):
            origin = seen.customer_node[0, slot]
            destination = draw_destination(demand, world.episode, period, origin)
            if seen.customer_destination[0, slot] != NOBODY:
                destination = seen.customer_destination[0, slot]
            add_request(world, now_s - seen.customer_wait_s[0, slot], origin, destination, 0.0)
        world.episode.arrived = world.episode.n_requests
        draw_requests(demand, world, 1.0)
