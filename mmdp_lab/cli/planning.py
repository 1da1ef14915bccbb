"""``mmdp plan``."""

import json
import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import mmdp_lab
from mmdp_lab.cli import options as shared


def plan(
    scenario: shared.Scenario = "paper",
    out: Annotated[Path, Option(metavar="DIR", help="For the new scenario, its report and stations.")] = Path("plan"),
    max_stations: Annotated[int | None, Option(help="Site up to this many.")] = None,
    vehicles: shared.Vehicles = None,
    target_wait: Annotated[float | None, Option(metavar="SECONDS", help="Find the smallest fleet for it.")] = None,
    p95: Annotated[bool, Option("--p95", help="The target is for the 95th percentile, not the mean.")] = False,
    max_cancelled: Annotated[float, Option(metavar="SHARE", help="Of the customers, who may give up.")] = 0.05,
    size_plugs: Annotated[bool, Option("--size-plugs", help="Find the fewest plugs too.")] = False,
    settings: shared.Set = None,
    what_if: shared.WhatIf = None,
    sites: Annotated[Path | None, Option(metavar="FILE", help="The places allowed. By default any node.")] = None,
    pin: Annotated[
        list[str] | None, Option(metavar="STATION", help="Keep it: a name, a number, all, or a file. Repeat for more.")
    ] = None,
    policy: Annotated[str, Option("--policy", metavar="POLICY", help="The dispatcher, as in compare.")] = "cover",
    as_json: shared.Json = False,
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    store: shared.Store = None,
    force: shared.Force = False,
) -> None:
    """Site the stations, and size the fleet and its plugs."""
    from mmdp_gym import load_scenario

    world = load_scenario(scenario, **shared.scenario_changes(None, None, None, settings))
    with shared.output_aside():
        made = mmdp_lab.plan(
            world,
            out,
            max_stations=max_stations,
            n_vehicles=vehicles,
            target_wait_s=target_wait,
            p95=p95,
            sites=sites,
            pin=pin or (),
            policy=policy,
            max_cancelled=max_cancelled,
            size_plugs=size_plugs,
            what_if=what_if or (),
            jobs=jobs,
            cluster=cluster,
            store=store,
            overwrite=force,
            progress=True,
        )
    print(json.dumps(made.to_dict()) if as_json else made)
    print(f"Wrote {out / 'report.html'}. Next: mmdp compare --scenario {shlex.quote(str(out))}", file=sys.stderr)
