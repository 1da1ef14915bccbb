"""The solver ``gurobi`` solves the raw QUBO as a binary quadratic program.

gurobipy is optional and loads late, so its models and variables have the type ``Any`` here.
"""

import os
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from mmdp_gym.errors import InputError, check_count, check_number, import_extra
from mmdp_policies.formulations.cover import CoverProblem
from mmdp_policies.formulations.problem import Plan, Problem, require
from mmdp_policies.solvers.common.solution import Solution, from_bits


class TooLarge(InputError):
    """The problem has more variables than Gurobi's free licence allows."""


def _gurobipy() -> Any:
    return import_extra("gurobipy", "gurobi", "The gurobi solver")


@cache
def _environment(process: int, thread: int) -> Any:
    """Start Gurobi once for each process and thread, since a start checks the licence and cannot be shared."""
    return _gurobipy().Env(params={"OutputFlag": 0})


def _with_penalties(model: Any, problem: Problem) -> Any:
    """Give Gurobi's model the QUBO as its objective, and return the model's variables."""
    linear, (rows, columns, couplings), offset = problem.to_bqm().to_numpy_vectors(problem.variables)[:3]
    bits = model.addMVar(len(linear), vtype="B")
    model.setMObjective(csr_matrix((couplings, (rows, columns)), (len(linear),) * 2), linear, offset, bits, bits, bits)
    return bits


def _with_constraints(model: Any, problem: CoverProblem) -> Any:
    """Give Gurobi's model a coverage problem with real constraints, and return the model's variables.

    The ground state is the same as with penalties, and is proved about ten times sooner.
    """
    land = problem.landscape
    vehicles, targets = np.isfinite(land.direct).nonzero()
    bits = model.addMVar(len(vehicles), vtype="B")
    couplings = np.triu(land.couplings * (vehicles[:, None] != vehicles))
    model.setMObjective(csr_matrix(couplings), land.direct[vehicles, targets], 0, bits, bits, bits)
    model.addConstr(np.eye(len(land.direct))[vehicles].T @ bits == 1)
    for target in range(land.direct.shape[1]):
        load = (targets == target).astype(float) @ bits
        model.addConstr(load <= land.capacity[target] if target < len(land.capacity) else load == 1)
    model.setParam("PreQLinearize", 2)
    return bits


def why_unusable() -> str | None:
    """Return why Gurobi cannot solve here, or None if it can. An expired licence shows only when Gurobi starts."""
    try:
        with _gurobipy().Model(env=_environment(os.getpid(), threading.get_ident())) as model:
            model.optimize()
    except Exception as error:  # its own error class is missing with the package
        return str(error)
    return None


@dataclass(frozen=True)
class Gurobi:
    """This solver finds the ground state, valid or not. ``info["optimal"]`` is 0 if time ran out before the proof.

    Parameters
    ----------
    time_limit_s
        The most seconds for one problem.
    threads
        The number of threads. With 0, Gurobi chooses.
    """

    time_limit_s: float = 10.0
    threads: int = 1

    def __post_init__(self) -> None:
        check_number("time_limit_s", self.time_limit_s, above=True)
        check_count("threads", self.threads, 0, 1024)
        _gurobipy()

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        require(problem, "gurobi", "variables", "to_bqm")
        gurobipy = _gurobipy()
        try:
            with gurobipy.Model(env=_environment(os.getpid(), threading.get_ident())) as model:
                return self._optimise(model, problem, start, seed)
        except gurobipy.GurobiError as error:
            if error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise InputError(f"Gurobi failed: {error}. Check its licence, or use another solver.") from None
            raise TooLarge(
                f"This problem has {len(problem.variables)} variables, and Gurobi's free licence stops at 200. "
                "Use the solver exact, sqa, local, neal or pimc, split it with max_variables=200, or install a licence."
            ) from None

    def _optimise(self, model: Any, problem: Problem, start: Plan | None, seed: int) -> Solution:
        cover = problem if isinstance(problem, CoverProblem) and problem.has_valid_ground_state else None
        bits = _with_constraints(model, cover) if cover else _with_penalties(model, problem)
        if start is not None:
            require(problem, "A start", "encode")
            bits.Start = problem.encode(start)[: bits.size]
        settings = {"TimeLimit": self.time_limit_s, "Threads": self.threads, "Seed": seed % 2_000_000_000, "MIPGap": 0}
        for name, value in settings.items():
            model.setParam(name, value)
        model.optimize()
        if not model.SolCount:
            raise InputError(f"Gurobi found nothing in {self.time_limit_s} s. Raise time_limit_s.")
        found = np.rint(bits.X).astype(np.int8)
        sample = problem.encode(problem.decode(found)[0]) if cover else found
        optimal = float(model.Status == _gurobipy().GRB.OPTIMAL)
        return from_bits(problem, found, problem.to_bqm().energies((sample[None], problem.variables)), optimal=optimal)
