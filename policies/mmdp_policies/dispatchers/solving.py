"""This module has the part of a QUBO policy that hands its problems to a solver."""

import copy
import inspect
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, as_batch
from mmdp_gym.errors import InputError, check_count, check_flag, check_names, import_named
from mmdp_policies.dispatchers.base import BuiltInDispatcher, ScenarioOrEnv, seed_for
from mmdp_policies.dispatchers.episode_state import EpisodeState, objects
from mmdp_policies.dispatchers.starts import STARTS
from mmdp_policies.formulations.problem import Problem
from mmdp_policies.solvers.classical.exact import Exact
from mmdp_policies.solvers.classical.local import Local
from mmdp_policies.solvers.common.relaxed import Relaxed
from mmdp_policies.solvers.common.solution import innermost
from mmdp_policies.solvers.table import SolverLike, make_solver, resolve, solve, solver_options

ON_DEVICE = "on "  # With a device's name, this is the key under which a tally counts that device's problems.


class SolvingDispatcher(BuiltInDispatcher):
    """This base class makes a policy from a formulation: a subclass writes `pose`, and gets the solvers' options.

    examples/own_formulation.py shows one. All built-in QUBO policies take the options that are listed here.

    Parameters
    ----------
    env
        An environment, single or vector, or a scenario, its name or its folder.
    solver
        A solver's name, such as ``"sqa"``, or any dimod sampler. The default takes only problems that have an exact
        algorithm, as the paper's have, so a new formulation needs another.
    start
        With ``"paper"`` or ``"previous"``, the solver anneals in reverse from the paper's greedy assignment or from the
        targets that the vehicles have.
    keep_start
        Whether that start counts among the solver's candidates.
    seed
        A whole number of at least 0. Together with the observation, it seeds the solver.
    term
        A function ``term(problem, observation)``, or its ``"module:name"``. The dimod model that it returns is added to
        each problem.
    carry
        With the solver's option ``relax``: whether each decision starts from the multipliers of the one before.
    **options
        The solver's own options, which docs/solvers.md lists.

    Raises
    ------
    InputError
        If the solver, the start or an option is unknown, or the solver cannot honour a ``term``.
    """

    _more_options: tuple[str, ...] = ()  # A subclass takes these out of **options. An error lists them too.

    def __init__(
        self,
        env: ScenarioOrEnv,
        solver: SolverLike = "exact",
        start: str | None = None,
        keep_start: bool = False,
        seed: int = 0,
        term: Callable[..., Any] | str | None = None,
        carry: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(env)
        signatures = [list(inspect.signature(kind).parameters)[1:] for kind in (type(self), SolvingDispatcher)]
        own = [name for names in signatures for name in names if name != "options"] + list(self._more_options)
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
        self._start = start
        self._seed = check_count("seed", seed, 0)
        if not isinstance(self._solver, Exact):
            self.batch_size = 1

    @abstractmethod
    def pose(self, seen: Observation) -> Problem:
        """Build the problem of one decision.

        Parameters
        ----------
        seen
            A batch of one observation, so each array has a first axis of length 1. `mmdp_gym.Observation` lists the
            arrays, and ``self.area.target_times`` gives the travel times.

        Returns
        -------
        Problem
            A problem whose plan has a target for each vehicle. Targets are numbered as in the action: the n_s stations
            come first, and then the waiting customers from the oldest on. A problem must serve all its customers, so
            leave out those whom no vehicle can reach, and pass it ``self.area.capacity`` if stations can fill up.
        """

    def problem(self, observation: Mapping[str, Any]) -> Problem:
        """Return the problem that this policy would solve for an observation, with its ``term`` if it has one.

        Parameters
        ----------
        observation
            One observation of ``MMDP-v0``.

        Returns
        -------
        Problem
            The problem, which `mmdp_policies.qubo.solve` takes.

        Raises
        ------
        InputError
            If the observation is a batch, or is not one of this policy's scenario.
        """
        seen, is_single = as_batch(self.scenario, observation)
        if not is_single:
            raise InputError("A problem belongs to one observation. Pass them one by one.")
        with self._lock:
            return self._with_term(self.pose(seen), seen, 0)

    @property
    def solver(self) -> Any:
        """This is the solver that `mmdp_policies.qubo.make_solver` made from the options."""
        return self._solver

    def with_solver(self, solver: Any) -> Self:
        """Make a copy of this policy that poses the same problems to another solver.

        Parameters
        ----------
        solver
            What `mmdp_policies.qubo.make_solver` returned.

        Returns
        -------
        SolvingDispatcher
            The copy, with a tally and a memory of its own.
        """
        twin = copy.copy(self)
        twin._solver = solver
        twin._carries = False
        twin.tally = Counter()
        vars(twin).pop("_states_by_thread", None)
        return twin

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        rows = enumerate(seen.vehicle_target)
        return np.array([self._solve(self.pose(seen.rows([b])), seen, state, b, previous) for b, previous in rows])

    def _with_term(self, problem: Any, seen: Observation, b: int) -> Problem:
        if self._term is None:
            return problem
        if not hasattr(problem, "plus"):
            raise InputError(f"A term needs a OneStopProblem, and not {problem!r}. Add it in your own to_bqm.")
        return problem.plus(self._term(problem, {name: rows[b].copy() for name, rows in seen._asdict().items()}))

    def _solve(
        self, problem: Problem, seen: Observation, state: EpisodeState, b: int, previous: NDArray[Any]
    ) -> NDArray[np.int64]:
        """Solve episode ``b``'s problem. ``previous`` has each vehicle's present target in the problem's numbers."""
        now_s = seen.time_s[b, 0]
        multipliers = None
        if self._carries:
            then_s, carried = state.memory(objects, "multipliers")[b] or (now_s, None)
            if then_s < now_s and carried is not None and len(carried) == len(previous):
                multipliers = carried
        solution = solve(
            self._with_term(problem, seen, b),
            self._solver,
            seed=seed_for(self._seed, seen, b),
            start=STARTS[self._start](problem, previous) if self._start else None,
            keep_start=self._keep_start,
            multipliers=multipliers,
        )
        if self._carries:
            state.memory(objects, "multipliers")[b] = now_s, solution.multipliers
        self.tally.update({"solved": 1, "repaired": int(solution.repaired), **solution.info})
        if solution.device:
            self.tally[ON_DEVICE + solution.device] += 1
        return solution.targets
