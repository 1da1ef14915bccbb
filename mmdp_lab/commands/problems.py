"""Real decisions as a benchmark set for any QUBO solver."""

import json
from collections.abc import Hashable, Iterator
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.aliases import ProblemLike
from mmdp_gym.errors import check_count, check_flag
from mmdp_gym.files import PathLike, atomic_folder
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.sampled_problems import FLEETS, Decision, best_known, decisions, graded_decisions
from mmdp_policies.formulations.constraints import Constraint, constrained
from mmdp_policies.formulations.one_stop import check_dense
from mmdp_policies.formulations.terms import OwnQubo, with_own_terms

FORMAT_VERSION = 2  # in 1, the LP was the QUBO, and both had the policy's penalty
_COUNT = 100
_PER_FLEET = 3


def _lp_name(label: Hashable) -> str:
    """As in ``x_3_12`` for vehicle 3 and target 12."""
    return "_".join(map(str, ("x", *(label if isinstance(label, tuple) else [label]))))


def _as_lp(problem: ProblemLike) -> str:
    import dimod  # slow to import

    if isinstance(problem, OwnQubo):  # its constraints are not known
        cqm = constrained(problem.to_bqm(), [Constraint("constant", [("one", 1)], "==", 1)])
    else:
        cqm = problem.to_cqm()
    return dimod.lp.dumps(cqm.relabel_variables({label: _lp_name(label) for label in cqm.variables}))


def _graded(policy: str, world: Scenario, count: int, seed: int) -> Iterator[Decision]:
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
    """Write each problem as a QUBO in dimod's JSON, and with real constraints as LP. Returns ``index.json``.

    The index has the best known energies. The QUBO's penalty is so high that no invalid string lies below them.

    Parameters
    ----------
    count
        By default 100, or in a graded set 3 of each size.
    prove
        Whether Gurobi tries, for 10 s each, to prove the optimum of problems that have no exact solver.
    graded
        For 6, 12, 24, 48 and 96 vehicles, with demand in proportion. The states are those that greedy meets, so that
        they are the same on every machine.
    """
    world = load_scenario(scenario, **changes)
    if PolicySpec.parse(policy).options.get("solver") == "qpu":
        raise InputError("The problems do not depend on the solver. Leave out solver=qpu, which would cost QPU time.")
    if check_flag("graded", graded) and "n_vehicles" in changes:
        raise InputError("A graded set has its own fleets. Leave out the number of vehicles.")
    usual = _PER_FLEET * len(FLEETS) if graded else _COUNT
    count = check_count("count", usual if count is None else count, 1, 10**5)
    check_count("seed", seed, 0)
    posed = _graded(policy, world, count, seed) if graded else islice(decisions(policy, world, seed), count)
    rows = []
    with (
        atomic_folder(out, overwrite, outdated=r"\d{5}\.(json|lp)") as draft,
        progress_bar("Problems", count, progress) as report,
    ):
        for k, (given, observation) in enumerate(posed):
            problem = with_own_terms(given)
            check_dense(len(problem.variables), "Export a scenario with fewer vehicles or stations.")
            best, solver, proved = best_known(problem, prove)
            bqm = problem.to_bqm() if isinstance(problem, OwnQubo) else problem._safe_bqm(best.energy)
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
