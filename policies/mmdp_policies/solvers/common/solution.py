"""What a solver is, and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike, Bqm, SampleSet, SolverLike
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
        The raw energy of every read. With ``relax``, this and ``raw_energy`` are infinite for an invalid one.
    info
        Figures of the solver's own, such as ``chain_break_fraction`` and ``qpu_access_s``.
    device
        The name of the QPU, or of the simulated chip, that gave it.
    multipliers
        With ``relax``: what each vehicle's multiplier has learned, to pass to the next `solve`.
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
        """Where each vehicle goes first: (N,)."""
        return self.plan if self.plan.ndim == 1 else self.plan[:, 0]


class Solver(Protocol):
    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        """With a ``start``, an annealer runs in reverse from it. ``seed`` is below 2**31."""


TOTALS = ("parts", "rounds", "jobs", "stored_jobs", "qpu_access_s", "charged_s")


def merged(infos: list[dict[str, float]]) -> dict[str, float]:
    """The figures of several jobs, rounds or parts: some add up, and the others are means."""
    names = dict.fromkeys(name for info in infos for name in info)
    return {
        name: float((np.sum if name in TOTALS else np.mean)([info[name] for info in infos if name in info]))
        for name in names
    }


def innermost(solver: SolverLike) -> Any:
    """The solver inside those that split or relax a problem."""
    while getattr(solver, "wraps", False):
        solver = solver.solver
    return solver


def from_plan(problem: Problem, plan: Plan) -> Solution:
    energy = problem.energy(plan)
    return Solution(plan, energy, energy, False, np.array([energy]))


def from_bits(problem: Problem, bits: ArrayLike, read_energies: NDArray[np.float64], **info: float) -> Solution:
    """The solution for the ``bits`` of the lowest read."""
    plan, repaired = problem.decode(bits)
    return Solution(plan, problem.energy(plan), float(read_energies.min()), repaired, read_energies, info)


class Reads(NamedTuple):
    """What a sampler gave for a model."""

    bits: NDArray[np.int8]  # (reads, variables), in the order of the model's variables
    info: dict[str, float] = {}  # noqa: RUF012
    device: str = ""


def reads_of(samples: SampleSet, labels: Any) -> Reads:
    """From a dimod sample set."""
    record = samples.record
    columns = [samples.variables.index(label) for label in labels]
    return Reads(np.repeat(record.sample[:, columns] > 0, record.num_occurrences, axis=0).astype(np.int8))


class RawSampler(ABC):
    """A solver that samples any QUBO, bit by bit."""

    relaxed_defaults: ClassVar[dict[str, Any]] = {}  # its options' defaults for one round of `Relaxed`

    @abstractmethod
    def draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int, barrier: float) -> Reads:
        """``barrier`` is what breaking a constraint costs. Schedules are relative to it."""

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        bqm = problem.to_bqm()
        variables = problem.variables
        state = None if start is None else dict(zip(variables, problem.encode(start).tolist(), strict=True))
        bits, info, device = self.draw(
            bqm, state and dict.fromkeys(bqm.variables, 0) | state, seed, getattr(problem, "penalty", 1.0)
        )
        energies = bqm.energies((bits, bqm.variables))
        lowest = bits[energies.argmin(), [bqm.variables.index(label) for label in variables]]
        return replace(from_bits(problem, lowest, energies, **info), device=device)
