"""`export_problems` writes a policy's real decisions as a benchmark set for any QUBO solver."""

import json
from collections.abc import Hashable, Iterator
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.errors import check_count, check_flag
from mmdp_gym.files import PathLike, atomic_folder
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.sampled_problems import FLEETS, Decision, best_known, decisions, graded_decisions
from mmdp_policies.formulations.constraints import Constraint, constrained
from mmdp_policies.formulations.one_stop import check_dense
from mmdp_policies.formulations.problem import Problem
from mmdp_policies.formulations.terms import OwnQubo, with_subclass_terms

FORMAT_VERSION = 2  # In format 1, the LP was the QUBO, and both had the policy's penalty.
_DEFAULT_COUNT = 100
_DEFAULT_PER_FLEET = 3


def _lp_name(label: Hashable) -> str:
    """Name a variable for the LP format, as in ``x_3_12`` for vehicle 3 and target 12."""
    return "_".join(map(str, ("x", *(label if isinstance(label, tuple) else [label]))))


def _as_lp(problem: Problem | OwnQubo) -> str:
    import dimod  # It is slow to import.

    if isinstance(problem, OwnQubo) or not hasattr(problem, "to_cqm"):  # A user's QUBO does not tell its constraints.
        cqm = constrained(problem.to_bqm(), [Constraint("constant", [("one", 1)], "==", 1)])
    else:
        cqm = problem.to_cqm()
    return dimod.lp.dumps(cqm.relabel_variables({label: _lp_name(label) for label in cqm.variables}))


def _graded(policy: str, world: Scenario, count: int, seed: int) -> Iterator[Decision]:
    """Yield ``count`` decisions, shared evenly among the fleet sizes, the smallest fleet first."""
    for k, n_vehicles in enumerate(FLEETS):
        share = len(range(k, count, len(FLEETS)))
        yield from islice(graded_decisions(policy, world, n_vehicles, seed), share)


def export_problems(
    out: PathLike,
    policy: str = "cover",
    scenario: ScenarioLike = "paper",
    *,
    count: int | None = None,
    seed: int = 0,
    prove: bool = False,
    graded: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    **changes: Any,
) -> Path:
    """Write the problems that a policy poses, each as a QUBO in dimod's JSON and with real constraints as LP.

    ``index.json`` lists the best known energies. The QUBO's penalty is so high that no invalid string of bits lies
    below them.

    Parameters
    ----------
    out : path
        The folder to write.
    policy : str
        The text of a policy that poses a QUBO, as in `compare`.
    scenario : Scenario, str or path
        A scenario, the name of a built-in one, or a scenario's folder.
    count : int, optional
        How many problems to write, from 1 to 100,000. The default is 100, or in a graded set 3 of each size.
    seed : int
        The seed of the first episode, 0 or more.
    prove : bool
        Whether Gurobi tries, for 10 s each, to prove the optimum of the problems that have no exact solver.
    graded : bool
        Whether to write problems for 6, 12, 24, 48 and 96 vehicles, with demand in proportion. Their states are those
        that greedy meets, so that they are the same on every machine.
    overwrite : bool
        Whether to replace the problems in ``out``.
    progress : bool
        Whether to show a progress bar on standard error.
    **changes
        Changes to the scenario's fields, such as ``n_vehicles=8``.

    Returns
    -------
    Path
        The path of ``index.json``.

    Raises
    ------
    InputError
        If an argument is out of its range, the policy poses no QUBO or has a paid solver, a problem is too large to
        write, or ``out`` cannot be written.
    """
    world = load_scenario(scenario, **changes)
    if PolicySpec.parse(policy).uses_qpu:
        raise InputError("The problems do not depend on the solver. Leave out solver=qpu, which would cost QPU time.")
    if check_flag("graded", graded) and "n_vehicles" in changes:
        raise InputError("A graded set has its own fleets. Leave out the number of vehicles.")
    default_count = _DEFAULT_PER_FLEET * len(FLEETS) if graded else _DEFAULT_COUNT
    count = check_count("count", default_count if count is None else count, 1, 10**5)
    check_count("seed", seed, 0)
    posed = _graded(policy, world, count, seed) if graded else islice(decisions(policy, world, seed), count)
    rows = []
    with (
        atomic_folder(out, overwrite, outdated=r"\d{5}\.(json|lp)") as draft,
        progress_bar("Problems", count, progress) as report,
    ):
        for k, (given, observation) in enumerate(posed):
            problem = with_subclass_terms(given)
            check_dense(len(problem.variables), "Export a scenario with fewer vehicles or stations.")
            best, solver, proved = best_known(problem, prove)
            bqm = problem._safe_bqm(best.energy) if hasattr(problem, "_safe_bqm") else problem.to_bqm()
            name = f"{k:05}"
            (draft / f"{name}.json").write_text(json.dumps(bqm.to_serializable()))
            (draft / f"{name}.lp").write_text(_as_lp(problem))
            ones = [label for label, bit in zip(problem.variables, problem.encode(best.plan), strict=True) if bit]
            rows.append(
                {"name": name, "time_s": float(observation["time_s"][0]), "vehicles": len(best.plan)}
                | {"variables": bqm.num_variables, "best_energy": best.energy}
                | {"proved": proved, "solver": solver, "best_ones": ones}
            )
            report(advance=1)
        about = {"format_version": FORMAT_VERSION, "release": version("mmdp-gym"), "policy": policy, "seed": seed}
        (draft / "index.json").write_text(json.dumps(about | {"scenario": world.name, "problems": rows}))
    return Path(out, "index.json")
