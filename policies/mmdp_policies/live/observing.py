"""This module writes a real fleet's situation as the observation of ``MMDP-v0`` that a policy knows."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation
from mmdp_policies.live.policy_pool import SizedPolicy
from mmdp_policies.live.situation import NONE, Requests, Vehicles
from mmdp_policies.live.snapshot import Request, Vehicle
from mmdp_policies.live.stations import Stations

_FULL = 0.99  # A battery with this share of its charge needs no plug.


class Decision(NamedTuple):
    """These are the vehicles and the requests that the policy decides on.

    Attributes
    ----------
    vehicles, vehicle_numbers, rows
        The vehicles as the caller sent them, their places in `Vehicles`, and their rows in the observation.
    requests, request_numbers
        The requests as the caller sent them, and their places in `Requests`.
    n_shown
        The first so many of those fill the slots of the policy's window. The others are appointments.
    """

    vehicles: list[Vehicle]
    vehicle_numbers: NDArray[np.int64]
    rows: NDArray[np.int64]
    requests: list[Request]
    request_numbers: NDArray[np.int64]
    n_shown: int


def _targets(
    sized: SizedPolicy, vehicles: Vehicles, decision: Decision, n_requests: int, is_open: NDArray[np.bool_]
) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.int64]]:
    """Return each vehicle's present target, whether it lacks one, and the room that is left at each station.

    A vehicle without an order, or whose customer or place another vehicle has, gets the nearest station with room.
    """
    n_stations = sized.world.n_stations
    slots = np.full(n_requests + 1, NONE)
    slots[decision.request_numbers[: decision.n_shown]] = np.arange(decision.n_shown)
    held = slots[vehicles.requests[decision.vehicle_numbers]]
    targets = np.where(held != NONE, n_stations + held, vehicles.stations[decision.vehicle_numbers])
    firmly = vehicles.stations[vehicles.firm & (vehicles.stations != NONE)]
    room = np.r_[sized.area.capacity - np.bincount(firmly, minlength=n_stations), np.ones(len(decision.requests), int)]
    room[:n_stations] *= is_open
    lacking = np.zeros(len(targets), bool)
    for i, target in enumerate(targets.tolist()):
        lacking[i] = target == NONE or room[target] <= 0
        if not lacking[i]:
            room[target] -= 1
    for i in np.flatnonzero(lacking).tolist():
        drives_s = sized.area.drives_to_stations_s(vehicles.free_nodes[decision.vehicle_numbers[i]])
        targets[i] = np.where(room[:n_stations] > 0, drives_s, np.inf).argmin()
        room[targets[i]] -= 1
    return targets, lacking, room[:n_stations]


def _fill_charge(
    sized: SizedPolicy, vehicles: Vehicles, stations: Stations, decision: Decision, seen: Observation
) -> None:
    seen.vehicle_range_s[0] = 0
    seen.vehicle_range_s[0, decision.rows] = vehicles.ranges_s(sized.area)[decision.vehicle_numbers]
    if sized.world.station_plugs is not None:
        charging = vehicles.stations[vehicles.is_parked & (vehicles.charges < _FULL)]
        plugs = np.minimum(stations.plugs, sized.world.n_vehicles)
        seen.station_free_plugs[0] = plugs - np.bincount(charging, minlength=len(plugs))


def observe(
    sized: SizedPolicy,
    vehicles: Vehicles,
    requests: Requests,
    stations: Stations,
    decision: Decision,
    clock: tuple[int, float],
) -> Observation:
    """Write the observation at ``clock``, a weekday and a time. Rows without a vehicle are out of service."""
    seen = sized.area.blank_observation(*clock)
    own, rows, waiting = decision.vehicle_numbers, decision.rows, decision.request_numbers[: decision.n_shown]
    is_open = stations.is_open & (stations.capacity > 0)
    # A policy needs a place for every vehicle. If it cannot be told of the closures, the last check minds them alone.
    if sized.supports_outages and sized.area.capacity[is_open].sum() >= sized.world.n_vehicles:
        seen.station_open[0] = is_open | (sized.area.capacity == 0)
    targets, lacking, room = _targets(sized, vehicles, decision, len(requests.items), seen.station_open[0] > 0)
    seen.vehicle_node[0] = seen.vehicle_free_node[0] = sized.world.stations[0]
    seen.vehicle_in_service[0] = 0
    columns: dict[str, Any] = {
        "node": vehicles.nodes[own],
        "free_node": vehicles.free_nodes[own],
        "free_in_s": vehicles.free_in_s(sized.area, seen)[own],
        "occupied": vehicles.occupied[own],
        "target": targets,
        "needs_target": lacking,
        "in_service": 1,
    }
    for name, values in columns.items():
        getattr(seen, f"vehicle_{name}")[0, rows] = values
    seen.station_room[0] = room.clip(min=0)
    seen.waiting[0] = len(waiting)
    seen.customer_node[0, : len(waiting)] = requests.nodes[waiting]
    seen.customer_wait_s[0, : len(waiting)] = requests.waits_s[waiting]
    seen.customer_destination[0, : len(waiting)] = requests.destinations[waiting]
    if sized.world.battery:
        _fill_charge(sized, vehicles, stations, decision, seen)
    return seen
