"""This module measures forward and reverse anneals on one problem, beside exact solvers.

A reverse anneal starts from a given plan and turns back at the point ``s_min`` of the schedule: the lower ``s_min``,
the further it can move from its start. The residual of an energy E is (E - E_opt) / E_opt.
"""

import math
import time
from typing import Any

import numpy as np

from mmdp_policies.dispatchers.starts import paper_start
from mmdp_policies.qubo import DispatchProblem, Solution, solve
from mmdp_policies.solvers.common.solution import Solver, innermost
from mmdp_policies.solvers.table import SolverLike

S_MINS = (0.1, 0.2, 0.3, 0.35, 0.4, 0.5, 0.6, 0.8)
_TOLERANCE = 1e-9  # energies that are closer than this count as equal
_SQA_READS = 20


def time_to_solution(trial_s: float, p_opt: float, p: float = 0.99) -> float | None:
    """Return TTS(p), the seconds needed to find the optimum at least once with the probability ``p``.

    One trial takes ``trial_s`` seconds and finds the optimum with the probability ``p_opt``. Then
    TTS(p) = trial_s log(1 - p) / log(1 - p_opt), but at least one trial. It is None if ``p_opt`` is 0.

    >>> round(time_to_solution(2.0, 0.9), 6), time_to_solution(2.0, 1.0), time_to_solution(2.0, 0.0)
    (4.0, 2.0, None)
    """
    if p_opt <= 0:
        return None
    return trial_s if p_opt >= p else trial_s * math.log(1 - p) / math.log(1 - p_opt)


def _timed(problem: DispatchProblem, solver: SolverLike, **settings: Any) -> tuple[Solution, float]:
    """Solve a problem, and return the solution with the wall-clock seconds that it took."""
    began = time.perf_counter()
    return solve(problem, solver, **settings), time.perf_counter() - began


def measure(index: int, problem: DispatchProblem, solvers: list[Solver], with_gurobi: bool) -> dict[str, Any]:
    """Solve one problem with every solver, and return the problem's record for ``results.json``.

    ``solvers`` holds the forward annealer, a reverse annealer for each of `S_MINS`, and optionally a forward annealer
    with relaxed constraints. ``index`` is the problem's number, and also the seed. In an anneal's record, ``better``
    and ``worse`` are the shares of the reads below and above the energy of the paper's starting plan, and ``p_opt`` is
    the share at the optimum. On a QPU, the time to solution counts access time in place of wall-clock time.
    """
    start = paper_start(problem, np.full(len(problem.costs), -1))
    start_energy = problem.energy(start)
    best, _ = _timed(problem, "exact")  # the first call also loads compiled code
    _, exact_s = _timed(problem, "exact")
    anneals = []
    for k, solver in enumerate(solvers):
        solution, wall_s = _timed(problem, solver, seed=index, start=start if 0 < k <= len(S_MINS) else None)
        energies = solution.read_energies
        access_s = solution.info.get("qpu_access_s")
        p_opt = float(np.mean(np.abs(energies - best.energy) < _TOLERANCE))
        record = {
            "residual": solution.energy / best.energy - 1,
            "better": float(np.mean(energies < start_energy - _TOLERANCE)),
            "worse": float(np.mean(energies > start_energy + _TOLERANCE)),
            "p_opt": p_opt,
            "tts_s": time_to_solution((access_s or wall_s) / len(energies), p_opt),
            "tts_anneal_only_s": access_s and time_to_solution(innermost(solver).anneal_time_us / 1e6, p_opt),
        }
        anneals.append(record | solution.info)
    solve(problem, "sqa")  # loads compiled code
    sqa, sqa_s = _timed(problem, "sqa", seed=index, reads=_SQA_READS)
    return {
        "index": index,
        "sqa_tts_s": time_to_solution(sqa_s / _SQA_READS, float(np.mean(sqa.read_energies < best.energy + _TOLERANCE))),
        "start_residual": start_energy / best.energy - 1,
        "exact_s": exact_s,
        "gurobi_s": _timed(problem, "gurobi")[1] if with_gurobi else None,
        "forward": anneals[0],
        "reverse": anneals[1 : 1 + len(S_MINS)],
        "relaxed": anneals[-1] if len(anneals) > 1 + len(S_MINS) else None,
        "device": solution.device,
    }
