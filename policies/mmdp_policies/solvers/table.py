"""The solvers by name, and the one call that runs any of them."""

import dataclasses
from typing import Any, Protocol, TypeAlias

import numpy as np

from mmdp_gym.aliases import ArrayLike, Sampler
from mmdp_gym.errors import InputError, check_count, check_flag, check_names, import_named, unknown
from mmdp_policies.formulations.problem import Problem
from mmdp_policies.formulations.terms import with_own_terms
from mmdp_policies.solvers.classical.constrained import CqmSampler
from mmdp_policies.solvers.classical.exact import Exact
from mmdp_policies.solvers.classical.gurobi import Gurobi
from mmdp_policies.solvers.classical.local import Local
from mmdp_policies.solvers.classical.samplers import AnySampler, Neal, Pimc, sampler_options
from mmdp_policies.solvers.classical.sqa import Sqa
from mmdp_policies.solvers.common.budget import ledger_of
from mmdp_policies.solvers.common.relaxed import Relaxed
from mmdp_policies.solvers.common.solution import RawSampler, Solution, Solver, innermost
from mmdp_policies.solvers.common.split import Split
from mmdp_policies.solvers.qpu.annealer import Qpu
from mmdp_policies.solvers.qpu.chip import Chip
from mmdp_policies.solvers.qpu.embedding import dwave


class BqmSampler(Protocol):
    """A dimod sampler of binary quadratic models."""

    def sample(self, *args: Any, **options: Any) -> Any: ...


class ConstrainedSampler(Protocol):
    """A dimod sampler of constrained quadratic models."""

    def sample_cqm(self, *args: Any, **options: Any) -> Any: ...


# A solver's name or "module:Class", what `make_solver` returned, a dimod sampler, or the class of a solver or sampler.
SolverLike: TypeAlias = str | Solver | BqmSampler | ConstrainedSampler | type

SOLVERS: dict[str, Any] = {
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


def resolve(solver: Any) -> Any:
    """A name of ours as it is, and for ``module:Class`` an object of that class."""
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
    """The names of the options that `make_solver` takes with a solver that `resolve` gave."""
    if isinstance(solver, str):
        own = [field.name for field in dataclasses.fields(SOLVERS[solver]) if field.init]
    else:
        own = [] if hasattr(solver, "minimise") else [*sampler_options(solver), "budget_s"]
    return [*own, *_SPLITTING, "relax", *_RELAXING]


def _adapter(sampler: Sampler) -> Any:
    return AnySampler if hasattr(sampler, "sample") else CqmSampler


def _relaxed_defaults(solver: Any) -> dict[str, Any]:
    kind = (
        SOLVERS[solver]
        if isinstance(solver, str)
        else type(solver)
        if hasattr(solver, "minimise")
        else _adapter(solver)
    )
    if not issubclass(kind, RawSampler):
        raise InputError(
            "relax is for solvers that sample the raw QUBO: neal, pimc, qpu, chip or a dimod sampler. Leave it out."
        )
    return {name: value for name, value in kind.relaxed_defaults.items() if name in solver_options(solver)}


def make_solver(solver: SolverLike = "exact", **options: Any) -> Solver:
    """A solver to pass to `solve` many times. On a QPU, it has one budget for all of them."""
    if not options and isinstance(solver, str) and solver in SOLVERS:  # the checks would outlast an exact solve
        return SOLVERS[solver]()
    return _with_options(resolve(solver), options)


def _with_options(solver: Any, options: dict[str, Any]) -> Solver:
    if not options and hasattr(solver, "minimise"):
        return solver
    check_names("solver option", options, solver_options(solver))
    relax = check_flag("relax", options.pop("relax", False))
    splitting, relaxing = (
        {name: options.pop(name) for name in names if name in options} for names in (_SPLITTING, _RELAXING)
    )
    if splitting and "max_variables" not in splitting:
        raise InputError("passes applies to a split problem. Give max_variables too.")
    if relaxing and not relax:
        raise InputError(f"{next(iter(relaxing))} applies to relaxed constraints. Give relax=true too.")
    options = _relaxed_defaults(solver) | options if relax else options
    if isinstance(solver, str):
        solver = SOLVERS[solver](**options)
    elif not hasattr(solver, "minimise"):
        solver = _adapter(solver)(solver, **options)
    solver = Relaxed(solver, **relaxing) if relax else solver
    return Split(solver, **splitting) if splitting else solver


def solve(
    problem: Problem,
    solver: SolverLike = "exact",
    *,
    seed: int = 0,
    start: Any = None,
    keep_start: bool = False,
    multipliers: ArrayLike = None,
    **options: Any,
) -> Solution:
    """Minimise a problem's energy. The answer is always valid.

    Parameters
    ----------
    solver
        ``"exact"``, ``"local"``, ``"sqa"``, ``"neal"``, ``"pimc"``, ``"gurobi"``, ``"qpu"``, ``"chip"``, any dimod
        sampler of BQMs or of CQMs, as an object or as ``"module:Class"``, or what `make_solver` gave.
    start
        A valid plan. An annealer then runs in reverse from it.
    keep_start
        Whether the start counts among the candidates.
    multipliers
        With ``relax``: those of the last decision's `Solution`.
    **options
        The solver's own. ``relax=True`` lets multipliers carry the constraints, and ``max_variables`` solves a
        larger problem in parts of that size.
    """
    if not hasattr(problem, "decode"):
        raise InputError(
            f"solve takes a DispatchProblem, CoverProblem or VrpProblem, and not a {type(problem).__name__}. "
            "Add a QUBO of your own to one with problem.plus(bqm), or give it to a dimod sampler's sample."
        )
    problem = with_own_terms(problem)
    seed = check_count("seed", seed, 0) % 2**31
    if start is None and keep_start:
        raise InputError("keep_start needs a start.")
    start_energy = np.inf if start is None else problem.energy(start)
    start = None if start is None else np.array(start, np.int64)
    made = make_solver(solver, **options)
    if solver == "qpu":  # such calls draw on one budget, as long as the process lives
        qpu = innermost(made)
        qpu.share_budget(ledger_of(qpu.sampler or dwave("dwave.system").DWaveSampler))
    if multipliers is None:
        solution = made.minimise(problem, start, seed)
    elif isinstance(made, Relaxed):
        solution = made.minimise(problem, start, seed, multipliers)
    else:
        raise InputError("multipliers belong to relax=True, without max_variables. Leave them out.")
    if keep_start and start_energy < solution.energy:
        return dataclasses.replace(solution, plan=start, energy=start_energy, repaired=False)
    return solution
