"""This module writes a benchmark's main tables as LaTeX."""

from typing import Any

from mmdp_gym.text import printable
from mmdp_lab.showing.bench_tables import bench_notes, bench_title, main_tables
from mmdp_lab.showing.tables import ABSENT, Rows

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # At the start of a row, these would be read as part of the line break before it.
    | {character: f"{{{character}}}" for character in "[*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def _one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def _row(cells: list[str]) -> str:
    return " & ".join("--" if cell == ABSENT else _one_line(cell).translate(_ESCAPES) for cell in cells) + r" \\"


def _tabular(table: Rows) -> str:
    header, *rows = table
    begin = rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
    return "\n".join(
        [begin, r"\toprule", _row(header), r"\midrule", *map(_row, rows), r"\bottomrule", r"\end{tabular}"]
    )


def bench_latex(summary: dict[str, Any]) -> str:
    """Return a ``tabular`` for each main table. The notes come first as comments, from which to write a caption."""
    opening = rf"mmdp-gym {summary['release']}. {bench_title(summary)}. It needs \usepackage{{booktabs}}."
    comments = "".join(f"% {_one_line(line)}\n" for line in [opening, *bench_notes(summary)])
    return comments + "\n\n\\medskip\n".join(map(_tabular, main_tables(summary))) + "\n"
