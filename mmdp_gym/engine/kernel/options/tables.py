"""What the options add to the kernel's tables and to its state."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import ndtri

from mmdp_gym.records import Flag, Float, Int, Int32, dtype_of
from mmdp_gym.world.network import to_ticks
from mmdp_gym.world.scenario import Scenario, station_numbers
from mmdp_gym.world.traffic import Traffic, hourly_travel_factors

QUANTILES = 1024  # of a random factor, which is looked up and not worked out
TO_STATION, TO_CUSTOMER, OCCUPIED = range(3)  # kinds of leg


class VehicleExtra:
    """A pace is a travel time over the network's."""

    pace: Float  # of the drive to its goal
    committed_pace: Float  # of what it must drive before it is free
    dropoff_s: Float  # of its last ride
    parked_s: Float  # when it reached its station, which is its place in the queue for a plug
    charged_s: Float  # scratch: when it lets go of its plug
    out_until_s: Float
    ride: Int32  # the request that it carries
    next_in_queue: Int32  # scratch
    in_service: Flag


class StationExtra:
    closed_until_s: Float
    charged_m: Float
    most_charging: Int32
    uncharged: Int32  # vehicles that stand there and are not full
    first_in_queue: Int32  # scratch
    is_open: Flag


class EpisodeExtra:
    settled_s: Float  # up to which charging is worked out
    next_outage_s: Float  # when one begins or ends
    unable_s: Float
    queued_s: Float
    ride_s: Float
    n_legs: Int


class Leg:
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
    """Its centre is one of ``n_centres``, each with a range of `Options.surge_nodes` in `Options.surge_bounds`."""

    start_s: Float
    end_s: Float
    requests: Int
    first_centre: Int
    n_centres: Int


class OutageRow:
    """How many are drawn, and the ranges of `Options.listed` that hold those that are named."""

    start_s: Float
    end_s: Float
    n_vehicles: Int
    n_stations: Int
    first_vehicle: Int
    first_station: Int
    last: Int


class Options(NamedTuple):
    speed_scale: float
    demand_scale: float
    knows_destinations: bool
    has_plugs: bool
    hourly_travel_factors: NDArray[np.float32]
    day_paces: NDArray[np.float64]
    trip_paces: NDArray[np.float64]
    plugs: NDArray[np.int32]
    surges: NDArray[Any]
    surge_bounds: NDArray[np.int64]
    surge_nodes: NDArray[np.int32]
    outages: NDArray[Any]
    listed: NDArray[np.int64]
    # The state, with a row for each world:
    episodes: NDArray[Any]
    vehicles: NDArray[Any]
    stations: NDArray[Any]
    surge_centres: NDArray[np.int64]
    legs: NDArray[Any]  # each vehicle's latest, then those that it has finished. Empty unless they are logged

    @property
    def state(self) -> tuple[NDArray[Any], ...]:
        return self.episodes, self.vehicles, self.stations, self.surge_centres, self.legs


def needs_options(scenario: Scenario) -> bool:
    has_surprises = scenario.surges or scenario.outages or (scenario.speed_scale, scenario.demand_scale) != (1, 1)
    return bool(has_surprises or scenario.traffic or scenario.destinations_known or scenario.station_plugs is not None)


def _log_normal(spread: float) -> NDArray[np.float64]:
    quantiles = np.exp(spread * ndtri((np.arange(QUANTILES) + 0.5) / QUANTILES))
    return quantiles / quantiles.mean()


def _surge_tables(scenario: Scenario) -> tuple[NDArray[Any], NDArray[np.int64], NDArray[np.int32]]:
    positions = scenario.network.positions
    tree = KDTree(positions) if scenario.surges else None
    rows = []
    areas: list[Any] = []
    for surge in scenario.surges:
        centres: Any = scenario.stations if surge.node is None else [surge.node]
        if isinstance(surge.node, str):
            centres = scenario.stations[station_numbers(scenario, [surge.node])[:1]]
        rows.append((surge.start_s, surge.end_s, surge.requests, len(areas), len(centres)))
        areas += list(tree.query_ball_point(positions[centres], surge.radius_m, return_sorted=True))  # type: ignore[union-attr]
    bounds = np.cumsum([0, *map(len, areas)])
    return np.array(rows, dtype_of(SurgeRow)), bounds, np.array([node for area in areas for node in area], np.int32)


def _outage_tables(scenario: Scenario) -> tuple[NDArray[Any], NDArray[np.int64]]:
    rows = []
    listed: list[int] = []
    for outage in scenario.outages:
        counts = [chosen if isinstance(chosen, int) else 0 for chosen in (outage.vehicles, outage.stations)]
        first_vehicle = len(listed)
        listed += () if isinstance(outage.vehicles, int) else outage.vehicles
        first_station = len(listed)
        listed += () if isinstance(outage.stations, int) else station_numbers(scenario, outage.stations)
        rows.append(
            (to_ticks(outage.start_s), to_ticks(outage.end_s), *counts, first_vehicle, first_station, len(listed))
        )
    return np.array(rows, dtype_of(OutageRow)), np.array(listed, np.int64)


def make_options(scenario: Scenario, n_worlds: int, logged: bool) -> Options:
    traffic = scenario.traffic or Traffic()
    plugs = scenario.station_plugs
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
        np.zeros(0, np.int32) if plugs is None else plugs.copy(),
        *_surge_tables(scenario),
        *_outage_tables(scenario),
        np.zeros(n_worlds, dtype_of(EpisodeExtra)),
        np.zeros((n_worlds, scenario.n_vehicles), dtype_of(VehicleExtra)),
        np.zeros((n_worlds, scenario.n_stations), dtype_of(StationExtra)),
        np.zeros((n_worlds, len(scenario.surges)), np.int64),
        np.zeros((n_worlds, room_for_legs), dtype_of(Leg)),
    )
