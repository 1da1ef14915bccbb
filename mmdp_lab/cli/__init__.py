"""This package is the ``mmdp`` command, which only parses its options and prints.

Each command is a function in one of the modules here, and its docstring is its help. `options` has the options that
commands share. Commands import their work late, so that the help is quick.
"""

import signal
import sys
import threading
from typing import Annotated

import typer

from mmdp_lab.cli import compiling, data, learning, planning, replaying, running, serving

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
    replaying.replay,
    data.trips,
):
    app.command()(command)
app.command("import")(data.import_files)
app.command("compile")(compiling.compile_everything)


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
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A legacy code page lacks ± and the tables' lines.
            stream.reconfigure(errors="replace")
    if threading.current_thread() is threading.main_thread():  # Exiting removes unfinished files on the way out.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(arguments, prog_name="mmdp")
    except Exception as error:
        from mmdp_gym.errors import InputError
        from mmdp_gym.text import printable

        if not isinstance(error, InputError | OSError | MemoryError):
            raise
        message = printable(str(error)) or "Out of memory. Use a smaller scenario or fewer jobs."
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2)
