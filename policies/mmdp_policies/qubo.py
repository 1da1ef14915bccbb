"""Pose dispatch problems and solve them, one problem at a time.

`DispatchProblem`, `CoverProblem` and `VrpProblem` are the built-in formulations, and `solve` runs any solver on them.
For a formulation of your own, subclass `OneStopProblem` or follow `Problem`, and make it a policy with
`SolvingDispatcher`. `ChipSampler` is the simulated annealing chip as a dimod sampler, for any model.

>>> problem = DispatchProblem([[10, 40], [30, 20]], [[50], [5]], tau=[0.2, 0.8])
>>> solve(problem, solver="exact").targets
array([1, 2])
"""

from typing import TYPE_CHECKING

from mmdp_policies.dispatchers.solving import SolvingDispatcher
from mmdp_policies.formulations.cover import CoverProblem
from mmdp_policies.formulations.dispatch import DispatchProblem
from mmdp_policies.formulations.one_stop import OneStopProblem
from mmdp_policies.formulations.problem import Problem
from mmdp_policies.formulations.station_times import expected_station_times
from mmdp_policies.formulations.vrp import VrpProblem
from mmdp_policies.solvers.common.budget import BudgetSpent
from mmdp_policies.solvers.common.solution import Solution
from mmdp_policies.solvers.table import make_solver, solve

if TYPE_CHECKING:
    from mmdp_policies.solvers.qpu.chip_sampler import ChipSampler

__all__ = [
    "BudgetSpent",
    "ChipSampler",
    "CoverProblem",
    "DispatchProblem",
    "OneStopProblem",
    "Problem",
    "Solution",
    "SolvingDispatcher",
    "VrpProblem",
    "expected_station_times",
    "make_solver",
    "solve",
]


def __getattr__(name: str) -> type:
    if name != "ChipSampler":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mmdp_policies.solvers.qpu.chip_sampler import ChipSampler  # It imports dimod, which is slow.

    return ChipSampler
