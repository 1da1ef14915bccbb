"""This module defines the command ``mmdp plan``."""

import json
import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Context, Option

import mmdp_lab
from mmdp_lab.cli import options as shared

_MOST_DEFAULT_JOBS = 4  # A trial has two batches for each condition, so more workers would mostly stand idle.


def _sizes(texts: list[str] | None) -> list[float]:
    try:
        return [float(size) for text in texts or () for size in text.split(",")]
    except ValueError:
        raise BadParameter("Write --battery-kwh as numbers with commas between them, as in 1,1.5,2.") from None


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
    share: Annotated[
        float | None, Option(help="The target is that this share, such as 0.9, is picked up within --target-wait.")
    ] = None,
    max_cancelled: Annotated[float, Option(metavar="SHARE", help="The share of customers that may give up.")] = 0.05,
    size_plugs: Annotated[bool, Option("--size-plugs", help="Find the fewest plugs too.")] = False,
    battery_kwh: Annotated[
        list[str] | None, Option(metavar="SIZES", help="Choose the cheapest of these batteries, as in 1,1.5,2.")
    ] = None,
    settings: shared.Set = None,
    what_if: shared.WhatIf = None,
    sites: Annotated[Path | None, shared.file_option(help="The places allowed. By default any node.")] = None,
    pin: Annotated[
        list[str] | None,
        Option(metavar="STATION", help="Keep a station: a name, a number, all, or a file. Repeatable."),
    ] = None,
    policy: shared.Policy = "cover",
    as_json: shared.Json = False,
    jobs: Annotated[int | None, Option(help="Worker processes; -1 for one per core. By default up to 4.")] = None,
    cluster: shared.Cluster = None,
    store: shared.Store = None,
    overwrite: shared.Force = False,
) -> None:
    """Site the stations, and size the fleet, its batteries and its plugs."""
    from mmdp_gym import load_scenario

    world = load_scenario(scenario, **shared.scenario_changes(context))
    arguments = shared.arguments(context, "scenario", "as_json")
    arguments["battery_kwh"] = _sizes(battery_kwh)
    arguments.setdefault("jobs", min(os.cpu_count() or 1, _MOST_DEFAULT_JOBS))
    with shared.stdout_to_stderr():
        made = mmdp_lab.plan(world, **arguments, progress=True)
    print(json.dumps(made.to_dict()) if as_json else made)
    print(f"Wrote {out / 'report.html'}. Next: mmdp compare --scenario {shlex.quote(str(out))}", file=sys.stderr)
