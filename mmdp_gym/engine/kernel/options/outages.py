"""Decide which vehicles are out of service and which stations are closed. `kernel.outage_orders` acts on the result."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.randomness import OUTAGES, hashed
from mmdp_gym.engine.kernel.state import Episode
from mmdp_gym.jit import outlined


@outlined
def _take_out(
    episode: Episode, until_s: NDArray[np.float64], named: NDArray[np.int64], count: int, end_s: float, salt: int
) -> None:
    """Take the ``named`` vehicles or stations out until ``end_s``, and ``count`` more at random of those that work.

    ``until_s`` holds the time up to which each is out. Each value of ``salt`` gives an independent draw.
    """
    for k in named:
        until_s[k] = max(until_s[k], end_s)
    working = 0
    for time_s in until_s:
        if time_s <= episode.now_s:
            working += 1
    for k in range(len(until_s)):
        if until_s[k] <= episode.now_s:
            if np.int64(hashed(episode, OUTAGES, salt * 100_003 + k) % np.uint64(working)) < count:
                until_s[k] = end_s
                count -= 1
            working -= 1


@outlined
def update_outages(options: Options, episode: Episode) -> None:
    """Begin the outages that are due, open and close the stations, and find when an outage next begins or ends."""
    vehicles = options.vehicles[episode.row]
    stations = options.stations[episode.row]
    next_s = np.inf
    for k, outage in enumerate(options.outages):
        if outage.start_s == episode.now_s:
            named = options.outage_members[outage.first_vehicle : outage.first_station]
            _take_out(episode, vehicles.out_until_s, named, outage.n_vehicles, outage.end_s, 2 * k)
            named = options.outage_members[outage.first_station : outage.last]
            _take_out(episode, stations.closed_until_s, named, outage.n_stations, outage.end_s, 2 * k + 1)
        for time_s in (outage.start_s, outage.end_s):
            if episode.now_s < time_s < episode.end_s:
                next_s = min(next_s, time_s)
    options.episodes[episode.row].next_outage_s = next_s
    for station in stations:
        station.is_open = station.closed_until_s <= episode.now_s
