"""Charge vehicles at a limited number of plugs. Vehicles get a plug in order of arrival, and keep it until full.

Plugging in is not an event on the clock. Each time that the fleet has been driven, `update_charging` works out what
happened at the plugs since its last call. It builds each station's queue afresh, as a linked list of vehicle numbers.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.options.tables import Options, StationExtra
from mmdp_gym.engine.kernel.state import NOBODY, Model, Vehicle, World
from mmdp_gym.engine.maps.station_tables import RESERVE_M
from mmdp_gym.jit import inlined


@inlined
def _missing_charge_m(model: Model, options: Options, vehicle: Vehicle) -> float:
    """Return how much more charge a vehicle needs to take a customer at its node, which is negative if it has enough.

    It must be ready for the longest trip or, if destinations are known, for a trip of no length.
    """
    place = model.tables.places[vehicle.node]
    job_s = place.farthest_station_s if options.knows_destinations else place.longest_job_s
    return job_s * model.rules.top_speed_m_s + RESERVE_M - vehicle.charge_m


@inlined
def _join_queue(extras: NDArray[np.void], station: StationExtra, i: int) -> None:
    """Insert vehicle ``i`` into a station's queue, behind all vehicles that parked no later than it did."""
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
def _wait_for_plug(extras: NDArray[np.void], first: int, i: int, time_s: float, plugs: int) -> tuple[float, int]:
    """Return when, from ``time_s`` on, vehicle ``i`` gets a plug, and how many vehicles ahead of it charge then.

    ``first`` is the head of its queue. The time is infinite at a station without plugs.
    """
    while True:
        charging = 0
        freed_s = np.inf
        ahead = first
        while ahead != i:
            if extras[ahead].unplug_s > time_s:
                charging += 1
                freed_s = min(freed_s, extras[ahead].unplug_s)
            ahead = extras[ahead].next_in_queue
        if charging < plugs:
            return time_s, charging
        if freed_s == np.inf:
            return np.inf, charging
        time_s = freed_s


@inlined
def _charge(model: Model, options: Options, world: World, vehicle: Vehicle, plugged_s: float) -> float:
    """Charge a vehicle that has had a plug for the last ``plugged_s`` seconds, and return the metres that it gains.

    If it was short of charge, the caller has counted it as unable to serve up to the present. The time since it had
    enough is taken off again here.
    """
    rules = model.rules
    missing_m = _missing_charge_m(model, options, vehicle)
    if missing_m > 0:
        options.episodes[world.episode.row].unable_s -= max(plugged_s - missing_m / rules.charge_m_per_s, 0.0)
    needed_m = rules.full_charge_m - vehicle.charge_m
    gained_m = min(needed_m, plugged_s * rules.charge_m_per_s)
    vehicle.charge_m = rules.full_charge_m if gained_m == needed_m else vehicle.charge_m + gained_m
    return gained_m


@inlined
def _serve_queue(model: Model, options: Options, world: World, station: StationExtra, plugs: int) -> None:
    """Give a station's plugs to the vehicles in its queue in turn, from the last update to the present."""
    now_s = world.episode.now_s
    extras = options.vehicles[world.episode.row]
    totals = options.episodes[world.episode.row]
    plug_in_s = totals.updated_s
    i = station.first_in_queue
    while i != NOBODY:
        vehicle = world.vehicles[i]
        here_s = max(extras[i].parked_s, totals.updated_s)
        charging = 0
        if plug_in_s < now_s:  # otherwise the vehicle ahead is still waiting
            plug_in_s, charging = _wait_for_plug(extras, station.first_in_queue, i, max(plug_in_s, here_s), plugs)
        extras[i].unplug_s = plug_in_s + (model.rules.full_charge_m - vehicle.charge_m) / model.rules.charge_m_per_s
        totals.queued_s += min(plug_in_s, now_s) - here_s
        if plug_in_s < now_s:
            station.charged_m += _charge(model, options, world, vehicle, now_s - plug_in_s)
            station.most_charging = max(station.most_charging, charging + 1)
        if vehicle.charge_m < model.rules.full_charge_m:
            station.uncharged += 1
        i = extras[i].next_in_queue


@inlined
def update_charging(model: Model, options: Options, world: World) -> None:
    """Bring the plugs, and the time that vehicles were unable to serve, up to the clock. Drive the fleet first."""
    now_s = world.episode.now_s
    extras = options.vehicles[world.episode.row]
    stations = options.stations[world.episode.row]
    totals = options.episodes[world.episode.row]
    for j in range(len(options.plugs)):
        stations[j].first_in_queue = NOBODY
        stations[j].uncharged = 0
    for i, vehicle in enumerate(world.vehicles):
        if vehicle.occupied:
            continue
        if not extras[i].in_service or (options.has_plugs and _missing_charge_m(model, options, vehicle) > 0):
            totals.unable_s += now_s - max(totals.updated_s, extras[i].dropoff_s)
        is_parked = vehicle.station != NOBODY and extras[i].parked_s <= now_s and extras[i].in_service
        if options.has_plugs and is_parked and vehicle.charge_m < model.rules.full_charge_m:
            _join_queue(extras, stations[vehicle.station], i)
    for j in range(len(options.plugs)):
        if stations[j].first_in_queue != NOBODY:
            _serve_queue(model, options, world, stations[j], options.plugs[j] if stations[j].is_open else 0)
    totals.updated_s = now_s
