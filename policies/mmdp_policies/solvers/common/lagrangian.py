"""A one-stop problem as a QUBO whose constraints are carried by multipliers. docs/mathematics.md has the method."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ProblemLike
from mmdp_gym.errors import InputError
from mmdp_policies.formulations.one_stop import check_dense
from mmdp_policies.formulations.problem import Landscape

# In units of the penalty ρ.
_WIDTH = 3.0  # to which B1's square is narrowed, for `_FEW_VEHICLES`
_LEAST_WIDTH = 1.0
_PRICE_STEP = 1.5
_STEP = 1.5
_MOST_BIAS = 4.0  # a hopeless variable's is cut here, since it would use up a chip's range
_MOST_CARRIED = 3.0

_FEW_VEHICLES = 6


def _places(land: Landscape, n_parked: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """(n_s, places) what the first, second and later vehicles at a station add to the B1 term, and within capacity."""
    order = np.arange(n_parked + 2)
    unbounded = land.b1 * (2 * order + 1 - 2 * land.tau[:, None])
    return unbounded, np.where(order < land.capacity[:, None], unbounded, np.inf)


def _undominated(land: Landscape, n_parked: int) -> NDArray[np.bool_]:
    """The pairs that an optimum may need, by two exchange arguments. They hold only without couplings."""
    n_stations = len(land.tau)
    kept = np.isfinite(land.direct)
    if land.couplings.size:
        return kept
    parking = land.direct[:, :n_stations]
    _, places = _places(land, n_parked)
    for i, row in enumerate(parking):
        # The other parked vehicles cannot fill all of a vehicle's n_parked cheapest places.
        totals = row[:, None] + places
        dearest = np.partition(totals, n_parked - 1, None)[n_parked - 1] if n_parked else -np.inf
        kept[i, :n_stations] &= totals[:, 0] <= dearest
    with np.errstate(invalid="ignore"):
        # What k would pay more than i at i's worst station for it. One that neither may take does not count.
        stand_in = np.array([np.fmax.reduce(row - parking, axis=1, initial=-np.inf) for row in parking])
        np.fill_diagonal(stand_in, np.inf)
        for c in range(n_stations, kept.shape[1]):
            # Of n_c vehicles that would do better here, even with this one at their station, one is parked.
            better = land.direct[None, :, c] + stand_in < land.direct[:, None, c] - 1e-12
            kept[:, c] &= better.sum(axis=1) < kept.shape[1] - n_stations
    return kept


class _Stations:
    """B1's square, narrowed about a price for each station, so that it stands less in the way of a move.

    A place that costs more than ``width`` above or below the price counts as that much. Loads move the price.
    """

    def __init__(self, land: Landscape, n_parked: int, rho: float) -> None:
        self._unbounded, self._places = (costs / rho for costs in _places(land, n_parked))
        self._width = max(_WIDTH * min(_FEW_VEHICLES / len(land.direct), 1) ** 0.5, _LEAST_WIDTH)
        middle = np.sort(self._places, None)[n_parked - 1 : n_parked + 1]
        self._level = middle[np.isfinite(middle)].mean()  # at which the stations fill, were they equally near
        self._prices = np.full(len(land.tau), self._level)

    def terms(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For each station, the cost of its first place and the rise from one to the next."""
        last = (self._places <= self._prices[:, None]).sum(axis=1).clip(1, self._places.shape[1] - 1) - 1
        below, above = (
            (self._unbounded[np.arange(len(last)), last + k] - self._prices).clip(-self._width, self._width)
            for k in (0, 1)
        )
        slope = above - below
        return self._prices - self._level + below - last * slope, slope

    def learn(self, loads: NDArray[np.float64]) -> None:
        """The price rises if the reads take a place whose cost was cut, and falls if they leave one that was raised."""
        fewest = (self._places < self._prices[:, None] - self._width).sum(axis=1)
        most = (self._places <= self._prices[:, None] + self._width).sum(axis=1)
        self._prices += _PRICE_STEP * (loads - loads.clip(fewest, most))


class Lagrangian:
    """``(objective + Σ u (Σσ - 1)) / ρ + Σ (Σσ - 1)²`` over the pairs that are kept.

    Attributes
    ----------
    vehicles, targets
        Of each variable.
    """

    def __init__(self, problem: ProblemLike) -> None:
        if not hasattr(problem, "costs"):
            raise InputError("relax works on the dispatch and the coverage problem, and not on a VRP. Leave it out.")
        land = problem.landscape
        n_vehicles, n_targets = land.direct.shape
        n_stations = len(land.tau)
        n_parked = n_vehicles - (n_targets - n_stations)
        self.vehicles, self.targets = _undominated(land, n_parked).nonzero()
        check_dense(len(self.vehicles))
        self._n_vehicles = n_vehicles
        self._parks = self.targets < n_stations
        # The constraints are the vehicles', the stations' for their capacity, and the customers'.
        self._incidence = np.hstack([np.eye(n_vehicles)[self.vehicles], np.eye(n_targets)[self.targets]])
        self._limits = np.r_[np.ones(n_vehicles), land.capacity, np.ones(n_targets - n_stations)]
        self._equal = np.r_[np.ones(n_vehicles), np.zeros(n_stations), np.ones(n_targets - n_stations)] > 0
        penalised = self._incidence[:, self._equal | (self._limits == 1)]
        self._clashes = np.triu(2 * penalised @ penalised.T, 1)
        self._linear, self._couplings, rho = self._costs(land, n_parked)
        self._stations = _Stations(land, n_parked, rho) if land.b1 and n_parked else None
        self._at_station = self._incidence[:, n_vehicles : n_vehicles + n_stations]
        self._stiffness = 1.0
        linear, couplings = self._objective()
        self._first = self._first_multipliers(linear + couplings @ self._even_shares(n_parked), land, n_parked)
        self._multipliers = self._first.copy()

    def _costs(self, land: Landscape, n_parked: int) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
        """All but B1's square, in units of the first ρ, and that ρ."""
        linear = land.direct[self.vehicles, self.targets]
        couplings = np.zeros(self._clashes.shape)
        if land.couplings.size:
            couplings = land.couplings * (self.vehicles[:, None] != self.vehicles)
        if np.count_nonzero(couplings) > self._parks.sum() ** 2 / 2:
            linear, couplings = self._centred(linear, couplings)
        rho = self._spread(linear + couplings @ self._even_shares(n_parked)) or land.b1 or np.abs(linear).max() or 1.0
        return linear / rho, couplings / rho, rho

    def _objective(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        if self._stations is None:
            return self._linear, self._couplings
        first, slope = self._stations.terms()
        together = (self._at_station * slope) @ self._at_station.T
        np.fill_diagonal(together, 0)
        return self._linear + self._at_station @ first, self._couplings + together

    def _centred(self, linear: Any, couplings: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The same energies of valid plans, but for a constant, with no coupling that only counts the vehicles."""
        weights = self._parks + 1e-9
        mean = weights / np.bincount(self.vehicles, weights)[self.vehicles]
        away = np.eye(len(mean)) - mean[:, None] * (self.vehicles[:, None] == self.vehicles)
        return linear + mean @ couplings @ away, away.T @ couplings @ away

    def _even_shares(self, n_parked: int) -> NDArray[np.float64]:
        """Each variable's mean, were the parked vehicles spread evenly over their stations."""
        choices = np.bincount(self.vehicles, self._parks).clip(min=1)[self.vehicles]
        return self._parks * n_parked / self._n_vehicles / choices

    def _spread(self, costs: NDArray[np.float64]) -> float:
        """The standard deviation of the costs of stations, or else of customers, with each vehicle's mean removed."""
        for kind in (self._parks, ~self._parks):
            own = costs[kind]
            vehicles = self.vehicles[kind]
            means = np.bincount(vehicles, own) / np.bincount(vehicles).clip(min=1)
            if len(own) and (spread := float((own - means[vehicles]).std())) > 1e-9 * np.abs(own).max():
                return spread
        return 0.0

    def _first_multipliers(self, linear: Any, land: Landscape, n_parked: int) -> NDArray[np.float64]:
        """Each constraint starts where its cheapest variable is about as well on as off."""
        costs = np.full(land.direct.shape, np.inf)
        n_stations = len(land.tau)
        costs[self.vehicles, self.targets] = linear
        cheapest = np.sort(costs[:, :n_stations] if n_parked else costs, axis=1)[:, :2]
        own = -np.where(np.isfinite(cheapest), cheapest, cheapest[:, :1]).mean(axis=1)
        own = np.where(np.isfinite(own), own, -costs.min(axis=1))
        return np.r_[own, np.zeros(n_stations), -(costs[:, n_stations:] + own[:, None]).min(axis=0)]

    def to_bqm(self) -> Any:
        """Over the variables' numbers."""
        import dimod  # slow to import

        linear, couplings = self._objective()
        linear = (linear + self._incidence @ self._multipliers) / self._stiffness - self._incidence @ self._equal
        couplings = np.triu(couplings, 1) / self._stiffness + self._clashes
        # A variable that negative couplings could pull on keeps that much more of its bias.
        pulls = (-couplings - couplings.T).clip(min=0).sum(axis=1)
        return dimod.BinaryQuadraticModel(np.minimum(linear, _MOST_BIAS + pulls), couplings, 0.0, "BINARY")

    def state_of(self, plan: NDArray[np.int64]) -> dict[int, int]:
        return dict(enumerate((plan[self.vehicles] == self.targets).astype(int).tolist()))

    def faults(self, bits: NDArray[Any]) -> NDArray[np.float64]:
        """(reads,) by how much each breaks the constraints."""
        excess = bits @ self._incidence - self._limits
        return np.where(self._equal, np.abs(excess), excess.clip(min=0)).sum(axis=1)

    def learn(self, bits: NDArray[Any]) -> None:
        """Move each multiplier by its constraint's mean excess. ρ doubles while no read is valid, then falls back."""
        self._multipliers += _STEP * self._stiffness * (bits.mean(axis=0) @ self._incidence - self._limits)
        self._multipliers[~self._equal] = self._multipliers[~self._equal].clip(min=0)
        if self._stations:
            self._stations.learn(bits.mean(axis=0) @ self._at_station)
        self._stiffness = min(2 * self._stiffness, 1e12) if self.faults(bits).all() else max(self._stiffness / 4, 1.0)

    @property
    def learned(self) -> NDArray[np.float64]:
        """How far the vehicles' multipliers have moved from their first guess. The customers change too fast."""
        return (self._multipliers - self._first)[: self._n_vehicles]

    def carry(self, learned: NDArray[np.float64]) -> None:
        self._multipliers[: self._n_vehicles] += learned * (np.abs(learned) < _MOST_CARRIED)
