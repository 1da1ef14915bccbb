"""This extension keeps the links to files outside docs/ alive on the site.

Pages link to such files by relative paths, which GitHub follows. The site has no copy of the repository, so each of
these links is changed before the page is parsed. A link to something that the site shows as a page goes to that page.
A link to any other file offers the file as a download. A link to any other folder becomes plain text.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent
ROOT = DOCS.parent
_SHOWN_AS_PAGE = {ROOT / "README.md": DOCS / "index.md", ROOT / "examples": DOCS / "reference/examples.md"}

_CODE_BLOCK = re.compile(r"(^ *```.*?^ *```$)", re.DOTALL | re.MULTILINE)
_RELATIVE_PATH = r"(?!\w+:|/)(?P<path>[^)\"#\s]+)"
_LINK = re.compile(rf"(?<!!)\[(?P<text>[^\[\]]*)\]\({_RELATIVE_PATH}(?P<anchor>#[^)\s]*)?\)")
_LINK_OR_IMAGE_PATH = re.compile(rf'(?P<start>\]\(|<img [^>]*?src="){_RELATIVE_PATH}')


def moved(text: str, old_folder: Path, new_folder: Path) -> str:
    """Return Markdown from ``old_folder`` with the paths that its links and images need in ``new_folder``."""
    return _replace_in_prose(
        _LINK_OR_IMAGE_PATH, lambda match: match["start"] + _relative(old_folder / match["path"], new_folder), text
    )


def with_site_links(text: str, folder: Path) -> str:
    """Return the Markdown of a page in ``folder``, with its links to the rest of the repository changed."""

    def site_link(link: re.Match) -> str:
        target = (folder / link["path"]).resolve()
        if target.is_relative_to(DOCS) or not target.exists():
            return link[0]  # Sphinx follows the first kind, and reports the second.
        if target in _SHOWN_AS_PAGE:
            return f"[{link['text']}]({_relative(_SHOWN_AS_PAGE[target], folder)}{link['anchor'] or ''})"
        if target.is_dir():
            return link["text"]
        return f"[{link['text']}](path:{link['path']})"

    return _replace_in_prose(_LINK, site_link, text)


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()


def _replace_in_prose(pattern: re.Pattern, replace: Callable[[re.Match], str], text: str) -> str:
    parts = _CODE_BLOCK.split(text)  # Prose and blocks of code take turns.
    parts[::2] = [pattern.sub(replace, prose) for prose in parts[::2]]
    return "".join(parts)


def _change_links(app, page: str, source: list[str]) -> None:
    source[0] = with_site_links(source[0], (DOCS / page).parent)


def setup(app) -> None:
    app.connect("source-read", _change_links, priority=900)  # It runs late, so that it sees the generated parts too.
