"""This module lets a built-in dispatcher suggest actions for ``MMDP-Rebalance-v1``, for an agent to imitate."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import DispatchEnv, Scenario
from mmdp_gym.envs.single import present
from mmdp_policies.rl.rebalance_v1.control import SHARE_SCALE
from mmdp_policies.rl.rebalance_v1.features import town_of
from mmdp_policies.solvers.common.budget import Payer
from mmdp_policies.table import make_from_text

_FADE = 0.5  # Each action keeps this share of the one before, which smooths it. It was set by hand.


class Expert:
    """The dispatcher runs a fleet of its own on the same customers, up to the present and no further.

    The action asks for vehicles where it has been sending its own, and for more thrift the emptier the batteries are.
    """

    def __init__(self, policy: str, scenario: Scenario, max_stations: int) -> None:
        self._text = str(policy)
        self._size = max_stations + 1
        self._payer = Payer()  # A paid solver has one budget for all episodes.
        with self._payer.paying():
            make_from_text(self._text, scenario)  # refuses a bad name at once

    def start(self, scenario: Scenario, seed: int) -> None:
        self._world = DispatchEnv(scenario)
        with self._payer.paying():
            self._policy = make_from_text(self._text, scenario)
        self._town = town_of(self._policy.scenario)
        self._observation, self._info = self._world.reset(seed=seed)
        self._held = self._town.usual_shares.copy()

    def action(self, world: DispatchEnv) -> NDArray[np.float32]:
        town = self._town
        seen = present(world)
        n_stations = town.scenario.n_stations
        held = np.zeros(n_stations)
        while self._observation["time_s"][0] < seen.time_s[0, 0] and "metrics" not in self._info:
            targets = self._policy.predict(self._observation)[0]
            held += np.bincount(targets[targets < n_stations], minlength=n_stations)
            self._observation, *_, self._info = self._world.step(targets)
        self._held = _FADE * self._held + (1 - _FADE) * (held / held.sum() if held.any() else self._held)
        action = np.zeros(self._size, np.float32)
        action[:n_stations] = (
            np.log((self._held @ town.nearby + 1e-3) / (town.usual_shares @ town.nearby)) / SHARE_SCALE
        )
        if town.scenario.battery:
            action[-1] = 1 - seen.vehicle_range_s.mean() / town.full_range_s
        return action.clip(-1, 1)
