"""The policy ``plus-one`` sends free vehicles to where the latest requests were made.

It follows Ruch, Gächter, Hakenberg and Frazzoli, "The +1 method: model-free adaptive repositioning policies for robotic
multi-agent systems".
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.errors import check_number
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.rebalancers.base import Fleet, Rebalancer


def _latest_zones(n_rows: int, n_vehicles: int) -> NDArray[np.int64]:
    """Make the memory of the zones of the last N requests, the newest first. It is filled up with -1."""
    return np.full((n_rows, n_vehicles), -1)


class PlusOne(Rebalancer):
    """Each period, free vehicles are matched to the origins of the latest requests. It uses no forecast.

    Parameters
    ----------
    zones, period_s, taper, min_charge
        As in `Rebalancer`. A vehicle goes to the centre of the request's zone. By default every station is one.
    fill
        How many of the latest requests are used, for each free vehicle.
    inbound_s
        An occupied vehicle counts as free if its drop-off comes within this time. The paper has 0.
    """

    def __init__(
        self,
        scenario: Scenario,
        zones: int | None = None,
        period_s: float | None = None,
        fill: float = 0.8,
        inbound_s: float | None = None,
        taper: float = 0.5,
        min_charge: float = 0.5,
    ) -> None:
        scales = scales_of(scenario.without_future())
        zones = scenario.n_stations if zones is None else zones
        super().__init__(scenario, zones, scales.response_s if period_s is None else period_s, taper, min_charge)
        self._fill = check_number("fill", fill, 0, 1)
        self._inbound_s = check_number("inbound_s", 2 * scales.response_s if inbound_s is None else inbound_s)

    def record_requests(self, seen: Observation, is_new: NDArray[np.bool_], state: EpisodeState) -> None:
        latest = state.memory(_latest_zones, self.scenario.n_vehicles)
        for b in np.flatnonzero(is_new.any(axis=1)).tolist():
            newest_first = self.zone_of[seen.customer_node[b, is_new[b]]][::-1]
            latest[b] = np.concatenate([newest_first, latest[b]])[: latest.shape[1]]

    def rebalance(self, fleet: Fleet) -> NDArray[np.int64]:
        free = fleet.vacant | (fleet.arrives_in_s <= self._inbound_s)
        latest = fleet.state.memory(_latest_zones, self.scenario.n_vehicles)[fleet.row]
        return self.send(fleet, free, latest[latest >= 0][: round(self._fill * free.sum())])
