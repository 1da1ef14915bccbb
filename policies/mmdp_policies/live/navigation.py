"""This module reads the travel times that replace the map's: those in a snapshot, and those of a navigation service."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_policies.live.snapshot import Id, Position, Request, Snapshot, Vehicle

Navigation = Callable[[list[dict[str, Any]]], Sequence[float | None]]
StatedTimes = dict[tuple[Id, Id], float]  # seconds, by the vehicle's id and the request's
_ASKED_PER_REQUEST = 4  # The service is asked about so many of the nearest vehicles. It was set by hand.


def stated_times(snapshot: Snapshot, warnings: list[str]) -> StatedTimes:
    """Read the snapshot's travel times, and warn of those that name nothing in it."""
    listed = {(given["vehicle"], given["request"]): given["seconds"] for given in snapshot.get("travel_times") or ()}
    stated = {pair: time_s for pair, time_s in listed.items() if time_s is not None}
    if nulls := [pair for pair in listed if pair not in stated]:
        warnings.append(f"{len(nulls):,} travel time(s) are null, and are left out, such as {nulls[0]}.")
    if stated:
        vehicles = {vehicle["id"] for vehicle in snapshot["vehicles"]}
        requests = {request["id"] for request in snapshot["requests"]}
        if strays := [pair for pair in stated if pair[0] not in vehicles or pair[1] not in requests]:
            warnings.append(
                f"{len(strays):,} travel time(s) name no vehicle or request of the snapshot, such as {strays[0]}."
            )
    return stated


def _place(item: Position) -> dict[str, float | None]:
    return {"lat": item["lat"], "lon": item["lon"]}


def _question(vehicle: Vehicle, request: Request) -> dict[str, Any]:
    via = _place(dropoff) if (dropoff := vehicle.get("dropoff")) else None
    return {
        "vehicle": vehicle["id"],
        "request": request["id"],
        "from": _place(vehicle),
        "via": via,
        "to": _place(request),
    }


def ask(
    navigation: Navigation,
    vehicles: list[Vehicle],
    requests: list[Request],
    times_s: NDArray[np.float64],
    is_held: NDArray[np.bool_],
    is_stated: NDArray[np.bool_],
    warnings: list[str],
) -> None:
    """Ask about each request's nearest vehicles and its present one, and put the answers into ``times_s``.

    The arrays are (requests, vehicles). The other pairs are lengthened as much as the asked ones were, or a vehicle
    would gain by not having been asked about.
    """
    nearest = np.argpartition(times_s, min(_ASKED_PER_REQUEST, len(vehicles)) - 1, axis=1)[:, :_ASKED_PER_REQUEST]
    wanted = is_held.copy()
    np.put_along_axis(wanted, nearest, True, axis=1)
    slots, columns = np.nonzero(wanted & ~is_stated)
    if not len(slots):
        return
    try:
        answers_s = np.array(
            navigation([_question(vehicles[i], requests[k]) for k, i in zip(slots, columns, strict=True)]), float
        )
        if answers_s.shape != slots.shape or (answers_s < 0).any() or np.isinf(answers_s).any():
            raise ValueError(f"it must give {len(slots)} times of at least 0, or None for one that it lacks")
    except Exception as error:  # anything can go wrong in a service
        warnings.append(
            f"The navigation function failed, so the map's times are used ({type(error).__name__}: {error})."
        )
        return
    known = ~np.isnan(answers_s)
    if known.any():
        ratios = (answers_s[known] + 1) / (times_s[slots[known], columns[known]] + 1)
        times_s[~is_stated] *= max(float(np.median(ratios)), 1.0)
        times_s[slots[known], columns[known]] = answers_s[known]
