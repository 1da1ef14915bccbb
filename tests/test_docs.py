"""The examples, and the code and links of the docs."""

import re
import runpy
import shlex
import sys

import pytest
import typer

from helpers import ROOT
from mmdp_lab.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.fixture
def brief_learning(monkeypatch, two_towns):
    """Learning stops after one short rollout, and imitation after one update."""
    from stable_baselines3 import PPO

    import mmdp_lab.learning.assign_recipe  # noqa: F401  # It would otherwise import the patched function, and keep it.
    from mmdp_policies import sb3

    make, learn = PPO.__init__, PPO.learn
    short = {"n_steps": 16, "batch_size": 16}
    monkeypatch.setattr(PPO, "__init__", lambda self, *arguments, **options: make(self, *arguments, **options | short))
    monkeypatch.setattr(PPO, "learn", lambda self, steps, *arguments, **options: learn(self, 1, *arguments, **options))
    imitate = sb3.imitate
    monkeypatch.setattr(sb3, "imitate", lambda student, envs, decisions: imitate(student, envs, 1))


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_examples_run(example, capsys, brief_learning, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda path: path.name)
def test_python_blocks_run(page, capsys, brief_learning):
    exec("\n".join(blocks(page, "python")), {"__name__": "page"})
    assert capsys.readouterr().out


def test_commands_parse():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mmdp ")]
    assert len(commands) > 10
    for name, *arguments in commands:
        typer.main.get_command(app).commands[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
