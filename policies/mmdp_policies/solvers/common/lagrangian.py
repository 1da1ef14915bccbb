"""State a one-stop problem as a QUBO whose constraints are carried by Lagrange multipliers.

docs/mathematics.md has the method, under "Relaxed constraints". Here ``n_parked`` is the number of vehicles that go to
stations, N - n_c. A station's places are those of its first, second and later vehicles.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.errors import InputError, check_floats
from mmdp_policies.formulations.one_stop import check_dense, is_one_stop
from mmdp_policies.formulations.problem import Bqm, Landscape, Plan, Problem, binary_model

# These are in units of the penalty ρ, and were set by hand.
_WIDTH = 3.0  # to which B1's square is narrowed for up to six vehicles. It falls as the root of a larger fleet
_MIN_WIDTH = 1.0
_STEP = 1.5  # of a multiplier or a station's price, for each vehicle too many
_MAX_BIAS = 4.0  # a hopeless variable's bias is cut here, since it would use up a chip's range
_MAX_CARRIED = 3.0  # a multiplier that has moved further is not carried to the next decision


def _place_costs(land: Landscape, n_parked: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return (n_s, places) what each place adds to the B1 term: as it is, and infinite beyond the capacity."""
    order = np.arange(n_parked + 2)
    unbounded = land.b1 * (2 * order + 1 - 2 * land.tau[:, None])
    return unbounded, np.where(order < land.capacity[:, None], unbounded, np.inf)


def _undominated(land: Landscape, n_parked: int) -> NDArray[np.bool_]:
    """Flag the (N, targets) pairs that an optimum may need. With couplings, those are all the allowed pairs.

    A vehicle needs no station whose first place is dearer than its ``n_parked`` cheapest places, since the other
    vehicles cannot fill all of those. It needs no customer whom n_c other vehicles would serve better even if it took
    over their station, since one of those vehicles is parked.
    """
    n_stations = len(land.tau)
    kept = np.isfinite(land.direct)
    if land.couplings.size:
        return kept
    to_stations = land.direct[:, :n_stations]
    _, places = _place_costs(land, n_parked)
    for i, row in enumerate(to_stations):
        totals = row[:, None] + places
        dearest = np.partition(totals, n_parked - 1, None)[n_parked - 1] if n_parked else -np.inf
        kept[i, :n_stations] &= totals[:, 0] <= dearest
    with np.errstate(invalid="ignore"):
        # [i, k] is the most that i would pay beyond k at any station. A station that neither may take is skipped.
        swap_costs = np.array([np.fmax.reduce(row - to_stations, axis=1, initial=-np.inf) for row in to_stations])
        np.fill_diagonal(swap_costs, np.inf)
        for c in range(n_stations, kept.shape[1]):
            better = land.direct[None, :, c] + swap_costs < land.direct[:, None, c] - 1e-12
            kept[:, c] &= better.sum(axis=1) < kept.shape[1] - n_stations
    return kept


class _NarrowedQuotas:
    """This is B1's square, narrowed about a price for each station so that it hinders moves less.

    A place that costs more than a fixed width above or below the price counts as costing just that much. The loads in
    the reads move the price.
    """

    def __init__(self, land: Landscape, n_parked: int, rho: float) -> None:
        self._unbounded, self._places = (costs / rho for costs in _place_costs(land, n_parked))
        self._width = max(_WIDTH * min(6 / len(land.direct), 1) ** 0.5, _MIN_WIDTH)
        middle = np.sort(self._places, None)[n_parked - 1 : n_parked + 1]
        self._level = middle[np.isfinite(middle)].mean()  # at which the stations fill, were they equally near
        self._prices = np.full(len(land.tau), self._level)

    def terms(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return for each station the cost of its first place, and the rise from one place to the next."""
        last = (self._places <= self._prices[:, None]).sum(axis=1).clip(1, self._places.shape[1] - 1) - 1
        about_price = (self._unbounded - self._prices[:, None]).clip(-self._width, self._width)
        below, above = (about_price[np.arange(len(last)), last + k] for k in (0, 1))
        slope = above - below
        return self._prices - self._level + below - last * slope, slope

    def update(self, loads: NDArray[np.float64]) -> None:
        """Raise a price if the reads take a place whose cost was cut, and lower it in the opposite case."""
        fewest = (self._places < self._prices[:, None] - self._width).sum(axis=1)
        most = (self._places <= self._prices[:, None] + self._width).sum(axis=1)
        self._prices += _STEP * (loads - loads.clip(fewest, most))


class Lagrangian:
    """This is the QUBO ``(objective + Σ u (Σσ - 1)) / ρ + Σ (Σσ - 1)²``, over the pairs that an optimum may need.

    The sums run over the constraints, each with its multiplier u: first the vehicles, then the stations' capacities,
    and then the customers. Costs are kept in units of the first ρ.

    Attributes
    ----------
    vehicles, targets
        (variables,) the pair that each variable stands for.
    """

    def __init__(self, problem: Problem) -> None:
        if not is_one_stop(problem):
            raise InputError("relax works on a OneStopProblem, and not on a VRP or any other problem. Leave it out.")
        self._problem = problem
        land = problem.landscape
        n_vehicles, n_targets = land.direct.shape
        n_stations = len(land.tau)
        n_parked = n_vehicles - (n_targets - n_stations)
        self.vehicles, self.targets = _undominated(land, n_parked).nonzero()
        check_dense(len(self.vehicles))
        self._n_vehicles = n_vehicles
        self._is_station = self.targets < n_stations
        self._incidence = np.hstack([np.eye(n_vehicles)[self.vehicles], np.eye(n_targets)[self.targets]])
        self._limits = np.r_[np.ones(n_vehicles), land.capacity, np.ones(n_targets - n_stations)]
        self._is_equal = np.repeat([True, False, True], [n_vehicles, n_stations, n_targets - n_stations])
        penalised = self._incidence[:, self._is_equal | (self._limits == 1)]
        self._penalties = np.triu(2 * penalised @ penalised.T, 1)
        self._linear, self._couplings, rho = self._costs(land, n_parked)
        self._quotas = _NarrowedQuotas(land, n_parked, rho) if land.b1 and n_parked else None
        self._at_station = self._incidence[:, n_vehicles : n_vehicles + n_stations]
        self._rho_scale = 1.0
        linear, couplings = self._objective()
        self._initial = self._first_multipliers(linear + couplings @ self._even_shares(n_parked), land, n_parked)
        self._multipliers = self._initial.copy()

    def _costs(self, land: Landscape, n_parked: int) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
        """Return the linear costs and the couplings without B1's square, in units of the first ρ, and that ρ."""
        linear = land.direct[self.vehicles, self.targets]
        couplings = np.zeros(self._penalties.shape)
        if land.couplings.size:
            couplings = land.couplings * (self.vehicles[:, None] != self.vehicles)
        if np.count_nonzero(couplings) > self._is_station.sum() ** 2 / 2:
            linear, couplings = self._centred(linear, couplings)
        rho = self._spread(linear + couplings @ self._even_shares(n_parked)) or land.b1 or np.abs(linear).max() or 1.0
        return linear / rho, couplings / rho, rho

    def _objective(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the linear costs and the symmetric couplings, with the narrowed square at its present prices."""
        if self._quotas is None:
            return self._linear, self._couplings
        first, slope = self._quotas.terms()
        together = (self._at_station * slope) @ self._at_station.T
        np.fill_diagonal(together, 0)
        return self._linear + self._at_station @ first, self._couplings + together

    def _centred(
        self, linear: NDArray[np.float64], couplings: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Remove from the couplings what only counts the vehicles. Valid plans' energies shift by a constant."""
        weights = self._is_station + 1e-9
        mean = weights / np.bincount(self.vehicles, weights)[self.vehicles]
        away = np.eye(len(mean)) - mean[:, None] * (self.vehicles[:, None] == self.vehicles)
        return linear + mean @ couplings @ away, away.T @ couplings @ away

    def _even_shares(self, n_parked: int) -> NDArray[np.float64]:
        """Return each variable's mean, if the parked vehicles were spread evenly over their stations."""
        choices = np.bincount(self.vehicles, self._is_station).clip(min=1)[self.vehicles]
        return self._is_station * n_parked / self._n_vehicles / choices

    def _spread(self, costs: NDArray[np.float64]) -> float:
        """Return the standard deviation of the stations' costs, or else the customers', about each vehicle's mean."""
        for kind in (self._is_station, ~self._is_station):
            own = costs[kind]
            vehicles = self.vehicles[kind]
            means = np.bincount(vehicles, own) / np.bincount(vehicles).clip(min=1)
            if len(own) and (spread := float((own - means[vehicles]).std())) > 1e-9 * np.abs(own).max():
                return spread
        return 0.0

    def _first_multipliers(self, linear: NDArray[np.float64], land: Landscape, n_parked: int) -> NDArray[np.float64]:
        """Start each multiplier where its constraint's cheapest variable costs about the same on as off."""
        costs = np.full(land.direct.shape, np.inf)
        n_stations = len(land.tau)
        costs[self.vehicles, self.targets] = linear
        cheapest = np.sort(costs[:, :n_stations] if n_parked else costs, axis=1)[:, :2]
        own = -np.where(np.isfinite(cheapest), cheapest, cheapest[:, :1]).mean(axis=1)
        own = np.where(np.isfinite(own), own, -costs.min(axis=1))
        return np.r_[own, np.zeros(n_stations), -(costs[:, n_stations:] + own[:, None]).min(axis=0)]

    def to_bqm(self) -> Bqm:
        """Build the QUBO for the present multipliers. Its variables are numbered from 0."""
        linear, couplings = self._objective()
        linear = (linear + self._incidence @ self._multipliers) / self._rho_scale - self._incidence @ self._is_equal
        couplings = np.triu(couplings, 1) / self._rho_scale + self._penalties
        # A variable that negative couplings could pull on keeps that much more of its bias.
        attraction = (-couplings - couplings.T).clip(min=0).sum(axis=1)
        return binary_model(np.minimum(linear, _MAX_BIAS + attraction), couplings)

    def state_of(self, plan: NDArray[np.int64]) -> dict[int, int]:
        """Return each variable's bit in a valid plan."""
        return dict(enumerate((plan[self.vehicles] == self.targets).astype(int).tolist()))

    def violations(self, bits: NDArray[np.int8]) -> NDArray[np.float64]:
        """Return (reads,) by how much each read breaks the constraints."""
        excess = bits @ self._incidence - self._limits
        return np.where(self._is_equal, np.abs(excess), excess.clip(min=0)).sum(axis=1)

    def update(self, bits: NDArray[np.int8]) -> None:
        """Move each multiplier by its constraint's mean excess. ρ doubles while no read is valid, then falls back."""
        self._multipliers += _STEP * self._rho_scale * (bits.mean(axis=0) @ self._incidence - self._limits)
        self._multipliers[~self._is_equal] = self._multipliers[~self._is_equal].clip(min=0)
        if self._quotas:
            self._quotas.update(bits.mean(axis=0) @ self._at_station)
        growth = 2.0 if self.violations(bits).all() else 0.25
        self._rho_scale = min(max(growth * self._rho_scale, 1.0), 1e12)

    @property
    def multiplier_shifts(self) -> NDArray[np.float64]:
        """(N,) how far the vehicles' multipliers have moved. Customers change too fast for theirs to be of use."""
        return (self._multipliers - self._initial)[: self._n_vehicles]

    def warm_start(self, shifts: ArrayLike) -> None:
        """Move the vehicles' multipliers by the `multiplier_shifts` of an earlier decision."""
        shifts = check_floats("multipliers", shifts, 1, signed=True)
        if len(shifts) != self._n_vehicles:
            raise InputError("multipliers must be those of a Solution for the same vehicles.")
        self._multipliers[: self._n_vehicles] += shifts * (np.abs(shifts) < _MAX_CARRIED)

    def repaired(self, read: NDArray[np.int8]) -> Plan:
        """Return the valid plan that keeps most of a read's bits."""
        chosen = np.zeros(self._problem.costs.shape)
        chosen[self.vehicles, self.targets] = read
        return self._problem.decode(chosen[np.isfinite(self._problem.costs)])[0]
