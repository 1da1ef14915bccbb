"""Starting an episode: its requests and its vehicles' places, all decided by one 64-bit key."""

from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.state import NOBODY, RUNNING, WAITING, Episode, Rules, State, Vehicle
from mmdp_gym.engine.maps.station_tables import StationTables
from mmdp_gym.jit import inlined, outlined
from mmdp_gym.splitmix import GAMMA, scramble, to_unit
from mmdp_gym.world.demand import DAY_S, HOUR_S, PRIOR_TRIPS, WEEK_HOURS
from mmdp_gym.world.network import TICKS_PER_S
from mmdp_gym.world.scenario import Scenario

# Episodes have keys below this. Warm-ups and rollouts have keys above, so they never meet one.
PRIVATE_KEYS = 2**63
SURVEYS = 50  # of the fleet's spread, in an episode
_REDRAWS = 8

HOUR = np.dtype([("rate", "f8"), ("period", "i8")], align=True)
# In cell k of n, `guide` is a node at or before the one that a draw of k / n gives.
CHANCE = np.dtype([("cumulative", "f8"), ("guide", "i8")], align=True)
DAY = np.dtype([("first", "i8"), ("last", "i8"), ("weekday", "i8")], align=True)
TRIP = np.dtype([("time_s", "f8"), ("origin", "i4"), ("destination", "i4")], align=True)


class Source(NamedTuple):
    hours: NDArray[Any]  # HOUR, for a week
    origins: NDArray[Any]  # CHANCE, for each period and node
    destinations: NDArray[Any]
    days: NDArray[Any]  # DAY: ranges of `trips`; empty unless the scenario replays
    trips: NDArray[Any]
    first_ends: NDArray[np.int32]  # where each origin's and period's range of `ends` begins
    ends: NDArray[np.int32]  # the destinations of `Demand.trips`


@lru_cache(maxsize=2)
def make_source(scenario: Scenario) -> Source:
    demand = scenario.demand
    replay = scenario.replay
    hours = np.zeros(WEEK_HOURS, HOUR)
    hours["period"] = demand.week
    hours["rate"] = demand.request_rates[demand.week]
    days = np.zeros(0, DAY)
    trips = np.zeros(0, TRIP)
    if replay is not None:
        spans = replay.spans(scenario.horizon_s)
        days = np.zeros(len(spans), DAY)
        trips = np.zeros(len(replay.days), TRIP)
        days["first"] = np.searchsorted(replay.days, [span.start for span in spans])
        days["last"] = np.searchsorted(replay.days, [span.stop for span in spans])
        days["weekday"] = [date.fromisoformat(replay.dates[span.start]).weekday() for span in spans]
        days_before = np.zeros(len(replay.dates))
        for span in spans:
            days_before[span] = range(len(span))
        trips["time_s"] = replay.times_s + DAY_S * days_before[replay.days]
        trips["origin"] = replay.origins
        trips["destination"] = replay.destinations
    first_ends = ends = np.zeros(0, np.int32)
    if demand.trips is not None:
        periods, origins, ends = demand.trips.T.copy()
        groups = origins * len(demand.request_rates) + periods
        first_ends = np.searchsorted(groups, np.arange(demand.p_origin.size + 1)).astype(np.int32)
    return Source(hours, _chances(demand.p_origin), _chances(demand.p_destination), days, trips, first_ends, ends)


def _chances(probabilities: NDArray[np.float64]) -> NDArray[Any]:
    table = np.zeros(probabilities.shape, CHANCE)
    sums = np.cumsum(probabilities, axis=1)
    table["cumulative"] = sums / sums[:, -1:]
    for row in table:
        row["guide"] = np.searchsorted(row["cumulative"], np.arange(len(row)) / len(row) - 1e-12)
    return table


def most_requests(scenario: Scenario) -> int:
    """Room for the requests of an episode. Poisson demand needs more in under 1e-15 of them."""
    source = make_source(scenario)
    scale = max(scenario.demand_scale, 1.0)
    surging = sum(surge.requests for surge in scenario.surges)
    if len(source.days):
        return int((source.days["last"] - source.days["first"]).max() * np.ceil(scale)) + surging
    mean = scale * source.hours["rate"].max() * scenario.horizon_s
    return int(min(mean + 8 * np.sqrt(mean) + 32, 1e18)) + surging


@inlined
def uniform(episode: Episode) -> float:
    episode.random += GAMMA
    return to_unit(scramble(episode.random))


@inlined
def next_key(key: Any) -> Any:
    """The key of the episode that follows when no seed is given."""
    return scramble(key ^ GAMMA) >> np.uint64(1)


@inlined
def hour_of_week(episode: Episode, time_s: float) -> int:
    return (episode.weekday * 24 + int(time_s / HOUR_S)) % WEEK_HOURS


@inlined
def _draw_node(episode: Episode, table: NDArray[Any]) -> int:
    share = uniform(episode)
    node = table[np.uint32(share * len(table))].guide
    for _ in range(2):  # most searches end within these steps, which need no branch
        node += table[np.uint32(node)].cumulative <= share
    while table[np.uint32(node)].cumulative <= share:
        node += 1
    return node


@outlined
def _draw_recorded(source: Source, episode: Episode, period: int, origin: int) -> int:
    """The end of a recorded trip from ``origin``, or `NOBODY`. Other periods weigh what they did in fitting it."""
    n_periods = len(source.origins)
    firsts = source.first_ends
    chances = source.origins[period]
    first = firsts[origin * n_periods]
    last = firsts[(origin + 1) * n_periods]
    if first == last:
        return NOBODY
    own_first = firsts[origin * n_periods + period]
    own_last = firsts[origin * n_periods + period + 1]
    borrowed = PRIOR_TRIPS * (chances[origin].cumulative - (chances[origin - 1].cumulative if origin else 0.0))
    if uniform(episode) * (own_last - own_first + borrowed) < own_last - own_first:
        first = own_first
        last = own_last
    return source.ends[first + int(uniform(episode) * (last - first))]


@inlined
def draw_destination(source: Source, episode: Episode, period: int, origin: int) -> int:
    """A recorded trip's, if there is one. Otherwise any, drawn again a few times while it is the origin."""
    if len(source.ends):
        recorded = _draw_recorded(source, episode, period, origin)
        if recorded != NOBODY:
            return recorded
    for _ in range(_REDRAWS):
        destination = _draw_node(episode, source.destinations[period])
        if destination != origin:
            break
    return destination


@inlined
def add_request(world: State, time_s: float, origin: int, destination: int) -> None:
    index = world.episode.n_requests
    request = world.requests[index]
    request.time_s = time_s
    request.origin = origin
    request.destination = destination
    request.status = WAITING
    request.vehicle = NOBODY
    world.queue[index] = index
    world.episode.n_requests += 1


@outlined
def draw_requests(source: Source, world: State, scale: float) -> None:
    """Poisson arrivals from now to the episode's end, at ``scale`` times a rate that is constant within an hour."""
    episode = world.episode
    time_s = episode.now_s
    while time_s < episode.end_s and episode.n_requests < len(world.requests):
        hour = source.hours[hour_of_week(episode, time_s)]
        hour_end_s = (int(time_s / HOUR_S) + 1) * HOUR_S
        time_s += -np.log(1.0 - uniform(episode)) / (scale * hour.rate) if hour.rate > 0 else np.inf
        tick_s = np.ceil(time_s * TICKS_PER_S) / TICKS_PER_S
        if time_s >= hour_end_s:
            time_s = hour_end_s  # the process has no memory, so it can start afresh at the new rate
        elif tick_s < episode.end_s:
            origin = _draw_node(episode, source.origins[hour.period])
            add_request(world, tick_s, origin, draw_destination(source, episode, hour.period, origin))


@inlined
def clear_episode(rules: Rules, world: State, now_s: float) -> None:
    episode = world.episode
    episode.phase = RUNNING
    episode.random = scramble(episode.key)
    episode.now_s = now_s
    episode.end_s = now_s + rules.horizon_s
    episode.survey_s = np.inf
    episode.n_requests = episode.arrived = episode.queue_head = episode.picked_up = episode.cancelled = 0
    episode.waited_s = episode.occupied_s = episode.spread_m = 0.0
    episode.entered_m = episode.ahead_m = episode.empty_entered_m = episode.empty_ahead_m = 0.0
    episode.customer_dispatch_s = episode.station_dispatch_s = episode.vacant_dispatch_s = 0.0
    episode.customer_dispatches = episode.station_dispatches = episode.vacant_dispatches = 0
    episode.surveys = episode.overflows = 0
    episode.lowest_charge_m = rules.full_charge_m
    for station in range(len(world.load)):
        world.load[station] = 0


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


@outlined
def start_requests(rules: Rules, source: Source, world: State) -> None:
    """Requests come first, so that the size of the fleet does not change them."""
    episode = world.episode
    clear_episode(rules, world, 0.0)
    episode.survey_s = 0.5 * rules.horizon_s / SURVEYS
    if len(source.days):
        day = source.days[episode.key % np.uint64(len(source.days))]
        episode.weekday = day.weekday
        for index in range(day.first, day.last):
            trip = source.trips[index]
            if trip.time_s < episode.end_s:
                add_request(world, trip.time_s, trip.origin, trip.destination)
    else:
        episode.weekday = episode.key % np.uint64(7)
        draw_requests(source, world, 1.0)


@inlined
def place_at_random(rules: Rules, tables: StationTables, world: State, vehicle: Vehicle, takes_room: bool) -> None:
    station = int(uniform(world.episode) * len(world.load))
    while takes_room and world.load[station] >= tables.capacity[station]:
        station = (station + 1) % len(world.load)
    place(vehicle, tables.stations[station], 0.0, rules.full_charge_m)
    if takes_room:
        vehicle.station = station
        world.load[station] += 1
