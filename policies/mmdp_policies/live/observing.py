"""A situation as the observation that a policy knows."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation
from mmdp_policies.live.seats import Seated
from mmdp_policies.live.situation import NONE, Requests, Vehicles

_FULL = 0.99  # a battery that needs no plug


class Decision(NamedTuple):
    """The vehicles and the requests that a policy decides on."""

    vehicles: NDArray[np.int64]  # places in `Vehicles`
    rows: NDArray[np.int64]  # and in the observation
    requests: NDArray[np.int64]  # places in `Requests`, one for each slot of the window


def _targets(
    seated: Seated, vehicles: Vehicles, decision: Decision, n_requests: int
) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.int64]]:
    """Each vehicle's present target, whether it lacks one, and the room that is left. No two share a customer."""
    n_stations = seated.world.n_stations
    slots = np.full(n_requests + 1, NONE)
    slots[decision.requests] = np.arange(len(decision.requests))
    held = slots[vehicles.requests[decision.vehicles]]
    targets = np.where(held != NONE, n_stations + held, vehicles.stations[decision.vehicles])
    firmly = vehicles.stations[vehicles.firm & (vehicles.stations != NONE)]
    room = np.r_[seated.area.capacity - np.bincount(firmly, minlength=n_stations), np.ones(len(decision.requests), int)]
    lacking = np.zeros(len(targets), bool)
    for i, target in enumerate(targets.tolist()):
        lacking[i] = target == NONE or room[target] <= 0
        room[target] -= not lacking[i]
    for i in np.flatnonzero(lacking).tolist():
        drives_s = seated.area.to_stations_s[vehicles.free_nodes[decision.vehicles[i]]]
        targets[i] = np.where(room[:n_stations] > 0, drives_s, np.inf).argmin()
        room[targets[i]] -= 1
    return targets, lacking, room[:n_stations]


def _charge(seated: Seated, vehicles: Vehicles, decision: Decision, seen: Observation, warnings: list[str]) -> None:
    world = seated.world
    charges = np.array([vehicles.items[i].get("charge") for i in decision.vehicles], float)
    if n_unknown := int(np.isnan(charges).sum()):
        warnings.append(f"{n_unknown:,} vehicle(s) have no charge, and are taken to be full.")
    charges = np.nan_to_num(charges, nan=1.0)
    range_s = charges * seated.area.full_range_s - vehicles.to_free_s[decision.vehicles]
    seen.vehicle_range_s[0] = 0
    seen.vehicle_range_s[0, decision.rows] = range_s.clip(min=0)
    if world.station_plugs is not None:
        stations = vehicles.stations[decision.vehicles]
        charging = (stations != NONE) & (vehicles.to_free_s[decision.vehicles] == 0) & (charges < _FULL)
        seen.station_free_plugs[0] = world.station_plugs - np.bincount(stations[charging], minlength=world.n_stations)


def observe(
    seated: Seated,
    vehicles: Vehicles,
    requests: Requests,
    decision: Decision,
    free_in_s: NDArray[np.float64],
    warnings: list[str],
) -> Observation:
    """All but its clock. ``free_in_s`` has a value for each of ``vehicles``."""
    seen = seated.area.blank_observation()
    own, rows, waiting = decision
    targets, lacking, room = _targets(seated, vehicles, decision, len(requests.items))
    seen.vehicle_node[0] = seen.vehicle_free_node[0] = seated.world.stations[0]
    seen.vehicle_in_service[0] = 0
    columns: dict[str, Any] = {
        "node": vehicles.nodes[own],
        "free_node": vehicles.free_nodes[own],
        "free_in_s": free_in_s[own],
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
    if seated.world.battery:
        _charge(seated, vehicles, decision, seen, warnings)
    return seen
