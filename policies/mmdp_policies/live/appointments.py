"""This module serves *appointments*: bookings, and customers who have outstayed the scenario's patience.

No policy knows of either kind, so the policy decides first, without them. Each appointment is then matched with a
vehicle that could keep it. That vehicle goes on following the policy until it must set out.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from mmdp_policies.live.arrival_times import ArrivalTimes, Situation

# These numbers were set by hand.
_SPARE_S = 60.0  # Calls are at most 30 s apart, and a vehicle that drives away loses twice the time that passes.
_SPARE_SHARE = 0.1  # A drive may take this much longer than planned.
_TRIPS_UNTIL_BACK = 3.0  # After a pickup, the ride and the drive to an appointment seldom take more mean trips.
_LATENESS_WEIGHT = 50.0  # This is in seconds of driving, and so high that being on time comes first.
_RULED_OUT_S = 1e9


def upcoming(situation: Situation, is_open: NDArray[np.bool_], trip_s: float) -> NDArray[np.int64]:
    """List the open appointments that a vehicle could miss by taking a customer now, the earliest first."""
    requests = situation.requests
    numbers = np.flatnonzero(is_open & ~np.isnan(requests.due_in_s))
    if not len(numbers):
        return numbers
    farthest_s = situation.area.drives_from_stations_s(requests.nodes[numbers]).max(axis=0)
    notice_s = situation.area.in_traffic_s(situation.now, farthest_s) + _TRIPS_UNTIL_BACK * trip_s + _SPARE_S
    numbers = numbers[requests.due_in_s[numbers] <= notice_s]
    return numbers[np.argsort(requests.due_in_s[numbers], kind="stable")]


def keep_appointments(
    targets: NDArray[np.int64],
    times: ArrivalTimes,
    due_in_s: NDArray[np.float64],
    trip_s: float,
    slowdown: float,
    margin_s: float,
) -> NDArray[np.int64]:
    """Return the targets, with a vehicle for each appointment that cannot wait for a later decision.

    A vehicle is taken from a waiting customer only if no other would be in time, and if it cannot serve both. That
    counts as one mean trip, ``trip_s``. An appointment keeps its present vehicle unless another gains ``margin_s``.
    """
    if not len(due_in_s):
        return targets
    n_stations = times.seen.station_open.shape[1]
    own = slice(times.n_shown, None)
    due_s = due_in_s[:, None]
    arrivals_s = times.expected_pickups_s(slowdown)[own]
    has_customer = targets >= n_stations
    pickups_s = slowdown * times.to_targets_s(np.arange(len(targets)), targets)
    back_s = np.maximum(pickups_s + slowdown * _TRIPS_UNTIL_BACK * trip_s, pickups_s + slowdown * trip_s + arrivals_s)
    serves_both = has_customer & (back_s + _SPARE_S <= due_s)
    is_taken = has_customer & ~serves_both
    late_s = (arrivals_s - margin_s * times.is_held[own] - due_s).clip(min=0)
    costs_s = arrivals_s + _LATENESS_WEIGHT * late_s - margin_s * times.is_held[own]
    costs_s += is_taken * (trip_s + np.minimum(due_s, arrivals_s.max(axis=1, keepdims=True)))
    slots, vehicles = linear_sum_assignment(np.where(times.has_range[own], costs_s, _RULED_OUT_S))
    is_due = (1 + _SPARE_SHARE) * arrivals_s + _SPARE_S >= due_s
    goes = times.has_range[own] & ~serves_both & (is_due | is_taken | times.is_held[own])
    targets = targets.copy()
    sent = goes[slots, vehicles]
    targets[vehicles[sent]] = n_stations + times.n_shown + slots[sent]
    return targets
