"""``constant``: one action of ``MMDP-Rebalance-v1``, all day long."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.errors import check_number
from mmdp_policies.rl.steering.controls import SHARE_SCALE, Placing
from mmdp_policies.rl.steering.features import Features, town_of
from mmdp_policies.rl.steering.policy import SteeredPolicy


class Constant(SteeredPolicy):
    """What an agent must beat to have learned anything.

    Parameters
    ----------
    power
        Each station is given its share of a whole week's requests, to this power. With 1 the action is 0.
    thrift
        The action's last entry, from -1 to 1.
    """

    def __init__(self, scenario: Scenario, power: float = 1.0, thrift: float = 0.0) -> None:
        super().__init__(scenario, self._same, Placing, None)
        usual = town_of(self.scenario).usual
        scores = (check_number("power", power, 0, 4) - 1) * np.log(usual * len(usual)) / SHARE_SCALE
        self._action = np.r_[scores.clip(-1, 1), check_number("thrift", thrift, -1, 1)].astype(np.float32)

    def _same(self, features: Features, state: Any) -> tuple[NDArray[np.float32], None]:
        return self._action, None
