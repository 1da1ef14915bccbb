"""``mmdp compare``, ``watch``, ``paper`` and ``problems``."""

import json
import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Exit, Option

import mmdp_lab
from mmdp_lab.cli import options as shared


def compare(
    scenario: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A built-in scenario (by default paper) or a folder. Repeat it for more."),
    ] = None,
    what_if: shared.WhatIf = None,
    rank_by: Annotated[
        str | None,
        Option("--rank-by", "--metric", help="wait, score or profit. By default wait, or score with patience."),
    ] = None,
    policy: Annotated[
        list[str] | None, Option(metavar="POLICY", help=f"{shared.POLICY_HELP} Repeat it for more.")
    ] = None,
    episodes: Annotated[int | None, Option(help="By default 10, or every day of a replay.")] = None,
    seed: Annotated[int, Option(help="Of the first episode.")] = 0,
    vehicles: shared.Vehicles = None,
    request_interval: shared.Interval = None,
    horizon: shared.Horizon = None,
    settings: shared.Set = None,
    as_json: shared.Json = False,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write one row for each policy.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write an HTML page with charts.")] = None,
    log: Annotated[Path | None, Option(metavar="DIR", help="Write every request, and every leg driven.")] = None,
    details: Annotated[bool, Option("--details", help="Print all the tables.")] = False,
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    store: shared.Store = None,
    force: shared.Force = False,
) -> None:
    """Compare dispatchers on the same customers."""
    from mmdp_gym.files import check_writable
    from mmdp_gym.text import printable
    from mmdp_lab.commands.compare import NO_LOGS

    if csv and report and csv.resolve() == report.resolve():
        raise BadParameter("Give --csv and --report different files.")
    for path in filter(None, (csv, report)):
        check_writable(path, force)
    changes = shared.scenario_changes(vehicles, request_interval, horizon, settings)
    with shared.output_aside(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", NO_LOGS)
        found = mmdp_lab.compare(
            policy or None,
            scenario or "paper",
            what_if=what_if or (),
            rank_by=rank_by,
            episodes=episodes,
            seed=seed,
            traces=report is not None,
            jobs=jobs,
            cluster=cluster,
            store=store,
            log=log,
            overwrite=force,
            progress=True,
            **changes,
        )
    print(json.dumps(found.to_dict()) if as_json else found.details() if details else found)
    if csv:
        found.save_csv(csv, overwrite=force)
    if report:
        flags: dict[str, Any] = {
            "scenario": scenario or ["paper"],
            "episodes": [episodes if scenario and len(scenario) > 1 else len(found.seeds)],
            "seed": [seed],
            "vehicles": [vehicles],
            "request-interval": [request_interval],
            "horizon": [horizon],
            "set": settings or (),
            "what-if": what_if or (),
            "rank-by": [rank_by],
            "policy": policy or dict.fromkeys(result.policy for result in found.results),
        }
        given = [(name, value) for name, values in flags.items() for value in values if value is not None]
        words = [word for name, value in given for word in (f"--{name}", str(value))]
        found.save_report(report, command=shlex.join(["mmdp", "compare", *words]), overwrite=force)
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
    scenario: shared.Scenario = "paper",
    policy: Annotated[str, Option("--policy", metavar="POLICY", help=shared.POLICY_HELP)] = "pickup",
    seed: Annotated[int, Option(help="Of the episode.")] = 0,
    speed: Annotated[float, Option(help="Simulated seconds per second.")] = 60,
    start: Annotated[float | None, Option(help="Second to start at. By default 0, or the peak hour.")] = None,
    duration: Annotated[float | None, Option(help="Simulated seconds to show.")] = None,
    save: Annotated[Path | None, Option(metavar="FILE", help="Write a .gif or .png. It needs no screen.")] = None,
    vehicles: shared.Vehicles = None,
    request_interval: shared.Interval = None,
    horizon: shared.Horizon = None,
    settings: shared.Set = None,
    force: shared.Force = False,
) -> None:
    """Watch a dispatcher, or save an animation.

    Space pauses, right goes to the next decision, up and down change the speed, and Q quits.
    """
    changes = shared.scenario_changes(vehicles, request_interval, horizon, settings)
    mmdp_lab.watch(
        policy,
        scenario,
        seed=seed,
        speed=speed,
        start_s=start,
        duration_s=duration,
        save=save,
        overwrite=force,
        **changes,
    )
    if save:
        print(f"Wrote {save}")


def paper(
    out: Annotated[Path, Option(metavar="DIR", help="An interrupted run resumes in it.")] = Path("paper-results"),
    quick: Annotated[bool, Option("--quick", help="Fewer episodes, problems and reads.")] = False,
    solver: Annotated[str, Option(help="The annealer of the solver study: pimc, neal, sqa, chip or qpu.")] = "pimc",
    reads: Annotated[int | None, Option(help="For each anneal of that study. By default 20.")] = None,
    qpu_budget: Annotated[float, Option(help="The most seconds of QPU time to spend.")] = 60,
    chip: Annotated[str | None, Option(help="For qpu or chip: pegasus, zephyr, or a QPU's name.")] = None,
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    force: shared.Force = False,
) -> None:
    """Redo the experiments of Goto and Ohzeki's paper."""
    page = mmdp_lab.redo_paper(
        out,
        quick=quick,
        solver=solver,
        reads=reads,
        qpu_budget_s=qpu_budget,
        chip=chip,
        jobs=jobs,
        cluster=cluster,
        overwrite=force,
        progress=True,
    )
    print(f"Wrote {page}, with its figures and results.json beside it.")


def problems(
    out: Annotated[Path, Option(metavar="DIR", help="For the problems and their index.json.")] = Path("problems"),
    policy: Annotated[str, Option("--policy", metavar="POLICY", help="Whose decisions they are.")] = "cover",
    scenario: shared.Scenario = "paper",
    count: Annotated[int | None, Option(help="Problems to write: 100, or 15 if graded.", show_default=False)] = None,
    seed: Annotated[int, Option(help="Of the first episode.")] = 0,
    prove: Annotated[bool, Option("--prove", help="Let Gurobi prove the optima that exact cannot give.")] = False,
    graded: Annotated[bool, Option("--graded", help="From 6 to 96 vehicles, with demand in proportion.")] = False,
    vehicles: shared.Vehicles = None,
    request_interval: shared.Interval = None,
    horizon: shared.Horizon = None,
    settings: shared.Set = None,
    force: shared.Force = False,
) -> None:
    """Export real decisions as QUBOs, with their best energies."""
    changes = shared.scenario_changes(vehicles, request_interval, horizon, settings)
    index = mmdp_lab.export_problems(
        out,
        policy,
        scenario,
        count=count,
        seed=seed,
        prove=prove,
        graded=graded,
        overwrite=force,
        progress=True,
        **changes,
    )
    written = len(json.loads(index.read_text())["problems"])
    print(f"Wrote {written:,} problem(s) as dimod JSON and as LP. {index} has their best known energies.")
