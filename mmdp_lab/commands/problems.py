"""Real decisions as a benchmark set for any QUBO solver."""

import json
from contextlib import suppress
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from mmdp_gym import InputError, load_scenario
from mmdp_gym.errors import check_count
from mmdp_gym.files import PathLike, atomic_folder
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.sampled_problems import decisions
from mmdp_policies.formulations.one_stop import check_dense
from mmdp_policies.qubo import Solution, make_solver, solve

FORMAT_VERSION = 1
_READS = 30


def _best_known(problem: Any, prove: bool) -> tuple[Solution, str, bool]:
    """The best valid plan that was found, by which solver, and whether it is proved to be the best."""
    with suppress(InputError):  # it has no exact solver
        return solve(problem, "exact"), "exact", True
    found = {}
    for name, solver in (("local", make_solver("local")), ("sqa", make_solver("sqa", reads=_READS))):
        with suppress(InputError):  # it cannot take this problem
            found[name] = solve(problem, solver)
    found = found or {"neal": solve(problem, "neal")}
    name = min(found, key=lambda name: found[name].energy)
    if prove:
        ground = solve(problem, "gurobi", start=found[name].plan)
        if not ground.repaired and ground.energy <= found[name].energy + 1e-9:
            return ground, "gurobi", bool(ground.info["optimal"])
    return found[name], name, False


def _as_lp(bqm: Any) -> str:
    """A variable's name is its label, as in ``x_3_12`` for vehicle 3 and target 12."""
    import dimod  # slow to import

    names = {label: "_".join(map(str, ("x", *label))) for label in bqm.variables}
    return dimod.lp.dumps(dimod.ConstrainedQuadraticModel.from_bqm(bqm.relabel_variables(names, inplace=False)))


def export_problems(
    out: PathLike,
    policy: str = "cover",
    scenario: ScenarioLike = "paper",
    *,
    count: int = 100,
    seed: int = 0,
    prove: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    **changes: Any,
) -> Path:
    """Write each problem as dimod's JSON and as LP, and ``index.json`` with the best known energies. Returns that.

    Parameters
    ----------
    prove
        Whether Gurobi tries, for 10 s each, to prove the optimum of problems that have no exact solver.
    """
    world = load_scenario(scenario, **changes)
    rows = []
    if PolicySpec.parse(policy).options.get("solver") == "qpu":
        raise InputError("The problems do not depend on the solver. Leave out solver=qpu, which would cost QPU time.")
    posed = islice(decisions(policy, world, check_count("seed", seed, 0)), check_count("count", count, 1, 10**5))
    with (
        atomic_folder(out, overwrite, outdated=r"\d{5}\.(json|lp)") as draft,
        progress_bar("Problems", count, progress) as report,
    ):
        for k, (problem, observation) in enumerate(posed):
            check_dense(len(problem.variables), "Export a scenario with fewer vehicles or stations.")
            bqm = problem.to_bqm()
            name = f"{k:05}"
            best, solver, proved = _best_known(problem, prove)
            (draft / f"{name}.json").write_text(json.dumps(bqm.to_serializable()))
            (draft / f"{name}.lp").write_text(_as_lp(bqm))
            ones = [label for label, bit in zip(problem.variables, problem.encode(best.plan), strict=True) if bit]
            rows.append(
                {"name": name, "time_s": float(observation["time_s"][0]), "variables": bqm.num_variables}
                | {"best_energy": best.energy, "proved": proved, "solver": solver, "best_ones": ones}
            )
            report(advance=1)
        about = {"format_version": FORMAT_VERSION, "release": version("mmdp-gym"), "policy": policy, "seed": seed}
        (draft / "index.json").write_text(json.dumps(about | {"scenario": world.name, "problems": rows}))
    return Path(out, "index.json")
