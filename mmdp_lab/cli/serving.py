"""``mmdp serve``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mmdp_lab.cli import options as shared


def serve(
    scenario: Annotated[str, Option(metavar="DIR", help="A folder that mmdp import or mmdp plan wrote.")],
    policy: Annotated[str, Option("--policy", metavar="POLICY", help="The dispatcher, as in compare.")] = "cover",
    host: Annotated[str, Option(help="Any other than this machine's own needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(help="0 takes any that is free.")] = 8000,
    token: Annotated[str | None, Option(envvar="MMDP_TOKEN", help="Clients send it as a bearer token.")] = None,
    audit: Annotated[Path | None, Option(metavar="FILE", help="Append each snapshot and its orders.")] = None,
    vehicles: Annotated[int | None, Option(help="The usual size of the fleet, which it gets ready for.")] = None,
    settings: shared.Set = None,
) -> None:
    """Dispatch a real fleet over HTTP: POST /decide."""
    from mmdp_gym import load_scenario
    from mmdp_lab.commands.serve import serve

    serve(
        load_scenario(scenario, **shared.scenario_changes(vehicles, None, None, settings)),
        policy,
        host,
        port,
        token,
        audit,
    )
