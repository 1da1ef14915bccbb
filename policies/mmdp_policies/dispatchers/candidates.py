"""The targets of a decision: all stations, and the oldest customers that can be served."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_gym.jit import compiled


class Candidates(NamedTuple):
    times_s: NDArray[np.float64]  # (batch, N, columns): the stations, then each decision's customers
    allowed: NDArray[np.bool_]
    n_customers: NDArray[np.int64]
    targets: NDArray[np.int64]  # (batch, columns): each column's number in the action


def candidates(scenario: Scenario, seen: Observation) -> Candidates:
    """At most N customers. With batteries, one that no vehicle left has the range for waits on."""
    n_customers = np.minimum(seen.waiting[:, 0], min(scenario.n_vehicles, scenario.n_slots), dtype=np.int64)
    times_s, allowed = AreaTables(scenario).reach(seen, int(n_customers.max()))
    return servable(times_s, allowed, n_customers, scenario.n_stations if scenario.battery else None)


def servable(times_s: Any, allowed: Any, n_customers: NDArray[np.int64], n_stations: int | None) -> Candidates:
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
