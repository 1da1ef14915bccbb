"""What the problems share in which each vehicle gets one target: the variables, the constraints and the repair."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike, Unchecked
from mmdp_gym.errors import InputError, check_indices, check_number
from mmdp_policies.algorithms.transport import best_assignment
from mmdp_policies.formulations.constraints import Constraint, constrained
from mmdp_policies.formulations.costs import plan_cost
from mmdp_policies.formulations.problem import Landscape, Plan, as_bits
from mmdp_policies.formulations.terms import Extensible

if TYPE_CHECKING:
    import dimod

Penalty = float | Literal["auto"]
_MOST_DENSE = 5000  # variables


def check_dense(n_variables: int, fix: str = "Solve it in parts with max_variables.") -> None:
    if n_variables > _MOST_DENSE:
        raise InputError(
            f"This problem couples {n_variables:,} variables, and a whole QUBO stops at {_MOST_DENSE:,}. {fix}"
        )


def check_penalty(penalty: Unchecked) -> Penalty:
    return "auto" if penalty == "auto" else check_number('penalty (unless "auto")', penalty, above=True)


class OneStopProblem(Extensible, ABC):
    """``H = penalty * (constraints) + Σ costs σ + a quadratic term over the stations' variables``.

    Attributes
    ----------
    costs
        (N, n_s + n_c). A pair with an infinite cost has no variable.
    capacity
        (n_s,) the most vehicles that a station takes.
    """

    def __init__(self, costs: NDArray[np.float64], n_stations: int, capacity: ArrayLike, penalty: Penalty) -> None:
        limit = np.full(n_stations, len(costs)) if capacity is None else check_indices("capacity", capacity, 2**31)
        if len(limit) != n_stations:
            raise InputError(f"capacity needs {n_stations} values, one for each station.")
        self.costs = costs
        self.capacity = limit.astype(np.int64)
        self._penalty = check_penalty(penalty)

    def __repr__(self) -> str:
        n_vehicles, n_targets = self.costs.shape
        n_stations = len(self.capacity)
        return (
            f"{type(self).__name__}({n_vehicles} vehicles, {n_stations} stations, {n_targets - n_stations} customers)"
        )

    @abstractmethod
    def _quadratic_energy(self, plan: Plan) -> float:
        """Of a valid plan."""

    @abstractmethod
    def _add_quadratic(self, bqm: "dimod.BinaryQuadraticModel") -> None:
        """Add the quadratic term, with its offset."""

    @abstractmethod
    def _mending_bound(self) -> float:
        """The most that giving one vehicle a free station, or taking one away, can add to the quadratic term."""

    @abstractmethod
    def joining_costs(self, plan: Plan, vehicles: NDArray[np.int64]) -> NDArray[np.float64]:
        """(n_s,) about what the energy would rise by if the best of ``vehicles`` went to each station."""

    @abstractmethod
    def _narrow(self, part: Self, plan: Plan, vehicles: NDArray[np.int64], stations: NDArray[np.int64]) -> None:
        """Cut the quadratic term of ``part`` to some vehicles and stations."""

    @property
    def penalty(self) -> float:
        """The weight of the constraints. docs/mathematics.md derives the ``"auto"`` bounds."""
        if self._penalty != "auto":
            return self._penalty
        if self._slacks() or np.isinf(self.costs).any():
            bound = self.energy(self._nearest_valid(np.zeros(self.costs.shape)))
        else:
            bound = self.costs.max() + self._mending_bound()
        return max(1.0, 1.01 * float(bound))

    @property
    def has_valid_ground_state(self) -> bool:
        """Whether the penalty is known to be large enough."""
        return self._penalty == "auto"

    def _slacks(self) -> dict[int, list[int]]:
        """For each station that could overflow, bit values that add up to any number of free places."""
        slacks = {}
        for j in np.flatnonzero(self.capacity < len(self.costs)).tolist():
            values = [2**k for k in range(int(self.capacity[j]).bit_length() - 1)]
            slacks[j] = [*values, int(self.capacity[j]) - sum(values)] if self.capacity[j] else []
        return slacks

    @property
    def variables(self) -> list[Hashable]:
        """``(vehicle, target)`` pairs, then any ``("slack", station, bit)``."""
        pairs: list[Hashable] = [(i, target) for i, target in np.argwhere(np.isfinite(self.costs)).tolist()]
        return pairs + [("slack", j, k) for j, values in self._slacks().items() for k in range(len(values))]

    def to_bqm(self) -> "dimod.BinaryQuadraticModel":
        """H, with its offset."""
        import dimod  # slow to import, and the exact solver does without it

        exists = np.isfinite(self.costs)
        penalty = self.penalty
        bqm = dimod.BinaryQuadraticModel("BINARY")
        bqm.add_linear_from(zip(self.variables, self.costs[exists].tolist(), strict=False))
        for i, row in enumerate(exists):
            bqm.add_linear_equality_constraint([((i, t), 1) for t in np.flatnonzero(row).tolist()], penalty, -1)
        slacks = self._slacks()
        for target, column in enumerate(exists.T):
            terms: list[tuple[Hashable, int]] = [((i, target), 1) for i in np.flatnonzero(column).tolist()]
            if target >= len(self.capacity):
                bqm.add_linear_equality_constraint(terms, penalty, -1)
            if target in slacks:
                terms += [(("slack", target, k), value) for k, value in enumerate(slacks[target])]
                bqm.add_linear_equality_constraint(terms, penalty, -int(self.capacity[target]))
        self._add_quadratic(bqm)
        return bqm

    def _objective(self) -> "dimod.BinaryQuadraticModel":
        import dimod  # slow to import

        bqm = dimod.BinaryQuadraticModel("BINARY")
        bqm.add_linear_from(zip(self.variables, self.costs[np.isfinite(self.costs)].tolist(), strict=False))
        self._add_quadratic(bqm)
        return bqm

    def _constraints(self) -> Iterator[Constraint]:
        exists = np.isfinite(self.costs)
        for i, row in enumerate(exists):
            yield Constraint(f"vehicle_{i}", [((i, t), 1) for t in np.flatnonzero(row).tolist()], "==", 1)
        for target, column in enumerate(exists.T):
            terms: list[tuple[Hashable, int]] = [((i, target), 1) for i in np.flatnonzero(column).tolist()]
            if target >= len(self.capacity):
                yield Constraint(f"customer_{target}", terms, "==", 1)
            elif self.capacity[target] < len(terms):
                yield Constraint(f"station_{target}", terms, "<=", int(self.capacity[target]))

    def to_cqm(self) -> "dimod.ConstrainedQuadraticModel":
        """With real constraints, and so with no penalty and no slack bits. Valid plans have their energies."""
        return constrained(self._objective(), self._constraints())

    def _safe_bqm(self, best_energy: float) -> "dimod.BinaryQuadraticModel":
        """`to_bqm` with a penalty so high that the ground state is valid."""
        safe = copy.copy(self)
        safe._penalty = "auto"
        return (safe if safe.penalty > self.penalty else self).to_bqm()

    def energy(self, plan: ArrayLike) -> float:
        """H of a valid assignment: one target for each vehicle."""
        plan = np.asarray(plan)
        energy = np.inf
        if plan.shape == self.costs.shape[:1] and plan.dtype.kind in "iu":
            energy = plan_cost(self.costs, self.capacity, plan := np.ascontiguousarray(plan, np.int64))
        if energy == np.inf:
            raise InputError("Give each vehicle one allowed target and each customer one vehicle, within capacity.")
        return energy + self._quadratic_energy(plan)

    def encode(self, plan: ArrayLike) -> NDArray[np.int8]:
        """The bits of a valid assignment, in the order of `variables`."""
        self.energy(plan)
        chosen = np.asarray(plan)[:, None] == np.arange(self.costs.shape[1])
        loads = chosen.sum(axis=0)
        bits = chosen[np.isfinite(self.costs)].tolist()
        for j, values in self._slacks().items():
            free = int(self.capacity[j] - loads[j])
            top = bool(values) and free > sum(values[:-1])
            free -= values[-1] if top else 0
            bits += [free >> k & 1 for k in range(len(values) - 1)] + [top] * bool(values)
        return np.array(bits, np.int8)

    def decode(self, bits: ArrayLike) -> tuple[Plan, bool]:
        """The valid assignment that keeps most of the bits, and whether it had to be repaired.

        ``bits`` is a list in the order of `variables`, a dict, or a dimod sample set.
        """
        exists = np.isfinite(self.costs)
        chosen = np.zeros(self.costs.shape)
        bits = as_bits([] if isinstance(bits, np.ndarray) else self.variables, bits)
        if len(bits) < exists.sum():
            raise InputError(f"The sample has {len(bits)} values, and the problem has {len(self.variables)} variables.")
        chosen[exists] = bits[: exists.sum()]
        plan = self._nearest_valid(chosen)
        return plan, bool(chosen.sum() != len(plan) or not chosen[np.arange(len(plan)), plan].all())

    def _nearest_valid(self, chosen: NDArray[np.float64]) -> Plan:
        """The costs break ties. The quadratic term plays no part, so that a repair does not do the solver's work."""
        bonus = 1 + len(chosen) * self.costs[np.isfinite(self.costs)].max(initial=0)
        return best_assignment(self.costs - bonus * chosen, np.zeros(len(self.capacity)), 0.0, self.capacity)

    def part(self, plan: Plan, vehicles: NDArray[np.int64], targets: NDArray[np.int64]) -> Self:
        """The problem of some vehicles and sorted targets, while the other vehicles keep to ``plan``."""
        stations = targets[targets < len(self.capacity)]
        part = copy.copy(self)
        part.costs = self.costs[np.ix_(vehicles, targets)].copy()
        part._penalty = "auto"
        part.capacity = (self.capacity - self._loads(np.delete(plan, vehicles)))[stations]
        self._narrow(part, plan, vehicles, stations)
        return part

    def _plain_landscape(self, tau: NDArray[np.float64], b1: float) -> Landscape:
        return Landscape(self.costs, np.zeros((0, self.costs.shape[1])), tau, b1, self.capacity)

    def _loads(self, plan: Plan) -> NDArray[np.int64]:
        return np.bincount(plan, minlength=len(self.capacity))[: len(self.capacity)]
