"""Export a problem as dimod's constrained quadratic model, which has real constraints in place of penalties."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from mmdp_policies.formulations.problem import Bqm, Cqm


class Constraint(NamedTuple):
    """The sum of the (variable, weight) ``terms`` must be ``"=="`` or ``"<="``, as ``sense`` says, to ``limit``."""

    label: str
    terms: list[tuple[Hashable, int]]
    sense: str
    limit: int


def constrained(objective: Bqm, constraints: Iterable[Constraint]) -> Cqm:
    """Build a constrained model. This changes ``objective``.

    The first constraint must be an equality to 1. LP readers misread a constant in the objective, so the constant is
    added to the biases of that constraint's variables.
    """
    import dimod  # slow to import

    first, *others = constraints
    objective.add_linear_from((label, objective.offset * weight) for label, weight in first.terms)
    objective.offset = 0
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(objective)
    for label, terms, sense, limit in (first, *others):
        cqm.add_constraint_from_iterable(terms, sense, limit, label)
    return cqm
