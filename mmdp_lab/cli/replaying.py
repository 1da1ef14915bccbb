"""This module defines the command ``mmdp replay``."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Context, Exit, Option

from mmdp_lab.cli import options as shared

_POLICY_HELP = "One policy decides in place of the audit's. Several are compared on its requests, in the simulator."


def _lines(found: dict[str, Any]) -> list[str]:
    """Put the result of a reproduction into words."""
    lines = [
        f"{found['matched']:,} of {found['decisions']:,} decision(s) matched, over {found['starts']:,} start(s) of "
        f"{' and '.join(found['policies'])}."
    ]
    if first := found["first_difference"]:
        lines.append(f"The first that did not is in line {first['line']:,}, at {first['time']}:")
        for side in ("recorded", "replayed"):
            lines.append(f"  {side}: {json.dumps(first[side], ensure_ascii=False) if first[side] else 'no order'}")
    return lines + [f"Note: {note}" for note in found["notes"]]


def replay(
    context: Context,
    audit: Annotated[Path, Argument(metavar="FILE", help="What mmdp serve --audit wrote.")],
    policies: Annotated[list[str] | None, Option("--policy", metavar="POLICY", help=_POLICY_HELP)] = None,
    scenario: Annotated[str | None, Option(metavar="DIR", help="The scenario of an audit of version 1.")] = None,
    settings: shared.Set = None,
    as_json: shared.Json = False,
) -> None:
    """Reproduce a server's orders from its audit, or compare policies on it."""
    from mmdp_gym import load_scenario
    from mmdp_gym.text import printable
    from mmdp_lab.commands.replay import compare_on_audit, reproduce

    changes = shared.scenario_changes(context)
    if policies and len(policies) > 1:
        with shared.stdout_to_stderr():
            comparison = compare_on_audit(audit, policies, load_scenario(scenario) if scenario else None, changes)
        print(json.dumps(comparison.to_dict()) if as_json else comparison)
        if failures := [f"Error: {one.policy} failed: {one.error}" for one in comparison.results if one.error]:
            print(*map(printable, failures), sep="\n", file=sys.stderr)
            raise Exit(1)
        return
    if changes and not scenario:
        raise BadParameter("--set changes what --scenario names, or a comparison of several policies. Leave it out.")
    with shared.stdout_to_stderr():
        world = load_scenario(scenario, **changes) if scenario else None
        found = reproduce(audit, policies[0] if policies else None, world)
    print(json.dumps(found) if as_json else "\n".join(map(printable, _lines(found))))
    if found["first_difference"]:
        raise Exit(1)
