"""The solver ``local`` runs the local search of `descent` on a coverage problem."""

from dataclasses import dataclass

import numpy as np

from mmdp_gym.errors import InputError
from mmdp_policies.formulations.cover import CoverProblem, coverage_of
from mmdp_policies.formulations.problem import Plan, Problem
from mmdp_policies.solvers.classical.descent import descend
from mmdp_policies.solvers.common.solution import Solution, from_plan


@dataclass(frozen=True)
class Local:
    """This solver descends from the start, or else from the plan of least linear cost. It ignores the seed."""

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        if not isinstance(problem, CoverProblem):
            raise InputError(
                f"local solves a plain CoverProblem, and not {problem!r}. Use sqa or gurobi, "
                "or exact for a dispatch problem without a term."
            )
        plan = problem.decode(np.zeros(np.isfinite(problem.costs).sum()))[0] if start is None else start.copy()
        descend(problem.costs, problem.capacity, coverage_of(problem), plan)
        return from_plan(problem, plan)
