"""The policy ``constant`` holds one action of ``MMDP-Rebalance-v1`` all day long."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.errors import check_number
from mmdp_policies.dispatchers.base import BuiltInDispatcher
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.rebalance_v1.control import SHARE_SCALE, PlacementControl
from mmdp_policies.rl.rebalance_v1.coverage_problem import Steering


class Constant(BuiltInDispatcher):
    """An agent must beat this policy to have learned anything.

    Parameters
    ----------
    power
        Each station is given its share of a whole week's requests, to this power, from 0 to 4. With 1 the action is 0.
    thrift
        The action's last entry, from -1 to 1.
    """

    _supports_outages = True

    def __init__(self, scenario: Scenario, power: float = 1.0, thrift: float = 0.0) -> None:
        super().__init__(scenario)
        control = PlacementControl(self.scenario, self.scenario.n_stations)
        usual = control.town.usual_shares
        entries = (check_number("power", power, 0, 4) - 1) * np.log(usual * len(usual)) / SHARE_SCALE
        action = np.r_[entries.clip(-1, 1), check_number("thrift", thrift, -1, 1)].astype(np.float32)
        self._coverage = control.coverage
        self._steering = control.steering(action)

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        steering = Steering._make(rows.repeat(state.n_rows, axis=0) for rows in self._steering)
        return self._coverage.assign(seen, steering)
