"""The coverage QUBO: a generalisation of the paper's H_B1, in which vehicles cover the demand around them."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike
from mmdp_gym.errors import InputError, check_floats
from mmdp_policies.formulations.one_stop import OneStopProblem, Penalty, check_dense
from mmdp_policies.formulations.problem import Coverage, Landscape, Plan

if TYPE_CHECKING:
    import dimod

NO_EXACT_SOLVER = (
    "exact solves transportation problems, and a coverage problem is none: vehicles at different stations "
    "interact. Use the solver local, or gurobi to prove a small problem's optimum."
)


def _costs(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """Costs, of which some may be infinite."""
    ruled_out = np.asarray(values) == np.inf
    return np.where(ruled_out, np.inf, check_floats(name, np.where(ruled_out, 0, values), 2))


def _short_lists(exists: NDArray[np.bool_]) -> tuple[NDArray[np.int16], NDArray[np.int64]]:
    slots = np.where(exists, exists.cumsum(axis=1) - 1, -1).astype(np.int16)
    stations = np.full((len(exists), max(int(exists.sum(axis=1).max()), 1)), -1)
    stations[exists.nonzero()[0], slots[exists]] = exists.nonzero()[1]
    return slots, stations


class CoverProblem(OneStopProblem):
    """One decision: send each of N vehicles to a station or a customer, so that the demand to come is covered.

    ``H = penalty * (H_A0 + H_A1) + Σ costs σ + Σ_x weights_x (wants_x - Σ_ij coverage_ijx σ_ij)²``

    Two vehicles at different stations interact wherever both cover a point, so this is no transportation problem.

    Parameters
    ----------
    station_costs, customer_costs
        (N, n_s) and (N, n_c), at least 0, with n_c ≤ N. A pair with an infinite cost has no variable.
    coverage
        (N, n_s, points) how well a vehicle that is sent to a station covers each point. It is kept in single precision.
    wants, weights
        (points,) the cover that each should get, and what missing it costs. The weights are 1 by default.
    capacity, penalty
        As in `DispatchProblem`.

    Examples
    --------
    >>> problem = CoverProblem([[0, 1], [0, 2]], [], coverage=[np.eye(2), np.eye(2)], wants=[1, 1])
    >>> problem.energy([1, 0]), problem.energy([0, 0])
    (1.0, 2.0)
    """

    def __init__(
        self,
        station_costs: ArrayLike,
        customer_costs: ArrayLike,
        coverage: ArrayLike,
        wants: ArrayLike,
        weights: ArrayLike = None,
        *,
        capacity: ArrayLike = None,
        penalty: Penalty = "auto",
    ) -> None:
        costs = _costs("station_costs", station_costs)
        wants = check_floats("wants", wants, 1, signed=True)
        coverage = check_floats("coverage", coverage, 3)
        n_vehicles, n_stations = costs.shape
        roots = np.sqrt(check_floats("weights", np.ones(len(wants)) if weights is None else weights, 1))
        if coverage.shape != (*costs.shape, len(wants)) or len(roots) != len(wants) or not coverage.size:
            raise InputError(
                f"coverage must be vehicles × stations × points, {(*costs.shape, len(wants))}, and not "
                f"{coverage.shape}. wants and weights need one value for each point."
            )
        slots, stations = _short_lists(np.isfinite(costs))
        if np.size(customer_costs):
            customers = _costs("customer_costs", customer_costs)
            if len(customers) != n_vehicles or customers.shape[1] > n_vehicles:
                raise InputError(f"customer_costs needs {n_vehicles} rows and at most as many columns.")
            costs = np.hstack([costs, customers])
        reaches = np.take_along_axis(coverage, stations[..., None], axis=1) * roots
        super().__init__(costs, n_stations, capacity, penalty)
        self._cover = Coverage(slots, stations, reaches.astype(np.float32), (roots * wants).astype(np.float32))

    def _without_subclass(self) -> "CoverProblem":
        return posed(self.costs, self.capacity, self._cover, self._penalty)

    def _reaches(self, vehicles: Any, stations: ArrayLike) -> NDArray[np.float64]:
        return self._cover.reaches[vehicles, self._cover.slots[vehicles, stations].clip(min=0)].astype(np.float64)

    def _lack(self, plan: Plan, vehicles: NDArray[Any]) -> NDArray[np.float64]:
        """What is still wanted at each point, with these vehicles at their stations."""
        parked = vehicles[plan[vehicles] < len(self.capacity)]
        return self._cover.wants - self._reaches(parked, plan[parked]).sum(axis=0)

    def _quadratic_energy(self, plan: Plan) -> float:
        lack = self._lack(plan, np.arange(len(plan)))
        return float(lack @ lack)

    def _expanded(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The square's linear and quadratic coefficients, over all pairs' variables."""
        vehicles, targets = np.isfinite(self.costs).nonzero()
        check_dense(len(vehicles))
        reaches = np.zeros((len(vehicles), len(self._cover.wants)))
        parks = targets < len(self.capacity)
        reaches[parks] = self._reaches(vehicles[parks], targets[parks])
        couplings = 2 * reaches @ reaches.T
        linear = couplings.diagonal() / 2 - 2 * reaches @ self._cover.wants.astype(np.float64)
        np.fill_diagonal(couplings, 0)
        return linear, couplings

    @property
    def landscape(self) -> Landscape:
        linear, couplings = self._expanded()
        return self._plain_landscape(np.zeros(len(self.capacity)), 0.0).plus(linear, couplings)

    def _add_quadratic(self, bqm: "dimod.BinaryQuadraticModel") -> None:
        import dimod  # slow to import

        linear, couplings = self._expanded()
        wants = self._cover.wants.astype(np.float64)
        square = dimod.BinaryQuadraticModel(linear, np.triu(couplings), wants @ wants, "BINARY")
        bqm.update(square.relabel_variables(dict(zip(range(len(linear)), self.variables, strict=False))))

    def _mending_bound(self) -> float:
        reaches = self._cover.reaches.astype(np.float64)
        wants = self._cover.wants
        crowded = np.maximum(reaches.max(axis=1).sum(axis=0) - wants, 0)
        return float(max((reaches @ (2 * wants)).max(), (reaches @ (2 * crowded)).min(axis=1).max()))

    def joining_costs(self, plan: Plan, vehicles: NDArray[np.int64]) -> NDArray[np.float64]:
        lack = self._lack(plan, np.arange(len(plan)))
        costs = self.costs[vehicles, : len(self.capacity)]
        rows, stations = np.isfinite(costs).nonzero()
        reaches = self._reaches(vehicles[rows], stations)
        costs[rows, stations] += ((reaches - 2 * lack) * reaches).sum(axis=1)
        return costs.min(axis=0)

    def _narrow(self, part: Self, plan: Plan, vehicles: NDArray[np.int64], stations: NDArray[np.int64]) -> None:
        slots, listed = _short_lists(np.isfinite(part.costs[:, : len(stations)]))
        reaches = self._reaches(vehicles[:, None], stations[listed]) * (listed >= 0)[..., None]
        wants = self._lack(plan, np.delete(np.arange(len(plan)), vehicles))
        part._cover = Coverage(slots, listed, reaches.astype(np.float32), wants.astype(np.float32))

    def optimum(self) -> Plan:
        """It has none to give: no algorithm is known that finds it in polynomial time."""
        raise InputError(NO_EXACT_SOLVER)


def posed(
    costs: NDArray[np.float64], capacity: NDArray[np.int64], cover: Coverage, penalty: Penalty = "auto"
) -> CoverProblem:
    """A problem from short lists, which never takes the memory of vehicles × stations × points."""
    problem = CoverProblem.__new__(CoverProblem)
    OneStopProblem.__init__(problem, costs, len(capacity), capacity, penalty)
    problem._cover = cover
    return problem


def coverage_of(problem: CoverProblem) -> Coverage:
    return problem._cover
