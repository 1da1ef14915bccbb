"""How an action, held for a period, becomes assignments. Each control serves one batch of episodes."""

from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Demand, Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_gym.jit import boxed
from mmdp_policies.dispatchers.cover.policy import FACTORS, Memory, descend_all, priced_model
from mmdp_policies.dispatchers.cover.rule import Rule
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.rl.envs import plain_cover

KM_COST_S = 4.0
CANCEL_COST_S = 600.0
SHARE_SCALE = 3.0  # the logarithm of the factor on a station's share, at an action of 1
THRIFT_SCALE = 4.0  # and of that on the price of driving
FACTOR_SCALE = 0.5  # and of that on one of cover's numbers
_WANT_POWER = 0.5  # the cover that is wanted grows as this power of the demand


class Control(Protocol):
    def steer(self, b: int, action: NDArray[np.float32]) -> None:
        """Hold an action for one row."""

    def assign(self, seen: Observation) -> NDArray[np.int64]: ...

    def forget(self, rows: NDArray[np.bool_]) -> None:
        """These rows start new episodes."""


@lru_cache(maxsize=512)
def _placing_tables(scenario: Scenario) -> tuple[plain_cover.PlainModel, NDArray[np.int64]]:
    """The model, on the whole week's mean demand, and the station that each of its points follows."""
    demand = scenario.demand
    steady = Demand(np.array([demand.mean_rate]), demand.overall(demand.p_origin), demand.overall(demand.p_destination))
    world = scenario.replace(demand=steady)
    model = plain_cover.plain_model(world)._replace(
        per_second=KM_COST_S * scales_of(world).speed_m_s / 1000,
        per_second_if_empty=0.0,
        patience_s=scenario.patience_s or np.inf,
    )
    cells = AreaTables(world).from_stations_s.argmin(axis=0)
    return model, np.hstack([cells[points.nodes] for points in plain_cover.points_of(world)])


class Placing:
    """``MMDP-Rebalance-v1``'s: an entry for each station, padding, and last the thrift. It must not change."""

    def __init__(self, scenario: Scenario, n_rows: int, n_slots: int) -> None:
        self._model, self._owners = _placing_tables(scenario)
        self._area = AreaTables(scenario)
        self._usual = np.bincount(
            self._area.from_stations_s.argmin(axis=0),
            scenario.demand.overall(scenario.demand.p_origin),
            scenario.n_stations,
        )
        self._steering = plain_cover.unsteered(self._model, n_rows, scenario.n_vehicles)
        self._box = boxed((self._model, self._steering))

    def steer(self, b: int, action: NDArray[np.float32]) -> None:
        factors = np.exp(SHARE_SCALE * action[: len(self._usual)].astype(float))
        factors /= self._usual @ factors
        wants = factors**_WANT_POWER / (self._usual @ factors ** (1 + _WANT_POWER))
        self._steering.multipliers[b, :, 0] = wants[self._owners]
        self._steering.multipliers[b, :, 1] = np.sqrt(factors / wants)[self._owners]
        self._steering.thrift[b] = np.exp(THRIFT_SCALE * action[-1])

    def assign(self, seen: Observation) -> NDArray[np.int64]:
        return plain_cover.descend_all(self._box, *self._area.for_kernels, seen)

    def forget(self, rows: NDArray[np.bool_]) -> None:
        """It remembers nothing."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_box"}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._box = boxed((self._model, self._steering))


_cover_model = lru_cache(maxsize=512)(priced_model)


class Tuning:
    """``ppo-any``'s: an entry for each of ``cover``'s `Factors`. With zeros, it is ``cover``."""

    size = len(FACTORS.names or ())
    limit = 5.0

    def __init__(self, scenario: Scenario, n_rows: int, n_slots: int, rule: Rule) -> None:
        self._memory = Memory(_cover_model(scenario, rule, KM_COST_S), n_rows, n_slots, scenario.n_vehicles)
        self._area = AreaTables(scenario)

    def steer(self, b: int, action: NDArray[np.float32]) -> None:
        self._memory.factors[b] = tuple(np.exp(FACTOR_SCALE * action))

    def assign(self, seen: Observation) -> NDArray[np.int64]:
        return descend_all(self._memory.box, *self._area.for_kernels, seen)

    def forget(self, rows: NDArray[np.bool_]) -> None:
        self._memory.today.window.forget(rows)
