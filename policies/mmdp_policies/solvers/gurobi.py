"""``gurobi``: the raw QUBO as a binary quadratic program."""

import os
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from mmdp_gym.errors import InputError, check_count, check_number, import_extra
from mmdp_policies.formulations.problem import Plan, Problem
from mmdp_policies.solvers.solution import Solution, from_bits


def _gurobipy() -> Any:
    return import_extra("gurobipy", "gurobi", "The gurobi solver")


@cache
def _environment(process: int, thread: int) -> Any:
    """Starting one checks the licence, so it is reused. Threads and forked children must not share it."""
    return _gurobipy().Env(params={"OutputFlag": 0})


@dataclass(frozen=True)
class Gurobi:
    """Finds the ground state, valid or not. ``info["optimal"]`` is 0 if time ran out before the proof.

    Parameters
    ----------
    time_limit_s
        For one problem.
    threads
        0 lets Gurobi choose.
    """

    time_limit_s: float = 10.0
    threads: int = 1

    def __post_init__(self) -> None:
        check_number("time_limit_s", self.time_limit_s, above=True)
        check_count("threads", self.threads, 0, 1024)
        _gurobipy()

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        gurobipy = _gurobipy()
        try:
            with gurobipy.Model(env=_environment(os.getpid(), threading.get_ident())) as model:
                return self._optimise(model, problem, start, seed)
        except gurobipy.GurobiError as error:
            if error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise InputError(f"Gurobi failed: {error}. Check its licence, or use another solver.") from None
            raise InputError(
                f"This problem has {len(problem.variables)} variables, and Gurobi's free licence stops at 200. "
                "Use the solver exact, sqa, neal or pimc, split it with max_variables=200, or install a licence."
            ) from None

    def _optimise(self, model: Any, problem: Problem, start: Plan | None, seed: int) -> Solution:
        bqm, variables = problem.to_bqm(), problem.variables
        linear, (rows, columns, couplings), offset = bqm.to_numpy_vectors(variables)[:3]
        bits = model.addMVar(len(variables), vtype="B")
        model.setMObjective(
            csr_matrix((couplings, (rows, columns)), (len(linear),) * 2), linear, offset, bits, bits, bits
        )
        if start is not None:
            bits.Start = problem.encode(start)
        settings = {"TimeLimit": self.time_limit_s, "Threads": self.threads, "Seed": seed % 2_000_000_000, "MIPGap": 0}
        for name, value in settings.items():
            model.setParam(name, value)
        model.optimize()
        if not model.SolCount:
            raise InputError(f"Gurobi found nothing in {self.time_limit_s} s. Raise time_limit_s.")
        found = np.rint(bits.X).astype(np.int8)
        optimal = float(model.Status == _gurobipy().GRB.OPTIMAL)
        return from_bits(problem, found, bqm.energies((found[None], variables)), optimal=optimal)
