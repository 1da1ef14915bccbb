"""This module estimates the wait of a customer who has not asked yet.

It matches the open requests and the new one with the vehicles, in the least total time. It does not ask the policy,
which would learn from a request that may never come, and whose solver may cost money.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from mmdp_policies.live.arrival_times import Situation, replace_by_given
from mmdp_policies.live.navigation import Navigation, ask
from mmdp_policies.live.situation import NONE
from mmdp_policies.live.snapshot import Id, Place, Quote, Request, Snapshot

_RULED_OUT_S = 1e9


def with_request(snapshot: Snapshot, place: Place) -> tuple[Snapshot, Id]:
    """Return a snapshot with one more request at the place, and the id of that request."""
    name = "quote"
    taken = {request["id"] for request in snapshot["requests"]}
    while name in taken:
        name += "'"
    request = Request(id=name, lat=place["lat"], lon=place["lon"], requested_at=snapshot["time"])
    request["dropoff"] = place.get("dropoff")
    return snapshot | {"requests": [*snapshot["requests"], request]}, name


def quote_for(situation: Situation, name: Id, slowdown: float, navigation: Navigation | None) -> Quote:
    """Quote for the request ``name``. Vehicles with a firm order or an appointment, and their requests, stay out."""
    vehicles, requests = situation.vehicles, situation.requests
    if not requests.items or requests.items[-1]["id"] != name:  # It is the newest, so it comes last.
        return {"eta_s": None, "reason": "off_map"}
    is_appointment = np.r_[~np.isnan(requests.due_in_s), False]
    is_bound = vehicles.firm | is_appointment[vehicles.requests]
    is_open = ~(requests.due_in_s > 0)
    is_open[vehicles.requests[is_bound & (vehicles.requests != NONE)]] = False
    i, k = np.flatnonzero(~is_bound), np.flatnonzero(is_open)
    if len(k) > len(i):
        return {"eta_s": None, "reason": "no_vehicle"}
    drives_s = situation.drives_s(i, k[:, None])
    times_s = slowdown * situation.arrivals_s(i, drives_s)
    is_stated = replace_by_given(situation, i, k, times_s)
    if navigation:
        items = [vehicles.items[number] for number in i]
        ask(navigation, items, requests.items[-1:], times_s[-1:], np.zeros((1, len(i)), bool), is_stated[-1:], [])
    has_range = situation.has_range(i, k[:, None], drives_s)
    chosen = linear_sum_assignment(np.where(has_range, times_s, _RULED_OUT_S))[1][-1]
    if not has_range[-1, chosen]:
        return {"eta_s": None, "reason": "no_range"}
    return {"eta_s": round(float(times_s[-1, chosen]), 1)}
