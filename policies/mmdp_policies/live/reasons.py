"""This module says why a request got no vehicle. docs/fleet.md explains the words to callers."""

import numpy as np
from numpy.typing import NDArray

from mmdp_policies.live.arrival_times import ArrivalTimes, Situation
from mmdp_policies.live.observing import Decision
from mmdp_policies.live.snapshot import Id, Reason


def reasons_for(
    situation: Situation,
    decision: Decision,
    times: ArrivalTimes,
    targets: NDArray[np.int64],
    patience_s: float | None,
    slowdown: float,
) -> dict[Id, Reason]:
    """Return the reason for each request of the decision that is not among the ``targets``."""
    n_stations = len(situation.stations.capacity)
    is_free = targets < n_stations
    pickups_s = times.expected_pickups_s(slowdown)
    reasons: dict[Id, Reason] = {}
    for slot in set(range(len(decision.requests))).difference((targets - n_stations).tolist()):
        k = decision.request_numbers[slot]
        is_able = is_free & times.has_range[slot]
        soonest_s = pickups_s[slot, is_able].min(initial=np.inf)
        reason: Reason = "policy"
        if situation.requests.due_in_s[k] > 0 and times.has_range[slot].any():
            reason = "booked"
        elif not is_able.any():
            reason = "no_range" if is_free.any() or not times.has_range[slot].any() else "no_vehicle"
        elif situation.requests.waits_s[k] + soonest_s > (patience_s or np.inf):
            reason = "beyond_patience"
        reasons[decision.requests[slot]["id"]] = reason
    return reasons
