"""The ``mmdp`` command. It only parses and prints. Commands import their work late, so that help is quick."""

import signal
import sys
import threading
from typing import Annotated, Any

import typer

from mmdp_lab.cli import data, learning, planning, running, serving

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    running.compare,
    planning.plan,
    running.watch,
    running.paper,
    running.problems,
    learning.bench,
    learning.tune,
    learning.train,
    serving.serve,
    data.trips,
):
    app.command()(command)
app.command("import")(data.import_files)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"mmdp-gym {version('mmdp-gym')}")
        raise typer.Exit


@app.callback()
def _mmdp(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Study the dispatch of shared single-seat vehicles. Start with: mmdp compare"""


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input ends in one message and the status 2."""
    streams: Any = sys.stdout, sys.stderr
    for stream in streams:
        if hasattr(stream, "reconfigure"):  # a legacy code page lacks ± and the tables' lines
            stream.reconfigure(errors="replace")
    if threading.current_thread() is threading.main_thread():  # so that drafts are removed on the way out
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(arguments, prog_name="mmdp")
    except Exception as error:
        from mmdp_gym.errors import InputError
        from mmdp_gym.text import printable

        if not isinstance(error, InputError | OSError | MemoryError):
            raise
        print(
            f"Error: {printable(str(error)) or 'Out of memory. Use a smaller scenario or fewer jobs.'}", file=sys.stderr
        )
        sys.exit(2)
