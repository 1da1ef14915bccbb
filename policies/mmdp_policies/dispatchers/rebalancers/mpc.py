"""The policy ``mpc`` rebalances by model predictive control.

It follows Iglesias, Rossi, Wang, Hallac, Leskovec and Pavone, "Data-driven model predictive control of autonomous
mobility-on-demand systems" (arXiv 1709.07032).
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import gammainc

from mmdp_gym import Scenario
from mmdp_gym.errors import InputError, check_count, check_number
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.rebalancers.base import Fleet, Rebalancer, apportion

_NEIGHBOURS = 8  # A vehicle can be sent to so many zones in one move, which keeps the LP small.
_RARE = 0.01  # A smaller share of a zone's trips is left out of the LP.
_TIERS = 3
_FEWEST_STEPS = 4  # This is the default where the moves are short. On the maps that were tried, more gained under 1%.
_MOST_STEPS = 200
_LONGEST_LAG = 24  # The default period is so long that no move takes more steps, which bounds the LP's size.


def tiers(means: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Split the vehicles that stand by for Poisson requests into tiers. Return their sizes and chances of a request.

    The mean alone would let a fifth of a vehicle serve a fifth of a request, and no whole vehicle would ever move.
    """
    means = means[..., None]
    spread = np.ceil(np.sqrt(means) + 1e-9)
    bounds = np.maximum(np.rint(means - spread / 2), 1) + spread * np.arange(_TIERS)
    served = means * (1 - gammainc(bounds, means)) + bounds * gammainc(bounds + 1, means)  # E[min(requests, bound)]
    sizes = np.diff(bounds, prepend=0)
    return sizes, np.diff(served, prepend=0) / sizes


class Mpc(Rebalancer):
    """Each period, this policy solves a flow LP over zones and time steps, and applies its first step.

    In each zone and step, the vehicles that arrive stay, move on empty, or stand by for the forecast requests. Those
    that get one go where such trips go. The cost is the time driven empty, and ``drop_cost_s`` for each request left
    unserved. Waiting customers are matched first, and are not in the LP.

    Parameters
    ----------
    zones, period_s, taper, min_charge
        As in `Rebalancer`. A time step is one period. By default it is two response times, and longer where a move
        would take over 24 steps.
    steps
        The number of time steps in the LP. A move that ends after the last step gains nothing, and is never made. So
        by default the steps outlast the longest move, and there are at least 4.
    margin
        A factor on the forecast.
    drop_cost_s
        The seconds of empty driving that serving one more request is worth. By default it is 100 response times.
    """

    batch_size = 8

    def __init__(
        self,
        scenario: Scenario,
        zones: int | None = None,
        period_s: float | None = None,
        steps: int | None = None,
        margin: float = 1.0,
        drop_cost_s: float | None = None,
        taper: float = 0.5,
        min_charge: float = 0.5,
    ) -> None:
        scales = scales_of(scenario.without_future())
        zones = min(round(scales.free), 40) if zones is None else zones
        super().__init__(scenario, zones, 2 * scales.response_s if period_s is None else period_s, taper, min_charge)
        self._margin = check_number("margin", margin, above=True)
        drop_cost_s = 100 * scales.response_s if drop_cost_s is None else drop_cost_s
        self._drop_cost_s = check_number("drop_cost_s", drop_cost_s)
        demand = self.scenario.demand
        n_zones = len(self.centres)
        self._rates = demand.request_rates[:, None] * self.by_zone(demand.p_origin)
        between_s = self.to_centres_s[self.scenario.stations[self.centres]]
        # The first of a zone's moves is to stay.
        self._moves = np.argsort(between_s - np.eye(n_zones), axis=1, kind="stable")[:, : 1 + _NEIGHBOURS]
        self._move_costs = np.take_along_axis(between_s, self._moves, axis=1)
        if period_s is None:
            self.period_s = max(self.period_s, self._move_costs.max() / _LONGEST_LAG)
        self._lags = np.maximum(np.rint(between_s / self.period_s), 1).astype(int)
        if steps is None:
            longest_lag = int(np.take_along_axis(self._lags, self._moves, axis=1).max())
            steps = min(max(longest_lag + 1, _FEWEST_STEPS), _MOST_STEPS)
        self._steps = check_count("steps", steps, 2, _MOST_STEPS)
        self._programs: dict[tuple[int, ...], tuple[sparse.csc_array, NDArray[np.float64], NDArray[np.float64]]] = {}

    def _destinations(self, period: int) -> NDArray[np.float64]:
        """Return the (zones, zones) shares of each zone's trips. The period's destinations count as one more trip."""
        demand = self.scenario.demand
        n_zones = len(self.centres)
        counts = np.tile(self.by_zone(demand.p_destination[[period]]), (n_zones, 1))
        if demand.trips is not None:
            np.add.at(counts, tuple(self.zone_of[demand.trips[demand.trips[:, 0] == period, 1:]].T), 1)
        counts *= counts >= np.minimum(_RARE * counts.sum(axis=1), counts.max(axis=1))[:, None]
        return counts / counts.sum(axis=1, keepdims=True)

    def _balance(self, period: int, chances: NDArray[np.float64]) -> sparse.csc_array:
        """Build the constraint matrix. The row of a step and zone counts the vehicles that leave, less arrivals."""
        n_zones, n_moves = self._moves.shape
        width = n_moves + _TIERS
        shares = self._destinations(period)
        origins, ends = shares.nonzero()
        zones = np.arange(n_zones)
        movers, kinds = np.indices(self._moves.shape).reshape(2, -1)
        # Each kind of arc: its tails, its heads, its variable among the tail's, and what arrives at each step.
        arcs = [(movers, self._moves.ravel(), kinds, np.ones((self._steps, len(movers))))]
        for k in range(_TIERS):
            arcs.append((origins, ends, 0 * ends + n_moves + k, chances[:, origins, k] * shares[origins, ends]))
            arcs.append((zones, zones, 0 * zones + n_moves + k, 1 - chances[..., k]))
        tails, heads, kinds, flows = (np.concatenate(parts, axis=-1) for parts in zip(*arcs, strict=True))
        steps = np.arange(self._steps)[:, None]
        rows = (steps + self._lags[tails, heads]) * n_zones + heads
        columns = (steps * n_zones + tails) * width + kinds
        leaving = sparse.kron(sparse.eye(self._steps * n_zones), np.ones((1, width)))
        is_within = rows < leaving.shape[0]
        arriving = sparse.coo_array((flows[is_within], (rows[is_within], columns[is_within])), leaving.shape)
        return sparse.csc_array(leaving - arriving)

    def _program(self, periods: NDArray[np.int64]) -> tuple[sparse.csc_array, NDArray[np.float64], NDArray[np.float64]]:
        """Return the constraint matrix, and the costs and upper bounds of (steps, zones, moves and then tiers)."""
        key = tuple(periods.tolist())
        if key not in self._programs:
            sizes, chances = tiers(self._margin * self.period_s * self._rates[periods])
            moves = np.tile(self._move_costs, (self._steps, 1, 1))
            costs = np.dstack([moves, -self._drop_cost_s * chances])
            self._programs[key] = self._balance(key[0], chances), costs, np.dstack([moves + np.inf, sizes])
        return self._programs[key]

    def rebalance(self, fleet: Fleet) -> NDArray[np.int64]:
        from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

        if not fleet.idle.any():
            return fleet.zones
        periods = self.scenario.demand.period_at(fleet.weekday, fleet.time_s + self.period_s * np.arange(self._steps))
        supply = np.zeros((self._steps + 1, len(self.centres)))
        due = np.where(fleet.idle, 0, np.clip(np.rint(fleet.arrives_in_s / self.period_s), 1, self._steps)).astype(int)
        np.add.at(supply, (due, fleet.zones), 1)
        flows, costs, most = self._program(periods)
        balance = LinearConstraint(flows, supply[:-1].ravel(), supply[:-1].ravel())
        solve = partial(milp, costs.ravel(), constraints=balance, bounds=Bounds(0, most.ravel()))
        result = solve(options={"presolve": False})
        if not result.success:  # Presolving is slower, but copes with the tiny chances of a zone with few requests.
            result = solve(options={"presolve": True})
        if not result.success:
            raise InputError(f"HiGHS did not solve mpc's LP ({result.message}). Use fewer zones or steps.")
        first = result.x.reshape(costs.shape)[0].clip(min=0)
        moves = first[:, :-_TIERS]
        moves[:, 0] += first[:, -_TIERS:].sum(axis=1)  # those who stand by stay too
        slots = [np.repeat(self._moves[z], apportion(int(supply[0, z]), moves[z])) for z in supply[0].nonzero()[0]]
        return self.send(fleet, fleet.idle, np.hstack(slots))
