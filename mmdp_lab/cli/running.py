"""This module defines the commands ``mmdp compare``, ``watch``, ``paper`` and ``problems``."""

import json
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Context, Exit, Option

import mmdp_lab
from mmdp_lab.cli import options as shared


def compare(
    context: Context,
    scenario: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A built-in scenario (by default paper) or a folder. Repeat it for more."),
    ] = None,
    what_if: shared.WhatIf = None,
    rank_by: Annotated[
        str | None,
        Option("--rank-by", "--metric", help="wait, score or profit. By default wait, or score with patience."),
    ] = None,
    within_s: Annotated[
        float | None,
        Option("--within", metavar="SECONDS", help="Give the share served within this wait, by day and by place."),
    ] = None,
    policies: shared.Policies = None,
    episodes: Annotated[int | None, Option(help="Episodes to play: by default 10, or every replayed day.")] = None,
    seed: shared.Seed = 0,
    vehicles: shared.Vehicles = None,
    request_interval: shared.Interval = None,
    horizon: shared.Horizon = None,
    settings: shared.Set = None,
    as_json: shared.Json = False,
    csv: Annotated[Path | None, shared.file_option(help="Write one row for each policy.")] = None,
    report: shared.Report = None,
    log: Annotated[Path | None, shared.folder_option(help="Write every request, and every leg driven.")] = None,
    details: Annotated[bool, Option("--details", help="Print all the tables.")] = False,
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    store: shared.Store = None,
    overwrite: shared.Force = False,
) -> None:
    """Compare dispatchers on the same customers."""
    from mmdp_gym.files import check_writable
    from mmdp_gym.text import printable
    from mmdp_lab.commands.compare import NO_LOGS

    if csv and report and csv.resolve() == report.resolve():
        raise BadParameter("Give --csv and --report different files.")
    for path in filter(None, (csv, report)):
        check_writable(path, overwrite)
    changes = shared.scenario_changes(context)
    with shared.stdout_to_stderr(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", NO_LOGS)
        arguments = shared.arguments(context, "as_json", "csv", "report", "details")
        found = mmdp_lab.compare(**arguments, traces=report is not None, progress=True, **changes)
    if as_json:
        print(json.dumps(found.to_dict()))
    else:
        print(found.details() if details else found)
    if csv:
        found.save_csv(csv, overwrite=overwrite)
    if report:
        flags: dict[str, Iterable[object] | None] = {
            "scenario": scenario or ["paper"],
            "episodes": [episodes if scenario and len(scenario) > 1 else len(found.seeds)],
            "seed": [seed],
            "vehicles": [vehicles],
            "request-interval": [request_interval],
            "horizon": [horizon],
            "set": settings,
            "what-if": what_if,
            "rank-by": [rank_by],
            "within": [within_s],
            "policy": policies or dict.fromkeys(result.policy for result in found.results),
        }
        found.save_report(report, command=shared.command_line("compare", flags), overwrite=overwrite)
    unwritten = [note for note in found.notes if note.startswith(NO_LOGS)]
    for path in filter(None, (csv, report, None if unwritten else log)):
        print(f"Wrote {path}", file=sys.stderr)
    if unwritten:
        print(f"Error: {printable(unwritten[0])}", file=sys.stderr)
        raise Exit(2)
    if failures := [f"Error: {result.policy} failed: {result.error}" for result in found.results if result.error]:
        print(*map(printable, failures), sep="\n", file=sys.stderr)
        raise Exit(1)


def watch(
    context: Context,
    scenario: shared.Scenario = "paper",
    policy: shared.Policy = "pickup",
    seed: Annotated[int, Option(help="The seed of the episode.")] = 0,
    speed: Annotated[float, Option(help="Simulated seconds per second.")] = 60,
    start_s: Annotated[
        float | None, Option("--start", help="The second to start at. By default the peak hour.")
    ] = None,
    duration_s: Annotated[float | None, Option("--duration", help="Simulated seconds to show.")] = None,
    save: Annotated[Path | None, shared.file_option(help="Write a .gif or .png. It needs no screen.")] = None,
    vehicles: shared.Vehicles = None,
    request_interval: shared.Interval = None,
    horizon: shared.Horizon = None,
    settings: shared.Set = None,
    overwrite: shared.Force = False,
) -> None:
    """Watch a dispatcher, or save an animation.

    Space pauses, right goes to the next decision, up and down change the speed, and Q quits.
    """
    mmdp_lab.watch(**shared.arguments(context), **shared.scenario_changes(context))
    if save:
        print(f"Wrote {save}")


def paper(
    context: Context,
    out: Annotated[Path, shared.folder_option(help="The folder to write, or to resume in.")] = Path("paper-results"),
    quick: Annotated[bool, Option("--quick", help="Fewer episodes, problems and reads.")] = False,
    solver: Annotated[str, Option(help="The annealer of the solver study: pimc, neal, sqa, chip or qpu.")] = "pimc",
    reads: Annotated[int | None, Option(help="The reads of each anneal in that study. By default 20.")] = None,
    qpu_budget_s: Annotated[float, Option("--qpu-budget", help="The most seconds of QPU time to spend.")] = 60,
    chip: Annotated[str | None, Option(help="For qpu or chip: pegasus, zephyr, or a QPU's name.")] = None,
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    overwrite: shared.Force = False,
) -> None:
    """Redo the experiments of Goto and Ohzeki's paper."""
    page = mmdp_lab.redo_paper(**shared.arguments(context), progress=True)
    print(f"Wrote {page}, with its figures and results.json beside it.")


def problems(
    context: Context,
    out: Annotated[Path, shared.folder_option(help="The folder for the problems and their index.")] = Path("problems"),
    policy: Annotated[str, Option("--policy", metavar="POLICY", help="The policy that poses the problems.")] = "cover",
    scenario: shared.Scenario = "paper",
    count: Annotated[int | None, Option(help="Problems to write: 100, or 15 if graded.", show_default=False)] = None,
    seed: shared.Seed = 0,
    prove: Annotated[bool, Option("--prove", help="Let Gurobi prove the optima that exact cannot give.")] = False,
    graded: Annotated[bool, Option("--graded", help="From 6 to 96 vehicles, with demand in proportion.")] = False,
    vehicles: shared.Vehicles = None,
    request_interval: shared.Interval = None,
    horizon: shared.Horizon = None,
    settings: shared.Set = None,
    overwrite: shared.Force = False,
) -> None:
    """Export real decisions as QUBOs, with their best energies."""
    index = mmdp_lab.export_problems(**shared.arguments(context), progress=True, **shared.scenario_changes(context))
    written = len(json.loads(index.read_text())["problems"])
    print(f"Wrote {written:,} problem(s) as dimod JSON and as LP. {index} has their best known energies.")
