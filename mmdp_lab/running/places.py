"""This module counts the requests that are served in time, in each episode and around each station.

A request is *in time* if its customer waited at most ``within_s`` seconds and did not give up. A customer who still
waits at the episode's end counts with the wait so far, as in the mean wait. A request's *place* is the station from
which a vehicle reaches it soonest. In a zonal city, that is its zone.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables

SHARE_IN_TIME = "share_in_time"


class PlaceCounter:
    """Sums the ``requests``, their total ``wait_s`` and the number ``in_time`` for each place, over episodes."""

    def __init__(self, scenario: Scenario, within_s: float) -> None:
        self._within_s = within_s
        self._place_of_node = AreaTables(scenario).catchments()
        self._sums = np.zeros((3, scenario.n_stations))

    def add(self, waits_s: NDArray[np.float64], requests: dict[str, Any]) -> float:
        """Count the requests of one finished episode. Return their share in time, or NaN if there are none."""
        is_in_time = (waits_s <= self._within_s) & np.isnan(requests.get("cancel_s", np.nan))
        places = self._place_of_node[requests["origin"]]
        self._sums += [np.bincount(places, weights, self._sums.shape[1]) for weights in (None, waits_s, is_in_time)]
        return float(is_in_time.mean()) if len(waits_s) else np.nan

    def sums(self) -> dict[str, list[float]]:
        return dict(zip(("requests", "wait_s", "in_time"), self._sums.tolist(), strict=True))
