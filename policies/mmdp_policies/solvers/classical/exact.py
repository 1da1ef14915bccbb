"""The solver ``exact`` finds the best valid plan, by the formulation's own classical algorithm."""

from dataclasses import dataclass

from mmdp_policies.formulations.problem import Plan, Problem, require
from mmdp_policies.solvers.common.solution import Solution, from_plan


@dataclass(frozen=True)
class Exact:
    """This solver calls the problem's ``optimum``. It has no options, and ignores the start and the seed."""

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        require(problem, "exact", "optimum")
        return from_plan(problem, problem.optimum())
