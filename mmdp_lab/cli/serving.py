"""This module defines the command ``mmdp serve``."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from mmdp_lab.cli import options as shared


def serve(
    context: Context,
    scenario: Annotated[
        str, Option(metavar="DIR", help="A folder that mmdp import or mmdp plan wrote. With --simulate, any scenario.")
    ],
    policy: shared.Policy = "cover",
    host: Annotated[str, Option(help="The address to listen on. Any but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(help="The port to listen on; 0 takes any free port.")] = 8000,
    token: Annotated[str | None, Option(envvar="MMDP_TOKEN", help="The bearer token that clients must send.")] = None,
    audit: Annotated[Path | None, shared.file_option(help="Append each snapshot and its orders.")] = None,
    vehicles: Annotated[int | None, Option(help="The usual size of the fleet, to get ready for.")] = None,
    navigation: Annotated[
        str | None, Option(metavar="osrm=URL", help="Ask this OSRM server for the travel times to customers.")
    ] = None,
    simulate: Annotated[
        bool, Option("--simulate", help="Drive a simulated fleet through the server, to watch on its live map.")
    ] = False,
    settings: shared.Set = None,
) -> None:
    """Dispatch a real fleet over HTTP: POST /decide, with a live map at /."""
    from mmdp_gym import load_scenario
    from mmdp_lab.commands.serve import serve

    world = load_scenario(scenario, **shared.scenario_changes(context))
    serve(world, policy, host, port, token, audit, navigation, simulate)
