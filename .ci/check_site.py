"""Check that the built site loads nothing from other hosts, and that its own links lead somewhere.

A reader may follow a link to another host. What counts as loading is all that the browser fetches unasked, such as
scripts, styles, fonts and images.
"""

import argparse
import re
import sys
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

_LOADING_ATTRIBUTES = {"action", "background", "data", "href", "poster", "src", "srcset", "xlink:href"}
_ADDRESS_IN_STYLE = re.compile(r"""(?:url\(\s*["']?|@import\s*["'])([^"')\s]+)""", re.IGNORECASE)
# No check can tell what a script does with an address, so every remote address in quotes counts, but XML's namespaces.
_ADDRESS_IN_SCRIPT = re.compile(r"""["'`]((?:https?:|wss?:)?//(?!www\.w3\.org/)\w[^"'`\s]*)""", re.IGNORECASE)


class Page(HTMLParser):
    """This is what an HTML or SVG file loads, what it links to, and which anchors it has."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.loads: list[str] = []
        self.links: list[str] = []
        self.anchors: set[str] = set()
        self._open_tag = ""
        self.feed(text)

    def handle_starttag(self, tag: str, attributes: list[tuple[str, str | None]]) -> None:
        self._open_tag = tag
        for name, value in attributes:
            if not value:
                continue
            if name == "id":
                self.anchors.add(value)
            elif name == "style":
                self.loads += _ADDRESS_IN_STYLE.findall(value)
            elif name == "srcset":
                self.loads += [candidate.split()[0] for candidate in value.split(",") if candidate.strip()]
            elif name in _LOADING_ATTRIBUTES:
                (self.links if tag == "a" else self.loads).append(value)

    def handle_endtag(self, tag: str) -> None:
        self._open_tag = ""

    def handle_data(self, text: str) -> None:
        if self._open_tag == "style":
            self.loads += _ADDRESS_IN_STYLE.findall(text)
        elif self._open_tag == "script":
            self.loads += _ADDRESS_IN_SCRIPT.findall(text)


def faults_of(site: Path) -> Iterator[str]:
    """Yield a sentence for each thing that the site loads from another host, and for each dead link within it."""
    site = site.resolve()
    files = sorted(file for file in site.rglob("*") if file.is_file())
    pages = {file: Page(file.read_text("utf-8")) for file in files if file.suffix in (".html", ".svg")}
    if site / "index.html" not in pages:
        yield f"{site} has no index.html."
    for file in files:
        name = file.relative_to(site).as_posix()
        loads = _loads_of(file, pages)
        links = pages[file].links if file in pages else []
        yield from (f"{name} loads {address} from another host." for address in loads if urlsplit(address).netloc)
        for address in dict.fromkeys(loads + links):
            if _is_dead(address, file, site, pages):
                yield f"{name} refers to {address}, which the site lacks."


def _loads_of(file: Path, pages: dict[Path, Page]) -> list[str]:
    if file in pages:
        return pages[file].loads
    if file.suffix == ".css":
        return _ADDRESS_IN_STYLE.findall(file.read_text("utf-8"))
    if file.suffix == ".js" and file.name != "searchindex.js":  # The index holds the pages' words, and no code.
        return _ADDRESS_IN_SCRIPT.findall(file.read_text("utf-8"))
    return []


def _is_dead(address: str, file: Path, site: Path, pages: dict[Path, Page]) -> bool:
    parts = urlsplit(address)
    if parts.scheme or parts.netloc:
        return False
    target = (file.parent / unquote(parts.path)).resolve() if parts.path else file
    if not (target.is_file() and target.is_relative_to(site)):
        return True
    return bool(parts.fragment) and target in pages and unquote(parts.fragment) not in pages[target].anchors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, help="the folder that holds the site's index.html")
    if faults := list(faults_of(parser.parse_args().site)):
        sys.exit("\n".join(faults))
