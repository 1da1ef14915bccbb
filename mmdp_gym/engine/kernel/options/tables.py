"""Define `Options`, which holds the options' constants and their state, and build it from a scenario."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import ndtri

from mmdp_gym.engine.kernel.state import Episode, Vehicle
from mmdp_gym.jit import inlined
from mmdp_gym.records import Flag, Float, Int, Int32, dtype_of
from mmdp_gym.world.network import to_ticks
from mmdp_gym.world.scenario import Scenario, station_numbers
from mmdp_gym.world.traffic import Traffic, hourly_travel_factors

QUANTILES = 1024  # a random travel factor is looked up among so many quantiles of its distribution
TO_STATION, TO_CUSTOMER, OCCUPIED = range(3)  # a leg's kind


class VehicleExtra:
    """This record holds what the options add to a `Vehicle`.

    Attributes
    ----------
    goal_factor, committed_factor
        The travel factors (see `traffic`) of the drive to its goal, and of what it must drive before it is free.
    ride, dropoff_s
        The request of its latest ride, and when that ride ends.
    round_trip_start_s
        When boarding ended, if that ride is a round trip that takes time. Otherwise it is infinite.
    parked_s
        When it reaches its station, which is its turn in the queue for a plug. It is infinite until the last edge.
    unplug_s, next_in_queue
        When it will be full, and the vehicle behind it in the queue. They are valid only within `update_charging`.
    out_until_s, in_service
        The time up to which outages keep it out of service, and whether it is in service.
    """

    goal_factor: Float
    committed_factor: Float
    dropoff_s: Float
    round_trip_start_s: Float
    parked_s: Float
    unplug_s: Float
    out_until_s: Float
    ride: Int32
    next_in_queue: Int32
    in_service: Flag


class StationExtra:
    """This record holds the state of a station's outages and plugs.

    Attributes
    ----------
    closed_until_s, is_open
        The time up to which outages keep it closed, and whether it is open.
    charged_m, most_charging
        The charge that it has delivered, and the most vehicles that have charged there at once.
    uncharged
        The number of vehicles that stand there and are not full.
    first_in_queue
        The first vehicle of its queue. It is valid only within `update_charging`.
    """

    closed_until_s: Float
    charged_m: Float
    most_charging: Int32
    uncharged: Int32
    first_in_queue: Int32
    is_open: Flag


class EpisodeExtra:
    """This record holds what the options add to an `Episode`.

    Attributes
    ----------
    updated_s
        The time up to which `update_charging` has worked.
    next_outage_s
        When an outage next begins or ends.
    unable_s, queued_s
        The total time that vehicles were out of service or short of charge, and that they queued for a plug.
    ride_s
        The total time of the rides begun so far.
    n_legs
        The number of finished legs that have not yet been collected.
    """

    updated_s: Float
    next_outage_s: Float
    unable_s: Float
    queued_s: Float
    ride_s: Float
    n_legs: Int


class Leg:
    """A leg is a stretch that a vehicle drives towards the node ``goal``, to fetch or carry ``request`` or to park."""

    start_s: Float
    end_s: Float
    distance_m: Float
    vehicle: Int32
    kind: Int32
    request: Int32
    goal: Int32
    from_node: Int32
    to_node: Int32


class SurgeRow:
    """This record holds a `Surge`. Its centre is drawn from ``n_centres``, which are numbered from ``first_centre``."""

    start_s: Float
    end_s: Float
    requests: Int
    first_centre: Int
    n_centres: Int


class OutageRow:
    """This record holds an `Outage`.

    Attributes
    ----------
    n_vehicles, n_stations
        How many vehicles and stations are drawn at random.
    first_vehicle, first_station, last
        The bounds in `Options.outage_members` of the vehicles that the outage names, and then of its stations.
    """

    start_s: Float
    end_s: Float
    n_vehicles: Int
    n_stations: Int
    first_vehicle: Int
    first_station: Int
    last: Int


class Options(NamedTuple):
    """``Options`` holds the options' constants and, from ``episodes`` on, their state with one row for each world.

    Attributes
    ----------
    hourly_travel_factors
        The usual travel factor of each hour of the week.
    day_factors, trip_factors
        The quantiles of a day's and of a leg's random travel factor.
    round_trips_s, round_trip_means_s
        The sorted durations of the history's round trips, and for each of them the mean of it and the longer ones.
    plugs
        The number of plugs at each station. It is empty unless ``has_plugs``, which means that plugs are limited.
    surges, surge_bounds, surge_nodes
        A `SurgeRow` for each surge. The nodes around centre c are ``surge_nodes[surge_bounds[c]:surge_bounds[c + 1]]``.
    outages, outage_members
        An `OutageRow` for each outage, and the numbers of the vehicles and stations that outages name.
    episodes, vehicles, stations
        An `EpisodeExtra` for each world, a `VehicleExtra` for each vehicle and a `StationExtra` for each station.
    surge_centres
        The centre that was drawn for each surge.
    legs
        Each vehicle's latest `Leg`, followed by the finished legs. The rows are empty unless legs are logged.
    """

    speed_scale: float
    demand_scale: float
    knows_destinations: bool
    has_plugs: bool
    hourly_travel_factors: NDArray[np.float32]
    day_factors: NDArray[np.float64]
    trip_factors: NDArray[np.float64]
    round_trips_s: NDArray[np.float64]
    round_trip_means_s: NDArray[np.float64]
    plugs: NDArray[np.int32]
    surges: NDArray[np.void]
    surge_bounds: NDArray[np.int64]
    surge_nodes: NDArray[np.int32]
    outages: NDArray[np.void]
    outage_members: NDArray[np.int64]
    episodes: NDArray[np.void]
    vehicles: NDArray[np.void]
    stations: NDArray[np.void]
    surge_centres: NDArray[np.int64]
    legs: NDArray[np.void]

    @property
    def state(self) -> tuple[np.ndarray, ...]:
        """These are the arrays that change during an episode."""
        return self.episodes, self.vehicles, self.stations, self.surge_centres, self.legs


@inlined
def is_in_service(options: Options | None, episode: Episode, vehicle: Vehicle) -> bool:
    return True if options is None else options.vehicles[episode.row, vehicle.number].in_service


def needs_options(scenario: Scenario) -> bool:
    """Return whether the scenario uses any feature of this package, so that the kernel needs an `Options`."""
    has_surprises = scenario.surges or scenario.outages or (scenario.speed_scale, scenario.demand_scale) != (1, 1)
    arrays = scenario.station_plugs, scenario.round_trips_s, scenario.replay.durations_s if scenario.replay else None
    has_arrays = any(array is not None for array in arrays)
    return bool(has_surprises or scenario.traffic or scenario.destinations_known or has_arrays)


def _log_normal(spread: float) -> NDArray[np.float64]:
    """Return evenly spaced quantiles of a log-normal factor with a mean of 1. ``spread`` is the σ of its logarithm."""
    quantiles = np.exp(spread * ndtri((np.arange(QUANTILES) + 0.5) / QUANTILES))
    return quantiles / quantiles.mean()


def surge_tables(scenario: Scenario) -> tuple[NDArray[np.void], NDArray[np.int64], NDArray[np.int32]]:
    """Build ``surges``, ``surge_bounds`` and ``surge_nodes``. A surge without a place may centre on any station."""
    positions = scenario.network.positions
    rows = []
    areas: list[list[int]] = []
    for surge in scenario.surges:
        centres = scenario.stations
        if isinstance(surge.node, str):
            centres = centres[station_numbers(scenario, [surge.node])[:1]]
        elif surge.node is not None:
            centres = np.array([surge.node])
        rows.append((surge.start_s, surge.end_s, surge.requests, len(areas), len(centres)))
        areas.extend(KDTree(positions).query_ball_point(positions[centres], surge.radius_m, return_sorted=True))
    bounds = np.cumsum([0, *map(len, areas)])
    return np.array(rows, dtype_of(SurgeRow)), bounds, np.array([node for area in areas for node in area], np.int32)


def _outage_tables(scenario: Scenario) -> tuple[NDArray[np.void], NDArray[np.int64]]:
    """Build ``outages`` and ``outage_members``. An outage gives its vehicles and its stations as a count or a list."""
    rows = []
    members: list[int] = []
    for outage in scenario.outages:
        counts = [chosen if isinstance(chosen, int) else 0 for chosen in (outage.vehicles, outage.stations)]
        first_vehicle = len(members)
        if not isinstance(outage.vehicles, int):
            members += outage.vehicles
        first_station = len(members)
        if not isinstance(outage.stations, int):
            members += station_numbers(scenario, outage.stations)
        times_s = to_ticks(outage.start_s), to_ticks(outage.end_s)
        rows.append((*times_s, *counts, first_vehicle, first_station, len(members)))
    return np.array(rows, dtype_of(OutageRow)), np.array(members, np.int64)


def make_options(scenario: Scenario, n_worlds: int, logged: bool) -> Options:
    """Build the options' constants, and allocate their state. With ``logged``, the kernel also logs the legs."""
    traffic = scenario.traffic or Traffic()
    plugs = scenario.station_plugs
    round_trips_s = np.zeros(0) if scenario.round_trips_s is None else scenario.round_trips_s.copy()
    # Within a step a vehicle may finish a ride, fetch a customer, carry them and head on, and each outage may turn it.
    room_for_legs = scenario.n_vehicles * (6 + 2 * len(scenario.outages)) if logged else 0
    return Options(
        scenario.speed_scale,
        scenario.demand_scale,
        scenario.destinations_known,
        plugs is not None,
        hourly_travel_factors(traffic),
        _log_normal(traffic.day_spread),
        _log_normal(traffic.trip_spread),
        round_trips_s,
        np.cumsum(round_trips_s[::-1])[::-1] / np.arange(len(round_trips_s), 0, -1),
        np.zeros(0, np.int32) if plugs is None else plugs.copy(),
        *surge_tables(scenario),
        *_outage_tables(scenario),
        np.zeros(n_worlds, dtype_of(EpisodeExtra)),
        np.zeros((n_worlds, scenario.n_vehicles), dtype_of(VehicleExtra)),
        np.zeros((n_worlds, scenario.n_stations), dtype_of(StationExtra)),
        np.zeros((n_worlds, len(scenario.surges)), np.int64),
        np.zeros((n_worlds, room_for_legs), dtype_of(Leg)),
    )
