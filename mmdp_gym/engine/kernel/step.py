"""The kernel's one entry point: step a range of worlds and write what they show."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Boxed
from mmdp_gym.engine.kernel.draws import Source, next_key, place_at_random, start_requests
from mmdp_gym.engine.kernel.events import advance
from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.kernel.options.requests import change_requests
from mmdp_gym.engine.kernel.options.starting import clear_options, observe_options
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.orders import apply_action, count_blocked_places
from mmdp_gym.engine.kernel.state import FINISHED, NOBODY, RUNNING, SEEDED, UNSEEDED, Episode, Rules, State
from mmdp_gym.engine.maps.routes import Routes
from mmdp_gym.engine.maps.station_tables import StationTables
from mmdp_gym.jit import borrow, compiled, inlined, outlined, prefetch

# Modes. STEP steps the running worlds and restarts the finished. START starts those marked by a reset.
# HOLD steps the running and leaves the finished as they are.
STEP, START, HOLD = range(3)
BAD_ACTION = -1


@inlined
def _observe(rules: Rules, tables: StationTables, world: State, seen: Observation, b: int) -> None:
    episode = world.episode
    n_stations = len(world.load)
    waiting = episode.arrived - episode.queue_head
    n_slots = seen.customer_node.shape[1]
    for slot in range(min(waiting, n_slots), min(seen.waiting[b, 0], n_slots)):
        seen.customer_node[b, slot] = NOBODY
        seen.customer_wait_s[b, slot] = 0.0
    seen.time_s[b, 0] = episode.now_s
    seen.waiting[b, 0] = waiting
    seen.weekday[b, 0] = episode.weekday
    for slot in range(min(waiting, n_slots)):
        request = world.requests[world.queue[episode.queue_head + slot]]
        request.slot = slot
        seen.customer_node[b, slot] = request.origin
        seen.customer_wait_s[b, slot] = episode.now_s - request.time_s
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        seen.vehicle_node[b, i] = vehicle.node
        seen.vehicle_free_node[b, i] = vehicle.free_node
        seen.vehicle_free_in_s[b, i] = vehicle.free_s - episode.now_s
        seen.vehicle_range_s[b, i] = vehicle.range_s
        seen.vehicle_occupied[b, i] = vehicle.occupied
        seen.vehicle_needs_target[b, i] = vehicle.needs_target
        to_station = vehicle.request == NOBODY
        seen.vehicle_target[b, i] = vehicle.station if to_station else n_stations + world.requests[vehicle.request].slot
    for station in range(n_stations * rules.has_capacity):
        seen.station_room[b, station] = tables.capacity[station] - world.load[station]


@outlined
def _start(rules: Rules, tables: StationTables, source: Source, options: Options | None, world: State) -> None:
    """Vehicles that are out from the start are placed last, so that the others stand where a smaller fleet would."""
    start_requests(rules, source, world)
    if options is not None:
        clear_options(options, world.episode)
    for i in range(len(world.vehicles)):
        world.vehicles[i].station = NOBODY
    count_blocked_places(options, world)
    for i in range(len(world.vehicles)):
        in_service = True
        if options is not None:
            in_service = options.vehicles[world.episode.row, i].in_service
        if in_service:
            place_at_random(rules, tables, world, world.vehicles[i], True)
    if options is not None:
        for i in range(len(world.vehicles)):
            if not options.vehicles[world.episode.row, i].in_service:
                place_at_random(rules, tables, world, world.vehicles[i], False)
        change_requests(source, options, world, len(source.days) > 0)


@inlined
def _step(
    rules: Rules,
    tables: StationTables,
    routes: Routes,
    options: Options | None,
    world: State,
    action: NDArray[np.int64],
    fresh: bool,
) -> None:
    """One decision's worth of time. A fresh episode only settles where it stands."""
    episode = world.episode
    outcome = world.outcome
    start_s = episode.now_s
    waited_s = episode.waited_s
    cancelled = episode.cancelled
    driven_m = episode.entered_m - episode.ahead_m
    outcome.conflicts = outcome.empty_slots = outcome.out_of_range = outcome.station_full = 0
    if not fresh:
        apply_action(rules, tables, routes, options, world, action)
    advance(rules, tables, routes, options, world, start_s if fresh else episode.end_s)
    outcome.dt = episode.now_s - start_s
    outcome.reward_wait = rules.reward_per_wait_s * (episode.waited_s - waited_s)
    outcome.reward_distance = rules.reward_per_m * (episode.entered_m - episode.ahead_m - driven_m)
    outcome.reward_cancel = rules.reward_per_cancel * (episode.cancelled - cancelled)
    outcome.reward = outcome.reward_wait + outcome.reward_distance + outcome.reward_cancel
    outcome.truncated = episode.now_s >= episode.end_s


@inlined
def _in_space(actions: NDArray[np.int64], n_targets: int) -> bool:
    """Every thread checks all worlds' actions, so that none moves if one is bad."""
    inside: Any = True
    for target in actions.flat:
        inside &= np.uint64(target) < np.uint64(n_targets)
    return inside


@inlined
def _fetch_ahead(state: State, b: int) -> None:
    """A world's requests lie far from the last one's, where the processor would not look by itself (7% of a step)."""
    head = state.episode[b].queue_head
    prefetch(state.queue, b, head)
    prefetch(state.queue, b, head + 16)
    prefetch(state.requests, b, state.episode[b].arrived)
    for k in range(-4, 14):
        prefetch(state.requests, b, head + k)


@outlined
def run_job(
    rules: Rules,
    tables: StationTables,
    routes: Routes,
    source: Source,
    options: Options | None,
    state: State,
    seen: Observation,
    job: tuple[int, int, int],
    actions: NDArray[np.int64],
) -> int:
    """Do ``job``: a mode, and a range of worlds. Returns how many finished, or `BAD_ACTION` at once."""
    mode, first, last = job
    if mode != START and not _in_space(actions, len(tables.stations) + seen.customer_node.shape[1]):
        return BAD_ACTION
    finished = 0
    for b in range(first, last):
        _fetch_ahead(state, min(b + 1, last - 1))
        world = State(
            state.episode[b], state.vehicles[b], state.requests[b], state.queue[b], state.load[b], state.outcome[b]
        )
        episode: Episode = world.episode
        fresh = episode.phase != RUNNING
        if (mode == START and episode.phase not in (SEEDED, UNSEEDED)) or (mode == HOLD and fresh):
            continue
        if fresh and episode.phase != SEEDED:
            episode.key = next_key(episode.key)
        if fresh:
            _start(rules, tables, source, options, world)
        _step(rules, tables, routes, options, world, actions[b], fresh)
        _observe(rules, tables, world, seen, b)
        if options is not None:
            observe_options(tables, options, world, seen)
        if world.outcome.truncated:
            episode.phase = FINISHED
            finished += 1
    return finished


@outlined
def _run_borrowed(box: Boxed, actions: NDArray[np.int64]) -> int:
    rules, tables, routes, source, options, state, seen, job = borrow(box)
    return run_job(rules, tables, routes, source, options, state, seen, job, actions)


@compiled
def run(box: Boxed, actions: NDArray[np.int64]) -> int:
    """`run_job`, with its other arguments in a `Box`. Borrowing them saves a tenth of a single environment's step."""
    return _run_borrowed(box, actions)
