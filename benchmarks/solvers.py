"""The solvers on paper-sized problems, and in closed loop: python benchmarks/solvers.py [PART ...]

The parts are dispatch, large, chip, cover, loop and crowd, or a city's folder. All take about 10 minutes on one core.
"""

import sys
from functools import partial

import dimod
import numpy as np

import mmdp_lab
from measuring import cpu_timed, show
from mmdp_gym import load_scenario
from mmdp_lab.paper.controls import CONTROLS
from mmdp_lab.running.sampled_problems import best_known, sample_problems, scaled
from mmdp_lab.showing.tables import gap_text
from mmdp_policies.qubo import solve

NAMES = ("static", "dynamic", "pickup")
RELAXED = {"relax": True}


def measure(problems, optima, solver, **options):
    """The share of optima without repair, the mean residual, ms per problem, and the solver's mean figures."""
    solve(problems[0], solver, **options)
    found, seconds = cpu_timed(
        lambda: [solve(problem, solver, seed=k, **options) for k, problem in enumerate(problems)]
    )
    residuals = np.array([solution.energy for solution in found]) / optima[: len(found)] - 1
    info = {name: np.mean([solution.info[name] for solution in found]) for name in found[0].info}
    repaired = np.array([solution.repaired for solution in found])
    info["by repair"] = np.mean(repaired & (residuals < 1e-7))
    return np.mean(~repaired & (residuals < 1e-7)), abs(residuals.mean()), 1000 * seconds / len(found), info


def label(solver, options):
    return f"`{solver if isinstance(solver, str) else type(solver).__name__}`" + ", relaxed" * ("relax" in options)


def posed(name, count):
    problems = sample_problems(name, "paper", count)
    return problems, np.array([solve(problem).energy for problem in problems])


def dispatch():
    sets = [posed(name, 100) for name in NAMES]
    rows = []
    plain = [(solver, {}) for solver in ("exact", "gurobi", "sqa", "neal", "pimc")]
    relaxed = [(solver, RELAXED) for solver in ("neal", "pimc", dimod.RandomSampler())]
    for solver, options in [*plain, *relaxed, *CONTROLS.values()]:
        shares, residuals, ms, infos = zip(*(measure(*one, solver, **options) for one in sets), strict=True)
        rounds = f"{np.mean([info['rounds'] for info in infos]):.1f}" if "relax" in options else ""
        optima = f"{np.mean(shares):.0%}", f"{np.mean([info['by repair'] for info in infos]):.0%}"
        rows.append([label(solver, options), *optima, f"{np.mean(residuals):.2%}", f"{np.mean(ms):.3g}", rounds])
    show(["solver", "optimum", "by repair", "mean residual", "ms per problem", "rounds"], *rows)


def large():
    """At 48 vehicles, with the grid's own demand and with eight times as much."""
    rows = []
    world = load_scenario("paper")
    for name, scenario in (("1", world.replace(n_vehicles=48)), ("8", scaled(world, 48))):
        problems = sample_problems("dynamic", scenario, 200, seed=1)[::10]
        optima = np.array([solve(problem).energy for problem in problems])
        for solver, options in (("sqa", {}), ("neal", RELAXED)):
            share, residual, ms, _ = measure(problems, optima, solver, **options)
            rows.append([label(solver, options), name, f"{share:.0%}", f"{residual:.2%}", f"{ms:.0f}"])
    show(["solver", "demand", "optimum", "mean residual", "ms per problem"], *rows)


def chip():
    problems, optima = zip(*(posed(name, 12) for name in NAMES), strict=True)
    rows = []
    problems = [problem for some in problems for problem in some]
    optima = np.hstack(optima)
    for topology in ("pegasus", "zephyr"):
        for options in ({}, RELAXED):
            share, residual, _, info = measure(problems, optima, "chip", topology=topology, **options)
            chains = f"{info['qubits']:.0f}", f"{info['chain_length']:.1f}", f"{info['chain_break_fraction']:.1%}"
            cost = f"{info['jobs']:.1f}", f"{1000 * info['qpu_access_s']:.0f}"
            rows.append([label(topology, options), f"{share:.0%}", f"{residual:.2%}", *chains, *cost])
    show(["graph", "optimum", "mean residual", "qubits", "chain", "broken", "jobs", "access (ms)"], *rows)


def cover():
    problems = sample_problems("cover", "paper", 40)
    ground, seconds = cpu_timed(lambda: [solve(problem, "gurobi", time_limit_s=60) for problem in problems])
    optima = np.array([one.energy for one in ground])
    proved = np.mean([one.info["optimal"] for one in ground])
    rows = [["`gurobi`", f"{proved:.0%} proved", "0%", "0", f"{1000 * seconds / len(problems):.0f}"]]
    plain = [("local", {}), ("sqa", {}), ("neal", {})]
    for solver, options in [*plain, ("neal", RELAXED), (dimod.RandomSampler(), RELAXED), *CONTROLS.values()]:
        share, residual, ms, info = measure(problems, optima, solver, **options)
        name = label(solver, options)
        rows.append([name, f"{share:.0%}", f"{info['by repair']:.0%}", f"{residual:.2%}", f"{ms:.3g}"])
    show(["solver", "optimum", "by repair", "mean residual", "ms per problem"], *rows)
    loop_of("cover", ["solver=sqa,reads=5"], 40)


def loop_of(name, settings, episodes):
    found = mmdp_lab.compare([name, *(f"{name}:{one}" for one in settings)], episodes=episodes, traces=False)
    rows = []
    for result, about in zip(found.results, found.to_dict()["results"], strict=True):
        gap = gap_text(about["wait_vs_first_s"])
        rounds = about["solver"].get("rounds")
        rows.append([f"`{result.policy}`", f"{result.mean():.1f}", gap, f"{rounds:.2f}" if rounds else ""])
    show([f"{episodes} episodes of `paper`", "wait (s)", "less the first's", "rounds"], *rows)


def loop():
    for name in NAMES:
        loop_of(name, ["solver=neal,relax=true"], 10)


def city(folder):
    """Whether long anneals find lower energies than local search does, and whether customers then wait less."""
    problems = sample_problems("cover", folder, 400)[::10]
    gaps = np.array([solve(problem, "local").energy / best_known(problem)[0].energy - 1 for problem in problems])
    print(f"sqa beats local search in {np.mean(gaps > 1e-7):.0%}, by {gaps.mean():.2%} on average.")
    found = mmdp_lab.compare(["cover", "cover:solver=sqa"], folder, traces=False)
    for metric in ("wait_time_s", "score_s"):
        print(metric, f"{found['cover'].mean(metric):.1f}", gap_text(found.results[1].minus(found["cover"], metric)))


def crowd():
    """The same question at 96 vehicles, where local search leaves most."""
    world = scaled(load_scenario("paper"), 96).replace(horizon_s=500)
    problems = sample_problems("cover", world, 300)[::30]
    gaps = [solve(one, "local").energy / solve(one, "sqa").energy - 1 for one in problems]
    print(f"Local search lies {np.mean(gaps):.2%} above sqa.")
    policies = ["cover", "cover:solver=sqa,sweeps=300,start=previous,keep_start=true"]
    local, annealed = mmdp_lab.compare(policies, world, episodes=4).results
    for metric in ("wait_time_s", "score_s"):
        print(metric, f"{local.mean(metric):.1f}", gap_text(annealed.minus(local, metric)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (dispatch, large, chip, cover, loop, crowd)}
    for part in sys.argv[1:] or parts:
        parts.get(part, partial(city, part))()
