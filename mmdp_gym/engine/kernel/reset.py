"""Start an episode: clear its totals, create its requests and place its vehicles."""

import numpy as np

from mmdp_gym.engine.kernel.demand import DemandTables, create_requests
from mmdp_gym.engine.kernel.events import SPREAD_SAMPLES
from mmdp_gym.engine.kernel.options.demand_surprises import apply_demand_surprises
from mmdp_gym.engine.kernel.options.reset_and_observe import reset_options
from mmdp_gym.engine.kernel.options.tables import Options, is_in_service
from mmdp_gym.engine.kernel.orders import reset_loads
from mmdp_gym.engine.kernel.randomness import uniform
from mmdp_gym.engine.kernel.state import NOBODY, RUNNING, Model, Rules, Vehicle, World
from mmdp_gym.jit import inlined, outlined
from mmdp_gym.splitmix import scramble


@inlined
def clear_episode(rules: Rules, world: World, now_s: float) -> None:
    """Begin an episode at ``now_s`` with no requests, with all totals at 0, and with no sample of the spread due."""
    episode = world.episode
    episode.phase = RUNNING
    episode.random_state = scramble(episode.key)
    episode.now_s = now_s
    episode.end_s = now_s + rules.horizon_s
    episode.next_sample_s = np.inf
    episode.n_requests = episode.arrived = episode.queue_head = episode.picked_up = episode.cancelled = 0
    episode.waited_s = episode.occupied_s = episode.spread_m = 0.0
    episode.entered_m = episode.ahead_m = episode.empty_entered_m = episode.empty_ahead_m = 0.0
    episode.customer_dispatch_s = episode.station_dispatch_s = episode.vacant_dispatch_s = 0.0
    episode.customer_dispatches = episode.station_dispatches = episode.vacant_dispatches = 0
    episode.spread_samples = episode.overflows = 0
    episode.lowest_charge_m = rules.full_charge_m
    world.load[:] = 0


@inlined
def place(vehicle: Vehicle, node: int, time_s: float, charge_m: float) -> None:
    """Put a vacant vehicle, with no order yet, at ``node`` from ``time_s`` on."""
    vehicle.tail = vehicle.node = vehicle.free_node = vehicle.goal = node
    vehicle.arrive_s = vehicle.free_s = time_s
    vehicle.station = vehicle.request = NOBODY
    vehicle.pickup_s = np.inf
    vehicle.speed_m_s = 0.0
    vehicle.charge_m = charge_m
    vehicle.occupied = vehicle.needs_target = False


@inlined
def _place_at_random(model: Model, world: World, vehicle: Vehicle, takes_room: bool) -> None:
    """Put a vehicle at a random station. If it takes up room, it moves on to the next station that has some."""
    station = int(uniform(world.episode) * len(world.load))
    while takes_room and world.load[station] >= model.tables.capacity[station]:
        station = (station + 1) % len(world.load)
    place(vehicle, model.tables.stations[station], 0.0, model.rules.full_charge_m)
    if takes_room:
        vehicle.station = station
        world.load[station] += 1


@outlined
def start_episode(model: Model, demand: DemandTables, options: Options | None, world: World) -> None:
    """Start the episode that the world's key decides.

    The requests are drawn first, so that the size of the fleet does not change them. Vehicles that are out of service
    from the start are placed last, so that the others stand where a smaller fleet would.
    """
    clear_episode(model.rules, world, 0.0)
    world.episode.next_sample_s = 0.5 * model.rules.horizon_s / SPREAD_SAMPLES
    create_requests(demand, world)
    if options is not None:
        reset_options(options, world.episode)
    for vehicle in world.vehicles:
        vehicle.station = NOBODY
    reset_loads(options, world)
    for in_service in (True, False):
        for vehicle in world.vehicles:
            if is_in_service(options, world.episode, vehicle) == in_service:
                _place_at_random(model, world, vehicle, in_service)
    if options is not None:
        apply_demand_surprises(demand, options, world, len(demand.replays) > 0)
