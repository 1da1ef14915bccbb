"""Measuring forward and reverse anneals on one problem."""

import math
import time
from typing import Any

import numpy as np

from mmdp_gym.aliases import ProblemLike, SolverLike
from mmdp_policies.dispatchers.starts import paper_start
from mmdp_policies.qubo import solve
from mmdp_policies.solvers.common.solution import innermost

S_MINS = (0.1, 0.2, 0.3, 0.35, 0.4, 0.5, 0.6, 0.8)
_SAME = 1e-9
_SQA_READS = 20


def time_to_solution(trial_s: float, p_opt: float, p: float = 0.99) -> float | None:
    """TTS(p). It is never less than one trial, and None where no trial found the optimum.

    >>> round(time_to_solution(2.0, 0.9), 6), time_to_solution(2.0, 1.0), time_to_solution(2.0, 0.0)
    (4.0, 2.0, None)
    """
    if p_opt <= 0:
        return None
    return trial_s if p_opt >= p else trial_s * math.log(1 - p) / math.log(1 - p_opt)


def _timed(problem: ProblemLike, solver: SolverLike, **settings: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return solve(problem, solver, **settings), time.perf_counter() - began


def measure(index: int, problem: ProblemLike, solvers: list[Any], with_gurobi: bool) -> dict[str, Any]:
    """``solvers`` holds one for the forward anneal, one for each of `S_MINS`, and perhaps a relaxed one."""
    start = paper_start(problem, np.full(len(problem.costs), -1))
    start_energy = problem.energy(start)
    best, _ = _timed(problem, "exact")
    _, exact_s = _timed(problem, "exact")
    anneals = []
    for k, solver in enumerate(solvers):
        solution, wall_s = _timed(problem, solver, seed=index, start=start if 0 < k <= len(S_MINS) else None)
        energies = solution.read_energies
        access_s = solution.info.get("qpu_access_s")
        p_opt = float(np.mean(np.abs(energies - best.energy) < _SAME))
        anneals.append(
            {
                "residual": solution.energy / best.energy - 1,
                "better": float(np.mean(energies < start_energy - _SAME)),
                "worse": float(np.mean(energies > start_energy + _SAME)),
                "p_opt": p_opt,
                "tts_s": time_to_solution((access_s or wall_s) / len(energies), p_opt),
                "tts_anneal_only_s": access_s and time_to_solution(innermost(solver).anneal_time_us / 1e6, p_opt),
                **solution.info,
            }
        )
    solve(problem, "sqa")  # loads compiled code
    sqa, sqa_s = _timed(problem, "sqa", seed=index, reads=_SQA_READS)
    return {
        "index": index,
        "sqa_tts_s": time_to_solution(sqa_s / _SQA_READS, float(np.mean(sqa.read_energies < best.energy + _SAME))),
        "start_residual": start_energy / best.energy - 1,
        "exact_s": exact_s,
        "gurobi_s": _timed(problem, "gurobi")[1] if with_gurobi else None,
        "forward": anneals[0],
        "reverse": anneals[1 : 1 + len(S_MINS)],
        "relaxed": anneals[-1] if len(anneals) > 1 + len(S_MINS) else None,
        "device": solution.device,
    }
