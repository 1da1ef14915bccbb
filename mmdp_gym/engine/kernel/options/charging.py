"""Charging at a limited number of plugs. Vehicles get them in order of arrival, and keep them until full."""

from typing import Any

import numpy as np

from mmdp_gym.aliases import Array
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.state import NOBODY, Rules, State, Vehicle
from mmdp_gym.engine.maps.station_tables import RESERVE_M, StationTables
from mmdp_gym.jit import inlined


@inlined
def _lacking_m(rules: Rules, tables: StationTables, options: Options, vehicle: Vehicle) -> float:
    """The charge that it lacks to take a customer where it stands: for any trip, or if that is known, the shortest."""
    place = tables.places[vehicle.node]
    job_s = place.farthest_station_s if options.knows_destinations else place.longest_job_s
    return job_s * rules.top_speed_m_s + RESERVE_M - vehicle.charge_m


@inlined
def _join_queue(extras: Array, station: Any, i: int) -> None:
    ahead = NOBODY
    behind = station.first_in_queue
    while behind != NOBODY and extras[behind].parked_s <= extras[i].parked_s:
        ahead = behind
        behind = extras[behind].next_in_queue
    extras[i].next_in_queue = behind
    if ahead == NOBODY:
        station.first_in_queue = i
    else:
        extras[ahead].next_in_queue = i


@inlined
def _plug_in(extras: Array, first: int, i: int, time_s: float, plugs: int) -> tuple[float, int]:
    """When, from ``time_s`` on, those ahead of vehicle ``i`` leave it a plug, and how many of them charge then."""
    while True:
        charging = 0
        freed_s = np.inf
        ahead = first
        while ahead != i:
            if extras[ahead].charged_s > time_s:
                charging += 1
                freed_s = min(freed_s, extras[ahead].charged_s)
            ahead = extras[ahead].next_in_queue
        if charging < plugs or freed_s == np.inf:
            return time_s if charging < plugs else np.inf, charging
        time_s = freed_s


@inlined
def _serve_queue(rules: Rules, tables: StationTables, options: Options, world: State, j: int) -> None:
    row = world.episode.row
    now_s = world.episode.now_s
    extras = options.vehicles[row]
    station = options.stations[row, j]
    tally = options.episodes[row]
    plugs = options.plugs[j] if station.is_open else 0
    start_s = tally.settled_s
    i = station.first_in_queue
    while i != NOBODY:
        vehicle = world.vehicles[i]
        here_s = max(extras[i].parked_s, tally.settled_s)
        charging = 0
        if start_s < now_s:  # otherwise the one ahead is still waiting
            start_s, charging = _plug_in(extras, station.first_in_queue, i, max(start_s, here_s), plugs)
        needed_m = rules.full_charge_m - vehicle.charge_m
        extras[i].charged_s = start_s + needed_m / rules.charge_m_per_s
        tally.queued_s += min(start_s, now_s) - here_s
        if start_s < now_s:
            lacking_m = _lacking_m(rules, tables, options, vehicle)
            if lacking_m > 0:
                tally.unable_s -= max(now_s - start_s - lacking_m / rules.charge_m_per_s, 0.0)
            gained_m = min(needed_m, (now_s - start_s) * rules.charge_m_per_s)
            vehicle.charge_m = rules.full_charge_m if gained_m == needed_m else vehicle.charge_m + gained_m
            station.charged_m += gained_m
            station.most_charging = max(station.most_charging, charging + 1)
        station.uncharged += vehicle.charge_m < rules.full_charge_m
        i = extras[i].next_in_queue


@inlined
def settle_charging(rules: Rules, tables: StationTables, options: Options, world: State) -> None:
    """Bring the plugs, and the time that vehicles could not serve, up to the clock. The fleet has been driven there."""
    row = world.episode.row
    now_s = world.episode.now_s
    extras = options.vehicles[row]
    tally = options.episodes[row]
    for j in range(len(options.plugs)):
        options.stations[row, j].first_in_queue = NOBODY
        options.stations[row, j].uncharged = 0
    for i in range(len(extras)):
        vehicle = world.vehicles[i]
        if vehicle.occupied:
            continue
        if not extras[i].in_service or (options.has_plugs and _lacking_m(rules, tables, options, vehicle) > 0):
            tally.unable_s += now_s - max(tally.settled_s, extras[i].dropoff_s)
        is_parked = vehicle.station != NOBODY and extras[i].parked_s <= now_s and extras[i].in_service
        if options.has_plugs and is_parked and vehicle.charge_m < rules.full_charge_m:
            _join_queue(extras, options.stations[row, vehicle.station], i)
    for j in range(len(options.plugs)):
        if options.stations[row, j].first_in_queue != NOBODY:
            _serve_queue(rules, tables, options, world, j)
    tally.settled_s = now_s
