"""This module computes whole arrays of travel times: to the targets of an observation, and between nodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.batches import as_batch
from mmdp_gym.engine.estimates import (
    arrival_s,
    can_serve,
    drives_to_customer,
    held_station,
    range_needed_s,
    times_to_stations,
)
from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.maps.routes import Routes, routes_for, row_to, travel_time
from mmdp_gym.engine.maps.station_tables import StationTables
from mmdp_gym.engine.range_check import checked_tables
from mmdp_gym.jit import compiled, compiled_in_place
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.scenario import Scenario


@compiled
def _fill(
    tables: StationTables, routes: Routes, seen: Observation, times_s: NDArray[np.float64], allowed: NDArray[np.bool_]
) -> None:
    n_rows, n_vehicles, n_targets = times_s.shape
    n_stations = len(tables.stations)
    drives_s = np.empty(n_vehicles, np.float32)
    for b in range(n_rows):
        for i in range(n_vehicles):
            times_to_stations(tables, seen, b, i, times_s[b, i])
            held = held_station(tables, seen, b, i)
            for j in range(n_stations):
                if held >= 0:
                    allowed[b, i, j] = j == held
                else:
                    allowed[b, i, j] = tables.capacity[j] > 0 and seen.station_open[b, j] != 0
            for j in range(n_stations, n_targets):
                times_s[b, i, j] = np.inf
                allowed[b, i, j] = False
        for slot in range(min(seen.waiting[b, 0], n_targets - n_stations)):
            needed_s = range_needed_s(tables, routes, seen, b, slot)
            drives_to_customer(routes, seen, b, slot, drives_s)
            for i in range(n_vehicles):
                times_s[b, i, n_stations + slot] = arrival_s(seen, b, i, drives_s[i])
                allowed[b, i, n_stations + slot] = can_serve(seen, b, i, drives_s[i], needed_s)


def reach(scenario: Scenario, seen: Observation, n_slots: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return the arrival times at the stations and the first ``n_slots`` customers, and which of them are allowed.

    Both arrays have the shape (batch, N, targets).
    """
    shape = (*seen.vehicle_node.shape, scenario.n_stations + n_slots)
    times_s = np.empty(shape)
    allowed = np.empty(shape, np.bool_)
    _fill(checked_tables(scenario), routes_for(scenario.network), seen, times_s, allowed)
    return times_s, allowed


def times_between(scenario: Scenario, sources: NDArray[Any], targets: NDArray[Any]) -> NDArray[np.float64]:
    """Return the (sources, targets) drives between two lists of nodes."""
    times_s = np.empty((len(sources), len(targets)))
    _fill_between(routes_for(scenario.network), sources.astype(np.int32), targets.astype(np.int32), times_s)
    return times_s


@compiled_in_place
def _fill_between(
    routes: Routes, sources: NDArray[np.int32], targets: NDArray[np.int32], times_s: NDArray[np.float64]
) -> None:
    for k in range(len(targets)):
        row = row_to(routes, targets[k])
        for i in range(len(sources)):
            times_s[i, k] = routes.times_s[row, sources[i]]


def trip_times_s(network: RoadNetwork, origins: NDArray[Any], destinations: NDArray[Any]) -> NDArray[np.float64]:
    """Return the drive from each origin to its own destination."""
    order = np.argsort(destinations, kind="stable")  # A large network then finds each row of routes once.
    times_s = np.empty(len(order))
    _fill_trips(routes_for(network), origins.astype(np.int32), destinations.astype(np.int32), order, times_s)
    return times_s


@compiled_in_place
def _fill_trips(
    routes: Routes,
    origins: NDArray[np.int32],
    destinations: NDArray[np.int32],
    order: NDArray[np.intp],
    times_s: NDArray[np.float64],
) -> None:
    for k in order:
        times_s[k] = travel_time(routes, origins[k], destinations[k])


def target_times(scenario: Scenario, observation: Mapping[str, Any]) -> NDArray[np.float64]:
    """Compute the seconds until each vehicle could be at each target, after any drop-off and in the usual traffic.

    Parameters
    ----------
    scenario
        The scenario of the environment, as in ``env.unwrapped.scenario``.
    observation
        One observation of ``MMDP-v0``, or a batch of them.

    Returns
    -------
    numpy.ndarray
        The shape is (N, targets), or (batch, N, targets) for a batch. A time is infinite for a target that the action
        mask rules out, such as an empty slot or a customer beyond the battery's range.

    Raises
    ------
    InputError
        If the observation is not one of this scenario.
    """
    seen, single = as_batch(scenario, observation)
    times_s, allowed = reach(scenario, seen, scenario.n_slots)
    times_s[~allowed] = np.inf
    return times_s[0] if single else times_s
