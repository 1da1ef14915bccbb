"""More or fewer requests than history or the replay has."""

import numpy as np

from mmdp_gym.aliases import Array
from mmdp_gym.engine.kernel.draws import Source, add_request, draw_destination, draw_requests, hour_of_week, uniform
from mmdp_gym.engine.kernel.options.paces import ADDING, SURGES, THINNING, hashed
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.state import State
from mmdp_gym.jit import inlined, outlined
from mmdp_gym.splitmix import to_unit
from mmdp_gym.world.demand import HOUR_S
from mmdp_gym.world.network import TICKS_PER_S

_GAP_SHRINK = 2.3  # of a Shell sort


@inlined
def _add_if_ahead(world: State, time_s: float, origin: int, destination: int) -> None:
    episode = world.episode
    tick_s = np.floor(time_s * TICKS_PER_S) / TICKS_PER_S
    if episode.now_s <= tick_s < episode.end_s and episode.n_requests < len(world.requests):
        add_request(world, tick_s, origin, destination)


@inlined
def _thin(world: State, share: float) -> None:
    episode = world.episode
    kept = episode.arrived
    for k in range(episode.arrived, episode.n_requests):
        if to_unit(hashed(episode, THINNING, k)) < share:
            world.requests[kept] = world.requests[k]
            kept += 1
    episode.n_requests = kept


@inlined
def _add_copies(world: State, share: float) -> None:
    """Of a replay's own trips, each at another time of its hour."""
    episode = world.episode
    for k in range(episode.n_requests):
        request = world.requests[k]
        hour_s = request.time_s // HOUR_S * HOUR_S
        episode.random = hashed(episode, ADDING, k)
        for _ in range(int(share + uniform(episode))):
            time_s = hour_s + uniform(episode) * min(HOUR_S, episode.end_s - hour_s)
            _add_if_ahead(world, time_s, request.origin, request.destination)


@inlined
def _add_surge(source: Source, options: Options, world: State, k: int) -> None:
    episode = world.episode
    surge = options.surges[k]
    episode.random = hashed(episode, SURGES, k)
    centre = surge.first_centre + int(uniform(episode) * surge.n_centres)
    if surge.start_s < episode.now_s:  # a fork leaves a surge that has begun where it is
        centre = options.surge_centres[episode.row, k]
    options.surge_centres[episode.row, k] = centre
    nodes = options.surge_nodes[options.surge_bounds[centre] : options.surge_bounds[centre + 1]]
    for _ in range(surge.requests):
        time_s = surge.start_s + uniform(episode) * (surge.end_s - surge.start_s)
        origin = nodes[int(uniform(episode) * len(nodes))]
        period = source.hours[hour_of_week(episode, time_s)].period
        _add_if_ahead(world, time_s, origin, draw_destination(source, episode, period, origin))


@inlined
def _sort_by_time(requests: Array) -> None:
    """Stably, and in place."""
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
                at -= gap


@outlined
def change_requests(source: Source, options: Options, world: State, is_replayed: bool) -> None:
    """Apply the surprises to the requests that have not arrived yet. Those that there were stay, or a part of them."""
    episode = world.episode
    if options.demand_scale < 1:
        _thin(world, options.demand_scale)
    n_usual = episode.n_requests
    if options.demand_scale > 1 and is_replayed:
        _add_copies(world, options.demand_scale - 1)
    elif options.demand_scale > 1:
        episode.random = hashed(episode, ADDING, 0)
        draw_requests(source, world, options.demand_scale - 1)
    for k in range(len(options.surges)):
        _add_surge(source, options, world, k)
    if episode.n_requests > n_usual:
        _sort_by_time(world.requests[episode.arrived : episode.n_requests])
