"""Add a user's term to a problem, whether it comes through `plus` or from a subclass that overrides ``to_bqm``.

A term is a dimod model over some of the problem's variables. `OneStopProblem` treats a new formulation's quadratic term
with the same functions.
"""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.errors import InputError
from mmdp_policies.formulations.constraints import constrained
from mmdp_policies.formulations.problem import Bqm, Cqm, Landscape, Plan, Problem


class Extensible:
    """This base class gives a formulation the method `plus`."""

    def plus(self, bqm: Bqm) -> "WithTerm":
        """Add a term to this problem's energy.

        Parameters
        ----------
        bqm : dimod.BinaryQuadraticModel
            The term, over any of the problem's ``variables`` but the slack bits.

        Returns
        -------
        Problem
            A new problem, which every solver but ``exact`` and ``local`` can take. This problem stays as it is.

        Raises
        ------
        InputError
            If the term is not such a model, has another variable, or has a bias that is not finite.
        """
        return WithTerm(self, bqm)

    def _without_subclass(self) -> Any:
        """Return the same problem as an object of a built-in class, without a subclass's overrides."""
        return self


def binary_copy(model: Any, name: str) -> Bqm:
    """Return a copy of a user's model over bits, and refuse anything else. ``name`` is its noun in the messages."""
    if not hasattr(model, "change_vartype") or not hasattr(model, "quadratic"):
        raise InputError(f"A {name} must be a dimod.BinaryQuadraticModel, not {type(model).__name__}.")
    model = model.change_vartype("BINARY", inplace=False)
    if not np.isfinite([model.offset, *_biases(model)]).all():
        raise InputError(f"The {name} has a bias that is not finite. Use a large number to rule something out.")
    return model


def checked_term(term: Bqm, variables: list[Any]) -> Bqm:
    """Return a `binary_copy` of a user's term, and refuse a term with a slack bit or an unknown variable."""
    term = binary_copy(term, "term")
    usable = {label for label in variables if not _is_slack(label)}
    if unknown := [label for label in term.variables if label not in usable]:
        raise InputError(
            f"The term has the variable {unknown[0]!r}, which is not among the problem's pairs, such as "
            f"{variables[0]!r}. Take the labels from problem.variables: they differ from one decision to the next."
        )
    return term


def _is_slack(label: Any) -> bool:
    return label[0] == "slack"


def _biases(term: Bqm) -> list[float]:
    return [*term.linear.values(), *term.quadratic.values()]


def negative_total(term: Bqm) -> float:
    """Add up a model's negative biases. No bit string lies further below the model's offset."""
    return sum(min(bias, 0) for bias in _biases(term))


def landscape_with(landscape: Landscape, term: Bqm) -> Landscape:
    """Add a term over (vehicle, target) pairs to a one-stop problem's landscape, without the term's offset."""
    pairs = [(i, target) for i, target in np.argwhere(np.isfinite(landscape.direct)).tolist()]
    padded = term.copy()
    padded.add_linear_from((pair, 0) for pair in pairs)
    linear, (rows, columns, biases) = padded.to_numpy_vectors(pairs)[:2]
    couplings = np.zeros((len(pairs), len(pairs)))
    couplings[rows, columns] = couplings[columns, rows] = biases
    return landscape.plus(linear, couplings)


def term_of_part(term: Bqm, plan: Plan, vehicles: NDArray[np.int64], targets: NDArray[np.int64]) -> Bqm:
    """Cut a term to some vehicles and targets, which are numbered anew. The other vehicles keep to ``plan``."""
    rows, columns = ({old: new for new, old in enumerate(kept.tolist())} for kept in (vehicles, targets))
    pairs: list[Any] = list(term.variables)
    inside = {(i, t): (rows[i], columns[t]) for i, t in pairs if i in rows and t in columns}
    part = term.copy()
    part.fix_variables({(i, t): int(i not in rows and plan[i] == t) for i, t in pairs if (i, t) not in inside})
    return part.relabel_variables(inside)


class WithTerm(Extensible):
    """This problem's energy is that of ``base`` plus ``term``. It has the base's variables and valid plans."""

    def __init__(self, base: Any, term: Bqm) -> None:
        self.term = checked_term(term, base.variables)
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
        """The weight of the constraints. ``"auto"`` grows by all that the term could gain from breaking one."""
        penalty = getattr(self.base, "penalty", 1.0)
        if getattr(self.base, "_penalty", None) != "auto":
            return penalty
        return penalty + float(np.abs(_biases(self.term)).sum())

    def to_bqm(self) -> Bqm:
        base = copy.copy(self.base)
        base._penalty = self.penalty
        return base.to_bqm() + self.term

    def to_cqm(self) -> Cqm:
        return constrained(self.base._objective() + self.term, self.base._constraints())

    def _safe_bqm(self, best_energy: float) -> Bqm:
        """Return `to_bqm` with penalties so high that no invalid string lies below ``best_energy``."""
        if not hasattr(self.base, "costs"):
            return self.base._safe_bqm(best_energy - negative_total(self.term) - self.term.offset) + self.term
        safe = WithTerm(copy.copy(self.base), self.term)
        safe.base._penalty = "auto"
        return (safe if safe.penalty > self.penalty else self).to_bqm()

    def energy(self, plan: ArrayLike) -> float:
        bits = dict(zip(self.variables, self.encode(plan).tolist(), strict=True))
        return self.base.energy(plan) + float(self.term.energy(bits))

    @property
    def landscape(self) -> Landscape:
        if not hasattr(self.base, "costs"):
            raise InputError("This solver takes no term on a VRP. Use neal, pimc, gurobi or a dimod sampler.")
        return landscape_with(self.base.landscape, self.term)

    def optimum(self) -> Plan:
        raise InputError(
            "exact cannot honour a term of your own, or a subclass's to_bqm: it knows the plain problem alone. "
            "Use sqa, gurobi, neal, pimc or a dimod sampler."
        )

    def part(self, plan: Plan, vehicles: NDArray[np.int64], targets: NDArray[np.int64]) -> "WithTerm":
        return WithTerm(self.base.part(plan, vehicles, targets), term_of_part(self.term, plan, vehicles, targets))


def with_subclass_terms(problem: Problem) -> Any:
    """Restate a subclass's own ``to_bqm``, so that every solver either honours it or refuses it.

    The difference from the built-in QUBO becomes a `WithTerm`, or an `OwnQubo` if it has new variables. Any other
    problem is returned as it is.
    """
    if not isinstance(problem, Extensible) or type(problem).__module__.startswith("mmdp_policies."):
        return problem
    plain = problem._without_subclass()
    if type(problem).to_bqm is type(plain).to_bqm:
        return problem
    own: Any = problem.to_bqm()
    term = own.change_vartype("BINARY", inplace=False) - plain.to_bqm()
    term.remove_interactions_from([pair for pair, bias in term.quadratic.items() if abs(bias) < 1e-12])
    term.fix_variables({v: 0 for v in term.variables if not term.degree(v) and abs(term.linear[v]) < 1e-12})
    if set(term.variables) <= {label for label in plain.variables if not _is_slack(label)}:
        return WithTerm(plain, term) if term.num_variables or term.offset else problem
    return OwnQubo(problem)


class OwnQubo:
    """This wraps a subclass whose QUBO has variables of its own, and refuses the solvers that would ignore them."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def __getattr__(self, name: str) -> Any:
        if name in ("landscape", "optimum", "part", "to_cqm"):
            raise InputError(
                f"{type(self._problem).__name__}.to_bqm has variables of its own, which this solver would ignore. "
                "Use neal, pimc or a dimod sampler, without relax or max_variables."
            )
        return getattr(self._problem, name)
