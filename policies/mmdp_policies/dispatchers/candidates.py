"""The targets of a decision: all stations, and the oldest customers that can be served."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.aliases import ArrayLike
from mmdp_gym.engine import AreaTables, Observation, StationTables, held_station
from mmdp_gym.jit import compiled
from mmdp_policies.dispatchers.outages import has_outage
from mmdp_policies.dispatchers.plugs import needs_plug


class Candidates(NamedTuple):
    times_s: NDArray[np.float64]  # (batch, N, columns): the stations, then each decision's customers
    allowed: NDArray[np.bool_]
    n_customers: NDArray[np.int64]
    targets: NDArray[np.int64]  # (batch, columns): each column's number in the action


def candidates(scenario: Scenario, seen: Observation) -> Candidates:
    """At most N customers. With batteries, one that no vehicle left has the range for waits on."""
    n_customers = np.minimum(seen.waiting[:, 0], min(scenario.n_vehicles, scenario.n_slots), dtype=np.int64)
    times_s, allowed = AreaTables(scenario).reach(seen, int(n_customers.max()))
    if scenario.station_plugs is not None:
        _rule_out_dead_ends(AreaTables(scenario).for_kernels[0], seen, allowed)
    is_limited = scenario.battery or has_outage(seen)
    return servable(times_s, allowed, n_customers, scenario.n_stations if is_limited else None)


@compiled
def _rule_out_dead_ends(tables: StationTables, seen: Observation, allowed: NDArray[np.bool_]) -> None:
    """As many vehicles as the stations with plugs hold are kept from those without, if they are low on charge."""
    for b in range(len(allowed)):
        room = 0
        for j in range(len(tables.stations)):
            room += tables.capacity[j] if tables.has_plugs[j] and seen.station_open[b, j] else 0
        for i in range(allowed.shape[1]):
            room -= held_station(tables, seen, b, i) >= 0
        for i in range(allowed.shape[1]):
            if room > 0 and held_station(tables, seen, b, i) < 0:
                is_low = False
                for j in range(len(tables.stations)):
                    if needs_plug(tables, seen, b, i, j):
                        allowed[b, i, j] = False
                        is_low = True
                room -= is_low


def servable(
    times_s: ArrayLike, allowed: ArrayLike, n_customers: NDArray[np.int64], n_stations: int | None
) -> Candidates:
    """Close the columns up over customers who cannot be served, in place. Without ``n_stations``, all can be."""
    targets = np.empty((len(times_s), times_s.shape[2]), np.int64)
    targets[:] = np.arange(times_s.shape[2])
    found = Candidates(times_s, allowed, n_customers, targets)
    if n_stations is not None:
        _drop_unservable(found, n_stations)
    return found


@compiled
def _drop_unservable(found: Any, n_stations: int) -> None:
    """Keep the customers that a greedy matching serves, which proves that all of them can be."""
    times_s = found.times_s
    allowed = found.allowed
    for b in range(len(times_s)):
        taken = np.zeros(times_s.shape[1], np.bool_)
        kept = n_stations
        for column in range(n_stations, n_stations + found.n_customers[b]):
            best = -1
            for i in range(len(taken)):
                if (
                    allowed[b, i, column]
                    and not taken[i]
                    and (best < 0 or times_s[b, i, column] < times_s[b, best, column])
                ):
                    best = i
            if best >= 0:
                for i in range(len(taken)):
                    times_s[b, i, kept] = times_s[b, i, column]
                    allowed[b, i, kept] = allowed[b, i, column]
                taken[best] = True
                found.targets[b, kept] = column
                kept += 1
        found.n_customers[b] = kept - n_stations
