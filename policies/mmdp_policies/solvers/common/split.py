"""Solving a large problem in parts that a size-limited solver can take.

Parts are by area: a few vehicles with like travel times, the targets that they hold, and the stations
that would gain most from one of them. The other vehicles stay as they are and count towards the quadratic term.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ProblemLike
from mmdp_gym.errors import InputError, check_count
from mmdp_policies.formulations.one_stop import OneStopProblem
from mmdp_policies.formulations.problem import Plan
from mmdp_policies.solvers.common.solution import Solution, Solver, merged


@dataclass(frozen=True)
class Split:
    """Improves a valid plan part by part, ``passes`` times over the fleet."""

    wraps = True
    solver: Solver
    max_variables: int
    passes: int = 3

    def __post_init__(self) -> None:
        check_count("max_variables", self.max_variables, 8)
        check_count("passes", self.passes)

    def minimise(self, problem: ProblemLike, start: Plan | None, seed: int) -> Solution:
        if not hasattr(problem, "costs"):
            if len(problem.variables) > self.max_variables:
                raise InputError("A VRP cannot be split. Leave out max_variables.")
            return self.solver.minimise(problem, start, seed)
        n_variables = np.isfinite(problem.costs).sum()
        if n_variables <= self.max_variables and len(problem.variables) <= self.max_variables:
            return self.solver.minimise(problem, start, seed)
        generator = np.random.default_rng(seed)
        plan = problem.decode(np.zeros(n_variables))[0] if start is None else start.copy()
        repaired = False
        figures = []
        for vehicles in (group for _ in range(self.passes) for group in self._groups(problem, generator)):
            vehicles, targets, part = self._part(problem, plan, vehicles)
            before = np.searchsorted(targets, plan[vehicles])
            solution = self.solver.minimise(part, None if start is None else before, int(generator.integers(2**31)))
            if solution.energy < part.energy(before):
                plan[vehicles] = targets[solution.plan]
                repaired = repaired or solution.repaired
            figures.append({"parts": 1.0, **solution.info})
        energy = problem.energy(plan)
        return Solution(plan, energy, energy, repaired, np.array([energy]), merged(figures), solution.device)

    @property
    def _group_size(self) -> int:
        return max(1, int(np.sqrt(self.max_variables * 0.7)))

    def _groups(self, problem: OneStopProblem, generator: np.random.Generator) -> Iterator[NDArray[np.int64]]:
        """Cut the fleet into groups of neighbours, around centres in random order."""
        places = problem.costs[:, : len(problem.capacity)]
        places = np.nan_to_num(places, posinf=places[np.isfinite(places)].max(initial=0))
        size = self._group_size
        left = generator.permutation(len(places))
        while len(left):
            nearest = np.argsort(np.abs(places[left] - places[left[0]]).sum(axis=1), kind="stable")[:size]
            yield left[nearest]
            left = np.delete(left, nearest)

    def _part(
        self, problem: OneStopProblem, plan: Plan, vehicles: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], Any]:
        n_stations = len(problem.capacity)
        loads = np.bincount(plan, minlength=n_stations)[:n_stations]
        joining = problem.joining_costs(plan, vehicles)
        wanted = np.argsort(np.where(loads < problem.capacity, joining, np.inf), kind="stable")
        while len(vehicles):  # slack bits can make a part too large
            held = np.unique(plan[vehicles])
            extra = wanted[~np.isin(wanted, held)][: self.max_variables // len(vehicles) - len(held)]
            for count in range(len(extra), -1 if held[0] < n_stations else 0, -1):
                targets = np.union1d(held, extra[:count])
                part = problem.part(plan, vehicles, targets)
                if len(part.variables) <= self.max_variables:
                    return vehicles, targets, part
            vehicles = vehicles[:-1]
        raise InputError(f"No part fits in {self.max_variables} variables. Raise max_variables.")
