"""The solver study: the s_min sweep, time to solution, and residual energy."""

from itertools import product
from typing import Any

import numpy as np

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
from mmdp_policies.solvers.common.solution import innermost
from mmdp_policies.solvers.qpu.forecast import Forecast

_LABELS = {
    "pimc": "simulated (path-integral Monte Carlo)",
    "neal": "simulated (classical annealing)",
    "sqa": "simulated (valid-move SQA)",
    "chip": "simulated (classical annealing on a chip's graph)",
    "qpu": "on a D-Wave QPU",
}
# From the paper: the start's residual energy, and how many of 30 problems reverse annealing solved.
_PUBLISHED = {"static": ("0.088 ± 0.054", "4 of 30"), "dynamic": ("0.056 ± 0.036", "6 of 30")}
_CHOSEN = S_MINS.index(0.4)

Measured = dict[str, list[dict[str, Any]]]


def _solvers(setup: Setup) -> list[Any]:
    """For the forward anneal, for each s_min, and for relaxed constraints if the annealer samples the raw QUBO."""
    options: dict[str, Any] = {"reads": setup.reads}
    if setup.solver == "qpu":
        options |= {"budget_s": setup.qpu_budget_s, "chip": setup.chip, "answers": setup.folder / "episodes/answers"}
    elif setup.chip and setup.solver != "chip":
        raise InputError("--chip belongs to the solvers qpu and chip. Leave it out.")
    elif setup.chip:
        options["topology"] = setup.chip
    solvers = [make_solver(setup.solver, s_min=s_min, **options) for s_min in (S_MINS[_CHOSEN], *S_MINS)]
    solvers += [make_solver(setup.solver, relax=True, **options)] if setup.solver != "sqa" else []
    for solver in solvers[1:] if setup.solver == "qpu" else ():
        innermost(solver).share_budget(innermost(solvers[0]).ledger)
    return solvers


def check(setup: Setup) -> None:
    """Refuse a solver that cannot run, or a study beyond the chip or the budget, before any work is done."""
    check_names("annealer", [setup.solver], _LABELS)
    solvers = _solvers(setup)
    if setup.solver != "qpu":
        return
    problems = [problem for name in _PUBLISHED for problem in sample_problems(name, "paper", setup.sizes.problems)]
    forecasts = list(map(Forecast, solvers))
    for (k, forecast), problem in product(enumerate(forecasts), problems):
        forecast.minimise(problem, problem.optimum() if 0 < k <= len(S_MINS) else None, 0)
    # Solvers with the same settings share a folder's count of answers.
    kept = {innermost(solver).s_min: innermost(solver).jobs_kept() for solver in solvers}
    n_jobs, all_s = np.sum([forecast.total() for forecast in forecasts], axis=0)
    if (needed_s := all_s * (1 - sum(kept.values()) / n_jobs)) > setup.qpu_budget_s:
        raise BudgetSpent(
            f"The solver study may take {needed_s:.3g} s of QPU time. Raise --qpu-budget, or use fewer --reads."
        )


def _column(rows: list[dict[str, Any]], key: str) -> Any:
    """(problems, s_min)"""
    return np.array([[anneal[key] for anneal in row["reverse"]] for row in rows], float)


def _residuals(rows: list[dict[str, Any]]) -> dict[str, Any]:
    start = np.array([[row["start_residual"]] for row in rows])
    reverse = _column(rows, "residual")
    kinds = {"start": start, "forward": [[row["forward"]["residual"]] for row in rows], "reverse": reverse}
    return {
        name: np.broadcast_to(values, reverse.shape)
        for name, values in (kinds | {"reverse, start kept": np.minimum(reverse, start)}).items()
    }


def _draw_sweeps(setup: Setup, measured: Measured) -> None:
    with chart(setup.folder / "s_min.png", 2, 2, (5, 3), sharex=True, sharey="row") as panels:
        for (name, rows), top, bottom in zip(measured.items(), panels[:2], panels[2:], strict=True):
            better, worse = (100 * _column(rows, key).mean(axis=0) for key in ("better", "worse"))
            top.stackplot(
                S_MINS,
                better,
                100 - better - worse,
                worse,
                labels=["better", "the same", "worse"],
                colors=[colour(5), "#d5d9e0", colour(6)],
            )
            top.set(title=f"{name}, {_LABELS[setup.solver]}", xlim=(S_MINS[0], S_MINS[-1]), ylim=(0, 100))
            for k, (kind, values) in enumerate(_residuals(rows).items()):
                bottom.plot(
                    S_MINS, values.mean(axis=0), "--" if k < 2 else "o-", color=colour((0, 1, 3, 5)[k]), label=kind
                )
            bottom.set_xlabel("s_min")
        panels[0].set_ylabel("reads against the start (%)")
        panels[2].set(ylabel="mean residual energy", ylim=(0, None))
        for axes in panels[1::2]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _times_s(rows: list[dict[str, Any]]) -> dict[str, list[float]]:
    """Of the problems that each solver solved."""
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
    with chart(setup.folder / "tts.png", 1, 2, (6, 3.6), sharey=True) as panels:
        for axes, (name, rows) in zip(panels, measured.items(), strict=True):
            times = _times_s(rows)
            for k, values in enumerate(times.values()):
                axes.scatter(k + np.linspace(-0.15, 0.15, len(values)), values, 14, colour((5, 0, 4, 1, 3, 7, 2)[k]))
                axes.text(
                    k,
                    0.5,
                    "none solved" * (not values),
                    transform=axes.get_xaxis_transform(),
                    rotation=90,
                    ha="center",
                    va="center",
                )
            labels = [
                f"{kind.replace(', ', ',' + chr(10))}\n{len(values)} of {len(rows)}" for kind, values in times.items()
            ]
            axes.set(
                yscale="log",
                xticks=range(len(times)),
                xticklabels=labels,
                xlim=(-0.5, len(times) - 0.5),
                title=f"{name}, {_LABELS[setup.solver]}",
            )
            log_axis(axes.yaxis)
        panels[0].set_ylabel("TTS(0.99) of solved problems (s)")


def _summary(name: str, rows: list[dict[str, Any]]) -> dict[str, str]:
    residuals = _residuals(rows)
    cells = {
        f"residual: {kind}": f"{values[:, _CHOSEN].mean():.3f} ± {values[:, _CHOSEN].std():.3f}"
        for kind, values in residuals.items()
    }
    if rows[0]["relaxed"]:
        relaxed = np.array([[row["relaxed"][key] for key in ("residual", "rounds")] for row in rows])
        cells["residual: forward, relaxed"] = f"{relaxed[:, 0].mean():z.3f} ± {relaxed[:, 0].std():.3f}"
        cells["rounds of the relaxed form"] = f"{relaxed[:, 1].mean():.1f}"
    cells["the paper's start"] = _PUBLISHED[name][0]
    cells["best s_min, start kept (paper: 0.35)"] = str(S_MINS[residuals["reverse, start kept"].mean(axis=0).argmin()])
    cells["start already optimal"] = f"{(residuals['start'][:, 0] < 1e-9).sum()} of {len(rows)}"
    for kind, times_s in _times_s(rows).items():
        cells[f"{kind}: solved, median time"] = f"{len(times_s)} of {len(rows)}" + (
            f", {1000 * np.median(times_s):,.3f} ms" if times_s else ""
        )
    return cells | {"the paper's reverse: solved": _PUBLISHED[name][1]}


def _measure_all(setup: Setup, with_gurobi: bool) -> Measured:
    solvers = _solvers(setup)
    count = setup.sizes.problems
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
            f"{error} This run spent {sum(solvers[0].ledger):.3g} s of QPU time. Its answers are kept: "
            "the same command goes on without paying for them again."
        ) from error
    return measured


def run(setup: Setup) -> Section:
    no_gurobi = why_unusable()
    count = setup.sizes.problems
    measured = _measure_all(setup, not no_gurobi)
    device = measured["static"][0]["device"]
    _draw_sweeps(setup, measured)
    _draw_times(setup, measured)
    columns = [_summary(name, rows) for name, rows in measured.items()]
    table = [["at s_min = 0.4", *measured], *([label, *(column[label] for column in columns)] for label in columns[0])]
    note = (
        f"Annealing is **{_LABELS[setup.solver]}**, "
        f"with {setup.reads:,} reads on each of {count} problems from `paper`. The paper "
        "used a QPU with 10,000 reads. The start is greedy, then stations by highest τ. "
        "Residual energy is (E_min − E_opt) / E_opt."
    )
    note += " `exact`, Gurobi and `sqa` stand beside the annealer for comparison."
    note += f" Gurobi was not run: {no_gurobi}." if no_gurobi else ""
    note += f" The chip is {device}." if device else ""
    note += " The relaxed form (`relax=true`) has that many reads in each round." * (setup.solver != "sqa")
    pictures = ["![The s_min sweep and residual energy](s_min.png)", "![Time to solution](tts.png)"]
    return Section(
        ["## Forward and reverse annealing", note, *pictures, as_markdown(table)],
        {"solver": setup.solver, "device": device, "s_min": S_MINS, **measured},
    )
