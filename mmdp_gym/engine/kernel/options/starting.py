"""The options' part in starting an episode, and in showing it."""

import numpy as np

from mmdp_gym.engine.kernel.draws import hour_of_week
from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.kernel.options.outages import begin_outages
from mmdp_gym.engine.kernel.options.paces import expected_free_in_s
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.state import NOBODY, Episode, State
from mmdp_gym.engine.maps.station_tables import StationTables
from mmdp_gym.jit import inlined, outlined


@outlined
def clear_options(options: Options, episode: Episode) -> None:
    tally = options.episodes[episode.row]
    tally.settled_s = episode.now_s
    tally.unable_s = tally.queued_s = tally.ride_s = 0.0
    tally.n_legs = 0
    for station in options.stations[episode.row]:
        station.closed_until_s = station.charged_m = 0.0
        station.most_charging = station.uncharged = 0
    for extra in options.vehicles[episode.row]:
        extra.pace = extra.committed_pace = 1.0
        extra.dropoff_s = extra.out_until_s = 0.0
        extra.parked_s = np.inf
    for leg in options.legs[episode.row]:
        leg.start_s = leg.end_s = -1.0
    begin_outages(options, episode)
    for extra in options.vehicles[episode.row]:
        extra.in_service = extra.out_until_s <= episode.now_s


@inlined
def observe_options(tables: StationTables, options: Options, world: State, seen: Observation) -> None:
    """After the plain observation, some of which it replaces."""
    episode = world.episode
    b = episode.row
    usual_pace = options.hourly_travel_factors[hour_of_week(episode, episode.now_s)]
    seen.travel_factor[b, 0] = usual_pace
    for i in range(len(world.vehicles)):
        vehicle = world.vehicles[i]
        seen.vehicle_free_in_s[b, i] = expected_free_in_s(options, episode, vehicle, usual_pace)
        seen.vehicle_in_service[b, i] = options.vehicles[b, i].in_service
        if vehicle.station == NOBODY and vehicle.request == NOBODY:
            seen.vehicle_target[b, i] = tables.places[vehicle.free_node].nearest_station
    for j in range(len(world.load) if len(options.outages) else 0):
        seen.station_open[b, j] = options.stations[b, j].is_open
        seen.station_room[b, j] = max(seen.station_room[b, j], 0)
    for j in range(len(options.plugs)):
        station = options.stations[b, j]
        seen.station_free_plugs[b, j] = min(options.plugs[j], len(world.vehicles)) * station.is_open - station.uncharged
    if options.knows_destinations:
        for slot in range(seen.customer_node.shape[1]):
            if seen.customer_node[b, slot] != NOBODY:
                seen.customer_destination[b, slot] = world.requests[world.queue[episode.queue_head + slot]].destination
            elif seen.customer_destination[b, slot] != NOBODY:
                seen.customer_destination[b, slot] = NOBODY
            else:
                break
