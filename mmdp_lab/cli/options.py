"""Options that several commands have."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

Scenario = Annotated[str, Option(metavar="NAME", help="paper, paper-low, paper-high, constrained, city, or a folder.")]
Vehicles = Annotated[int | None, Option(help="The size of the fleet.")]
Interval = Annotated[float | None, Option(help="Mean seconds between requests.")]
Horizon = Annotated[float | None, Option(help="Seconds an episode.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="FIELD=VALUE", help="Change the scenario: patience_s=300, battery.capacity_kwh=0.5, ..."),
]
WhatIf = Annotated[
    list[str] | None,
    Option(metavar="CHANGES", help="Another case, as in demand_scale=1.3,speed_scale=0.8. Repeat it for more."),
]
Jobs = Annotated[int, Option(help="Worker processes; -1 for one per core.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Store = Annotated[Path | None, Option(metavar="DIR", help="Keep episodes as they finish, and resume from them.")]
Json = Annotated[bool, Option("--json", help="Print JSON alone.")]
Force = Annotated[bool, Option("--force", help="Replace what exists.")]
POLICY_HELP = (
    "Start with cover, ppo-any or dynamic. Baselines: greedy, pickup, pavone, plus-one, mpc, constant, random. After "
    "the paper: static, hybrid, vrp, ppo, ppo-b1, and lookahead, which takes 15 s per episode for a small gain. "
    "Your own: sb3:path=model.zip or my_module:MyPolicy. Options follow a colon: dynamic:b1=0.5,solver=sqa."
)


def scenario_changes(
    vehicles: int | None, request_interval: float | None, horizon: float | None, settings: list[str] | None
) -> dict[str, Any]:
    from mmdp_lab.running.changes import parse_changes

    flags = {"n_vehicles": vehicles, "request_interval_s": request_interval, "horizon_s": horizon}
    return parse_changes(
        [*(f"{name}={value}" for name, value in flags.items() if value is not None), *(settings or ())]
    )


def pairs(texts: list[str] | None, example: str) -> dict[str, str]:
    """Repeated ``key=value`` options."""
    for text in texts or ():
        if not all(text.partition("=")):
            raise BadParameter(f"Cannot read {text!r}. Write it as in {example}.")
    return {key.strip(): value for key, _, value in (text.partition("=") for text in texts or ())}


@contextmanager
def output_aside() -> Iterator[None]:
    """Send whatever a policy prints to standard error, in worker processes too."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
