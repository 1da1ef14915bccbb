"""The candidates of a decision are all stations, and the oldest customers who can be served."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation, StationTables, held_station
from mmdp_gym.jit import compiled
from mmdp_policies.dispatchers.outages import has_outage
from mmdp_policies.dispatchers.plugs import needs_plug


class Candidates(NamedTuple):
    """These are the targets of a batch of decisions, as columns: the stations, and then each decision's customers.

    Attributes
    ----------
    times_s, allowed
        For each (batch, vehicle, column), the arrival time, and whether the vehicle may be sent there.
    n_customers
        The (batch,) number of customers' columns that are in use.
    targets
        For each (batch, column), the target's number in the action.
    """

    times_s: NDArray[np.float64]
    allowed: NDArray[np.bool_]
    n_customers: NDArray[np.int64]
    targets: NDArray[np.int64]


def candidates(scenario: Scenario, seen: Observation) -> Candidates:
    """List the stations and at most N customers. A customer for whom no vehicle with enough range is left waits."""
    n_customers = np.minimum(seen.waiting[:, 0], min(scenario.n_vehicles, scenario.n_slots), dtype=np.int64)
    times_s, allowed = AreaTables(scenario).reach(seen, int(n_customers.max()))
    if scenario.station_plugs is not None:
        _keep_low_vehicles_at_plugs(AreaTables(scenario).for_kernels[0], seen, allowed)
    is_limited = scenario.battery or has_outage(seen)
    return servable(times_s, allowed, n_customers, scenario.n_stations if is_limited else None)


@compiled
def _keep_low_vehicles_at_plugs(tables: StationTables, seen: Observation, allowed: NDArray[np.bool_]) -> None:
    """Rule out the stations without plugs for low vehicles, for as long as the stations with plugs have room."""
    for b in range(len(allowed)):
        room = 0
        for j in range(len(tables.stations)):
            if tables.has_plugs[j] and seen.station_open[b, j]:
                room += tables.capacity[j]
        for i in range(allowed.shape[1]):
            if held_station(tables, seen, b, i) >= 0:
                room -= 1
        for i in range(allowed.shape[1]):
            if room > 0 and held_station(tables, seen, b, i) < 0:
                is_low = False
                for j in range(len(tables.stations)):
                    if needs_plug(tables, seen, b, i, j):
                        allowed[b, i, j] = False
                        is_low = True
                if is_low:
                    room -= 1


def servable(
    times_s: NDArray[np.float64], allowed: NDArray[np.bool_], n_customers: NDArray[np.int64], n_stations: int | None
) -> Candidates:
    """Remove the columns of the customers who cannot be served, in place. With ``n_stations=None``, all can be."""
    targets = np.empty((len(times_s), times_s.shape[2]), np.int64)
    targets[:] = np.arange(times_s.shape[2])
    found = Candidates(times_s, allowed, n_customers, targets)
    if n_stations is not None:
        _drop_unservable(found, n_stations)
    return found


@compiled
def _drop_unservable(found: Candidates, n_stations: int) -> None:
    """Keep the customers that a greedy matching serves, which proves that all of them can be."""
    times_s = found.times_s
    allowed = found.allowed
    for b in range(len(times_s)):
        taken = np.zeros(times_s.shape[1], np.bool_)
        kept = n_stations
        for column in range(n_stations, n_stations + found.n_customers[b]):
            best = -1
            for i in range(len(taken)):
                is_sooner = best < 0 or times_s[b, i, column] < times_s[b, best, column]
                if allowed[b, i, column] and not taken[i] and is_sooner:
                    best = i
            if best >= 0:
                for i in range(len(taken)):
                    times_s[b, i, kept] = times_s[b, i, column]
                    allowed[b, i, kept] = allowed[b, i, column]
                taken[best] = True
                found.targets[b, kept] = column
                kept += 1
        found.n_customers[b] = kept - n_stations
