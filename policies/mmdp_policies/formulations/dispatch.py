"""This module states the dispatch QUBO of Goto and Ohzeki, whose optimum a transportation algorithm finds exactly."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.errors import InputError, check_count, check_floats, check_number
from mmdp_policies.algorithms.transport import best_assignment
from mmdp_policies.formulations.costs import NO_EXTRA_TIMES, PAPERS_B0, PAPERS_B1, LegWeights, leg_costs
from mmdp_policies.formulations.one_stop import Penalty, SumOfSquaresProblem
from mmdp_policies.formulations.problem import Bqm, Landscape, Plan


class DispatchProblem(SumOfSquaresProblem):
    """Send each of N vehicles to a station or a customer, so that every customer gets one vehicle.

    ``H = penalty * (H_A0 + H_A1) + b0 * Σ t σ / t_avg + b1 * Σ_j (tau_j - Σ_i σ_ij)²``

    The bit σ says that a vehicle goes to a target, which takes the time t. H_A0 and H_A1 are the constraints of
    `OneStopProblem`, and ``t_avg`` is the mean of all the travel times.

    Parameters
    ----------
    station_times, customer_times : array_like
        (N, n_s) and (N, n_c) travel times in seconds, at least 0, with n_c ≤ N.
    tau : array_like
        (n_s,) each station's quota: how many vehicles it should get, at least 0.
    b0, b1 : float
        The weights of travel time and of the quotas, at least 0. The defaults are the paper's.
    customer_weight : float, default 1
        How many times a leg to a customer counts, at least 0. The paper has 1.
    penalty : float or "auto", default 1
        The weight of the constraints, above 0. The paper has 1, with which the ground state can be invalid. With
        ``"auto"`` it is always valid.
    capacity : array_like of int, optional
        (n_s,) the most vehicles that each station takes. The QUBO gets slack bits for this limit.
    allowed : array_like of bool, optional
        (N, n_s + n_c) which pairs may be chosen. The others get no variable.
    extra_times : array_like, optional
        (N, n_s + n_c) seconds added to a leg or taken from it, such as for changing a vehicle's target.

    Raises
    ------
    InputError
        If an argument has the wrong shape or is out of range, or ``extra_times`` makes a leg's time negative.

    Examples
    --------
    >>> problem = DispatchProblem([[10, 40], [30, 20]], [[50], [5]], tau=[0.2, 0.8])
    >>> problem.optimum()
    array([1, 2])
    """

    def __init__(
        self,
        station_times: ArrayLike,
        customer_times: ArrayLike,
        tau: ArrayLike,
        b0: float = PAPERS_B0,
        b1: float = PAPERS_B1,
        *,
        customer_weight: float = 1.0,
        penalty: Penalty = 1.0,
        capacity: ArrayLike | None = None,
        allowed: ArrayLike | None = None,
        extra_times: ArrayLike | None = None,
    ) -> None:
        times_s = join_times(station_times, customer_times, 1)
        self.tau = check_floats("tau", tau, 1)
        self.b1 = check_number("b1", b1)
        n_stations = np.shape(station_times)[1]
        if len(self.tau) != n_stations:
            raise InputError(f"tau and capacity need {n_stations} values, one for each column of station_times.")
        weights = LegWeights(check_number("b0", b0), check_number("customer_weight", customer_weight))
        if any(table is not None and np.shape(table) != times_s.shape for table in (allowed, extra_times)):
            raise InputError(f"allowed and extra_times must have shape {times_s.shape}: vehicles × targets.")
        extra_s = NO_EXTRA_TIMES
        if extra_times is not None:
            extra_s = check_floats("extra_times", extra_times, 2, signed=True)[None]
        n_customers = np.array([times_s.shape[1] - n_stations])
        costs = leg_costs(times_s[None], n_customers, self.tau[None], weights[:], extra_s)[0]
        if costs.min() < -1e-9:
            raise InputError("extra_times must not make a leg's time negative.")
        self._initialise(costs, n_stations, capacity, penalty)
        if allowed is not None:
            self.costs[~np.asarray(allowed, bool)] = np.inf

    def _without_subclass(self) -> "DispatchProblem":
        return from_costs(self.costs, self.tau, self.b1, self.capacity, self._penalty)

    @property
    def landscape(self) -> Landscape:
        """The energy of valid plans as tables, for ``sqa`` and ``relax``."""
        return self._plain_landscape(self.tau, self.b1)

    def optimum(self) -> Plan:
        """Find the valid plan of least energy, in polynomial time.

        Returns
        -------
        numpy.ndarray
            (N,) each vehicle's target.

        Raises
        ------
        InputError
            If the capacity and the allowed pairs leave no valid plan.
        """
        return best_assignment(self.costs, self.tau, self.b1, self.capacity)

    def _quadratic_energy(self, plan: Plan) -> float:
        misfit = self.tau - self._loads(plan)
        return self.b1 * float(misfit @ misfit)

    def _add_quadratic(self, bqm: Bqm) -> None:
        if not self.b1:
            return
        for j, quota in enumerate(self.tau.tolist()):
            terms = [((i, j), 1) for i in np.flatnonzero(np.isfinite(self.costs[:, j])).tolist()]
            bqm.add_linear_equality_constraint(terms, self.b1, -quota)

    def _repair_bound(self) -> float:
        crowded = 2 * len(self.costs) / len(self.tau) + 1 - 2 * min(self.tau.min(), 0)
        return self.b1 * max(2 * self.tau.max(), crowded)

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
        return self.costs[vehicles, : len(self.tau)].min(axis=0) + 2 * self.b1 * (self._loads(plan) - self.tau)

    def _narrow(self, part: Self, plan: Plan, vehicles: NDArray[np.int64], stations: NDArray[np.int64]) -> None:
        part.tau = (self.tau - self._loads(np.delete(plan, vehicles)))[stations]


def from_costs(
    costs: NDArray[np.float64], tau: NDArray[np.float64], b1: float, capacity: NDArray[np.int64], penalty: Penalty
) -> DispatchProblem:
    """Make a dispatch problem from the (N, targets) costs of its legs, in place of their travel times."""
    problem = DispatchProblem.__new__(DispatchProblem)
    problem._initialise(costs, len(tau), capacity, penalty)
    problem.tau = tau
    problem.b1 = float(b1)
    return problem


def join_times(station_times: ArrayLike, customer_times: ArrayLike, customers_per_vehicle: int) -> NDArray[np.float64]:
    """Check the two tables of travel times, and return them side by side as (N, n_s + n_c)."""
    stations = check_floats("station_times", station_times, 2)
    n_vehicles = check_count("The number of vehicles (rows of station_times)", len(stations))
    check_count("The number of stations (columns of station_times)", stations.shape[1])
    if np.size(customer_times) == 0:
        return stations
    customers = check_floats("customer_times", customer_times, 2)
    if len(customers) != n_vehicles or customers.shape[1] > customers_per_vehicle * n_vehicles:
        raise InputError(
            f"customer_times needs {n_vehicles} rows, one for each vehicle, and at most "
            f"{customers_per_vehicle * n_vehicles} columns (keep the oldest customers). Its shape is {customers.shape}."
        )
    return np.hstack([stations, customers])
