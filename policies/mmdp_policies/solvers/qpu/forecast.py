"""Estimate what a run would ask of a QPU, by a dry run that submits nothing."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mmdp_gym.errors import InputError
from mmdp_policies.formulations.problem import Plan, Problem, require
from mmdp_policies.solvers.classical.exact import Exact
from mmdp_policies.solvers.classical.sqa import Sqa
from mmdp_policies.solvers.common.budget import BudgetSpent
from mmdp_policies.solvers.common.lagrangian import Lagrangian
from mmdp_policies.solvers.common.relaxed import Relaxed
from mmdp_policies.solvers.common.solution import Solution, Solver, from_plan, innermost
from mmdp_policies.solvers.common.split import Split
from mmdp_policies.solvers.qpu.annealer import QubitAnnealer
from mmdp_policies.solvers.qpu.devices import ChipUnreachable

_USUAL_ROUNDS = 4  # beyond the patience; about 3 were measured
_MARGIN = 1.1  # a real run meets other problems than its dry run


class FreeSolver:
    """This solver gives any problem a valid plan at no cost, for a dry run or a warm-up whose results are not kept."""

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        for solver in (Exact(), Sqa()):
            with suppress(InputError):  # the solver cannot take this problem
                return solver.minimise(problem, None, seed)
        return from_plan(problem, problem.decode(np.zeros(len(problem.variables)))[0])


@dataclass
class Forecast:
    """A forecast stands in for the solver ``inner`` in a dry run. It answers classically, and counts the ``jobs``."""

    inner: Any
    jobs: float = 0
    _largest: tuple[int, Any, bool] = field(default=(-1, None, False), repr=False)

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        require(problem, "A solver on qubits", "variables", "to_bqm")
        relaxed = isinstance(self.inner, Relaxed)
        self.jobs += min(self.inner.rounds, self.inner.patience + _USUAL_ROUNDS) if relaxed else 1
        model = Lagrangian(problem) if relaxed else problem
        if (size := len(model.targets if isinstance(model, Lagrangian) else model.variables)) > self._largest[0]:
            self._largest = size, model, start is not None
        return FreeSolver().minimise(problem, start, seed)

    def total(self) -> tuple[float, float]:
        """Return the jobs and their seconds of access time, as if every problem were as large as the largest.

        Raise `InputError` if that problem does not fit the chip. A chip that cannot be reached costs nothing, and the
        run may go on if it has stored answers to replay.
        """
        _, model, reverse = self._largest
        qpu = innermost(self.inner)
        try:
            n_jobs, each_s = qpu.estimate_jobs(model.to_bqm(), reverse)
        except ChipUnreachable:
            if not qpu.n_stored_jobs():
                raise
            return self.jobs, 0.0
        return _MARGIN * self.jobs * n_jobs, _MARGIN * self.jobs * each_s

    def check(self, run: str) -> None:
        """Refuse a run whose unpaid jobs the budget would not cover. ``run`` names the run in the message."""
        qpu = innermost(self.inner)
        n_jobs, all_s = self.total()
        n_unpaid = max(n_jobs - qpu.n_stored_jobs(), 0)
        spent_s = sum(qpu.ledger)
        unpaid_s = all_s * n_unpaid / max(n_jobs, 1)
        if unpaid_s and spent_s + unpaid_s > qpu.budget_s:
            raise BudgetSpent(
                f"{run} would take about {unpaid_s:.3g} s of QPU time on {qpu.device.name}, in {n_unpaid:,.0f} jobs, "
                f"and the QPU budget has {qpu.budget_s - spent_s:.3g} s. Nothing was submitted. "
                f"Give budget_s={np.ceil(spent_s + unpaid_s):.0f}, or make the run shorter."
            )


def dry_run_solver(solver: Solver) -> tuple[Solver, Forecast] | None:
    """Return the solver for a dry run and the forecast that it fills in, or None for a solver without qubits."""
    if not isinstance(innermost(solver), QubitAnnealer):
        return None
    forecast = Forecast(solver.solver if isinstance(solver, Split) else solver)
    return replace(solver, solver=forecast) if isinstance(solver, Split) else forecast, forecast
