"""The part of a QUBO policy that hands its problems to a solver."""

import copy
import inspect
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.aliases import ProblemLike, SolverLike
from mmdp_gym.engine import Observation, as_batch
from mmdp_gym.errors import InputError, check_count, check_flag, check_names, import_named
from mmdp_policies.dispatchers.base import Dispatcher, seed_for
from mmdp_policies.dispatchers.memory import PerThread
from mmdp_policies.dispatchers.starts import STARTS
from mmdp_policies.formulations.problem import Problem
from mmdp_policies.solvers.classical.exact import Exact
from mmdp_policies.solvers.classical.local import Local
from mmdp_policies.solvers.common.relaxed import Relaxed
from mmdp_policies.solvers.common.solution import innermost
from mmdp_policies.solvers.table import make_solver, resolve, solve, solver_options

ON_DEVICE = "on "  # with a device's name, the key under which a tally counts its problems


class SolvingDispatcher(Dispatcher):
    """Takes the options that every QUBO policy has.

    Parameters
    ----------
    solver
        A solver's name, or any dimod sampler.
    start
        ``"paper"`` or ``"previous"`` anneals in reverse from that assignment.
    keep_start
        Whether the start counts among the candidates.
    seed
        With the observation, it seeds the solver.
    term
        ``term(problem, observation)``, or its ``"module:name"``, gives a dimod model to add to each problem.
    carry
        With ``relax``: whether each decision starts from what the multipliers learned in the one before.
    **options
        The solver's own.
    """

    def __init__(
        self,
        scenario: Scenario,
        solver: SolverLike = "exact",
        start: str | None = None,
        keep_start: bool = False,
        seed: int = 0,
        term: Any = None,
        carry: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(scenario)
        signatures = [inspect.signature(kind).parameters for kind in (type(self), SolvingDispatcher)]
        own = [name for names in signatures for name in names if name not in ("scenario", "options")]
        solver = resolve(solver)
        check_names("option", options, own + solver_options(solver))
        check_names("start", [start] if start is not None else [], STARTS)
        self._keep_start = check_flag("keep_start", keep_start)
        if keep_start and start is None:
            raise InputError("keep_start needs a start: paper or previous.")
        self._solver = make_solver(solver, **options)
        self._term = import_named(term, "term") if isinstance(term, str) else term
        if self._term is not None and not callable(self._term):
            raise InputError(f"term must be a function of a problem and an observation, not {term!r}.")
        if self._term and isinstance(innermost(self._solver), Exact | Local):
            raise InputError(
                f"The solver {solver} cannot honour a term. Use sqa, gurobi, neal, pimc or a dimod sampler."
            )
        self._carries = check_flag("carry", carry) and isinstance(self._solver, Relaxed)
        # Each row's last decision: its time, and its multipliers.
        self._carried: PerThread[dict[int, tuple[float, Any]]] = PerThread(dict)
        self._start = start
        self._seed = check_count("seed", seed, 0)
        if not isinstance(self._solver, Exact):
            self.batch_size = 1

    def problem(self, observation: Mapping[str, Any]) -> Problem:
        """The problem that this policy would solve for one observation."""
        seen, single = as_batch(self.scenario, observation)
        if not single:
            raise InputError("A problem belongs to one observation. Pass them one by one.")
        with self._lock:
            return self._with_term(self._problem(seen), seen, 0)

    @property
    def solver(self) -> Any:
        return self._solver

    def with_solver(self, solver: SolverLike) -> Self:
        """A twin that poses the same problems to another solver."""
        twin = copy.copy(self)
        twin._solver = solver
        twin._carries = False
        twin.tally = Counter()
        return twin

    @abstractmethod
    def _problem(self, seen: Observation) -> Problem:
        """The problem of a batch of one."""

    def _with_term(self, problem: ProblemLike, seen: Observation, b: int) -> Problem:
        if self._term is None:
            return problem
        return problem.plus(self._term(problem, {name: rows[b].copy() for name, rows in seen._asdict().items()}))

    def _solve(self, problem: Problem, seen: Observation, b: int, previous: NDArray[Any]) -> NDArray[np.int64]:
        start = STARTS[self._start](problem, previous) if self._start else None
        now_s = seen.time_s[b, 0]
        then_s, carried = self._carried.get().get(b, (np.inf, None))
        fits = carried is not None and len(carried) == len(previous)
        solution = solve(
            self._with_term(problem, seen, b),
            self._solver,
            seed=seed_for(self._seed, seen, b),
            start=start,
            keep_start=self._keep_start,
            multipliers=carried if then_s < now_s and self._carries and fits else None,
        )
        self._carried.get()[b] = now_s, solution.multipliers
        self.tally.update({"solved": 1, "repaired": int(solution.repaired), **solution.info})
        self.tally.update([ON_DEVICE + solution.device] * bool(solution.device))
        return solution.targets
