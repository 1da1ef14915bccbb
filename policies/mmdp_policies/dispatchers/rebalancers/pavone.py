"""The policy ``pavone`` keeps each zone at its share of the fleet.

It is the real-time rebalancing of Zhang and Pavone, "Control of robotic mobility-on-demand systems: a
queueing-theoretical perspective".
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.errors import check_names, check_number
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.rebalancers.base import Fleet, Rebalancer, apportion


class Pavone(Rebalancer):
    """Each period, a least-time flow of idle vehicles lifts every zone's idle and inbound vehicles to its share.

    Parameters
    ----------
    zones, period_s, taper, min_charge
        As in `Rebalancer`. By default they follow the fleet and the map.
    shares
        ``"equal"``, as in the paper, or ``"demand"``: in proportion to the requests expected, to the ``power``.
    fill
        The part of the fleet that is shared out. The paper has 1, less what rounding down leaves.
    inbound_s
        A vehicle counts as inbound if it arrives within this time. The paper counts all.
    """

    def __init__(
        self,
        scenario: Scenario,
        zones: int | None = None,
        period_s: float | None = None,
        shares: str = "demand",
        power: float = 0.7,
        fill: float = 0.8,
        inbound_s: float | None = None,
        taper: float = 0.5,
        min_charge: float = 0.5,
    ) -> None:
        scales = scales_of(scenario.without_future())
        zones = round(scales.free) if zones is None else zones
        super().__init__(scenario, zones, scales.response_s if period_s is None else period_s, taper, min_charge)
        check_names("shares", [shares], ("equal", "demand"))
        power = check_number("power", power, 0, 4)
        self._weights = self.by_zone(self.scenario.demand.p_origin) ** (power if shares == "demand" else 0.0)
        self._fill = check_number("fill", fill, 0, 1)
        self._inbound_s = check_number("inbound_s", 8 * scales.response_s if inbound_s is None else inbound_s)

    def rebalance(self, fleet: Fleet) -> NDArray[np.int64]:
        weights = self._weights[self.scenario.demand.period_at(fleet.weekday, fleet.time_s + self.period_s)]
        counted = fleet.vacant | (fleet.arrives_in_s <= self._inbound_s)
        inbound = np.bincount(fleet.zones[counted & ~fleet.idle], minlength=len(weights))
        lacking = np.maximum(apportion(round(self._fill * counted.sum()), weights) - inbound, 0)
        if lacking.sum() > fleet.idle.sum():  # no flow reaches every share, so all fall short alike
            lacking = apportion(int(fleet.idle.sum()), lacking.astype(float))
        return self.send(fleet, fleet.idle, np.repeat(np.arange(len(weights)), lacking))
