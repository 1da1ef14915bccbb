"""Give an episode more or fewer requests than its demand or its replay has, by ``demand_scale`` and ``surges``."""

from collections.abc import Sequence

import numpy as np

from mmdp_gym.engine.kernel.demand import DemandTables, add_request, draw_destination, draw_requests, hour_of_week
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.randomness import ADDING, SURGES, THINNING, hashed, uniform
from mmdp_gym.engine.kernel.state import Request, World
from mmdp_gym.jit import inlined, outlined
from mmdp_gym.splitmix import to_unit
from mmdp_gym.world.demand import HOUR_S
from mmdp_gym.world.network import TICKS_PER_S

_GAP_SHRINK = 2.3  # the ratio between one gap of the Shell sort and the next


@inlined
def _add_if_ahead(world: World, time_s: float, origin: int, destination: int, ride_s: float) -> None:
    """Append a request if its time lies in the rest of the episode, and if there is room for it."""
    episode = world.episode
    tick_s = np.floor(time_s * TICKS_PER_S) / TICKS_PER_S
    if episode.now_s <= tick_s < episode.end_s and episode.n_requests < len(world.requests):
        add_request(world, tick_s, origin, destination, ride_s)


@inlined
def _thin(world: World, share: float) -> None:
    """Keep each request that is still to come with the probability ``share``."""
    episode = world.episode
    kept = episode.arrived
    for k in range(episode.arrived, episode.n_requests):
        if to_unit(hashed(episode, THINNING, k)) < share:
            world.requests[kept] = world.requests[k]
            kept += 1
    episode.n_requests = kept


@inlined
def _add_copies(world: World, share: float) -> None:
    """Append ``share`` copies of each replayed request on average, each at a random time of the same hour."""
    episode = world.episode
    for k in range(episode.n_requests):
        request = world.requests[k]
        hour_s = request.time_s // HOUR_S * HOUR_S
        episode.random_state = hashed(episode, ADDING, k)
        for _ in range(int(share + uniform(episode))):
            time_s = hour_s + uniform(episode) * min(HOUR_S, episode.end_s - hour_s)
            _add_if_ahead(world, time_s, request.origin, request.destination, request.ride_s)


@inlined
def _add_surge(demand: DemandTables, options: Options, world: World, k: int) -> None:
    """Append the requests of surge ``k``, at random times and at random nodes around one of its possible centres."""
    episode = world.episode
    surge = options.surges[k]
    episode.random_state = hashed(episode, SURGES, k)
    centre = surge.first_centre + int(uniform(episode) * surge.n_centres)
    if surge.start_s < episode.now_s:  # a fork leaves a surge that has begun where it is
        centre = options.surge_centres[episode.row, k]
    options.surge_centres[episode.row, k] = centre
    nodes = options.surge_nodes[options.surge_bounds[centre] : options.surge_bounds[centre + 1]]
    for _ in range(surge.requests):
        time_s = surge.start_s + uniform(episode) * (surge.end_s - surge.start_s)
        origin = nodes[int(uniform(episode) * len(nodes))]
        period = demand.hours[hour_of_week(episode, time_s)].period
        _add_if_ahead(world, time_s, origin, draw_destination(demand, episode, period, origin), 0.0)


@inlined
def _sort_by_time(requests: Sequence[Request]) -> None:
    """Sort requests that are still to come by their time, with a Shell sort, which allocates no memory.

    Such requests have no slot yet, so ``slot`` holds their first position, which breaks ties and keeps the sort stable.
    """
    for k in range(len(requests)):
        requests[k].slot = k
    gap = len(requests)
    while gap > 1:
        gap = max(int(gap / _GAP_SHRINK), 1)
        for k in range(gap, len(requests)):
            at = k
            while at >= gap:
                one = requests[at - gap]
                other = requests[at]
                if (one.time_s, one.slot) < (other.time_s, other.slot):
                    break
                one.time_s, other.time_s = other.time_s, one.time_s
                one.slot, other.slot = other.slot, one.slot
                one.origin, other.origin = other.origin, one.origin
                one.destination, other.destination = other.destination, one.destination
                one.ride_s, other.ride_s = other.ride_s, one.ride_s
                at -= gap


@outlined
def apply_demand_surprises(demand: DemandTables, options: Options, world: World, is_replayed: bool) -> None:
    """Thin out or add to the requests that are still to come. Those that remain keep their times and places."""
    episode = world.episode
    if options.demand_scale < 1:
        _thin(world, options.demand_scale)
    n_usual = episode.n_requests
    if options.demand_scale > 1 and is_replayed:
        _add_copies(world, options.demand_scale - 1)
    elif options.demand_scale > 1:
        episode.random_state = hashed(episode, ADDING, 0)
        draw_requests(demand, world, options.demand_scale - 1)
    for k in range(len(options.surges)):
        _add_surge(demand, options, world, k)
    if episode.n_requests > n_usual:
        _sort_by_time(world.requests[episode.arrived : episode.n_requests])
