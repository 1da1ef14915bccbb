"""This extension fills in the parts of pages that are generated from the code or taken from the README.

A page asks for a part with a line such as ``<!-- generate: api mmdp_gym -->``, which GitHub does not show. The first
word is a key of `GENERATORS`, and any further words are the arguments of that function, which returns Markdown.
"""

import re

from sphinx.errors import ExtensionError
from sphinx.ext.autodoc.mock import mock

from api_reference import environment_reference, module_reference
from command_reference import command_reference
from repository_links import DOCS, ROOT, moved

_REQUEST = re.compile(r"^<!-- generate: (.+) -->$", re.MULTILINE)
_README_CONTENTS = re.compile(r"^## Documentation\n.*?(?=^## |\Z)", re.DOTALL | re.MULTILINE)


def readme_part(side: str) -> str:
    """Return the README ``"before"`` or ``"after"`` its list of pages, since the front page has a list of its own."""
    _title, body = (ROOT / "README.md").read_text("utf-8").split("\n", 1)
    parts = _README_CONTENTS.split(body)
    if len(parts) != 2:
        raise ExtensionError("The front page expects README.md to have one section with the heading 'Documentation'.")
    before, after = parts
    return moved({"before": before, "after": after}[side], ROOT, DOCS)


def example_scripts() -> str:
    """Return a section for each script in examples/, with its source."""
    sections = []
    for script in sorted((ROOT / "examples").rglob("*.py"), key=lambda path: (len(path.parts), path)):
        path = script.relative_to(ROOT).as_posix()
        source = script.read_text("utf-8")
        sections.append(f"## {path.removeprefix('examples/')}\n\n[{path}](../../{path})\n\n```python\n{source}```")
    return "\n\n".join(sections)


GENERATORS = {
    "api": module_reference,
    "commands": command_reference,
    "environments": environment_reference,
    "examples": example_scripts,
    "readme": readme_part,
}


def _fill_in(app, page: str, source: list[str]) -> None:
    def generate(request: re.Match) -> str:
        name, *arguments = request[1].split()
        with mock(app.config.autodoc_mock_imports):
            return GENERATORS[name](*arguments)

    source[0] = _REQUEST.sub(generate, source[0])


def setup(app) -> None:
    app.connect("source-read", _fill_in)
