"""This module states the vehicle-routing baseline from the appendix of Goto and Ohzeki's paper."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.errors import InputError, check_floats, check_number
from mmdp_policies.algorithms.pairing import best_pairing
from mmdp_policies.algorithms.transport import best_assignment
from mmdp_policies.formulations.constraints import Constraint, constrained
from mmdp_policies.formulations.dispatch import join_times
from mmdp_policies.formulations.problem import Bqm, Cqm, Landscape, Plan, as_bits, binary_model
from mmdp_policies.formulations.terms import Extensible


class VrpProblem(Extensible):
    """Drive each vehicle to a station, to a customer and then a station, or to two customers.

    ``H = H_A0 + H_A1 + a2 * H_A2 + H_A3 + b * H_B``

    The H_A terms are the paper's constraints, and H_B is the travel time. A plan is (N, 2): each vehicle's first and
    second stop, with -1 after a station. No vehicle takes a second customer until every vehicle has a first one.

    Parameters
    ----------
    station_times, customer_times : array_like
        (N, n_s) and (N, n_c) travel times in seconds, at least 0, with n_c ≤ 2N.
    onward_times : array_like
        (n_c, n_s + n_c) seconds from where each customer waits to each station and customer. A waiting customer's
        destination is unknown, so the ride itself is not counted.
    a2 : float, default 1/3
        The weight of the constraint on a route's pattern, above 0. Keep it below 1/2.
    b : float, default 0.001
        The weight of a second of travel, at least 0. With long trips the ground state can be invalid.

    Raises
    ------
    InputError
        If an argument has the wrong shape or is out of range.
    """

    def __init__(
        self,
        station_times: ArrayLike,
        customer_times: ArrayLike,
        onward_times: ArrayLike,
        a2: float = 1 / 3,
        b: float = 0.001,
    ) -> None:
        self.a2 = check_number("a2", a2, 0, 0.5, above=True)
        b = check_number("b", b)
        self.direct = b * join_times(station_times, customer_times, 2)
        self.n_vehicles, n_targets = self.direct.shape
        self.n_stations = np.shape(station_times)[1]
        self.n_customers = n_targets - self.n_stations
        onward_times = onward_times if self.n_customers else np.zeros((0, n_targets))
        self.onward = b * check_floats("onward_times", onward_times, 2)
        if self.onward.shape != (self.n_customers, n_targets):
            raise InputError(f"onward_times must have shape {(self.n_customers, n_targets)}: customers × targets.")

    def __repr__(self) -> str:
        return f"VrpProblem({self.n_vehicles} vehicles, {self.n_stations} stations, {self.n_customers} customers)"

    def _without_subclass(self, travel_weight: float = 1.0) -> "VrpProblem":
        to_stations, to_customers = np.hsplit(self.direct, [self.n_stations])
        return VrpProblem(to_stations, to_customers, self.onward, self.a2, b=travel_weight)

    @property
    def landscape(self) -> Landscape:
        """The energy of valid plans as tables, for ``sqa``."""
        unlimited = np.full(self.n_stations, self.n_vehicles)
        return Landscape(self.direct, self.onward, np.zeros(self.n_stations), 0.0, unlimited)

    @property
    def variables(self) -> list[Hashable]:
        """The labels of the bits, vehicle by vehicle.

        A vehicle has ``(vehicle, station)`` for each station, and then ``(vehicle, customer's target, stop)`` for the
        stops 1 and 2.
        """
        customers = range(self.n_stations, self.direct.shape[1])
        tails = [(j,) for j in range(self.n_stations)] + [(k, slot) for slot in (1, 2) for k in customers]
        return [(i, *tail) for i in range(self.n_vehicles) for tail in tails]

    def _by_slot(self, values: ArrayLike) -> list[NDArray[Any]]:
        """Split one value for each variable into three tables: of stations, first stops and second stops."""
        table = np.reshape(values, (self.n_vehicles, -1))
        return np.split(table, [self.n_stations, self.n_stations + self.n_customers], axis=1)

    def to_bqm(self) -> Bqm:
        """Build the QUBO, in which the constraints are penalties.

        Returns
        -------
        dimod.BinaryQuadraticModel
            H with its offset, over the binary `variables`.
        """
        variables = self.variables
        n_s = self.n_stations
        stations, firsts, seconds = self._by_slot(np.arange(len(variables)))
        linear = np.zeros(len(variables))
        coupling = np.zeros((len(variables), len(variables)))
        for i, (station, first, second) in enumerate(zip(stations, firsts, seconds, strict=True)):
            linear[station] = self.direct[i, :n_s] - 2 * self.a2
            linear[first] = linear[second] = -self.a2
            to_first = self.direct[i, n_s:, None]
            coupling[np.ix_(first, station)] = self.a2 + to_first + self.onward[:, :n_s] - self.direct[i, :n_s]
            coupling[np.ix_(second, station)] = 2 * self.a2
            coupling[np.ix_(first, second)] = to_first + self.onward[:, n_s:]
            for group in (station, first, second):
                coupling[np.ix_(group, group)] = np.triu(np.ones((len(group), len(group))), 1)
        bqm = binary_model(linear, coupling, 2 * self.a2 * self.n_vehicles)
        for slots in np.vstack([firsts, seconds]).T.tolist():
            bqm.add_linear_equality_constraint([(v, 1) for v in slots], 1.0, -1)
        n_first = min(self.n_vehicles, self.n_customers)
        bqm.add_linear_equality_constraint([(v, 1) for v in firsts.ravel().tolist()], 1.0, -n_first)
        return bqm.relabel_variables(dict(enumerate(variables)))

    def _penalties(self) -> Bqm:
        """Return H without the travel times."""
        return self._without_subclass(travel_weight=0.0).to_bqm()

    def _objective(self) -> Bqm:
        """Return H without the penalties."""
        travel: Any = VrpProblem.to_bqm(self) - self._penalties()
        travel.remove_interactions_from([pair for pair, bias in travel.quadratic.items() if bias == 0])
        return travel

    def _constraints(self) -> Iterator[Constraint]:
        variables = self.variables
        stations, firsts, seconds = self._by_slot(np.arange(len(variables)))

        def terms(indices: ArrayLike, weight: int = 1) -> list[tuple[Hashable, int]]:
            return [(variables[k], weight) for k in np.ravel(indices)]

        for i in range(self.n_vehicles):
            yield Constraint(f"last_stop_{i}", terms(stations[i]) + terms(seconds[i]), "==", 1)
            if self.n_customers:
                yield Constraint(f"first_stop_{i}", terms(firsts[i]), "<=", 1)
                yield Constraint(f"order_{i}", terms(seconds[i]) + terms(firsts[i], -1), "<=", 0)
        for c in range(self.n_customers):
            yield Constraint(f"customer_{self.n_stations + c}", terms(firsts[:, c]) + terms(seconds[:, c]), "==", 1)
        if self.n_customers:
            yield Constraint("first_stops", terms(firsts), "==", min(self.n_vehicles, self.n_customers))

    def to_cqm(self) -> Cqm:
        """Build the model with real constraints, which has no penalties and no slack bits.

        Returns
        -------
        dimod.ConstrainedQuadraticModel
            A model in which every valid plan has its energy H.
        """
        return constrained(self._objective(), self._constraints())

    def _safe_bqm(self, best_energy: float) -> Bqm:
        """Return `to_bqm` with penalties so high that no invalid string lies below ``best_energy``."""
        lowest = sum(min(bias, 0) for bias in self._objective().quadratic.values())
        factor = 1.01 * (best_energy - lowest) / min(self.a2, 1 - 2 * self.a2)
        bqm = self.to_bqm()
        penalties = self._penalties()
        penalties.scale(max(factor - 1, 0))
        bqm.update(penalties)
        return bqm

    def _checked(self, plan: ArrayLike) -> Plan:
        """Return a plan as an array, and refuse a plan that is not valid."""
        plan = np.asarray(plan)
        n_targets = self.direct.shape[1]
        if plan.shape == (self.n_vehicles, 2) and plan.dtype.kind == "i" and plan[:, 0].min() >= 0:
            serving = plan[:, 0] >= self.n_stations
            once = sorted(plan[plan >= self.n_stations].tolist()) == list(range(self.n_stations, n_targets))
            patterns = np.where(serving, plan[:, 1] >= 0, plan[:, 1] == -1).all()
            if once and patterns and serving.sum() == min(self.n_vehicles, self.n_customers):
                return plan
        raise InputError("A VRP plan is (N, 2) stops that visit each customer once, and fill first slots first.")

    def energy(self, plan: ArrayLike) -> float:
        """Compute the energy H of a valid plan.

        Parameters
        ----------
        plan : array_like of int
            (N, 2) each vehicle's first and second stop, with -1 after a station.

        Returns
        -------
        float
            The energy, to which the penalties add nothing.

        Raises
        ------
        InputError
            If the plan is not valid.
        """
        first, second = self._checked(plan).T
        onward = self.onward[first[second >= 0] - self.n_stations, second[second >= 0]]
        return float(self.direct[np.arange(self.n_vehicles), first].sum() + onward.sum())

    def encode(self, plan: ArrayLike) -> NDArray[np.int8]:
        """Turn a valid plan into bits.

        Parameters
        ----------
        plan : array_like of int
            (N, 2) each vehicle's first and second stop, with -1 after a station.

        Returns
        -------
        numpy.ndarray
            0 or 1 for each of `variables`.

        Raises
        ------
        InputError
            If the plan is not valid.
        """
        bits = np.zeros((self.n_vehicles, self.n_stations + 2 * self.n_customers), np.int8)
        for i, (first, second) in enumerate(self._checked(plan)):
            bits[i, first] = 1
            if second >= 0:
                bits[i, second if second < self.n_stations else second + self.n_customers] = 1
        return bits.ravel()

    def decode(self, bits: ArrayLike) -> tuple[Plan, bool]:
        """Find a valid plan that keeps most of a sample's first customers, and then most of its other bits.

        Parameters
        ----------
        bits : array_like, dict or dimod.SampleSet
            One value for each of `variables`: in their order, by label, or as the lowest read of a sample set.

        Returns
        -------
        plan : numpy.ndarray
            (N, 2) each vehicle's first and second stop.
        repaired : bool
            Whether the bits broke a constraint.

        Raises
        ------
        InputError
            If the sample lacks a variable, or has too many values.
        """
        from scipy.optimize import linear_sum_assignment  # slow to import

        if len(bits := as_bits(self.variables, bits)) != len(self.variables):
            raise InputError(f"The sample has {len(bits)} values, and the problem has {len(self.variables)} variables.")
        stations, firsts, seconds = self._by_slot(np.asarray(bits, float))
        bonus = 1 + self.n_vehicles * (self.direct.max() + self.onward.max(initial=0))
        vehicles, customers = linear_sum_assignment(self.direct[:, self.n_stations :] - bonus * firsts)
        plan = self._with_last_stops(vehicles, customers, bonus * np.hstack([stations, seconds]))
        return plan, bool((self.encode(plan) != bits).any())

    def _cheapest_targets(self, costs: NDArray[np.float64]) -> Plan:
        """Give each vehicle a column and each customer a vehicle, with no quota or limit at the stations."""
        return best_assignment(costs, self.landscape.tau, 0.0, self.landscape.capacity)

    def _with_last_stops(
        self, vehicles: NDArray[np.int64], customers: NDArray[np.int64], bonus: NDArray[np.float64] | float = 0.0
    ) -> Plan:
        """Complete a plan in which ``vehicles`` go to ``customers`` first, with the cheapest last stops.

        ``bonus`` is (N, targets), and is taken off the cost of a last stop.
        """
        costs = self.direct.copy()
        costs[vehicles] = self.onward[customers]
        remaining = np.delete(np.arange(costs.shape[1]), self.n_stations + customers)
        last = remaining[self._cheapest_targets((costs - bonus)[:, remaining])]
        plan = np.column_stack([last, np.full(self.n_vehicles, -1)])
        plan[vehicles] = np.column_stack([self.n_stations + customers, last[vehicles]])
        return plan

    def optimum(self) -> Plan:
        """Find the valid plan of least energy: as an assignment while n_c ≤ N, and by a small MILP beyond.

        Returns
        -------
        numpy.ndarray
            (N, 2) each vehicle's first and second stop.
        """
        n_s = self.n_stations
        parking = self.onward[:, :n_s].min(axis=1)
        costs = self.direct + np.r_[np.zeros(n_s), parking]
        if self.n_customers > self.n_vehicles:
            customers = best_pairing(costs[:, n_s:], self.onward[:, n_s:] - parking[:, None])
            return self._with_last_stops(np.arange(self.n_vehicles), customers)
        first = self._cheapest_targets(costs)
        vehicles = np.flatnonzero(first >= n_s)
        return self._with_last_stops(vehicles, first[vehicles] - n_s)
