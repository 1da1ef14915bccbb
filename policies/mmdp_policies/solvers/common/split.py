"""``max_variables`` solves a large problem in parts that a solver of limited size can take.

A part is a few vehicles with similar costs, the targets that they hold, and the stations that would gain most from one
of them. The other vehicles stay where they are, and count towards the quadratic term.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, check_count
from mmdp_policies.formulations.one_stop import OneStopProblem, is_one_stop
from mmdp_policies.formulations.problem import Plan, Problem, require
from mmdp_policies.solvers.common.solution import Solution, Solver, merged


@dataclass(frozen=True)
class Split:
    """This wrapper improves a valid plan part by part, and goes ``passes`` times over the fleet."""

    wraps = True
    solver: Solver
    max_variables: int
    passes: int = 3

    def __post_init__(self) -> None:
        check_count("max_variables", self.max_variables, 8)
        check_count("passes", self.passes)

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        require(problem, "max_variables", "variables")
        if (n_variables := len(problem.variables)) <= self.max_variables:
            return self.solver.minimise(problem, start, seed)
        if not is_one_stop(problem):
            raise InputError("Only a OneStopProblem can be split, and a VRP cannot. Leave out max_variables.")
        generator = np.random.default_rng(seed)
        plan = problem.decode(np.zeros(n_variables))[0] if start is None else start.copy()
        repaired = False
        infos = []
        for vehicles in (group for _ in range(self.passes) for group in self._groups(problem, generator)):
            vehicles, targets, part = self._part(problem, plan, vehicles)
            before = np.searchsorted(targets, plan[vehicles])
            solution = self.solver.minimise(part, None if start is None else before, int(generator.integers(2**31)))
            if solution.energy < part.energy(before):
                plan[vehicles] = targets[solution.plan]
                repaired = repaired or solution.repaired
            infos.append({"parts": 1.0, **solution.info})
        energy = problem.energy(plan)
        return Solution(plan, energy, energy, repaired, np.array([energy]), merged(infos), solution.device)

    def _groups(self, problem: OneStopProblem, generator: np.random.Generator) -> Iterator[NDArray[np.int64]]:
        """Cut the fleet into groups with similar costs to the stations, around centres in random order."""
        costs = problem.costs[:, : len(problem.capacity)]
        costs = np.nan_to_num(costs, posinf=costs[np.isfinite(costs)].max(initial=0))
        size = max(1, int(np.sqrt(self.max_variables * 0.7)))  # leaves room for more targets than vehicles
        ungrouped = generator.permutation(len(costs))
        while len(ungrouped):
            nearest = np.abs(costs[ungrouped] - costs[ungrouped[0]]).sum(axis=1).argsort(kind="stable")[:size]
            yield ungrouped[nearest]
            ungrouped = np.delete(ungrouped, nearest)

    def _part(
        self, problem: OneStopProblem, plan: Plan, vehicles: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], OneStopProblem]:
        """Return the largest part for a group that fits, after its vehicles and its targets."""
        n_stations = len(problem.capacity)
        loads = np.bincount(plan, minlength=n_stations)[:n_stations]
        joining = problem.joining_costs(plan, vehicles)
        wanted = np.argsort(np.where(loads < problem.capacity, joining, np.inf), kind="stable")
        while len(vehicles):  # slack bits can make a part too large
            held = np.unique(plan[vehicles])
            extra = wanted[~np.isin(wanted, held)][: self.max_variables // len(vehicles) - len(held)]
            fewest = 0 if held[0] < n_stations else 1  # a part needs a station
            for count in range(len(extra), fewest - 1, -1):
                targets = np.union1d(held, extra[:count])
                part = problem.part(plan, vehicles, targets)
                if len(part.variables) <= self.max_variables:
                    return vehicles, targets, part
            vehicles = vehicles[:-1]
        raise InputError(f"No part fits in {self.max_variables} variables. Raise max_variables.")
