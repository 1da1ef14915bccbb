"""This module defines the command ``mmdp plan``."""

import json
import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Context, Option

import mmdp_lab
from mmdp_lab.cli import options as shared


def plan(
    context: Context,
    scenario: shared.Scenario = "paper",
    out: Annotated[Path, shared.folder_option(help="The folder for the new scenario and its report.")] = Path("plan"),
    max_stations: Annotated[int | None, Option(help="Place up to this many stations.")] = None,
    n_vehicles: shared.Vehicles = None,
    target_wait_s: Annotated[
        float | None, Option("--target-wait", metavar="SECONDS", help="Find the smallest fleet that meets this wait.")
    ] = None,
    p95: Annotated[bool, Option("--p95", help="The target is for the 95th percentile, not the mean.")] = False,
    max_cancelled: Annotated[float, Option(metavar="SHARE", help="The share of customers that may give up.")] = 0.05,
    size_plugs: Annotated[bool, Option("--size-plugs", help="Find the fewest plugs too.")] = False,
    settings: shared.Set = None,
    what_if: shared.WhatIf = None,
    sites: Annotated[Path | None, shared.file_option(help="The places allowed. By default any node.")] = None,
    pin: Annotated[
        list[str] | None,
        Option(metavar="STATION", help="Keep a station: a name, a number, all, or a file. Repeatable."),
    ] = None,
    policy: shared.Policy = "cover",
    as_json: shared.Json = False,
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    store: shared.Store = None,
    overwrite: shared.Force = False,
) -> None:
    """Site the stations, and size the fleet and its plugs."""
    from mmdp_gym import load_scenario

    world = load_scenario(scenario, **shared.scenario_changes(context))
    with shared.stdout_to_stderr():
        made = mmdp_lab.plan(world, **shared.arguments(context, "scenario", "as_json"), progress=True)
    print(json.dumps(made.to_dict()) if as_json else made)
    print(f"Wrote {out / 'report.html'}. Next: mmdp compare --scenario {shlex.quote(str(out))}", file=sys.stderr)
