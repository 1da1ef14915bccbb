"""A problem as dimod's constrained quadratic model."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import dimod


class Constraint(NamedTuple):
    label: str
    terms: list[tuple[Hashable, int]]
    sense: str  # == or <=
    limit: int


def constrained(
    objective: "dimod.BinaryQuadraticModel", constraints: Iterable[Constraint]
) -> "dimod.ConstrainedQuadraticModel":
    """The first constraint must be an equality to 1. It carries the objective's constant, which LP readers misread."""
    import dimod  # slow to import

    first, *others = constraints
    objective.add_linear_from((label, objective.offset * weight) for label, weight in first.terms)
    objective.offset = 0
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(objective)
    for label, terms, sense, limit in (first, *others):
        cqm.add_constraint_from_iterable(terms, sense, limit, label)
    return cqm
