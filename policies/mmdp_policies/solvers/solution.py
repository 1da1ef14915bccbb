"""What a solver is, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mmdp_policies.formulations.problem import Plan, Problem


@dataclass(frozen=True, eq=False)
class Solution:
    """A valid answer to a problem.

    Attributes
    ----------
    plan
        (N,) targets, or for the VRP (N, 2) stops.
    energy
        H of the plan.
    raw_energy
        H of the best sample as the solver gave it.
    repaired
        Whether that sample broke a constraint, so that the plan is the nearest valid one.
    read_energies
        The raw energy of every read.
    info
        Figures of the solver's own, such as ``chain_break_fraction`` and ``qpu_access_s``.
    """

    plan: Plan
    energy: float
    raw_energy: float
    repaired: bool
    read_energies: NDArray[np.float64] = field(repr=False)
    info: dict[str, float] = field(default_factory=dict)

    @property
    def targets(self) -> NDArray[np.int64]:
        """Where each vehicle goes first: (N,)."""
        return self.plan if self.plan.ndim == 1 else self.plan[:, 0]


class Solver(Protocol):
    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        """With a ``start``, an annealer runs in reverse from it. ``seed`` is below 2**31."""


def from_plan(problem: Problem, plan: Plan) -> Solution:
    energy = problem.energy(plan)
    return Solution(plan, energy, energy, False, np.array([energy]))


def from_bits(problem: Problem, bits: Any, read_energies: NDArray[np.float64], **info: float) -> Solution:
    """The solution for the ``bits`` of the lowest read."""
    plan, repaired = problem.decode(bits)
    return Solution(plan, problem.energy(plan), float(read_energies.min()), repaired, read_energies, info)


def from_samples(problem: Problem, samples: Any, **info: float) -> Solution:
    """The solution for a dimod sample set."""
    record = samples.record
    bits = record.sample[record.energy.argmin(), [samples.variables.index(label) for label in problem.variables]]
    return from_bits(problem, bits, np.repeat(record.energy, record.num_occurrences), **info)
