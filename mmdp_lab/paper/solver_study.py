"""This experiment compares forward and reverse annealing: their residual energy and their time to solution.

`anneal_measures` defines the terms, and measures one problem. A row is the record of one problem, and `Measured` holds
the rows of the static and of the dynamic formulation. `_PUBLISHED` holds two of the paper's figures for each
formulation: the residual energy of the start, and the number of problems that reverse annealing solved.
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, check_names
from mmdp_lab.paper.anneal_measures import S_MINS, measure
from mmdp_lab.paper.setup import Section, Setup
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.sampled_problems import sample_problems
from mmdp_lab.running.workers import in_process
from mmdp_lab.showing.style import chart, colour, log_axis
from mmdp_lab.showing.tables import as_markdown
from mmdp_policies.qubo import BudgetSpent, make_solver
from mmdp_policies.solvers.classical.gurobi import why_unusable
from mmdp_policies.solvers.common.solution import Solver, innermost
from mmdp_policies.solvers.qpu.forecast import Forecast

_LABELS = {
    "pimc": "simulated (path-integral Monte Carlo)",
    "neal": "simulated (classical annealing)",
    "sqa": "simulated (valid-move SQA)",
    "chip": "simulated (classical annealing on a chip's graph)",
    "qpu": "on a D-Wave QPU",
}
_PUBLISHED = {"static": ("0.088 ± 0.054", "4 of 30"), "dynamic": ("0.056 ± 0.036", "6 of 30")}
_CHOSEN = S_MINS.index(0.4)  # the reverse anneal that the table and the chart of times report

Rows = list[dict[str, Any]]
Measured = dict[str, Rows]


def _make_solvers(setup: Setup) -> list[Solver]:
    """Return the annealers in the order that `measure` expects. QPU solvers share one budget.

    SQA only visits valid plans and has no constraints to relax, so it gets no relaxed annealer.
    """
    options: dict[str, Any] = {"reads": setup.reads}
    if setup.solver == "qpu":
        options |= {"budget_s": setup.qpu_budget_s, "chip": setup.chip, "answers": setup.folder / "episodes/answers"}
    elif setup.chip and setup.solver != "chip":
        raise InputError("--chip belongs to the solvers qpu and chip. Leave it out.")
    elif setup.chip:
        options["topology"] = setup.chip
    solvers = [make_solver(setup.solver, s_min=s_min, **options) for s_min in (S_MINS[_CHOSEN], *S_MINS)]
    if setup.solver != "sqa":
        solvers.append(make_solver(setup.solver, relax=True, **options))
    if setup.solver == "qpu":
        for solver in solvers[1:]:
            innermost(solver).share_budget(innermost(solvers[0]).ledger)
    return solvers


def check(setup: Setup) -> None:
    """Refuse a solver that cannot run, or a study that exceeds the chip or the budget, before any work is done.

    Answers that an earlier run has stored cost nothing. Solvers with the same ``s_min`` have the same settings and
    report the same stored answers, so those are counted once.
    """
    check_names("annealer", [setup.solver], _LABELS)
    solvers = _make_solvers(setup)
    if setup.solver != "qpu":
        return
    problems = [problem for name in _PUBLISHED for problem in sample_problems(name, "paper", setup.effort.problems)]
    forecasts = list(map(Forecast, solvers))
    for (k, forecast), problem in product(enumerate(forecasts), problems):
        forecast.minimise(problem, problem.optimum() if 0 < k <= len(S_MINS) else None, 0)
    kept = {innermost(solver).s_min: innermost(solver).n_stored_jobs() for solver in solvers}
    n_jobs, all_s = np.sum([forecast.total() for forecast in forecasts], axis=0)
    if (needed_s := all_s * (1 - sum(kept.values()) / n_jobs)) > setup.qpu_budget_s:
        raise BudgetSpent(
            f"The solver study may take {needed_s:.3g} s of QPU time. Raise --qpu-budget, or use fewer --reads."
        )


def _reverse_values(rows: Rows, key: str) -> NDArray[np.float64]:
    """Return one measure of the reverse anneals, with shape (problems, values of s_min)."""
    return np.array([[anneal[key] for anneal in row["reverse"]] for row in rows], float)


def _residuals(rows: Rows) -> dict[str, NDArray[np.float64]]:
    """Return the residuals of the start and of each kind of anneal, each with shape (problems, values of s_min).

    "Reverse, start kept" takes the better of the start and the reverse anneal's answer.
    """
    start = np.array([[row["start_residual"]] for row in rows])
    reverse = _reverse_values(rows, "residual")
    forward = np.array([[row["forward"]["residual"]] for row in rows])
    kinds = {"start": start, "forward": forward, "reverse": reverse, "reverse, start kept": np.minimum(reverse, start)}
    return {name: np.broadcast_to(values, reverse.shape) for name, values in kinds.items()}


def _draw_sweeps(setup: Setup, measured: Measured) -> None:
    """Plot against s_min how the reads compare with their start, and the mean residual energy."""
    with chart(setup.folder / "s_min.png", 2, 2, (5, 3), sharex=True, sharey="row") as panels:
        for (name, rows), top, bottom in zip(measured.items(), panels[:2], panels[2:], strict=True):
            better, worse = (100 * _reverse_values(rows, key).mean(axis=0) for key in ("better", "worse"))
            shares = {"better": better, "the same": 100 - better - worse, "worse": worse}
            top.stackplot(S_MINS, *shares.values(), labels=list(shares), colors=[colour(5), "#d5d9e0", colour(6)])
            top.set(title=f"{name}, {_LABELS[setup.solver]}", xlim=(S_MINS[0], S_MINS[-1]), ylim=(0, 100))
            for k, (kind, values) in enumerate(_residuals(rows).items()):
                style = "o-" if kind.startswith("reverse") else "--"
                bottom.plot(S_MINS, values.mean(axis=0), style, color=colour((0, 1, 3, 5)[k]), label=kind)
            bottom.set_xlabel("s_min")
        panels[0].set_ylabel("reads against the start (%)")
        panels[2].set(ylabel="mean residual energy", ylim=(0, None))
        for axes in panels[1::2]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _times_s(rows: Rows) -> dict[str, list[float]]:
    """Return each solver's times to solution, for the problems that it solved."""
    times = {"exact": [row["exact_s"] for row in rows], "Gurobi": [row["gurobi_s"] for row in rows]}
    times["sqa"] = [row["sqa_tts_s"] for row in rows]
    times["forward"] = [row["forward"]["tts_s"] for row in rows]
    times["reverse"] = [row["reverse"][_CHOSEN]["tts_s"] for row in rows]
    if rows[0]["relaxed"]:
        times["forward, relaxed"] = [row["relaxed"]["tts_s"] for row in rows]
    if "qpu_access_s" in rows[0]["forward"]:
        times["reverse, anneal only"] = [row["reverse"][_CHOSEN]["tts_anneal_only_s"] for row in rows]
    return {name: [time_s for time_s in values if time_s is not None] for name, values in times.items()}


def _draw_times(setup: Setup, measured: Measured) -> None:
    """Plot each solver's time to solution, with a dot for each problem that it solved."""
    with chart(setup.folder / "tts.png", 1, 2, (6, 3.6), sharey=True) as panels:
        for axes, (name, rows) in zip(panels, measured.items(), strict=True):
            times = _times_s(rows)
            for k, values in enumerate(times.values()):
                axes.scatter(k + np.linspace(-0.15, 0.15, len(values)), values, 14, colour((5, 0, 4, 1, 3, 7, 2)[k]))
                if not values:
                    transform = axes.get_xaxis_transform()
                    axes.text(k, 0.5, "none solved", transform=transform, rotation=90, ha="center", va="center")
            labels = [f"{kind}\n{len(values)} of {len(rows)}".replace(", ", ",\n") for kind, values in times.items()]
            axes.set(yscale="log", xticks=range(len(times)), xticklabels=labels, xlim=(-0.5, len(times) - 0.5))
            axes.set_title(f"{name}, {_LABELS[setup.solver]}")
            log_axis(axes.yaxis)
        panels[0].set_ylabel("TTS(0.99) of solved problems (s)")


def _summary(name: str, rows: Rows) -> dict[str, str]:
    """Return the table's column for one formulation, as cells by the label of their row."""
    residuals = _residuals(rows)
    chosen = {kind: values[:, _CHOSEN] for kind, values in residuals.items()}
    cells = {f"residual: {kind}": f"{values.mean():.3f} ± {values.std():.3f}" for kind, values in chosen.items()}
    if rows[0]["relaxed"]:
        relaxed = np.array([[row["relaxed"][key] for key in ("residual", "rounds")] for row in rows])
        cells["residual: forward, relaxed"] = f"{relaxed[:, 0].mean():z.3f} ± {relaxed[:, 0].std():.3f}"
        cells["rounds of the relaxed form"] = f"{relaxed[:, 1].mean():.1f}"
    cells["the paper's start"] = _PUBLISHED[name][0]
    cells["best s_min, start kept (paper: 0.35)"] = str(S_MINS[residuals["reverse, start kept"].mean(axis=0).argmin()])
    cells["start already optimal"] = f"{(residuals['start'][:, 0] < 1e-9).sum()} of {len(rows)}"
    for kind, times_s in _times_s(rows).items():
        median = f", {1000 * np.median(times_s):,.3f} ms" if times_s else ""
        cells[f"{kind}: solved, median time"] = f"{len(times_s)} of {len(rows)}{median}"
    return cells | {"the paper's reverse: solved": _PUBLISHED[name][1]}


def _measure_all(setup: Setup, with_gurobi: bool) -> Measured:
    """Measure all problems. A QPU is used from this process alone, so that its budget has a single ledger."""
    solvers = _make_solvers(setup)
    count = setup.effort.problems
    workers = in_process if setup.solver == "qpu" else setup.study.workers
    measured: Measured = {name: [] for name in _PUBLISHED}
    try:
        with progress_bar("Solver study", len(measured) * count, setup.study.progress) as report:
            for name, rows in measured.items():
                problems = enumerate(sample_problems(name, "paper", count))
                for row in workers(measure, [(k, problem, solvers, with_gurobi) for k, problem in problems]):
                    rows.append(row)
                    report(advance=1)
                rows.sort(key=lambda row: row["index"])
    except InputError as error:
        if setup.solver != "qpu":
            raise
        raise type(error)(
            f"{error} This run spent {sum(innermost(solvers[0]).ledger):.3g} s of QPU time. Its answers are kept: "
            "the same command goes on without paying for them again."
        ) from error
    return measured


def run(setup: Setup) -> Section:
    """Anneal problems of the static and the dynamic policy forwards, and in reverse at each s_min."""
    no_gurobi = why_unusable()
    measured = _measure_all(setup, not no_gurobi)
    device = measured["static"][0]["device"]
    _draw_sweeps(setup, measured)
    _draw_times(setup, measured)
    columns = [_summary(name, rows) for name, rows in measured.items()]
    table = [["at s_min = 0.4", *measured], *([label, *(column[label] for column in columns)] for label in columns[0])]
    note = (
        f"Annealing is **{_LABELS[setup.solver]}**, with {setup.reads:,} reads on each of {setup.effort.problems} "
        "problems from `paper`. The paper used a QPU with 10,000 reads. The start is greedy, then stations by highest "
        "τ. Residual energy is (E_min − E_opt) / E_opt. `exact`, Gurobi and `sqa` stand beside the annealer for "
        "comparison."
    )
    if no_gurobi:
        note += f" Gurobi was not run: {no_gurobi}."
    if device:
        note += f" The chip is {device}."
    if setup.solver != "sqa":
        note += " The relaxed form (`relax=true`) has that many reads in each round."
    pictures = ["![The s_min sweep and residual energy](s_min.png)", "![Time to solution](tts.png)"]
    text = ["## Forward and reverse annealing", note, *pictures, as_markdown(table)]
    return Section(text, {"solver": setup.solver, "device": device, "s_min": S_MINS, **measured})
