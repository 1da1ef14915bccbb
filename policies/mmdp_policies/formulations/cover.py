"""This module states the coverage QUBO, which generalises the paper's H_B1: vehicles cover the demand around them."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.errors import InputError, check_floats
from mmdp_policies.formulations.one_stop import Penalty, SumOfSquaresProblem, check_dense
from mmdp_policies.formulations.problem import Bqm, Coverage, Landscape, Plan, binary_model

_LEAST_ROOT = 1e-15  # This stands for a weight of 0, so that the point's coverage can still be read back.
NO_EXACT_SOLVER = (
    "exact solves transportation problems, and a coverage problem is none: vehicles at different stations "
    "interact. Use the solver local, or gurobi to prove a small problem's optimum."
)


def _checked_costs(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """Return a table of costs that are at least 0, and may be infinite."""
    ruled_out = np.asarray(values) == np.inf
    return np.where(ruled_out, np.inf, check_floats(name, np.where(ruled_out, 0, values), 2))


def _short_lists(exists: NDArray[np.bool_]) -> tuple[NDArray[np.int16], NDArray[np.int64]]:
    """Return the ``slots`` and ``stations`` of a `Coverage`, from (N, n_s) flags of the allowed pairs."""
    slots = np.where(exists, exists.cumsum(axis=1) - 1, -1).astype(np.int16)
    stations = np.full((len(exists), max(int(exists.sum(axis=1).max()), 1)), -1)
    stations[exists.nonzero()[0], slots[exists]] = exists.nonzero()[1]
    return slots, stations


class CoverProblem(SumOfSquaresProblem):
    """Send each of N vehicles to a station or a customer, so that the demand to come is covered.

    ``H = penalty * (H_A0 + H_A1) + Σ costs σ + Σ_x weights_x (wants_x - Σ_ij coverage_ijx σ_ij)²``

    The bit σ says that a vehicle goes to a target, and x runs over points of demand. H_A0 and H_A1 are the constraints
    of `OneStopProblem`. Two vehicles at different stations interact wherever both cover a point, so this is not a
    transportation problem, and ``exact`` refuses it.

    Parameters
    ----------
    station_costs, customer_costs : array_like
        (N, n_s) and (N, n_c) costs, at least 0, with n_c ≤ N. A pair with an infinite cost has no variable.
    coverage : array_like
        (N, n_s, points) how well a vehicle that is sent to a station covers each point, at least 0. It is kept in
        single precision.
    wants : array_like
        (points,) the cover that each point should get.
    weights : array_like, optional
        (points,) the weight of each point's squared shortfall, at least 0, and 1 by default.
    capacity : array_like of int, optional
        (n_s,) the most vehicles that each station takes. By default there is no limit.
    penalty : float or "auto", default "auto"
        The weight of the constraints, above 0. With ``"auto"``, the ground state is always valid.

    Raises
    ------
    InputError
        If an argument has the wrong shape or is out of range.

    Examples
    --------
    >>> problem = CoverProblem([[0, 1], [0, 2]], [], coverage=[np.eye(2), np.eye(2)], wants=[1, 1])
    >>> problem.energy([1, 0]), problem.energy([0, 0])
    (1.0, 2.0)
    """

    _present: Plan | None = None

    def __init__(
        self,
        station_costs: ArrayLike,
        customer_costs: ArrayLike,
        coverage: ArrayLike,
        wants: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        capacity: ArrayLike | None = None,
        penalty: Penalty = "auto",
    ) -> None:
        costs = _checked_costs("station_costs", station_costs)
        wants = check_floats("wants", wants, 1, signed=True)
        coverage = check_floats("coverage", coverage, 3)
        n_vehicles, n_stations = costs.shape
        weights = check_floats("weights", np.ones(len(wants)) if weights is None else weights, 1)
        root_weights = np.maximum(np.sqrt(weights), _LEAST_ROOT)
        if coverage.shape != (*costs.shape, len(wants)) or len(root_weights) != len(wants) or not coverage.size:
            raise InputError(
                f"coverage must be vehicles × stations × points, {(*costs.shape, len(wants))}, and not "
                f"{coverage.shape}. wants and weights need one value for each point."
            )
        slots, stations = _short_lists(np.isfinite(costs))
        if np.size(customer_costs):
            customers = _checked_costs("customer_costs", customer_costs)
            if len(customers) != n_vehicles or customers.shape[1] > n_vehicles:
                raise InputError(f"customer_costs needs {n_vehicles} rows and at most as many columns.")
            costs = np.hstack([costs, customers])
        reaches = np.take_along_axis(coverage, stations[..., None], axis=1) * root_weights
        self._initialise(costs, n_stations, capacity, penalty)
        self._cover = Coverage(slots, stations, reaches.astype(np.float32), (root_weights * wants).astype(np.float32))
        self._root_weights = root_weights

    @property
    def coverage(self) -> NDArray[np.float64]:
        """This (N, n_s, points) array says how well a vehicle covers each point from each station that it may take."""
        grid = np.indices(self._cover.slots.shape)
        vehicles, stations = grid[0], grid[1]
        return np.where(self._cover.slots[..., None] >= 0, self._reaches(vehicles, stations), 0) / self._root_weights

    @property
    def wants(self) -> NDArray[np.float64]:
        """This (points,) array holds the cover that each point should get."""
        return self._cover.wants / self._root_weights

    @property
    def weights(self) -> NDArray[np.float64]:
        """This (points,) array holds the weight of each point's squared shortfall."""
        return np.where(self._root_weights > _LEAST_ROOT, self._root_weights**2, 0)

    def _without_subclass(self) -> "CoverProblem":
        return from_short_lists(self.costs, self.capacity, self._cover, self._root_weights, self._penalty)

    def _reaches(self, vehicles: NDArray[np.int64], stations: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return (..., points) how well each of these vehicles covers the points from its given station."""
        return self._cover.reaches[vehicles, self._cover.slots[vehicles, stations].clip(min=0)].astype(np.float64)

    def _shortfall(self, plan: Plan, vehicles: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return (points,) the cover that is still wanted, once these vehicles are where ``plan`` has them."""
        parked = vehicles[plan[vehicles] < len(self.capacity)]
        return self._cover.wants - self._reaches(parked, plan[parked]).sum(axis=0)

    def _quadratic_energy(self, plan: Plan) -> float:
        shortfall = self._shortfall(plan, np.arange(len(plan)))
        return float(shortfall @ shortfall)

    def _expanded(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Expand the squares into (pairs,) linear biases and symmetric (pairs, pairs) couplings."""
        vehicles, targets = np.isfinite(self.costs).nonzero()
        check_dense(len(vehicles))
        reaches = np.zeros((len(vehicles), len(self._cover.wants)))
        is_station = targets < len(self.capacity)
        reaches[is_station] = self._reaches(vehicles[is_station], targets[is_station])
        couplings = 2 * reaches @ reaches.T
        linear = couplings.diagonal() / 2 - 2 * reaches @ self._cover.wants.astype(np.float64)
        np.fill_diagonal(couplings, 0)
        return linear, couplings

    @property
    def landscape(self) -> Landscape:
        """The energy of valid plans as tables, for ``sqa``, ``gurobi`` and ``relax``."""
        linear, couplings = self._expanded()
        return self._plain_landscape(np.zeros(len(self.capacity)), 0.0).plus(linear, couplings)

    def _add_quadratic(self, bqm: Bqm) -> None:
        linear, couplings = self._expanded()
        wants = self._cover.wants.astype(np.float64)
        square = binary_model(linear, np.triu(couplings), float(wants @ wants))
        bqm.update(square.relabel_variables(dict(zip(range(len(linear)), self.variables, strict=False))))

    def _repair_bound(self) -> float:
        reaches = self._cover.reaches.astype(np.float64)
        wants = self._cover.wants
        crowded = np.maximum(reaches.max(axis=1).sum(axis=0) - wants, 0)
        return float(max((reaches @ (2 * wants)).max(), (reaches @ (2 * crowded)).min(axis=1).max()))

    def joining_costs(self, plan: Plan, vehicles: NDArray[np.int64]) -> NDArray[np.float64]:
        """Estimate how much each station wants one of some vehicles. ``max_variables`` picks a part's stations by this.

        Parameters
        ----------
        plan : numpy.ndarray
            (N,) a valid plan.
        vehicles : numpy.ndarray
            The indices of the vehicles.

        Returns
        -------
        numpy.ndarray
            (n_s,) about what the best of the vehicles would add to the energy at each station.
        """
        shortfall = self._shortfall(plan, np.arange(len(plan)))
        costs = self.costs[vehicles, : len(self.capacity)]
        rows, stations = np.isfinite(costs).nonzero()
        reaches = self._reaches(vehicles[rows], stations)
        costs[rows, stations] += ((reaches - 2 * shortfall) * reaches).sum(axis=1)
        return costs.min(axis=0)

    def _narrow(self, part: Self, plan: Plan, vehicles: NDArray[np.int64], stations: NDArray[np.int64]) -> None:
        slots, listed = _short_lists(np.isfinite(part.costs[:, : len(stations)]))
        reaches = self._reaches(vehicles[:, None], stations[listed]) * (listed >= 0)[..., None]
        wants = self._shortfall(plan, np.delete(np.arange(len(plan)), vehicles))
        part._cover = Coverage(slots, listed, reaches.astype(np.float32), wants.astype(np.float32))

    def optimum(self) -> Plan:
        """Refuse to find the optimum, for which no algorithm of polynomial time is known.

        Raises
        ------
        InputError
            Always. The message names the solvers to use.
        """
        raise InputError(NO_EXACT_SOLVER)


def from_short_lists(
    costs: NDArray[np.float64],
    capacity: NDArray[np.int64],
    cover: Coverage,
    root_weights: NDArray[np.floating],
    penalty: Penalty = "auto",
    present: Plan | None = None,
) -> CoverProblem:
    """Make a coverage problem from short lists, which never takes the memory of vehicles × stations × points."""
    problem = CoverProblem.__new__(CoverProblem)
    problem._initialise(costs, len(capacity), capacity, penalty)
    problem._cover = cover
    problem._present = present
    problem._root_weights = root_weights.astype(np.float64)
    return problem


def first_plan(problem: CoverProblem) -> Plan:
    """Return the plan that the policy posed the problem around, or else the plan of least linear cost."""
    if problem._present is not None:
        return problem._present.copy()
    return problem.decode(np.zeros(np.isfinite(problem.costs).sum()))[0]


def coverage_of(problem: CoverProblem) -> Coverage:
    """Return the arrays of a problem's quadratic term, for the local search."""
    return problem._cover
