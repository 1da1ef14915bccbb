"""The tools that build and check the site. ``make docs`` builds the site itself."""

import importlib
import re
import runpy
import subprocess
import sys

import pytest
import typer

from helpers import ROOT
from mmdp_lab.cli import app
from surface import MODULES

DOCS = ROOT / "docs"
EXTENSIONS = DOCS / "_extensions"
CHECK = ROOT / ".ci/check_site.py"


@pytest.fixture
def extension(monkeypatch):
    monkeypatch.syspath_prepend(EXTENSIONS)
    return importlib.import_module


def faults_of(folder, files):
    for name, text in ({"index.html": ""} | files).items():
        (folder / name).write_text(text)
    return list(runpy.run_path(str(CHECK))["faults_of"](folder))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("page.html", '<script src="https://cdn.example/math.js"></script>'),
        ("page.html", '<script type="module">import draw from "https://cdn.example/draw.mjs";</script>'),
        ("page.html", '<link rel="stylesheet" href="//cdn.example/font.css">'),
        ("page.html", '<img src="http://cdn.example/badge.svg">'),
        ("page.html", '<img srcset="index.html 1x, https://cdn.example/large.png 2x">'),
        ("page.html", '<p style="background: url(https://cdn.example/paper.png)">'),
        ("page.html", "<style>@import 'https://cdn.example/font.css';</style>"),
        ("figure.svg", '<svg><image href="https://cdn.example/map.png"/></svg>'),
        ("theme.css", '@font-face { src: url("https://cdn.example/font.woff2") }'),
        ("theme.js", "fetch('https://cdn.example/versions.json')"),
    ],
)
def test_loading_from_another_host_is_a_fault(tmp_path, name, text):
    (fault,) = faults_of(tmp_path, {name: text})
    assert re.fullmatch(rf"{name} loads \S*//cdn.example/\S+ from another host.", fault)


@pytest.mark.parametrize("address", ["missing.html", "index.html#missing", "#missing", "..", str(CHECK)])
def test_a_dead_link_is_a_fault(tmp_path, address):
    (fault,) = faults_of(tmp_path, {"page.html": f'<a href="{address}">link</a>'})
    assert f"refers to {address}," in fault


def test_links_to_other_hosts_and_local_files_are_no_fault(tmp_path):
    page = '<a id="top" href="https://paper.example">paper</a> <a href="#top">up</a> <script src="theme.js"></script>'
    script = 'document.createElementNS("http://www.w3.org/2000/svg", "g"); // See https://manual.example'
    assert faults_of(tmp_path, {"page.html": page, "theme.js": script}) == []


def test_the_check_fails_as_a_command_without_a_site(tmp_path):
    result = subprocess.run([sys.executable, CHECK, tmp_path], capture_output=True, text=True)
    assert (result.returncode, "no index.html" in result.stderr) == (1, True)


def test_the_build_stops_at_any_use_of_the_network():
    """The event is only announced, so nothing is looked up even if the guard is broken."""
    code = "import sys, no_network; no_network.setup(None); sys.audit('socket.getaddrinfo', 'localhost', 80, 0, 0, 0)"
    result = subprocess.run([sys.executable, "-c", code], cwd=EXTENSIONS, capture_output=True, text=True)
    assert (result.returncode, "without a network" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("written", "on_site"),
    [
        ("[cite](../CITATION.cff)", "[cite](path:../CITATION.cff)"),
        ("[samples](../tests/stored/README.md#what)", "[samples](path:../tests/stored/README.md)"),
        ("[limits](../README.md#limits)", "[limits](index.md#limits)"),
        ("[scripts](../examples)", "[scripts](reference/examples.md)"),
        ("[`benchmarks`](../benchmarks)", "`benchmarks`"),
        ("[seeds](architecture.md#seeds) [gone](../gone.py) [web](https://paper.example)", None),
        ("```text\n[cite](../CITATION.cff)\n```", None),
    ],
)
def test_links_out_of_the_docs_get_a_target_on_the_site(extension, written, on_site):
    assert extension("repository_links").with_site_links(written, DOCS) == (on_site or written)


def test_the_readmes_links_and_images_move_with_it(extension):
    moved = extension("repository_links").moved('[a](docs/rl.md#b) [c](#d) [e](LICENSE) <img src="docs/f">', ROOT, DOCS)
    assert moved == '[a](rl.md#b) [c](#d) [e](../LICENSE) <img src="f">'


def test_the_command_reference_has_every_option(extension):
    text = extension("command_reference").command_reference()
    sections = {section.split("\n")[0]: section for section in text.split("\n## ")}
    for name, command in typer.main.get_command(app).commands.items():
        listed = " ".join(re.findall(r"^\| `(.*?)` \|", sections[f"mmdp {name}"], re.MULTILINE))
        flags = {flag for parameter in command.params for flag in parameter.opts if flag.startswith("-")}
        assert flags <= set(re.findall(r"-[\w-]+", listed))


@pytest.mark.parametrize("module", MODULES)
def test_each_public_module_has_a_reference_page(module):
    assert f"<!-- generate: api {module} -->" in (DOCS / f"reference/{module}.md").read_text("utf-8")


def test_the_front_pages_tables_list_the_pages_of_the_sidebar():
    tables, sidebar = (DOCS / "index.md").read_text("utf-8").split("```{toctree}", 1)
    in_tables = re.findall(r"^\| \[.*?\]\((\S+)\.md\)", tables, re.MULTILINE)
    assert in_tables == re.findall(r"^\w[\w/-]*$", sidebar, re.MULTILINE)
