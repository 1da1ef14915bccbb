"""These functions write the reference of the ``mmdp`` command as Markdown, from the help that the command prints."""

import re

import typer

from mmdp_lab.cli import app

_REMARKS = re.compile(r"(?:^|  )\[((?:default|env var|required)\b.*)\]$")  # Typer puts these after an option's help.
_FLAG = re.compile(r"(--[a-z][a-z-]*)")
_MARKUP = re.compile(r"([\\`*_<>\[\]|])")


def command_reference() -> str:
    """Return a table of the subcommands, and then a section for the command itself and for each subcommand."""
    group = typer.main.get_command(app)
    commands = {f"mmdp {name}": command for name, command in sorted(group.commands.items())}
    table = ["| Command | What it does |", "|---|---|"]
    for name, command in commands.items():
        summary = command.help.split("\n\n")[0]
        table.append(f"| [`{name}`](#{name.replace(' ', '-')}) | {_prose(summary)} |")
    sections = [_section(name, command) for name, command in ({"mmdp": group} | commands).items()]
    return "\n\n".join(["\n".join(table), *sections])


def _section(name: str, command) -> str:
    context = command.context_class(command, info_name=name)
    usage = " ".join([name, *command.collect_usage_pieces(context)])
    rows = [_row(parameter, context) for parameter in command.params if not parameter.hidden]
    table = "\n".join(["| Option | Meaning |", "|---|---|", *rows])
    return "\n\n".join([f"## {name}", _prose(command.help), f"```text\n{usage}\n```", table])


def _row(parameter, context) -> str:
    spelling, description = parameter.get_help_record(context)
    meaning = _prose(_REMARKS.sub("", description))
    if remarks := _REMARKS.search(description):
        meaning += f" *({_prose(remarks[1])})*"
    if parameter.multiple and "Repeat" not in description:
        meaning += " It can be repeated."
    spellings = re.split(r", | / ", spelling.replace("|", r"\|"))  # An option may have a second name, or an opposite.
    return f"| `{'` `'.join(spellings)}` | {meaning} |"


def _prose(text: str) -> str:
    """Turn plain text into Markdown that shows the same characters, with the options in it set as code."""
    return _FLAG.sub(r"`\1`", _MARKUP.sub(r"\\\1", text))
