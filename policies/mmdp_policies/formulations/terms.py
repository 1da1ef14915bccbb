"""A problem with a term of the user's own."""

import copy
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike, Bqm, ProblemLike
from mmdp_gym.errors import InputError
from mmdp_policies.formulations.constraints import constrained
from mmdp_policies.formulations.problem import Landscape, Plan

if TYPE_CHECKING:
    import dimod


class Extensible:
    """Gives a formulation `plus`."""

    def plus(self, bqm: "dimod.BinaryQuadraticModel") -> "WithTerm":
        """This problem with a term added to its energy. The term is over any of its `variables` but the slack bits."""
        return WithTerm(self, bqm)

    def _without_subclass(self) -> Any:
        """The same problem as an object of the built-in class, without what a user's subclass overrides."""
        return self


def _checked(term: Bqm, variables: list[Hashable]) -> "dimod.BinaryQuadraticModel":
    if not hasattr(term, "change_vartype") or not hasattr(term, "quadratic"):
        raise InputError(f"A term must be a dimod.BinaryQuadraticModel, not {type(term).__name__}.")
    term = term.change_vartype("BINARY", inplace=False)
    usable = {label for label in variables if not _is_slack(label)}
    if strangers := [label for label in term.variables if label not in usable]:
        raise InputError(
            f"The term has the variable {strangers[0]!r}, which is not among the problem's pairs, such as "
            f"{variables[0]!r}. Take the labels from problem.variables: they differ from one decision to the next."
        )
    if not np.isfinite([term.offset, *term.linear.values(), *term.quadratic.values()]).all():
        raise InputError("The term has a bias that is not finite. Use a large number to rule something out.")
    return term


def _is_slack(label: Any) -> bool:
    return label[0] == "slack"


class WithTerm(Extensible):
    """``base`` and ``term``. Whatever does not depend on the energy, such as ``variables``, is the base's."""

    def __init__(self, base: Any, term: Bqm) -> None:
        self.term: Any = _checked(term, base.variables)
        if isinstance(base, WithTerm):
            self.term += base.term
            base = base.base
        self.base: Any = base

    def __repr__(self) -> str:
        return f"{self.base!r} plus a term of {self.term.num_variables} variables"

    def __getattr__(self, name: str) -> Any:
        if name not in ("variables", "encode", "decode", "costs", "capacity", "tau", "joining_costs"):
            raise AttributeError(name)
        return getattr(self.base, name)

    @property
    def penalty(self) -> float:
        """An ``"auto"`` weight grows by what the term could gain by breaking a constraint."""
        penalty = getattr(self.base, "penalty", 1.0)
        if getattr(self.base, "_penalty", None) != "auto":
            return penalty
        return penalty + float(np.abs([*self.term.linear.values(), *self.term.quadratic.values()]).sum())

    def to_bqm(self) -> "dimod.BinaryQuadraticModel":
        base = copy.copy(self.base)
        base._penalty = self.penalty
        return base.to_bqm() + self.term

    def to_cqm(self) -> "dimod.ConstrainedQuadraticModel":
        return constrained(self.base._objective() + self.term, self.base._constraints())

    def _safe_bqm(self, best_energy: float) -> "dimod.BinaryQuadraticModel":
        if not hasattr(self.base, "costs"):
            lowest = sum(min(bias, 0) for bias in [*self.term.linear.values(), *self.term.quadratic.values()])
            return self.base._safe_bqm(best_energy - lowest - self.term.offset) + self.term
        safe = WithTerm(copy.copy(self.base), self.term)
        safe.base._penalty = "auto"
        return (safe if safe.penalty > self.penalty else self).to_bqm()

    def energy(self, plan: ArrayLike) -> float:
        bits = dict(zip(self.variables, self.encode(plan).tolist(), strict=True))
        return self.base.energy(plan) + float(self.term.energy(bits))

    @property
    def landscape(self) -> Landscape:
        land = self.base.landscape
        if not hasattr(self.base, "costs"):
            raise InputError("This solver takes no term on a VRP. Use neal, pimc, gurobi or a dimod sampler.")
        pairs = self.variables[: np.isfinite(land.direct).sum()]
        whole = self.term.copy()
        whole.add_linear_from((label, 0) for label in pairs)
        linear, (rows, columns, biases), _ = whole.to_numpy_vectors(pairs)[:3]
        couplings = np.zeros((len(pairs), len(pairs)))
        couplings[rows, columns] = couplings[columns, rows] = biases
        return land.plus(linear, couplings)

    def optimum(self) -> Plan:
        raise InputError(
            "exact cannot honour a term of your own, or a subclass's to_bqm: it knows the plain problem alone. "
            "Use sqa, gurobi, neal, pimc or a dimod sampler."
        )

    def part(self, plan: Plan, vehicles: NDArray[np.int64], targets: NDArray[np.int64]) -> "WithTerm":
        """As the base's, with the term's other variables fixed as ``plan`` has them."""
        term, rows, columns = (
            self.term.copy(),
            *({k: n for n, k in enumerate(ks.tolist())} for ks in (vehicles, targets)),
        )
        inside = {(i, t): (rows[i], columns[t]) for i, t in term.variables if i in rows and t in columns}
        term.fix_variables(
            {(i, t): int(i not in rows and plan[i] == t) for i, t in term.variables if (i, t) not in inside}
        )
        return WithTerm(self.base.part(plan, vehicles, targets), term.relabel_variables(inside))


def with_own_terms(problem: ProblemLike) -> Any:
    """A subclass's ``to_bqm`` as a term on its formulation, so that every solver honours it or refuses it."""
    if not isinstance(problem, Extensible) or type(problem).__module__.startswith("mmdp_policies."):
        return problem
    plain = problem._without_subclass()
    subclass: Any = type(problem)
    if subclass.to_bqm is type(plain).to_bqm:
        return problem
    term = subclass.to_bqm(problem).change_vartype("BINARY", inplace=False) - plain.to_bqm()
    term.remove_interactions_from([pair for pair, bias in term.quadratic.items() if abs(bias) < 1e-12])
    term.fix_variables({v: 0 for v in term.variables if not term.degree(v) and abs(term.linear[v]) < 1e-12})
    if set(term.variables) <= {label for label in plain.variables if not _is_slack(label)}:
        return WithTerm(plain, term) if term.num_variables or term.offset else problem
    return OwnQubo(problem)


class OwnQubo:
    """A subclass whose QUBO has variables of its own. Only solvers of the raw QUBO can take it."""

    def __init__(self, problem: ProblemLike) -> None:
        self._problem = problem

    def __getattr__(self, name: str) -> Any:
        if name in ("landscape", "optimum", "part", "to_cqm"):
            raise InputError(
                f"{type(self._problem).__name__}.to_bqm has variables of its own, which this solver would ignore. "
                "Use neal, pimc or a dimod sampler, without relax or max_variables."
            )
        return getattr(self._problem, name)
