"""This extension translates what the docstrings use beyond reStructuredText, so that they stay easy to read as text.

The environments' docstrings have Markdown headings and tables, as Gymnasium's do. Any docstring may name a page by its
path, such as docs/policies.md, and may refer to a public name of another module without that module's name.
"""

import itertools
import re

from sphinx.util.nodes import make_refnode

_HEADING = re.compile(r"^#{2,} (.+)$")
_PAGE = re.compile(r"(?<![`/\w])docs/([\w/-]+)\.md\b")
_EXAMPLE = re.compile(r"(?<![`/\w])examples/[\w/]+\.py\b")
_MODULE_MEMBERS = ("class", "exception", "function")


def translated(lines: list[str]) -> list[str]:
    """Return a docstring's lines with its headings, tables and paths written in reStructuredText."""
    result = []
    for is_table, group in itertools.groupby(lines, key=lambda line: line.startswith(("| ", "|-"))):
        block = [_translated_line(line) for line in group]
        result += _list_table(block) if is_table else block
    return result


def _translated_line(line: str) -> str:
    line = _HEADING.sub(r".. rubric:: \1", line)
    line = _PAGE.sub(r":doc:`/\1`", line)
    return _EXAMPLE.sub(r":download:`\g<0> </../\g<0>>`", line)


def _list_table(rows: list[str]) -> list[str]:
    header, _rule, *body = rows
    lines = [".. list-table::", "   :header-rows: 1", ""]
    for row in (header, *body):
        first, *others = (cell.strip() for cell in row.strip("|").split("|"))
        lines += [f"   * - {first}", *(f"     - {cell}" for cell in others)]
    return lines


def _translate_docstring(app, what, name, value, options, lines: list[str]) -> None:
    lines[:] = translated(lines)


def _link_to_other_module(app, env, reference, text):
    """Link a name such as ``Scenario.save`` to its entry, if exactly one documented module has that name."""
    if reference.get("refdomain") != "py":
        return None
    python = env.get_domain("py")
    modules = {name.rpartition(".")[0] for name, entry in python.objects.items() if entry.objtype in _MODULE_MEMBERS}
    names = (f"{module}.{reference['reftarget']}" for module in modules)
    places = {(entry.docname, entry.node_id) for name in names if (entry := python.objects.get(name))}
    if len(places) != 1:
        return None
    page, anchor = places.pop()
    return make_refnode(app.builder, reference.get("refdoc", env.docname), page, anchor, text)


def setup(app) -> None:
    app.connect("autodoc-process-docstring", _translate_docstring, priority=400)  # It runs before Napoleon does.
    app.connect("missing-reference", _link_to_other_module)
