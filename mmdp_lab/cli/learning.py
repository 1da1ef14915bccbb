"""This module defines the commands ``mmdp bench``, ``tune`` and ``train``."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Context, Exit, Option

import mmdp_lab
from mmdp_lab.cli import options as shared

Suite = Annotated[int, Option(help="The version of the suite: 1, or 2 with more towns and tuned baselines.")]


def _entries(policies: list[str], runs: list[str]) -> dict[str, str | list[str]]:
    """Read ``--policy`` and ``--run`` into the mapping that `mmdp_lab.bench` takes."""
    from mmdp_lab.commands.compare import labelled

    grouped: dict[str, list[str]] = {}
    for text in runs:
        label, _, policy = text.partition("=")
        if not label or not policy or ":" in label:
            raise BadParameter(f"Cannot read {text!r}. Write it as in --run mine=ppo-any:path=runs/seed0.")
        if label in policies:
            raise BadParameter(f"{label} is both a --policy and the label of a --run. Give the runs another label.")
        grouped.setdefault(label, []).append(policy)
    return labelled(policies) | grouped


def bench(
    context: Context,
    suite: Suite = 1,
    policies: shared.Policies = None,
    runs: Annotated[
        list[str] | None,
        Option(
            "--run", metavar="LABEL=POLICY", help="One training seed of an agent. Runs with one label count as one."
        ),
    ] = None,
    tasks: Annotated[
        list[str] | None,
        Option(
            "--task",
            metavar="NAME",
            help="paper, calm, surge, short, charge, all, or in suite 2 dense. By default each.",
        ),
    ] = None,
    split: Annotated[str, Option(help="The towns: test, validation or train.")] = "test",
    scenario: Annotated[list[str] | None, Option(metavar="NAME", help="A city of yours. Repeat it for more.")] = None,
    references: Annotated[bool, Option(help="Play all the reference policies, or only greedy and cover.")] = True,
    as_json: shared.Json = False,
    report: shared.Report = None,
    latex: Annotated[Path | None, shared.file_option(help="Write the main tables as LaTeX.")] = None,
    jobs: shared.Jobs = -1,
    cluster: shared.Cluster = None,
    store: shared.Store = None,
    overwrite: shared.Force = False,
) -> None:
    """Score policies on the benchmark suite."""
    from mmdp_gym.files import check_writable
    from mmdp_gym.text import printable

    if latex and report and latex.resolve() == report.resolve():
        raise BadParameter("Give --latex and --report different files.")
    for path in filter(None, (latex, report)):
        check_writable(path, overwrite)
    arguments = shared.arguments(context, "runs", "as_json", "report", "latex", "overwrite")
    if runs:
        arguments["policies"] = _entries(policies or [], runs)
    with shared.stdout_to_stderr():
        found = mmdp_lab.bench(**arguments, progress=True)
    print(json.dumps(found.to_dict()) if as_json else found)
    if latex:
        found.save_latex(latex, overwrite=overwrite)
        print(f"Wrote {latex}", file=sys.stderr)
    if report:
        command = shared.command_line(
            "bench",
            {"suite": [suite], "policy": policies, "run": runs, "task": tasks, "scenario": scenario, "split": [split]},
        )
        found.save_report(report, command=command if references else f"{command} --no-references", overwrite=overwrite)
        print(f"Wrote {report}", file=sys.stderr)
    if failed := [result for result in found.to_dict()["results"] if result["error"]]:
        print(*(printable(f"Error: {r['policy']} failed on {r['error']}") for r in failed), sep="\n", file=sys.stderr)
        raise Exit(1)


def tune(
    context: Context,
    policy: shared.Policy = "dynamic",
    param: Annotated[
        list[str] | None, Option(metavar="NAME=RANGE", help="b1=0:1, b1=0.01:3:log, reads=1:8:int or solver=neal,sqa.")
    ] = None,
    scenario: shared.Scenario = "paper",
    task: Annotated[
        str | None, Option(metavar="NAME", help="A task of the suite, to tune on its training towns instead.")
    ] = None,
    suite: Suite = 1,
    trials: Annotated[int, Option(help="Settings to try.")] = 40,
    episodes: Annotated[
        int | None, Option(help="Episodes to play in each trial: by default 50, or 16 on a task.")
    ] = None,
    metric: Annotated[
        str | None,
        Option(
            "--metric", "--rank-by", help="wait, score, profit or any metric. By default wait, or score with patience."
        ),
    ] = None,
    seed: Annotated[int, Option(help="The seed of the search.")] = 0,
    vehicles: shared.Vehicles = None,
    request_interval: shared.Interval = None,
    horizon: shared.Horizon = None,
    settings: shared.Set = None,
    as_json: shared.Json = False,
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    store: shared.Store = None,
) -> None:
    """Search a policy's parameters with Optuna."""
    from mmdp_gym.text import printable
    from mmdp_lab.commands.tune import EPISODES
    from mmdp_lab.showing.bench_tables import ratio_text
    from mmdp_lab.showing.tables import gap_text

    space = shared.pairs(param, "--param b1=0:1")
    changes = shared.scenario_changes(context)
    with shared.stdout_to_stderr():
        found = mmdp_lab.tune(**shared.arguments(context, "param", "as_json"), space=space, progress=True, **changes)
    if as_json:
        print(json.dumps(found))
        return
    check = found["check"]
    errors = [trial["error"] for trial in found["trials"] if trial["error"]]
    print(f"Best of {trials} trials: --policy {printable(found['best'])}")
    print(
        f"On {found.get('episodes', episodes or EPISODES)} episodes that the search never saw, {found['metric']} is "
        f"{check['tuned']:.1f}, against {check['untuned']:.1f} untuned."
    )
    if task is None:
        print(f"The paired difference and its 95% interval: {gap_text(check['difference'])}")
    else:
        print(f"Those are geometric means over training towns. Their ratio is {ratio_text(check['ratio'])}.")
    if errors:
        print(f"{len(errors)} trial(s) failed. The first: {printable(errors[0])}")


def train(
    context: Context,
    agent: Annotated[
        str, Argument(help="ppo-assign and ppo-any work in any city; ppo learns one map; ppo-b1 sets a QUBO's B1.")
    ] = "ppo",
    out: Annotated[Path | None, shared.folder_option(help="The folder of the run. By default runs/AGENT.")] = None,
    scenario: Annotated[
        str | None,
        Option(metavar="NAME", help="By default paper, or the suite for ppo-assign and ppo-any."),
    ] = None,
    steps: Annotated[int | None, Option(help="The decisions to learn from. Each agent has a default.")] = None,
    seed: Annotated[int, Option(help="The seed of the weights and the episodes.")] = 0,
    clone: Annotated[str | None, Option(metavar="POLICY", help="For ppo and ppo-assign: imitate this first.")] = None,
    formulation: Annotated[str | None, Option(metavar="POLICY", help="For ppo-b1: by default dynamic.")] = None,
    scale_tau: Annotated[bool, Option("--scale-tau", help="For ppo-b1: scale each station's tau too.")] = False,
    eval_episodes: Annotated[int, Option(help="Episodes to play at each checkpoint.")] = 32,
    vehicles: shared.Vehicles = None,
    request_interval: shared.Interval = None,
    horizon: shared.Horizon = None,
    settings: shared.Set = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
) -> None:
    """Train an agent with stable-baselines3."""
    from mmdp_gym import load_scenario

    changes = shared.scenario_changes(context)
    world = load_scenario(scenario or "paper", **changes) if scenario or changes else None
    out = out or Path("runs", agent)
    try:
        curve = mmdp_lab.train(**shared.arguments(context, "out", "scenario"), out=out, scenario=world, progress=True)
    except KeyboardInterrupt:
        if (out / "checkpoint.npz").exists():
            print("Stopped. Add --resume to go on from the last checkpoint.", file=sys.stderr)
        else:
            print("Stopped before any checkpoint.", file=sys.stderr)
        raise Exit(130) from None
    step, wait_s = min(curve, key=lambda point: point[1])
    print(f"Mean wait at evaluation: {curve[0][1]:.1f} s at the start, {wait_s:.1f} s at its best (step {step:,}).")
    print(f"Use it with --policy {agent}:path={out}")
    print(f"See the curves with: tensorboard --logdir {out}")
