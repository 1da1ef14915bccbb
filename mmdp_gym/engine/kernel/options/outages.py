"""Which vehicles are out of service, and which stations are closed."""

from typing import Any

import numpy as np

from mmdp_gym.aliases import Array
from mmdp_gym.engine.kernel.options.paces import OUTAGES, hashed
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.state import Episode
from mmdp_gym.jit import outlined


@outlined
def _strike(episode: Episode, until_s: Array, named: Any, count: int, end_s: float, salt: int) -> None:
    """Put out the ``named``, and ``count`` more of those that work."""
    for k in named:
        until_s[k] = max(until_s[k], end_s)
    working = 0
    for k in range(len(until_s)):
        working += until_s[k] <= episode.now_s
    for k in range(len(until_s)):
        if until_s[k] <= episode.now_s:
            if np.int64(hashed(episode, OUTAGES, salt * 100_003 + k) % np.uint64(working)) < count:
                until_s[k] = end_s
                count -= 1
            working -= 1


@outlined
def begin_outages(options: Options, episode: Episode) -> None:
    """Draw those that begin now, and find when the next one begins or ends."""
    next_s = np.inf
    for k in range(len(options.outages)):
        outage = options.outages[k]
        if outage.start_s == episode.now_s:
            named = options.listed[outage.first_vehicle : outage.first_station]
            _strike(episode, options.vehicles[episode.row].out_until_s, named, outage.n_vehicles, outage.end_s, 2 * k)
            named = options.listed[outage.first_station : outage.last]
            closed_until_s = options.stations[episode.row].closed_until_s
            _strike(episode, closed_until_s, named, outage.n_stations, outage.end_s, 2 * k + 1)
        for time_s in (outage.start_s, outage.end_s):
            if episode.now_s < time_s < episode.end_s:
                next_s = min(next_s, time_s)
    options.episodes[episode.row].next_outage_s = next_s
    for j in range(options.stations.shape[1]):
        options.stations[episode.row, j].is_open = options.stations[episode.row, j].closed_until_s <= episode.now_s
