"""These are the options that several commands share, and the functions that read them.

A command's parameter has the name of the argument that it fills in the Python function, so that `arguments` can pass it
on. Where the flag has another name, the option says so.
"""

import os
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Context, Option

# With `path_type`, a path is a Path in `Context.params` too. The annotation of an older Typer omits that choice.
folder_option = partial(Option, metavar="DIR", path_type=Path)  # type: ignore[arg-type, unused-ignore]
file_option = partial(Option, metavar="FILE", path_type=Path)  # type: ignore[arg-type, unused-ignore]
Scenario = Annotated[str, Option(metavar="NAME", help="paper, paper-low, paper-high, constrained, city, or a folder.")]
Vehicles = Annotated[int | None, Option("--vehicles", help="The size of the fleet.")]
Interval = Annotated[float | None, Option(help="Mean seconds between requests.")]
Horizon = Annotated[float | None, Option(help="The length of an episode, in seconds.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="FIELD=VALUE", help="Change the scenario: patience_s=300, battery.capacity_kwh=0.5, ..."),
]
WhatIf = Annotated[
    list[str] | None,
    Option(metavar="CHANGES", help='Another case, as in "Rain: speed_scale=0.7,demand_scale=1.3". Repeatable.'),
]
Jobs = Annotated[int, Option(help="Worker processes; -1 for one per core.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Store = Annotated[Path | None, folder_option(help="Keep episodes as they finish, and resume from them.")]
Json = Annotated[bool, Option("--json", help="Print JSON alone.")]
Force = Annotated[bool, Option("--force", help="Replace what exists.")]
Report = Annotated[Path | None, file_option(help="Write an HTML page with charts.")]
Seed = Annotated[int, Option(help="The seed of the first episode.")]
_POLICY_HELP = (
    "A built-in policy, such as cover, ppo-any, dynamic or greedy; any unknown name prints the full list. "
    "Your own: sb3:path=model.zip or my_module:MyPolicy. Options follow a colon: dynamic:b1=0.5,solver=sqa."
)
Policy = Annotated[str, Option("--policy", metavar="POLICY", help=_POLICY_HELP)]
Policies = Annotated[list[str] | None, Option("--policy", metavar="POLICY", help=f"{_POLICY_HELP} Repeat it for more.")]
_SCENARIO_FIELDS = {"vehicles": "n_vehicles", "request_interval": "request_interval_s", "horizon": "horizon_s"}


def scenario_changes(context: Context) -> dict[str, Any]:
    """Read the options that change the scenario: ``vehicles``, ``request_interval``, ``horizon`` and ``settings``."""
    from mmdp_lab.running.changes import parse_changes

    given = context.params
    flags = [f"{field}={given[name]}" for name, field in _SCENARIO_FIELDS.items() if given.get(name) is not None]
    return parse_changes([*flags, *(given["settings"] or ())])


def arguments(context: Context, *own: str) -> dict[str, Any]:
    """Return a command's options as keyword arguments for its Python function.

    Left out are the options without a value, those of `scenario_changes`, and those that the command handles itself,
    which it names in ``own``.
    """
    left_out = (*own, *_SCENARIO_FIELDS, "settings")
    return {name: value for name, value in context.params.items() if name not in left_out and value not in (None, ())}


def command_line(command: str, flags: dict[str, Iterable[object] | None]) -> str:
    """Write the command that repeats a run. Each flag appears once for each of its values that is not None."""
    given = [(name, value) for name, values in flags.items() for value in values or () if value is not None]
    return shlex.join(["mmdp", command, *(word for name, value in given for word in (f"--{name}", str(value)))])


def pairs(texts: list[str] | None, example: str) -> dict[str, str]:
    """Read a repeated ``key=value`` option. ``example`` shows the right form in the error message."""
    for text in texts or ():
        if not all(text.partition("=")):
            raise BadParameter(f"Cannot read {text!r}. Write it as in {example}.")
    return {key.strip(): value for key, _, value in (text.partition("=") for text in texts or ())}


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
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
