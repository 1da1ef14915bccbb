"""``mpc``: Iglesias, Rossi, Wang, Hallac, Leskovec and Pavone, "Data-driven model predictive control of autonomous
mobility-on-demand systems" (arXiv 1709.07032)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mmdp_gym import Scenario
from mmdp_gym.errors import InputError, check_count, check_number
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.rebalancers.base import Fleet, Rebalancer, apportion

_NEIGHBOURS = 8  # zones that a vehicle can be sent to in one move; it reaches others in several
_RARE = 0.01  # a smaller share of a zone's trips is left out of the LP


class Mpc(Rebalancer):
    """Each period, solves a flow LP over zones and time steps on the forecast, and applies its first step.

    In each zone and step, the vehicles that arrive stay, move on empty, or serve forecast requests, which takes them
    where such trips go. The cost is the time driven empty, and ``drop_cost_s`` for each request left unserved.
    Waiting customers are matched first, and are not in the LP.

    Parameters
    ----------
    zones, period_s, taper, min_charge
        As in `Rebalancer`. A time step is one period.
    steps
        The horizon.
    margin
        A factor on the forecast. With 1, it plans no vehicle for a request that comes by chance.
    """

    batch_size = 8

    def __init__(
        self,
        scenario: Scenario,
        zones: int | None = None,
        period_s: float | None = None,
        steps: int = 6,
        margin: float = 2.0,
        drop_cost_s: float | None = None,
        taper: float = 0.5,
        min_charge: float = 0.5,
    ) -> None:
        scales = scales_of(scenario.without_future())
        zones = min(round(scales.free), 40) if zones is None else zones
        super().__init__(scenario, zones, 3 * scales.response_s if period_s is None else period_s, taper, min_charge)
        self._steps = check_count("steps", steps, 2, 200)
        self._margin = check_number("margin", margin, above=True)
        drop_cost_s = check_number("drop_cost_s", 20 * scales.response_s if drop_cost_s is None else drop_cost_s)
        demand = self.scenario.demand
        n_zones = len(self.centres)
        self._rates = demand.request_rates[:, None] * self.by_zone(demand.p_origin)
        between_s = self.to_centres_s[self.scenario.stations[self.centres]]
        self._lags = np.maximum(np.rint(between_s / self.period_s), 1).astype(int)
        # The first of a zone's moves is to stay.
        self._moves = np.argsort(between_s - np.eye(n_zones), axis=1, kind="stable")[:, : 1 + _NEIGHBOURS]
        costs = np.column_stack([np.take_along_axis(between_s, self._moves, axis=1), np.full(n_zones, -drop_cost_s)])
        self._costs = np.tile(costs, (self._steps, 1, 1))  # (steps, zones, the moves and then the requests served)
        self._balances: dict[int, Any] = {}

    def _destinations(self, period: int) -> NDArray[np.float64]:
        """(zones, zones) where each zone's trips go. Recorded ones lean on the period's destinations as a whole."""
        demand = self.scenario.demand
        n_zones = len(self.centres)
        counts = np.tile(self.by_zone(demand.p_destination[[period]]), (n_zones, 1))
        if demand.trips is not None:
            np.add.at(counts, tuple(self.zone_of[demand.trips[demand.trips[:, 0] == period, 1:]].T), 1)
        counts *= counts >= np.minimum(_RARE * counts.sum(axis=1), counts.max(axis=1))[:, None]
        return counts / counts.sum(axis=1, keepdims=True)

    def _balance(self, period: int) -> Any:
        """For each step and zone: the vehicles that leave, less those that arrive."""
        if period not in self._balances:
            _, n_zones, width = self._costs.shape
            shares = self._destinations(period)
            origins, ends = shares.nonzero()
            movers, kinds = np.indices(self._moves.shape).reshape(2, -1)
            tails = np.r_[movers, origins]
            heads = np.r_[self._moves.ravel(), ends]
            columns = tails * width + np.r_[kinds, np.full(len(ends), width - 1)]
            flows = np.r_[np.ones(len(movers)), shares[origins, ends]]
            lags = self._lags[tails, heads]
            balance = sparse.kron(sparse.eye(self._steps * n_zones), np.ones((1, width)))
            for lag in np.unique(lags[lags < self._steps]):
                own = lags == lag
                arrivals = sparse.coo_array((flows[own], (heads[own], columns[own])), (n_zones, n_zones * width))
                balance = balance - sparse.kron(sparse.eye(self._steps, k=-lag), arrivals)
            self._balances[period] = sparse.csc_array(balance)
        return self._balances[period]

    def rebalance(self, fleet: Fleet) -> NDArray[np.int64]:
        from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

        if not fleet.idle.any():
            return fleet.zones
        periods = self.scenario.demand.period_at(fleet.weekday, fleet.time_s + self.period_s * np.arange(self._steps))
        supply = np.zeros((self._steps + 1, len(self.centres)))
        most = np.full(self._costs.shape, np.inf)
        due = np.where(fleet.idle, 0, np.clip(np.rint(fleet.arrives_in_s / self.period_s), 1, self._steps)).astype(int)
        np.add.at(supply, (due, fleet.zones), 1)
        most[..., -1] = self._margin * self.period_s * self._rates[periods]
        balance = LinearConstraint(self._balance(int(periods[0])), supply[:-1].ravel(), supply[:-1].ravel())
        result = milp(
            self._costs.ravel(), constraints=balance, bounds=Bounds(0, most.ravel()), options={"presolve": False}
        )
        if not result.success:
            raise InputError(f"HiGHS did not solve mpc's LP ({result.message}). Use fewer zones or steps.")
        first = result.x.reshape(self._costs.shape)[0].clip(min=0)
        first[:, 0] += first[:, -1]  # those kept for requests stay too
        slots = [np.repeat(self._moves[z], apportion(int(supply[0, z]), first[z, :-1])) for z in supply[0].nonzero()[0]]
        return self.send(fleet, fleet.idle, np.hstack(slots))
