"""Dispatch problems and their solvers, one problem at a time.

>>> problem = DispatchProblem([[10, 40], [30, 20]], [[50], [5]], tau=[0.2, 0.8])
>>> solve(problem, solver="exact").targets
array([1, 2])
"""

from mmdp_policies.formulations.cover import CoverProblem
from mmdp_policies.formulations.dispatch import DispatchProblem
from mmdp_policies.formulations.station_times import expected_station_times
from mmdp_policies.formulations.vrp import VrpProblem
from mmdp_policies.solvers.common.budget import BudgetSpent
from mmdp_policies.solvers.common.solution import Solution
from mmdp_policies.solvers.table import make_solver, solve

__all__ = [
    "BudgetSpent",
    "CoverProblem",
    "DispatchProblem",
    "Solution",
    "VrpProblem",
    "expected_station_times",
    "make_solver",
    "solve",
]
