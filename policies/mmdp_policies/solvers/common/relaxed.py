"""``relax=true`` samples in rounds, and moves the Lagrange multipliers by the sampler's own reads in between."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from mmdp_gym.errors import check_count
from mmdp_policies.formulations.problem import Plan, Problem
from mmdp_policies.solvers.common.lagrangian import Lagrangian
from mmdp_policies.solvers.common.solution import RawSampler, Solution, merged


@dataclass(frozen=True)
class Relaxed:
    """This wrapper answers with the valid read of least energy, and repairs a read only if no round has a valid one.

    Parameters
    ----------
    solver
        The solver that samples each round's QUBO.
    rounds
        The most rounds. On a QPU each round is a job.
    patience
        The solver stops once this many rounds have had valid reads, and none better than the best so far.
    """

    wraps = True
    solver: RawSampler
    rounds: int = 30
    patience: int = 2

    def __post_init__(self) -> None:
        check_count("rounds", self.rounds, 1, 10_000)
        check_count("patience", self.patience)

    def minimise(self, problem: Problem, start: Plan | None, seed: int, carried: ArrayLike | None = None) -> Solution:
        """Solve a problem. ``carried`` is the ``multipliers`` of an earlier solution for the same fleet."""
        model = Lagrangian(problem)
        if carried is not None:
            model.warm_start(carried)
        state = None if start is None else model.state_of(start)
        energy_of = cache(problem.energy)
        best, lowest, idle_rounds = None, np.inf, 0
        infos, energies = [], []
        for round_seed in np.random.default_rng(seed).integers(2**31, size=self.rounds).tolist():
            bits, info, device = self.solver.draw(model.to_bqm(), state, round_seed, 1.0)
            infos.append({"rounds": 1.0, **info})
            violations = model.violations(bits)
            if not violations.all():
                idle_rounds += 1
            for read, violation in zip(bits, violations, strict=True):
                energies.append(np.inf if violation else energy_of(tuple(model.targets[read > 0].tolist())))
                if energies[-1] < lowest:
                    best, lowest, idle_rounds = model.targets[read > 0], energies[-1], 0
            if idle_rounds >= self.patience:
                break
            model.update(bits)
        plan = model.repaired(bits[violations.argmin()]) if best is None else best
        info = merged(infos) | {"variables": len(model.targets)}
        energy = problem.energy(plan)
        return Solution(plan, energy, lowest, best is None, np.array(energies), info, device, model.multiplier_shifts)
