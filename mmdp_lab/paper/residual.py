"""This experiment measures how much longer customers wait when a solver misses the optimum.

The residual energy of an answer with the energy E is (E - E_opt) / E_opt. `_SOLVERS` lists ever weaker anneals.
"""

from typing import Any

import numpy as np

from mmdp_lab.paper.setup import Section, Setup
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.sampled_problems import sample_problems
from mmdp_lab.showing.style import chart, colour
from mmdp_lab.showing.tables import as_markdown, gap_text
from mmdp_policies.qubo import solve

_SOLVERS = {
    "sqa": [f"sweeps={sweeps}" for sweeps in (32, 8, 4, 2, 1)],
    "neal": [f"reads={reads},sweeps=100" for reads in (20, 8, 3)],
}
_PROBLEMS = 100


def run(setup: Setup) -> Section:
    """Measure each anneal's mean residual on sampled problems, and its extra wait over the exact solver's."""
    policies = [f"dynamic:solver={solver},{options}" for solver, settings in _SOLVERS.items() for options in settings]
    ((exact, *results),) = setup.play("Residual energy", ["paper"], ["dynamic", *policies], setup.effort.few_episodes)
    problems = sample_problems("dynamic", "paper", _PROBLEMS)
    optima = np.array([solve(problem).energy for problem in problems])
    data: list[dict[str, Any]] = []
    rows = [["solver", "residual energy", "wait (s)", "against exact [95%]"]]
    for result in results:
        options = PolicySpec.parse(result.policy).options
        energies = [solve(problem, seed=k, **options).energy for k, problem in enumerate(problems)]
        residual = float(np.mean(energies / optima) - 1)
        gap = result.minus(exact)
        data.append({"options": options, "residual": residual, "extra_wait_s": gap})
        rows.append([f"`{result.policy.partition('=')[2]}`", f"{residual:.3f}", f"{result.mean():.1f}", gap_text(gap)])
    with chart(setup.folder / "residual.png", size=(6, 3.6)) as (axes,):
        for k, solver in enumerate(_SOLVERS):
            points = [point for point in data if point["options"]["solver"] == solver]
            mean, low, _ = np.array([list(point["extra_wait_s"].values()) for point in points]).T
            residuals = [point["residual"] for point in points]
            axes.errorbar(residuals, mean, mean - low, fmt="o-", color=colour(3 + 3 * k), label=solver)
        axes.set(xlabel="mean residual energy, (E − E_opt) / E_opt", ylabel="wait beyond exact's (s)")
        axes.legend(loc="upper left")
    note = (
        f"`dynamic` on `paper`, with ever weaker anneals. Residuals are means over {_PROBLEMS} problems, and waits "
        f"over {setup.effort.few_episodes} episodes, on which `exact` waits {exact.mean():.1f} s."
    )
    text = ["## Residual energy and waiting", note, "![Wait against residual energy](residual.png)", as_markdown(rows)]
    return Section(text, data)
