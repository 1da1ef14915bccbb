"""Create an episode's requests, by replaying recorded days or by drawing from the scenario's demand.

A *period* is a part of the week with one request rate and one distribution of places, as in `mmdp_gym.Demand`.
"""

from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.randomness import uniform
from mmdp_gym.engine.kernel.state import NOBODY, WAITING, Episode, World
from mmdp_gym.jit import inlined, outlined
from mmdp_gym.world.demand import DAY_S, HOUR_S, PRIOR_TRIPS, WEEK_HOURS, Demand
from mmdp_gym.world.network import TICKS_PER_S
from mmdp_gym.world.scenario import Scenario

_DESTINATION_DRAWS = 8  # a limit set by hand, since the origin may be the only destination

_HOUR = np.dtype([("rate", "f8"), ("period", "i8")], align=True)
_CDF_ENTRY = np.dtype([("cumulative", "f8"), ("guide", "i8")], align=True)
_REPLAY = np.dtype([("first", "i8"), ("last", "i8"), ("weekday", "i8")], align=True)
_TRIP = np.dtype([("time_s", "f8"), ("origin", "i4"), ("destination", "i4"), ("ride_s", "f4")], align=True)


class DemandTables(NamedTuple):
    """These tables hold a scenario's demand in the form from which the kernel draws requests.

    Attributes
    ----------
    hours
        The requests per second and the period of each hour of the week.
    origins, destinations
        (periods, nodes) cumulative distributions, as `_cdf_table` builds them.
    replays, trips
        Each episode that can be replayed is ``trips[first:last]``. Both are empty if the scenario has no replay.
    ends, first_ends
        ``ends`` holds the destinations of `Demand.trips`, sorted by origin and then by period. Those of one origin and
        period begin at ``first_ends[origin * n_periods + period]``. Both are empty if the demand has no trips.
    """

    hours: NDArray[np.void]
    origins: NDArray[np.void]
    destinations: NDArray[np.void]
    replays: NDArray[np.void]
    trips: NDArray[np.void]
    first_ends: NDArray[np.int32]
    ends: NDArray[np.int32]


@lru_cache(maxsize=2)
def demand_tables(scenario: Scenario) -> DemandTables:
    """Build the tables of a scenario's demand and of its replay."""
    hours, origins, destinations, first_ends, ends = _drawing_tables(scenario.demand)
    return DemandTables(hours, origins, destinations, *_replay_tables(scenario), first_ends, ends)


@lru_cache(maxsize=2)
def _drawing_tables(demand: Demand) -> tuple[np.ndarray, ...]:
    """Build the tables that depend on the demand alone, which scenarios with other fleets or replays can share."""
    hours = np.zeros(WEEK_HOURS, _HOUR)
    hours["period"] = demand.week
    hours["rate"] = demand.request_rates[demand.week]
    first_ends = ends = np.zeros(0, np.int32)
    if demand.trips is not None:
        periods, origins, ends = demand.trips.T.copy()
        groups = origins * len(demand.request_rates) + periods
        first_ends = np.searchsorted(groups, np.arange(demand.p_origin.size + 1)).astype(np.int32)
    return hours, _cdf_table(demand.p_origin), _cdf_table(demand.p_destination), first_ends, ends


def _replay_tables(scenario: Scenario) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """Build ``replays`` and ``trips``. An episode may span several days, and a trip's time counts from its start."""
    if (replay := scenario.replay) is None:
        return np.zeros(0, _REPLAY), np.zeros(0, _TRIP)
    spans = replay.spans(scenario.horizon_s)
    replays = np.zeros(len(spans), _REPLAY)
    replays["first"] = np.searchsorted(replay.days, [span.start for span in spans])
    replays["last"] = np.searchsorted(replay.days, [span.stop for span in spans])
    replays["weekday"] = [date.fromisoformat(replay.dates[span.start]).weekday() for span in spans]
    days_before = np.zeros(len(replay.dates))
    for span in spans:
        days_before[span] = range(len(span))
    trips = np.zeros(len(replay.days), _TRIP)
    trips["time_s"] = replay.times_s + DAY_S * days_before[replay.days]
    trips["origin"] = replay.origins
    trips["destination"] = replay.destinations
    if replay.durations_s is not None:
        trips["ride_s"] = replay.durations_s
    return replays, trips


def _cdf_table(probabilities: NDArray[np.float64]) -> NDArray[np.void]:
    """Turn (periods, nodes) probabilities into cumulative ones, with a guide table that shortens the search in them.

    In entry k of n, ``guide`` is a node at or before the one that the random number k / n selects.
    """
    table = np.zeros(probabilities.shape, _CDF_ENTRY)
    sums = np.cumsum(probabilities, axis=1)
    table["cumulative"] = sums / sums[:, -1:]
    for row in table:
        row["guide"] = np.searchsorted(row["cumulative"], np.arange(len(row)) / len(row) - 1e-12)
    return table


def most_requests(scenario: Scenario) -> int:
    """Return how many requests an episode needs room for. Poisson demand needs more in under 1e-15 of episodes."""
    demand = demand_tables(scenario)
    scale = max(scenario.demand_scale, 1.0)
    from_surges = sum(surge.requests for surge in scenario.surges)
    if len(demand.replays):
        return int((demand.replays["last"] - demand.replays["first"]).max() * np.ceil(scale)) + from_surges
    mean = scale * demand.hours["rate"].max() * scenario.horizon_s
    return int(min(mean + 8 * np.sqrt(mean) + 32, 1e18)) + from_surges


@inlined
def hour_of_week(episode: Episode, time_s: float) -> int:
    """Return the hour in which a time of the episode falls, counted from the start of Monday."""
    return (episode.weekday * 24 + int(time_s / HOUR_S)) % WEEK_HOURS


@inlined
def _draw_node(episode: Episode, cdf: NDArray[np.void]) -> int:
    """Draw a node from one row of a `_cdf_table`."""
    share = uniform(episode)
    node = cdf[int(share * len(cdf))].guide
    while cdf[node].cumulative <= share:
        node += 1
    return node


@outlined
def _draw_recorded_end(demand: DemandTables, episode: Episode, period: int, origin: int) -> int:
    """Draw the destination of a recorded trip from ``origin``, or return `NOBODY` if there is no such trip.

    If n of the origin's trips are of this period, one of them is taken with the probability n / (n + prior), where
    prior is `PRIOR_TRIPS` times the origin's probability. Otherwise a trip of any period is taken.
    """
    n_periods = len(demand.origins)
    first = demand.first_ends[origin * n_periods]
    last = demand.first_ends[(origin + 1) * n_periods]
    if first == last:
        return NOBODY
    own_first = demand.first_ends[origin * n_periods + period]
    own_last = demand.first_ends[origin * n_periods + period + 1]
    cdf = demand.origins[period]
    prior = PRIOR_TRIPS * (cdf[origin].cumulative - (cdf[origin - 1].cumulative if origin else 0.0))
    if uniform(episode) * (own_last - own_first + prior) < own_last - own_first:
        first = own_first
        last = own_last
    return demand.ends[first + int(uniform(episode) * (last - first))]


@inlined
def draw_destination(demand: DemandTables, episode: Episode, period: int, origin: int) -> int:
    """Draw where a request goes: where a recorded trip from its origin went, or else to a node, if possible another."""
    if len(demand.ends):
        recorded = _draw_recorded_end(demand, episode, period, origin)
        if recorded != NOBODY:
            return recorded
    for _ in range(_DESTINATION_DRAWS):
        destination = _draw_node(episode, demand.destinations[period])
        if destination != origin:
            break
    return destination


@inlined
def add_request(world: World, time_s: float, origin: int, destination: int, ride_s: float) -> None:
    """Append a request, for which the caller makes sure of room. ``ride_s`` is a round trip's recorded time, or 0."""
    index = world.episode.n_requests
    request = world.requests[index]
    request.time_s = time_s
    request.origin = origin
    request.destination = destination
    request.ride_s = ride_s
    request.status = WAITING
    request.vehicle = NOBODY
    world.queue[index] = index
    world.episode.n_requests += 1


@outlined
def draw_requests(demand: DemandTables, world: World, scale: float) -> None:
    """Append Poisson requests from the present to the episode's end, at ``scale`` times each hour's rate."""
    episode = world.episode
    time_s = episode.now_s
    while time_s < episode.end_s and episode.n_requests < len(world.requests):
        hour = demand.hours[hour_of_week(episode, time_s)]
        hour_end_s = (int(time_s / HOUR_S) + 1) * HOUR_S
        time_s += -np.log(1.0 - uniform(episode)) / (scale * hour.rate) if hour.rate > 0 else np.inf
        tick_s = np.ceil(time_s * TICKS_PER_S) / TICKS_PER_S
        if time_s >= hour_end_s:
            time_s = hour_end_s  # the process has no memory, so it can start afresh at the new rate
        elif tick_s < episode.end_s:
            origin = _draw_node(episode, demand.origins[hour.period])
            add_request(world, tick_s, origin, draw_destination(demand, episode, hour.period, origin), 0.0)


@outlined
def create_requests(demand: DemandTables, world: World) -> None:
    """Give a new episode its weekday and its requests. The episode's key picks the replay, or else the weekday."""
    episode = world.episode
    if len(demand.replays):
        replay = demand.replays[episode.key % np.uint64(len(demand.replays))]
        episode.weekday = replay.weekday
        for trip in demand.trips[replay.first : replay.last]:
            if trip.time_s < episode.end_s:
                add_request(world, trip.time_s, trip.origin, trip.destination, trip.ride_s)
    else:
        episode.weekday = int(episode.key % np.uint64(7))
        draw_requests(demand, world, 1.0)
