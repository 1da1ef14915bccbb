"""This experiment measures how solvers fare as the fleet grows, and how many qubits each size needs on a chip.

It takes problems of two formulations from simulated episodes. A residual is (E - E_best) / E_best, where E_best is the
lowest energy known for the problem. An answer is repaired if it broke a constraint and had to be made valid.
"""

import time
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import numpy as np

from mmdp_gym import InputError, load_scenario
from mmdp_lab.paper.anneal_measures import time_to_solution
from mmdp_lab.paper.controls import CONTROLS
from mmdp_lab.paper.setup import Section, Setup
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.sampled_problems import best_known, graded_decisions
from mmdp_lab.showing.style import chart, colour, log_axis
from mmdp_lab.showing.tables import as_markdown
from mmdp_policies.qubo import CoverProblem, DispatchProblem, solve
from mmdp_policies.solvers.common.lagrangian import Lagrangian
from mmdp_policies.solvers.qpu.chip import TOPOLOGIES, simulated_layout

if TYPE_CHECKING:
    import dimod

_POLICIES = {"dynamic": "The paper's QUBO (`dynamic`)", "cover": "The coverage QUBO (`cover`)"}
_CLASSICAL = "exact or local"
_SOLVERS: dict[str, tuple[Any, dict[str, Any]]] = {
    "sqa": ("sqa", {}),
    "neal, relaxed": ("neal", {"relax": True}),
    "neal": ("neal", {}),
    **CONTROLS,
}
_TOLERANCE = 1e-7  # a smaller residual counts as optimal
_MIN_DRAWN_RESIDUAL = 1e-5  # the logarithmic axis shows smaller residuals at this value
_MAX_COUPLINGS = 4000  # the search for a sparse embedding of more couplings takes minutes
_MAX_DENSE_VEHICLES = 48  # samplers that flip single bits take minutes on a larger coverage QUBO

Row = dict[str, Any]


def _measure(policy: str, index: int, problem: DispatchProblem | CoverProblem) -> Row:
    """Solve one problem with each solver, and record the residual, the processor time and whether it was repaired."""
    is_dense = isinstance(problem, CoverProblem)
    solvers: dict[str, tuple[Any, dict[str, Any]]] = {_CLASSICAL: ("local" if is_dense else "exact", {})} | _SOLVERS
    if is_dense and len(problem.costs) > _MAX_DENSE_VEHICLES:
        solvers = {name: solvers[name] for name in (_CLASSICAL, "sqa", "only zeros")}
    lowest = best_known(problem)[0].energy  # this also loads the compiled code before anything is timed
    found = {}
    for name, (solver, options) in solvers.items():
        began = time.process_time()
        solution = solve(problem, solver, seed=index, **options)
        found[name] = {"energy": solution.energy, "repaired": solution.repaired, "time_s": time.process_time() - began}
        lowest = min(lowest, solution.energy)
    for figures in found.values():
        figures["residual"] = figures.pop("energy") / lowest - 1
    return {"policy": policy, "vehicles": len(problem.costs), "variables": len(problem.variables), "solvers": found}


def _summary(rows: list[Row]) -> Row:
    """Summarise the records of one fleet size. Only optima found without repair count for the time to solution."""
    solvers = {}
    for name in rows[0]["solvers"]:
        residuals, repaired, times_s = (
            np.array([row["solvers"][name][key] for row in rows]) for key in ("residual", "repaired", "time_s")
        )
        share = float(np.mean((residuals < _TOLERANCE) & ~repaired))
        solvers[name] = {
            "optimal": share,
            "optimal_after_repair": float(np.mean((residuals < _TOLERANCE) & repaired)),
            "residual": float(residuals.mean()),
            "tts_s": time_to_solution(float(times_s.mean()), share),
        }
    return {"variables": round(np.mean([row["variables"] for row in rows])), "solvers": solvers}


def _embed(bqm: "dimod.BinaryQuadraticModel", topology: str) -> Row | str:
    """Embed a model in a simulated chip, and return its qubits and chain lengths, or a few words on why not."""
    layout = simulated_layout(topology)
    coupled = (sorted(map(bqm.variables.index, pair)) for pair, bias in bqm.quadratic.items() if bias)
    pairs = [(low, high) for low, high in coupled]
    is_slow = len(bqm) > layout.largest_clique and len(pairs) > _MAX_COUPLINGS
    if is_slow and not layout.is_too_large(len(bqm), len(pairs)):
        return "not tried"
    try:
        lengths = [len(chain) for chain in layout.chains(list(bqm.variables), pairs)]
    except InputError:
        return "none found"
    return {"qubits": sum(lengths), "chain_length": float(np.mean(lengths)), "longest_chain": max(lengths)}


def _chip_needs(policy: str, problem: DispatchProblem | CoverProblem) -> tuple[str, int, Row]:
    """Embed a problem's raw and relaxed QUBO in each topology. Return the policy, the fleet size and the results."""
    models = {"raw": problem.to_bqm(), "relaxed": Lagrangian(problem).to_bqm()}
    found = {f"{chip.title()}, {form}": _embed(models[form], chip) for chip, form in product(TOPOLOGIES, models)}
    return policy, len(problem.costs), found


def _solver_cell(figures: Row | None) -> str:
    """Format the share of optima found, the share reached only by repair, and the mean residual."""
    if figures is None:
        return "not run"
    repaired = f" (+{figures['optimal_after_repair']:.0%})" if figures["optimal_after_repair"] else ""
    return f"{figures['optimal']:.0%}{repaired}, {figures['residual']:.2%}"


def _chip_cell(needs: Row | str) -> str:
    return needs if isinstance(needs, str) else "{qubits:,} / {chain_length:.1f} / {longest_chain}".format(**needs)


def _table(sizes: dict[int, Row]) -> str:
    """Format one formulation's summaries as Markdown, with a column for each fleet size."""
    columns = list(sizes.values())
    rows = [["vehicles", *map(str, sizes)], ["variables", *(f"{size['variables']:,}" for size in columns)]]
    rows += [[name, *(_solver_cell(size["solvers"].get(name)) for size in columns)] for name in columns[0]["solvers"]]
    rows += [[name, *(_chip_cell(size["chips"][name]) for size in columns)] for name in columns[0].get("chips", ())]
    return as_markdown(rows)


def _draw(setup: Setup, measured: dict[str, dict[int, Row]]) -> None:
    """Plot each solver's time to solution and mean residual against the fleet size."""
    with chart(setup.folder / "sizes.png", 2, 2, (5, 3), sharex=True, sharey="row") as panels:
        for (policy, sizes), top, bottom in zip(measured.items(), panels[:2], panels[2:], strict=True):
            for k, name in zip((5, 4, 1, 3, 2, 0), (_CLASSICAL, *_SOLVERS), strict=True):
                figures = [size["solvers"].get(name, {}) for size in sizes.values()]
                times_s = np.array([figure.get("tts_s") for figure in figures], float)
                residuals = np.array([figure.get("residual") for figure in figures], float)
                style = {"marker": "o", "markersize": 4, "color": colour(k), "label": name}
                top.loglog(list(sizes), times_s, **style)
                bottom.loglog(list(sizes), 100 * np.maximum(residuals, _MIN_DRAWN_RESIDUAL), **style)
            top.set_title(policy)
            bottom.set(xlabel="vehicles", xticks=list(sizes))
            bottom.set_xticks([], minor=True)
        for axes in panels:
            log_axis(axes.yaxis)
            log_axis(axes.xaxis)
        panels[0].set_ylabel("TTS(0.99) where any was solved (s)")
        panels[2].set_ylabel("mean residual (%); 0 is at 0.001")
        panels[1].legend(loc="upper left", bbox_to_anchor=(1, 1))


def _why_no_chips() -> str:
    """Return a sentence that says why chips cannot be simulated here, or an empty string if they can."""
    try:
        simulated_layout("pegasus")
    except InputError as error:
        return f" The chips are left out: {error}"
    return ""


def run(setup: Setup) -> Section:
    """Measure every solver on problems of each formulation and fleet size, and embed the first problem of each."""
    paper = load_scenario("paper")
    count = setup.effort.problems_per_fleet
    problems = {
        (policy, n_vehicles): [problem for problem, _ in islice(graded_decisions(policy, paper, n_vehicles), count)]
        for policy, n_vehicles in product(_POLICIES, setup.effort.fleets)
    }
    work = [(policy, k, problem) for (policy, _), group in problems.items() for k, problem in enumerate(group)]
    rows = []
    with progress_bar("Sizes", len(work), setup.study.progress) as report:
        for row in setup.study.workers(_measure, work):
            rows.append(row)
            report(advance=1)
    measured: dict[str, dict[int, Row]] = {policy: {} for policy in _POLICIES}
    for policy, n_vehicles in problems:
        own = [row for row in rows if (row["policy"], row["vehicles"]) == (policy, n_vehicles)]
        measured[policy][n_vehicles] = _summary(own)
    no_chips = _why_no_chips() if setup.effort.embeds else " `--quick` leaves out the chips."
    if not no_chips:
        firsts = [(policy, group[0]) for (policy, _), group in problems.items()]
        for policy, n_vehicles, needs in setup.study.workers(_chip_needs, firsts):
            measured[policy][n_vehicles]["chips"] = needs
    _draw(setup, measured)
    note = (
        f"Each size has {count} problems from `paper`, with demand in proportion to the fleet, as in "
        "`mmdp problems --graded`. **All annealing here is simulated**, at each solver's defaults. "
        "The optimum is `exact`'s, or for `cover` the best known. A solver's cell has the share of optima that it "
        "found itself, in brackets those that only our repair made of its answer, and the mean residual. "
        "A chip's cell has the qubits, the mean chain and the longest, for the first problem on a simulated chip."
    )
    tables = [part for policy, sizes in measured.items() for part in (f"**{_POLICIES[policy]}**", _table(sizes))]
    picture = "![Time to solution and residual against size](sizes.png)"
    return Section(["## Size", note + no_chips, picture, *tables], measured)
