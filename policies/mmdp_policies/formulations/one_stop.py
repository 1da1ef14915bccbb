"""In a one-stop problem, each vehicle gets one target: a station or a customer.

`OneStopProblem` owns the variables, the constraints and the repair, and derives all else from one quadratic term.
`SumOfSquaresProblem` is the faster base of the built-in problems.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Literal, Self, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.errors import InputError, check_count, check_floats, check_indices, check_number
from mmdp_policies.algorithms.transport import best_assignment
from mmdp_policies.formulations.constraints import Constraint, constrained
from mmdp_policies.formulations.costs import plan_cost
from mmdp_policies.formulations.problem import Bqm, Cqm, Landscape, Plan, as_bits, binary_model
from mmdp_policies.formulations.terms import Extensible, checked_term, landscape_with, negative_total, term_of_part

Penalty = float | Literal["auto"]
_MAX_VARIABLES = 5000  # their couplings take 200 MB as a matrix


def check_dense(n_variables: int, fix: str = "Solve it in parts with max_variables.") -> None:
    """Refuse a problem whose matrix of couplings would be too large, and suggest ``fix``."""
    if n_variables > _MAX_VARIABLES:
        raise InputError(
            f"This problem couples {n_variables:,} variables, and a whole QUBO stops at {_MAX_VARIABLES:,}. {fix}"
        )


def check_penalty(penalty: object) -> Penalty:
    """Return a penalty as ``"auto"`` or as a number above 0."""
    return "auto" if penalty == "auto" else check_number('penalty (unless "auto")', penalty, above=True)


class OneStopProblem(Extensible, ABC):
    """Subclass this to write a formulation in which each vehicle gets one target.

    ``H = penalty * (constraints) + Σ costs σ + quadratic_term()``, where the bit σ of the pair ``(vehicle, target)``
    says that the vehicle goes there. The constraints give each vehicle one target and each customer one vehicle, and
    keep each station within its capacity. A subclass calls this constructor and writes `quadratic_term`. It then runs
    on every solver but ``exact`` and ``local``, with ``relax`` and ``max_variables`` too.

    Parameters
    ----------
    costs : array_like
        (N, n_s + n_c) what each vehicle pays for each station and then for each customer, with n_c ≤ N. A cost may be
        negative. A pair with an infinite cost is ruled out, and has no variable.
    n_stations : int
        n_s, at least 1.
    capacity : array_like of int, optional
        (n_s,) the most vehicles that each station takes. By default there is no limit.
    penalty : float or "auto", default "auto"
        The weight of the constraints, above 0. With ``"auto"``, the QUBO's ground state is always a valid plan.

    Attributes
    ----------
    costs, capacity : numpy.ndarray
        Checked copies of those arguments.

    Raises
    ------
    InputError
        If an argument has the wrong shape or is out of range, or a vehicle has no allowed target.

    Examples
    --------
    >>> import dimod
    >>> class Apart(OneStopProblem):
    ...     def quadratic_term(self):  # the two vehicles pay 5 if they share a station
    ...         return dimod.BQM({}, {((0, j), (1, j)): 5 for j in range(2)}, 0, "BINARY")
    >>> problem = Apart([[0, 1], [0, 2]], n_stations=2)
    >>> problem.energy([0, 0]), problem.energy([1, 0])
    (5.0, 1.0)
    """

    def __init__(
        self, costs: ArrayLike, n_stations: int, capacity: ArrayLike | None = None, penalty: Penalty = "auto"
    ) -> None:
        try:
            costs = np.array(costs, np.float64, order="C")
        except (TypeError, ValueError):
            raise InputError("costs must be an array of numbers.") from None
        check_floats("costs", np.where(costs == np.inf, 0, costs), 2, signed=True)
        n_vehicles, n_targets = costs.shape
        check_count("The number of vehicles (rows of costs)", n_vehicles)
        if n_targets - check_count("n_stations", n_stations, 1, n_targets) > n_vehicles:
            raise InputError(f"costs has more customers than its {n_vehicles} vehicles. Keep the oldest customers.")
        if np.isinf(costs).all(axis=1).any():
            raise InputError("A vehicle has only infinite costs. Allow every vehicle at least one target.")
        self._initialise(costs, n_stations, capacity, penalty)

    def _initialise(
        self, costs: NDArray[np.float64], n_stations: int, capacity: ArrayLike | None, penalty: Penalty
    ) -> None:
        """Do the constructor's work for costs that need no check and no copy."""
        self.costs = costs
        limit = np.full(n_stations, len(costs)) if capacity is None else check_indices("capacity", capacity, 2**31)
        if len(limit) != n_stations:
            raise InputError(f"capacity needs {n_stations} values, one for each station.")
        self.capacity = limit.astype(np.int64)
        self._penalty = check_penalty(penalty)

    def __repr__(self) -> str:
        n_stations = len(self.capacity)
        n_customers = self.costs.shape[1] - n_stations
        return f"{type(self).__name__}({len(self.costs)} vehicles, {n_stations} stations, {n_customers} customers)"

    @abstractmethod
    def quadratic_term(self) -> Bqm:
        """Build the part of the energy that ``costs`` cannot express. This is the one method that a subclass writes.

        The result is kept, so the term must not change once the problem is in use.

        Returns
        -------
        dimod.BinaryQuadraticModel
            A model over any ``(vehicle, target)`` pairs, with biases of any sign. It may have linear biases and an
            offset. A pair that an infinite cost rules out is taken as 0.
        """

    @cached_property
    def _term(self) -> Bqm:
        """The checked `quadratic_term`, over exactly the allowed pairs."""
        term = checked_term(self.quadratic_term(), list(np.ndindex(self.costs.shape)))
        term.add_linear_from((pair, 0) for pair in np.ndindex(self.costs.shape))
        term.fix_variables(((i, target), 0) for i, target in np.argwhere(np.isinf(self.costs)).tolist())
        return term

    def _without_subclass(self) -> "OneStopProblem":
        return _WithGivenTerm(self.costs, self.capacity, self._penalty, self._term)

    def _add_quadratic(self, bqm: Bqm) -> None:
        bqm.update(self._term)

    def _quadratic_energy(self, plan: Plan) -> float:
        chosen = set(enumerate(plan.tolist()))
        return float(self._term.energy({pair: int(pair in chosen) for pair in self._term.variables}))

    @property
    def penalty(self) -> float:
        """The weight of the constraints, as a number. docs/mathematics.md derives the value of ``"auto"``."""
        return max(1.0, 1.01 * float(self._penalty_bound())) if self._penalty == "auto" else self._penalty

    def _penalty_bound(self) -> float:
        """Return how far one valid plan lies above a lower bound on the energy of all strings, without penalties."""
        objective = self._objective()
        return self.energy(self._nearest_valid(0.0)) - objective.offset - negative_total(objective)

    @property
    def has_valid_ground_state(self) -> bool:
        """Whether the penalty is known to be so large that the ground state is a valid plan."""
        return self._penalty == "auto"

    def _slacks(self) -> dict[int, list[int]]:
        """Return the slack bits' values for each station that could overflow.

        Some of a station's values add up to any number of free places, from 0 to its capacity.
        """
        slacks = {}
        for j in np.flatnonzero(self.capacity < len(self.costs)).tolist():
            values = [2**k for k in range(int(self.capacity[j]).bit_length() - 1)]
            slacks[j] = [*values, int(self.capacity[j]) - sum(values)] if self.capacity[j] else []
        return slacks

    @property
    def variables(self) -> list[Hashable]:
        """The labels of the bits: the allowed ``(vehicle, target)`` pairs, then any ``("slack", station, bit)``."""
        pairs: list[Hashable] = [(i, target) for i, target in np.argwhere(np.isfinite(self.costs)).tolist()]
        return pairs + [("slack", j, k) for j, values in self._slacks().items() for k in range(len(values))]

    @property
    def landscape(self) -> Landscape:
        """The energy of valid plans as tables, for ``sqa`` and ``relax``."""
        check_dense(self._term.num_variables)
        return landscape_with(self._plain_landscape(np.zeros(len(self.capacity)), 0.0), self._term)

    def optimum(self) -> Plan:
        """Refuse to find the optimum. A subclass that has an exact algorithm overrides this, and ``exact`` calls it.

        Raises
        ------
        InputError
            Always, because no fast algorithm minimises every quadratic term.
        """
        raise InputError(
            f"exact has no algorithm for the quadratic term of {type(self).__name__}. "
            "Use sqa, gurobi, neal, pimc or a dimod sampler."
        )

    def to_bqm(self) -> Bqm:
        """Build the QUBO, in which the constraints are penalties.

        Returns
        -------
        dimod.BinaryQuadraticModel
            H with its offset, over the binary `variables`.
        """
        bqm, penalty = self._linear_model(), self.penalty
        for constraint in self._constraints(with_slacks=True):
            bqm.add_linear_equality_constraint(constraint.terms, penalty, -constraint.limit)
        self._add_quadratic(bqm)
        return bqm

    def _linear_model(self) -> Bqm:
        return binary_model(dict(zip(self.variables, self.costs[np.isfinite(self.costs)].tolist(), strict=False)), {})

    def _objective(self) -> Bqm:
        """Return H without the penalties."""
        bqm = self._linear_model()
        self._add_quadratic(bqm)
        return bqm

    def _constraints(self, with_slacks: bool = False) -> Iterator[Constraint]:
        """Yield the constraints. With slack bits, all of them are equalities."""
        slacks = self._slacks() if with_slacks else {}
        exists = np.isfinite(self.costs)
        for i, row in enumerate(exists):
            yield Constraint(f"vehicle_{i}", [((i, t), 1) for t in np.flatnonzero(row).tolist()], "==", 1)
        for target, column in enumerate(exists.T):
            terms: list[tuple[Hashable, int]] = [((i, target), 1) for i in np.flatnonzero(column).tolist()]
            if target >= len(self.capacity):
                yield Constraint(f"customer_{target}", terms, "==", 1)
            elif target in slacks:
                terms += [(("slack", target, k), value) for k, value in enumerate(slacks[target])]
                yield Constraint(f"station_{target}", terms, "==", int(self.capacity[target]))
            elif self.capacity[target] < len(terms):
                yield Constraint(f"station_{target}", terms, "<=", int(self.capacity[target]))

    def to_cqm(self) -> Cqm:
        """Build the model with real constraints, which has no penalties and no slack bits.

        Returns
        -------
        dimod.ConstrainedQuadraticModel
            A model in which every valid plan has its energy H.
        """
        return constrained(self._objective(), self._constraints())

    def _safe_bqm(self, best_energy: float) -> Bqm:
        """Return `to_bqm` with a penalty so high that the ground state is valid."""
        safe = copy.copy(self)
        safe._penalty = "auto"
        return (safe if safe.penalty > self.penalty else self).to_bqm()

    def energy(self, plan: ArrayLike) -> float:
        """Compute the energy H of a valid plan.

        Parameters
        ----------
        plan : array_like of int
            (N,) each vehicle's target.

        Returns
        -------
        float
            The energy, to which the penalties add nothing.

        Raises
        ------
        InputError
            If the plan is not valid.
        """
        plan = np.asarray(plan)
        energy = np.inf
        if plan.shape == self.costs.shape[:1] and plan.dtype.kind in "iu":
            energy = plan_cost(self.costs, self.capacity, plan := np.ascontiguousarray(plan, np.int64))
        if energy == np.inf:
            raise InputError("Give each vehicle one allowed target and each customer one vehicle, within capacity.")
        return energy + self._quadratic_energy(plan)

    def encode(self, plan: ArrayLike) -> NDArray[np.int8]:
        """Turn a valid plan into bits.

        Parameters
        ----------
        plan : array_like of int
            (N,) each vehicle's target.

        Returns
        -------
        numpy.ndarray
            0 or 1 for each of `variables`.

        Raises
        ------
        InputError
            If the plan is not valid.
        """
        self.energy(plan)
        chosen = np.asarray(plan)[:, None] == np.arange(self.costs.shape[1])
        bits = chosen[np.isfinite(self.costs)].tolist()
        for j, values in self._slacks().items():
            if values:
                free = int(self.capacity[j] - chosen[:, j].sum())
                needs_last = free > sum(values[:-1])
                rest = free - values[-1] if needs_last else free
                bits += [*(rest >> k & 1 for k in range(len(values) - 1)), needs_last]
        return np.array(bits, np.int8)

    def decode(self, bits: ArrayLike) -> tuple[Plan, bool]:
        """Find the valid plan that keeps most of a sample's bits. Slack bits are ignored.

        Parameters
        ----------
        bits : array_like, dict or dimod.SampleSet
            One value for each of `variables`: in their order, by label, or as the lowest read of a sample set.

        Returns
        -------
        plan : numpy.ndarray
            (N,) each vehicle's target.
        repaired : bool
            Whether the bits broke a constraint.

        Raises
        ------
        InputError
            If the sample lacks a variable, or the problem has no valid plan.
        """
        exists = np.isfinite(self.costs)
        chosen = np.zeros(self.costs.shape)
        bits = as_bits([] if isinstance(bits, np.ndarray) else self.variables, bits)  # listing them is slow
        if len(bits) < exists.sum():
            raise InputError(f"The sample has {len(bits)} values, and the problem has {len(self.variables)} variables.")
        chosen[exists] = bits[: exists.sum()]
        plan = self._nearest_valid(chosen)
        return plan, bool(chosen.sum() != len(plan) or not chosen[np.arange(len(plan)), plan].all())

    def _nearest_valid(self, chosen: NDArray[np.float64] | float) -> Plan:
        """Return the valid plan with the most of the (N, targets) ``chosen`` pairs, and of those plans the cheapest.

        The quadratic term plays no part, so that a repair does not do the solver's work.
        """
        bonus = 1 + len(self.costs) * np.ptp(np.append(self.costs[np.isfinite(self.costs)], 0))
        return best_assignment(self.costs - bonus * chosen, np.zeros(len(self.capacity)), 0.0, self.capacity)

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
        costs = self.costs[vehicles, : len(self.capacity)]
        for row, j in np.argwhere(np.isfinite(costs)).tolist():
            i = int(vehicles[row])
            couplings = self._term.iter_neighborhood((i, j))
            costs[row, j] += self._term.linear[i, j] + sum(q for (k, t), q in couplings if k != i and plan[k] == t)
        return costs.min(axis=0)

    def part(self, plan: Plan, vehicles: NDArray[np.int64], targets: NDArray[np.int64]) -> "OneStopProblem":
        """Cut out the problem of some vehicles and targets, while the other vehicles keep to a plan.

        Parameters
        ----------
        plan : numpy.ndarray
            (N,) a valid plan.
        vehicles : numpy.ndarray
            The indices of the vehicles.
        targets : numpy.ndarray
            Sorted targets: those that the vehicles have in ``plan``, and any more stations, with at least one station
            in all.

        Returns
        -------
        OneStopProblem
            A problem that numbers the vehicles and targets from 0, in the order given. Its energies differ from the
            whole problem's by a constant, and its penalty is ``"auto"``.
        """
        term = term_of_part(self._term, plan, vehicles, targets)
        return _WithGivenTerm(self.costs[np.ix_(vehicles, targets)], self._room(plan, vehicles, targets), "auto", term)

    def _room(self, plan: Plan, vehicles: NDArray[np.int64], targets: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the capacity that the other vehicles leave at each station among ``targets``."""
        return (self.capacity - self._loads(np.delete(plan, vehicles)))[targets[targets < len(self.capacity)]]

    def _plain_landscape(self, tau: NDArray[np.float64], b1: float) -> Landscape:
        return Landscape(self.costs, np.zeros((0, self.costs.shape[1])), tau, b1, self.capacity)

    def _loads(self, plan: Plan) -> NDArray[np.int64]:
        """Count the vehicles at each station."""
        return np.bincount(plan, minlength=len(self.capacity))[: len(self.capacity)]


class _WithGivenTerm(OneStopProblem):
    """This problem is given its quadratic term as a model, as a part of a user's formulation is."""

    def __init__(self, costs: NDArray[np.float64], capacity: NDArray[np.int64], penalty: Penalty, term: Bqm) -> None:
        super().__init__(costs, len(capacity), capacity, penalty)
        self._given = term

    def quadratic_term(self) -> Bqm:
        return self._given


class SumOfSquaresProblem(OneStopProblem):
    """The built-in problems share this base, which replaces the general methods with closed forms.

    Their costs are not negative, and their quadratic term is a sum of squares over the stations' variables. That allows
    a smaller penalty, and energies and parts that never build a dimod model. A subclass writes the two abstract
    methods, and overrides `_add_quadratic`, `_quadratic_energy`, `landscape`, `joining_costs` and `_without_subclass`.
    """

    def __init_subclass__(cls) -> None:
        if cls.quadratic_term is not SumOfSquaresProblem.quadratic_term:
            raise InputError(f"A built-in problem would ignore {cls.__name__}.quadratic_term. Subclass OneStopProblem.")

    def quadratic_term(self) -> Bqm:
        """Build the sum of squares. To change it, use `plus`, or write a `OneStopProblem` of your own.

        Returns
        -------
        dimod.BinaryQuadraticModel
            The term with its offset, over ``(vehicle, target)`` pairs.
        """
        term = binary_model({}, {})
        self._add_quadratic(term)
        return term

    @abstractmethod
    def _repair_bound(self) -> float:
        """Return the most that giving one vehicle a free station, or taking one away, can add to the quadratic term."""

    @abstractmethod
    def _narrow(self, part: Self, plan: Plan, vehicles: NDArray[np.int64], stations: NDArray[np.int64]) -> None:
        """Cut the quadratic term of ``part``, a copy of this problem, to some vehicles and stations."""

    def _penalty_bound(self) -> float:
        if self._slacks() or np.isinf(self.costs).any():
            return self.energy(self._nearest_valid(0.0))
        return self.costs.max() + self._repair_bound()

    def part(self, plan: Plan, vehicles: NDArray[np.int64], targets: NDArray[np.int64]) -> Self:
        """Cut out the problem of some vehicles and targets, while the other vehicles keep to a plan.

        Parameters
        ----------
        plan : numpy.ndarray
            (N,) a valid plan.
        vehicles : numpy.ndarray
            The indices of the vehicles.
        targets : numpy.ndarray
            Sorted targets: those that the vehicles have in ``plan``, and any more stations, with at least one station
            in all.

        Returns
        -------
        OneStopProblem
            A problem that numbers the vehicles and targets from 0, in the order given. Its energies differ from the
            whole problem's by a constant, and its penalty is ``"auto"``.
        """
        part = copy.copy(self)
        part.costs = self.costs[np.ix_(vehicles, targets)].copy()
        part._penalty = "auto"
        part.capacity = self._room(plan, vehicles, targets)
        self._narrow(part, plan, vehicles, targets[targets < len(self.capacity)])
        return part


def is_one_stop(problem: object) -> TypeGuard[OneStopProblem]:
    """Tell whether a problem is a `OneStopProblem`, or wraps one with a user's term."""
    return hasattr(problem, "joining_costs")
