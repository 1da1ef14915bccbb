"""``relax=true``: rounds of sampling, between which the multipliers learn from the sampler's own reads."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike, ProblemLike
from mmdp_gym.errors import InputError, check_count, check_floats
from mmdp_policies.formulations.problem import Plan
from mmdp_policies.solvers.common.lagrangian import Lagrangian
from mmdp_policies.solvers.common.solution import RawSampler, Solution, merged


class _Found:
    """The valid reads so far."""

    def __init__(self, problem: ProblemLike) -> None:
        self._problem = problem
        self._known = dict[bytes, float]()
        self.plan: Plan | None = None
        self.lowest = np.inf
        self.energies = list[float]()

    def add(self, plan: Plan | None) -> None:
        if plan is not None and plan.tobytes() not in self._known:
            self._known[plan.tobytes()] = self._problem.energy(plan)
        self.energies.append(np.inf if plan is None else self._known[plan.tobytes()])
        if self.energies[-1] < self.lowest:
            self.plan = plan
            self.lowest = self.energies[-1]


@dataclass(frozen=True)
class Relaxed:
    """The answer is the valid read of least energy. A read is repaired only if no round gives a valid one.

    Parameters
    ----------
    rounds
        The most rounds. On a QPU each is a job.
    patience
        It stops once so many rounds have had valid reads and none better than before.
    """

    wraps = True
    solver: RawSampler
    rounds: int = 30
    patience: int = 2

    def __post_init__(self) -> None:
        check_count("rounds", self.rounds, 1, 10_000)
        check_count("patience", self.patience)

    def minimise(self, problem: ProblemLike, start: Plan | None, seed: int, carried: ArrayLike = None) -> Solution:
        """``carried`` is the ``multipliers`` of an earlier solution for the same fleet."""
        model = Lagrangian(problem)
        found = _Found(problem)
        if carried is not None:
            carried = check_floats("multipliers", carried, 1, signed=True)
            if len(carried) != len(problem.costs):
                raise InputError("multipliers must be those of a Solution for the same vehicles.")
            model.carry(carried)
        state = None if start is None else model.state_of(start)
        infos = []
        idle = 0
        for round_seed in np.random.default_rng(seed).integers(2**31, size=self.rounds).tolist():
            bits, info, device = self.solver.draw(model.to_bqm(), state, round_seed, 1.0)
            infos.append({"rounds": 1.0, **info})
            faults = model.faults(bits)
            before = found.lowest
            for row, faulty in zip(bits, faults, strict=True):
                found.add(None if faulty else model.targets[row > 0])
            idle = 0 if found.lowest < before else idle + (not faults.all())
            if idle >= self.patience:
                break
            model.learn(bits)
        plan = self._repair(problem, model, bits[faults.argmin()]) if found.plan is None else found.plan
        energies = np.array(found.energies)
        info = merged(infos) | {"variables": len(model.targets)}
        return Solution(
            plan, problem.energy(plan), found.lowest, found.plan is None, energies, info, device, model.learned
        )

    def _repair(self, problem: ProblemLike, model: Lagrangian, bits: NDArray[np.int8]) -> Plan:
        chosen = np.zeros(problem.costs.shape)
        chosen[model.vehicles, model.targets] = bits
        return problem.decode(chosen[np.isfinite(problem.costs)])[0]
