"""The solver ``local`` runs the local search of `descent` on a coverage problem."""

from dataclasses import dataclass

from mmdp_gym.errors import InputError
from mmdp_policies.formulations.cover import CoverProblem, coverage_of, first_plan
from mmdp_policies.formulations.problem import Plan, Problem
from mmdp_policies.solvers.classical.descent import MOST_REMATCHED_PAIRS, descend_from_python
from mmdp_policies.solvers.common.solution import Solution, from_plan


@dataclass(frozen=True)
class Local:
    """This solver descends from the start, or else from `first_plan`. It ignores the seed."""

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        if not isinstance(problem, CoverProblem):
            raise InputError(
                f"local solves a plain CoverProblem, and not {problem!r}. Use sqa or gurobi, "
                "or exact for a dispatch problem without a term."
            )
        plan = first_plan(problem) if start is None else start.copy()
        n_pairs = (problem.costs.shape[1] - len(problem.capacity)) * len(plan)
        may_rematch = n_pairs <= MOST_REMATCHED_PAIRS
        descend_from_python(problem.costs, problem.capacity, coverage_of(problem), plan, may_rematch)
        return from_plan(problem, plan)
