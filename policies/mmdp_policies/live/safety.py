"""This module checks every final order against the vehicle's range, and against plugs, room and closures.

It holds for any policy, and for states that the simulator never reaches, such as a vehicle that is nearly flat.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_policies.live.arrival_times import RANGE_TOLERANCE_S, ArrivalTimes, Situation
from mmdp_policies.live.situation import NONE

# A vehicle without a safe station gives up these demands in turn. Each has the words of the warning.
_FAULTS = (
    "is low on charge, and can reach no free place at a station with plugs",
    "can reach no open station with a free place",
    "can reach no open station",
    "has too little charge to reach any station",
)


def within_range(targets: NDArray[np.int64], times: ArrivalTimes) -> NDArray[np.int64]:
    """Give its nearest station to each vehicle whose request is beyond its range."""
    n_stations = times.seen.station_open.shape[1]
    fetching = np.flatnonzero(targets >= n_stations)
    short = fetching[~times.has_range[targets[fetching] - n_stations, fetching]]
    targets = targets.copy()
    targets[short] = times.area.nearest_stations(times.seen.vehicle_free_node[0, times.rows[short]])
    return targets


def serve_again(
    wanted: NDArray[np.int64], targets: NDArray[np.int64], times: ArrivalTimes, margin_s: float
) -> NDArray[np.int64]:
    """Send the soonest free vehicle to each request that the policy ``wanted`` to serve, and that lost its vehicle."""
    n_stations = times.seen.station_open.shape[1]
    targets = targets.copy()
    for target in sorted(set(wanted[wanted >= n_stations].tolist()).difference(targets.tolist())):
        slot = target - n_stations
        is_able = (targets < n_stations) & times.has_range[slot]
        if is_able.any():
            times_s = np.where(is_able, times.pickups_s[slot] - margin_s * times.is_held[slot], np.inf)
            targets[times_s.argmin()] = target
    return targets


def _reach_and_charge(
    situation: Situation, i: NDArray[np.int64], j: NDArray[np.int64]
) -> tuple[NDArray[np.float32], NDArray[np.bool_], NDArray[np.bool_]]:
    """Return the drives from vehicles to stations, whether each is in range, and whether the vehicle could go on.

    It could if the station has a plug, or if it arrives with the range for any customer there.
    """
    area = situation.area
    drives_s = area.station_drives_s(situation.vehicles.free_nodes[i], j)
    left_s = situation.vehicles.ranges_s(area)[i] - drives_s + RANGE_TOLERANCE_S
    jobs_s = area.longest_jobs_s(situation.stations.nodes[j])
    return drives_s, left_s >= 0, (situation.stations.plugs[j] > 0) | (left_s >= jobs_s)


def safe_stations(
    situation: Situation, numbers: NDArray[np.int64], targets: NDArray[np.int64], warnings: list[str]
) -> NDArray[np.int64]:
    """Replace each unsafe station among the ``targets`` of these vehicles by the nearest safe one, or else warn.

    Vehicles that already have a station keep their places there, and of the others the nearest come first. Of those
    that must move, the emptiest chooses first.
    """
    vehicles, stations = situation.vehicles, situation.stations
    n_stations = len(stations.capacity)
    room = stations.capacity - np.bincount(
        vehicles.stations[vehicles.firm & (vehicles.stations != NONE)], None, n_stations
    )
    parking = np.flatnonzero(targets < n_stations)
    i, j = numbers[parking], targets[parking]
    drives_s, is_in_range, can_go_on = _reach_and_charge(situation, i, j)
    is_safe = stations.is_open[j] & is_in_range & can_go_on
    order = np.lexsort((drives_s, vehicles.stations[i] != j, ~is_safe, j))
    is_safe[order] &= np.arange(len(j)) - np.searchsorted(j[order], j[order]) < room[j[order]]
    room -= np.bincount(j[is_safe], minlength=n_stations)
    targets = targets.copy()
    unsafe = parking[~is_safe]
    for own in unsafe[np.argsort(vehicles.charges[numbers[unsafe]], kind="stable")]:
        drives_s, is_in_range, can_go_on = _reach_and_charge(situation, numbers[own], np.arange(n_stations))
        is_usable = is_in_range & stations.is_open
        has_room = is_usable & (room > 0)
        choices = has_room & can_go_on, has_room, is_usable, is_in_range, np.ones(n_stations, bool)
        n_faults, is_allowed = next((k, choice) for k, choice in enumerate(choices) if choice.any())
        present = vehicles.stations[numbers[own]]
        keeps_it = present != NONE and is_allowed[present] and n_faults == 0
        targets[own] = present if keeps_it else np.where(is_allowed, drives_s, np.inf).argmin()
        room[targets[own]] -= 1
        if n_faults:
            name = vehicles.items[numbers[own]]["id"]
            warnings.append(f"Vehicle {name!r} has no safe order: it {_FAULTS[n_faults - 1]}.")
    return targets


def warn_of_firm_orders(situation: Situation, warnings: list[str]) -> None:
    """Name the firm orders that are unsafe. They stand all the same, since the caller has said so."""
    vehicles, stations = situation.vehicles, situation.stations
    fetching = np.flatnonzero(vehicles.firm & (vehicles.requests != NONE))
    parking = np.flatnonzero(vehicles.firm & (vehicles.stations != NONE))
    k, j = vehicles.requests[fetching], vehicles.stations[parking]
    _, is_in_range, can_go_on = _reach_and_charge(situation, parking, j)
    faults = {
        "it may lack the charge for the ride": fetching[
            ~situation.has_range(fetching, k, situation.drives_s(fetching, k))
        ],
        "the station is closed": parking[~stations.is_open[j]],
        "the station has too few places": parking[np.bincount(j)[j] > stations.capacity[j]],
        "the station is beyond its range": parking[~is_in_range],
        "it is low on charge, and the station has no plug": parking[is_in_range & ~can_go_on],
    }
    for fault, numbers in faults.items():
        warnings += [f"The firm order of vehicle {vehicles.items[i]['id']!r} is unsafe: {fault}." for i in numbers]
