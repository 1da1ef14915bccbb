"""``exact``: the best valid plan, by the formulation's own classical algorithm."""

from dataclasses import dataclass

from mmdp_policies.formulations.problem import Plan, Problem
from mmdp_policies.solvers.common.solution import Solution, from_plan


@dataclass(frozen=True)
class Exact:
    """Has no options, and needs neither a start nor a seed."""

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        return from_plan(problem, problem.optimum())
