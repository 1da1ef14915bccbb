"""This module lists the solvers by name, and has `solve`, the one call that runs any of them."""

import dataclasses
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mmdp_gym.errors import InputError, check_count, check_flag, check_names, import_named, unknown
from mmdp_policies.formulations.problem import Problem, require
from mmdp_policies.formulations.terms import with_subclass_terms
from mmdp_policies.solvers.classical.exact import Exact
from mmdp_policies.solvers.classical.gurobi import Gurobi
from mmdp_policies.solvers.classical.local import Local
from mmdp_policies.solvers.classical.samplers import BqmAdapter, CqmAdapter, Neal, Pimc, sampler_options
from mmdp_policies.solvers.classical.sqa import Sqa
from mmdp_policies.solvers.common.budget import Payer
from mmdp_policies.solvers.common.relaxed import Relaxed
from mmdp_policies.solvers.common.solution import RawSampler, Solution, Solver
from mmdp_policies.solvers.common.split import Split
from mmdp_policies.solvers.qpu.annealer import Qpu
from mmdp_policies.solvers.qpu.chip import Chip


class BqmSampler(Protocol):
    """A dimod sampler of binary quadratic models."""

    def sample(self, *args: Any, **options: Any) -> Any: ...


class ConstrainedSampler(Protocol):
    """A dimod sampler of constrained quadratic models."""

    def sample_cqm(self, *args: Any, **options: Any) -> Any: ...


# A solver's name or "module:Class", what `make_solver` returned, a dimod sampler, or the class of a solver or sampler.
SolverLike: TypeAlias = str | Solver | BqmSampler | ConstrainedSampler | type

SOLVERS: dict[str, type] = {
    "exact": Exact,
    "local": Local,
    "sqa": Sqa,
    "neal": Neal,
    "pimc": Pimc,
    "gurobi": Gurobi,
    "qpu": Qpu,
    "chip": Chip,
}
_SPLITTING = ("max_variables", "passes")
_RELAXING = ("rounds", "patience")
_PAYER_OF_SOLVE = Payer()  # Calls of `solve` that name their solver share its budget, as long as the process lives.


def resolve(solver: Any) -> Any:
    """Check a `SolverLike`. Return a built-in solver's name as it is, and anything else as an object."""
    if isinstance(solver, str) and ":" in solver:
        solver = import_named(solver, "solver")
    if isinstance(solver, str):
        if solver not in SOLVERS:
            raise InputError(f"{unknown('solver', solver, SOLVERS)} Or give a dimod sampler as module:Class.")
        return solver
    if not any(hasattr(solver, method) for method in ("minimise", "sample", "sample_cqm")):
        raise InputError(f"solver must be a dimod sampler or one of {', '.join(SOLVERS)}, not {solver!r}.")
    try:
        return solver() if isinstance(solver, type) else solver
    except Exception as error:  # anything can go wrong in a user's class
        raise InputError(f"Cannot make the solver {solver.__name__}: {type(error).__name__}: {error}") from error


def solver_options(solver: SolverLike) -> list[str]:
    """List the options that `make_solver` takes, for a solver that `resolve` returned."""
    if isinstance(solver, str):
        own = [field.name for field in dataclasses.fields(SOLVERS[solver]) if field.init]
    else:
        own = [] if hasattr(solver, "minimise") else [*sampler_options(solver), "budget_s"]
    return [*own, *_SPLITTING, "relax", *_RELAXING]


def _relaxed_defaults(solver: Any) -> dict[str, Any]:
    """Return the defaults of a resolved solver's options under ``relax``, or refuse a solver that cannot relax."""
    kind = SOLVERS[solver] if isinstance(solver, str) else type(solver)
    if hasattr(solver, "sample") and not hasattr(solver, "minimise"):
        kind = BqmAdapter
    if not issubclass(kind, RawSampler):
        raise InputError(
            "relax is for solvers that sample the raw QUBO: neal, pimc, qpu, chip or a dimod sampler. Leave it out."
        )
    return {name: value for name, value in kind.relaxed_defaults.items() if name in solver_options(solver)}


def make_solver(solver: SolverLike = "exact", **options: Any) -> Solver:
    """Make a solver to pass to `solve` many times. If it is a paid one, it has one budget for all those calls.

    Parameters
    ----------
    solver : str, dimod sampler or solver, default "exact"
        ``"exact"``, ``"local"``, ``"sqa"``, ``"neal"``, ``"pimc"``, ``"gurobi"``, ``"qpu"`` or ``"chip"``. Or any dimod
        sampler of BQMs or of CQMs, as an object, a class or ``"module:Class"``. Or what `make_solver` returned.
    **options
        The solver's own options, which docs/solvers.md lists. ``relax=True`` lets multipliers carry the constraints,
        with ``rounds`` and ``patience``. ``max_variables`` solves a larger problem in parts of that size, with
        ``passes``.

    Returns
    -------
    Solver
        An object with the method ``minimise(problem, start, seed)``.

    Raises
    ------
    InputError
        If the solver or an option is unknown, an option is out of range, or the solver's extra or token is missing.
    """
    if not options and isinstance(solver, str) and solver in SOLVERS:  # the checks take longer than `exact` does
        return SOLVERS[solver]()
    return _with_options(resolve(solver), options)


def _with_options(solver: Any, options: dict[str, Any]) -> Solver:
    """Build a resolved solver with its own options, inside the wrappers that the other options ask for."""
    if not options and hasattr(solver, "minimise"):
        return solver
    check_names("solver option", options, solver_options(solver))
    relax = check_flag("relax", options.pop("relax", False))
    splitting = {name: options.pop(name) for name in _SPLITTING if name in options}
    relaxing = {name: options.pop(name) for name in _RELAXING if name in options}
    if splitting and "max_variables" not in splitting:
        raise InputError("passes applies to a split problem. Give max_variables too.")
    if relaxing and not relax:
        raise InputError(f"{next(iter(relaxing))} applies to relaxed constraints. Give relax=true too.")
    options = _relaxed_defaults(solver) | options if relax else options
    if isinstance(solver, str):
        solver = SOLVERS[solver](**options)
    elif not hasattr(solver, "minimise"):
        solver = BqmAdapter(solver, **options) if hasattr(solver, "sample") else CqmAdapter(solver, **options)
    solver = Relaxed(solver, **relaxing) if relax else solver
    return Split(solver, **splitting) if splitting else solver


def solve(
    problem: Problem,
    solver: SolverLike = "exact",
    *,
    seed: int = 0,
    start: ArrayLike | None = None,
    keep_start: bool = False,
    multipliers: ArrayLike | None = None,
    **options: Any,
) -> Solution:
    """Minimise a problem's energy. The answer is always a valid plan.

    Parameters
    ----------
    problem : Problem
        A `DispatchProblem`, `CoverProblem` or `VrpProblem`, or your own `OneStopProblem` or `Problem`.
    solver : str, dimod sampler or solver, default "exact"
        ``"exact"``, ``"local"``, ``"sqa"``, ``"neal"``, ``"pimc"``, ``"gurobi"``, ``"qpu"`` or ``"chip"``. Or any dimod
        sampler of BQMs or of CQMs, as an object, a class or ``"module:Class"``. Or what `make_solver` returned.
    seed : int, default 0
        The seed, at least 0, of every solver but the QPU.
    start : array_like of int, optional
        A valid plan. An annealer runs in reverse from it, and ``local`` and ``gurobi`` begin at it.
    keep_start : bool, default False
        Whether to return the start if the solver finds only worse plans.
    multipliers : array_like, optional
        With ``relax``, the ``multipliers`` of the last decision's `Solution`.
    **options
        The solver's own options, which docs/solvers.md lists. ``relax=True`` lets multipliers carry the constraints,
        with ``rounds`` and ``patience``. ``max_variables`` solves a larger problem in parts of that size, with
        ``passes``.

    Returns
    -------
    Solution
        The best plan found, with its energy and the solver's figures.

    Raises
    ------
    InputError
        If an argument is not valid, the solver cannot take this problem, or the problem has no valid plan.
    BudgetSpent
        If the problem could take more paid time than is left.
    """
    if not hasattr(problem, "decode"):
        raise InputError(
            f"solve takes a Problem, such as a DispatchProblem, and a {type(problem).__name__} has no decode. "
            "Add a QUBO of your own to one with problem.plus(bqm), or give it to a dimod sampler's sample."
        )
    require(problem, "solve", "energy", "decode")
    problem = with_subclass_terms(problem)
    seed = check_count("seed", seed, 0) % 2**31
    if start is None and keep_start:
        raise InputError("keep_start needs a start.")
    start_energy = np.inf if start is None else problem.energy(start)
    start_plan = None if start is None else np.array(start, np.int64)
    is_named = isinstance(solver, str | type) and options.get("sampler") is None  # An object has its own ledger.
    with (_PAYER_OF_SOLVE if is_named else Payer()).paying():
        made = make_solver(solver, **options)
    if multipliers is None:
        solution = made.minimise(problem, start_plan, seed)
    elif isinstance(made, Relaxed):
        solution = made.minimise(problem, start_plan, seed, multipliers)
    else:
        raise InputError("multipliers belong to relax=True, without max_variables. Leave them out.")
    if start_plan is not None and keep_start and start_energy < solution.energy:
        return dataclasses.replace(solution, plan=start_plan, energy=start_energy, repaired=False)
    return solution
