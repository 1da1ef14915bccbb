"""Reset the options' state when an episode starts, and add the options' part to each observation."""

import numpy as np

from mmdp_gym.engine.kernel.demand import hour_of_week
from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.kernel.options.outages import update_outages
from mmdp_gym.engine.kernel.options.round_trips import expected_return_in_s, is_on_round_trip
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.options.traffic import expected_free_in_s
from mmdp_gym.engine.kernel.state import NOBODY, Episode, World
from mmdp_gym.engine.maps.station_tables import StationTables
from mmdp_gym.jit import inlined, outlined


@outlined
def reset_options(options: Options, episode: Episode) -> None:
    """Clear one world's row of the options' state, and begin the outages that start with the episode."""
    totals = options.episodes[episode.row]
    totals.updated_s = episode.now_s
    totals.unable_s = totals.queued_s = totals.ride_s = 0.0
    totals.n_legs = 0
    for station in options.stations[episode.row]:
        station.closed_until_s = station.charged_m = 0.0
        station.most_charging = station.uncharged = 0
    for extra in options.vehicles[episode.row]:
        extra.goal_factor = extra.committed_factor = 1.0
        extra.dropoff_s = extra.out_until_s = 0.0
        extra.parked_s = extra.round_trip_start_s = np.inf
    for leg in options.legs[episode.row]:
        leg.start_s = leg.end_s = -1.0
    update_outages(options, episode)
    for extra in options.vehicles[episode.row]:
        extra.in_service = extra.out_until_s <= episode.now_s


@inlined
def _observe_destinations(world: World, observation: Observation, row: int) -> None:
    """Write the waiting customers' destinations, and clear the empty slots."""
    for slot in range(observation.customer_node.shape[1]):
        if observation.customer_node[row, slot] != NOBODY:
            request = world.requests[world.queue[world.episode.queue_head + slot]]
            observation.customer_destination[row, slot] = request.destination
        else:
            observation.customer_destination[row, slot] = NOBODY


@inlined
def observe_options(tables: StationTables, options: Options | None, world: World, observation: Observation) -> None:
    """Complete what `observe` has written. The true times until vehicles are free give way to estimates."""
    if options is None:
        return
    episode = world.episode
    row = episode.row
    usual_factor = options.hourly_travel_factors[hour_of_week(episode, episode.now_s)]
    observation.travel_factor[row, 0] = usual_factor
    for i, vehicle in enumerate(world.vehicles):
        if is_on_round_trip(options, episode, vehicle):
            observation.vehicle_free_in_s[row, i] = expected_return_in_s(options, episode, vehicle)
        else:
            observation.vehicle_free_in_s[row, i] = expected_free_in_s(options, episode, vehicle, usual_factor)
        observation.vehicle_in_service[row, i] = options.vehicles[row, i].in_service
        if vehicle.station == NOBODY and vehicle.request == NOBODY:
            observation.vehicle_target[row, i] = tables.places[vehicle.free_node].nearest_station
    if len(options.outages):
        for j in range(len(world.load)):
            observation.station_open[row, j] = options.stations[row, j].is_open
            observation.station_room[row, j] = max(observation.station_room[row, j], 0)
    for j in range(len(options.plugs)):
        plugs = min(options.plugs[j], len(world.vehicles)) if options.stations[row, j].is_open else 0
        observation.station_free_plugs[row, j] = plugs - options.stations[row, j].uncharged
    if options.knows_destinations:
        _observe_destinations(world, observation, row)
