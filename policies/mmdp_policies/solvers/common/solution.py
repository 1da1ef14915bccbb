"""This module defines what a solver is, and what a solver returns."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_policies.formulations.problem import Bqm, Plan, Problem, SampleSet, require


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver returns this valid answer to a problem.

    Parameters
    ----------
    plan : numpy.ndarray
        (N,) each vehicle's target, or for the VRP (N, 2) stops.
    energy : float
        The energy H of the plan.
    raw_energy : float
        The energy of the best read, before any repair. A read is the answer of one anneal.
    repaired : bool
        Whether that read broke a constraint, so that the plan is the nearest valid one.
    read_energies : numpy.ndarray
        The raw energy of every read. With ``relax`` or a sampler of CQMs, that of an invalid read is infinite.
    info : dict of str to float
        The solver's own figures, such as ``chain_break_fraction`` and ``qpu_access_s``.
    device : str
        The name of the QPU or simulated chip that gave the answer, if one did.
    multipliers : numpy.ndarray or None
        With ``relax``, (N,) how far each vehicle's multiplier has moved. Pass them to the next `solve`.
    """

    plan: Plan
    energy: float
    raw_energy: float
    repaired: bool
    read_energies: NDArray[np.float64] = field(repr=False)
    info: dict[str, float] = field(default_factory=dict)
    device: str = ""
    multipliers: NDArray[np.float64] | None = field(default=None, repr=False)

    @property
    def targets(self) -> NDArray[np.int64]:
        """(N,) the target to which each vehicle goes first."""
        return self.plan if self.plan.ndim == 1 else self.plan[:, 0]


class Solver(Protocol):
    """A solver is any object with this method."""

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        """Solve a problem. An annealer runs in reverse from a ``start``. ``seed`` is below 2**31."""


_SUMMED = ("parts", "rounds", "jobs", "stored_jobs", "qpu_access_s", "charged_s")


def merged(infos: list[dict[str, float]]) -> dict[str, float]:
    """Combine the figures of several jobs, rounds or parts. Counts and costs add up, and the others are averaged."""
    names = dict.fromkeys(name for info in infos for name in info)
    values = {name: [info[name] for info in infos if name in info] for name in names}
    return {name: float(np.sum(each) if name in _SUMMED else np.mean(each)) for name, each in values.items()}


def innermost(solver: Any) -> Any:
    """Return the solver inside any wrappers that split or relax a problem."""
    while getattr(solver, "wraps", False):
        solver = solver.solver
    return solver


def from_plan(problem: Problem, plan: Plan) -> Solution:
    """Make the solution of a solver that found a valid plan directly."""
    energy = problem.energy(plan)
    return Solution(plan, energy, energy, False, np.array([energy]))


def from_bits(problem: Problem, bits: ArrayLike, read_energies: NDArray[np.float64], **info: float) -> Solution:
    """Make a solution from the ``bits`` of the lowest read, and repair them if they break a constraint."""
    plan, repaired = problem.decode(bits)
    return Solution(plan, problem.energy(plan), float(read_energies.min()), repaired, read_energies, info)


class Reads(NamedTuple):
    """A sampler gave these (reads, variables) ``bits``, in the order of the model's variables.

    ``info`` and ``device`` are as in `Solution`.
    """

    bits: NDArray[np.int8]
    info: dict[str, float] = {}  # noqa: RUF012
    device: str = ""


def reads_of(samples: SampleSet, labels: Iterable[Hashable]) -> Reads:
    """Take the bits of some variables from a dimod sample set, with one row for each occurrence of a sample."""
    record = samples.record
    columns = [samples.variables.index(label) for label in labels]
    return Reads(np.repeat(record.sample[:, columns] > 0, record.num_occurrences, axis=0).astype(np.int8))


class RawSampler(ABC):
    """This is the base of the solvers that can sample any QUBO, and know nothing of its constraints.

    Attributes
    ----------
    relaxed_defaults
        The defaults of the solver's options under ``relax``, where it runs once in each round.
    """

    relaxed_defaults: ClassVar[dict[str, Any]] = {}

    @abstractmethod
    def draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int, penalty: float) -> Reads:
        """Sample a binary model. ``penalty`` is the cost of breaking a constraint, and scales the temperatures."""

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        """Sample the problem's QUBO, and decode the lowest read."""
        require(problem, "A solver of the raw QUBO", "variables", "to_bqm")
        bqm, variables, state = problem.to_bqm(), problem.variables, None
        if start is not None:
            require(problem, "A start", "encode")
            state = dict.fromkeys(bqm.variables, 0) | dict(zip(variables, problem.encode(start).tolist(), strict=True))
        bits, info, device = self.draw(bqm, state, seed, getattr(problem, "penalty", 1.0))
        energies = bqm.energies((bits, bqm.variables))
        lowest = bits[energies.argmin(), [bqm.variables.index(label) for label in variables]]
        return replace(from_bits(problem, lowest, energies, **info), device=device)
