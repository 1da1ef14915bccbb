"""What a solver would ask of a QPU, worked out without asking."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mmdp_gym.aliases import ProblemLike, SolverLike
from mmdp_gym.errors import InputError
from mmdp_policies.formulations.problem import Plan
from mmdp_policies.solvers.classical.sqa import Sqa
from mmdp_policies.solvers.common.budget import BudgetSpent
from mmdp_policies.solvers.common.lagrangian import Lagrangian
from mmdp_policies.solvers.common.relaxed import Relaxed
from mmdp_policies.solvers.common.solution import Solution, Solver, from_plan, innermost
from mmdp_policies.solvers.common.split import Split
from mmdp_policies.solvers.qpu.annealer import OnQubits

_USUAL_ROUNDS = 4  # beyond the patience; about 3 were measured
_MARGIN = 1.1  # a real run meets other problems than its dry run


@dataclass
class Forecast:
    """Stands in for ``inner`` in a dry run. It answers by classical means, and notes the jobs."""

    inner: Any
    jobs: float = 0
    _largest: tuple[int, Any, bool] = field(default=(-1, None, False), repr=False)

    def minimise(self, problem: ProblemLike, start: Plan | None, seed: int) -> Solution:
        relaxed = isinstance(self.inner, Relaxed)
        self.jobs += min(self.inner.rounds, self.inner.patience + _USUAL_ROUNDS) if relaxed else 1
        model = Lagrangian(problem) if relaxed else problem
        if (size := len(model.targets if relaxed else problem.variables)) > self._largest[0]:
            self._largest = size, model, start is not None
        try:
            return from_plan(problem, problem.optimum())
        except InputError:  # it has no exact solver
            pass
        try:
            return Sqa().minimise(problem, None, seed)
        except InputError:
            return from_plan(problem, problem.decode(np.zeros(len(problem.variables)))[0])

    def total(self) -> tuple[float, float]:
        """The jobs and their access time, at the size of the largest problem. It raises if that does not fit."""
        _, model, reverse = self._largest
        n_jobs, each_s = innermost(self.inner).foresee(model.to_bqm(), reverse)
        return _MARGIN * self.jobs * n_jobs, _MARGIN * self.jobs * each_s

    def check(self, run: str) -> None:
        """Refuse a run whose unpaid jobs the budget would not cover."""
        qpu = innermost(self.inner)
        n_jobs, all_s = self.total()
        owed = max(n_jobs - qpu.jobs_kept(), 0)
        spent_s = sum(qpu.ledger)
        if spent_s + (owed_s := all_s * owed / max(n_jobs, 1)) > qpu.budget_s:
            raise BudgetSpent(
                f"{run} would take about {owed_s:.3g} s of QPU time on {qpu.device.name}, in {owed:,.0f} jobs, and "
                f"the QPU budget has {qpu.budget_s - spent_s:.3g} s. Nothing was submitted. "
                f"Give budget_s={np.ceil(spent_s + owed_s):.0f}, or make the run shorter."
            )


def stand_in(solver: SolverLike) -> tuple[Solver, Forecast] | None:
    """For a solver on qubits: what takes its place in a dry run, and the forecast that this fills in."""
    if not isinstance(innermost(solver), OnQubits):
        return None
    forecast = Forecast(solver.solver if isinstance(solver, Split) else solver)
    return replace(solver, solver=forecast) if isinstance(solver, Split) else forecast, forecast
