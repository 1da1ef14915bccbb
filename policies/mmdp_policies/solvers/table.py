"""The solvers by name, and the one call that runs any of them."""

import dataclasses
from typing import Any

import numpy as np

from mmdp_gym.errors import InputError, check_count, check_names
from mmdp_policies.formulations.problem import Problem
from mmdp_policies.solvers.exact import Exact
from mmdp_policies.solvers.gurobi import Gurobi
from mmdp_policies.solvers.qpu import Qpu
from mmdp_policies.solvers.samplers import AnySampler, Neal, Pimc
from mmdp_policies.solvers.solution import Solution, Solver
from mmdp_policies.solvers.split import Split
from mmdp_policies.solvers.sqa import Sqa

SOLVERS: dict[str, Any] = {"exact": Exact, "sqa": Sqa, "neal": Neal, "pimc": Pimc, "gurobi": Gurobi, "qpu": Qpu}
_SPLITTING = ("max_variables", "passes")


def solver_options(solver: Any) -> list[str]:
    """The names of the options that `make_solver` takes with ``solver``."""
    if isinstance(solver, str):
        check_names("solver", [solver], SOLVERS)
        return [field.name for field in dataclasses.fields(SOLVERS[solver]) if field.init] + list(_SPLITTING)
    if not hasattr(solver, "minimise") and not (hasattr(solver, "sample") and hasattr(solver, "parameters")):
        raise InputError(f"solver must be a dimod sampler or one of {', '.join(SOLVERS)}, not {solver!r}.")
    return [*getattr(solver, "parameters", ()), *_SPLITTING]


def make_solver(solver: Any = "exact", **options: Any) -> Solver:
    """A solver to pass to `solve` many times. A QPU's embeddings and budget then carry over."""
    if not options and isinstance(solver, str) and solver in SOLVERS:  # the checks would outlast an exact solve
        return SOLVERS[solver]()
    check_names("solver option", options, solver_options(solver))
    splitting = {name: options.pop(name) for name in _SPLITTING if name in options}
    if isinstance(solver, str):
        solver = SOLVERS[solver](**options)
    elif not hasattr(solver, "minimise"):
        solver = AnySampler(solver, **options)
    if splitting and "max_variables" not in splitting:
        raise InputError("passes applies to a split problem. Give max_variables too.")
    return Split(solver, **splitting) if splitting else solver


def solve(
    problem: Problem,
    solver: Any = "exact",
    *,
    seed: int = 0,
    start: Any = None,
    keep_start: bool = False,
    **options: Any,
) -> Solution:
    """Minimise a problem's energy. The answer is always valid.

    Parameters
    ----------
    solver
        ``"exact"``, ``"sqa"``, ``"neal"``, ``"pimc"``, ``"gurobi"``, ``"qpu"``, any dimod sampler, or
        what `make_solver` gave.
    start
        A valid plan. An annealer then runs in reverse from it.
    keep_start
        Whether the start counts among the candidates.
    **options
        The solver's own. ``max_variables`` solves a larger problem in parts of that size.
    """
    seed = check_count("seed", seed, 0) % 2**31
    if start is None and keep_start:
        raise InputError("keep_start needs a start.")
    start_energy = np.inf if start is None else problem.energy(start)
    start = None if start is None else np.array(start, np.int64)
    solution = make_solver(solver, **options).minimise(problem, start, seed)
    if keep_start and start_energy < solution.energy:
        return dataclasses.replace(solution, plan=start, energy=start_energy, repaired=False)
    return solution
