"""The examples, the tutorials, and the code and links of the docs."""

import json
import re
import runpy
import shlex
import sys
import time
import tomllib
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest
import typer
from PIL import Image

from helpers import ROOT
from mmdp_lab.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIALS = ROOT / "docs" / "tutorials"
FOLLOW = runpy.run_path(str(TUTORIALS / "follow.py"))
NUMBER = r"[-+]?\d+(?:[,.]\d+)*"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.fixture
def brief_learning(monkeypatch, two_towns):
    """Learning stops after one short rollout, and imitation after one update."""
    from stable_baselines3 import PPO

    import mmdp_lab.learning.assign_recipe  # noqa: F401  # It would otherwise import the patched function, and keep it.
    from mmdp_policies import sb3

    make, learn = PPO.__init__, PPO.learn
    short = {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
    monkeypatch.setattr(PPO, "__init__", lambda self, *arguments, **options: make(self, *arguments, **options | short))
    monkeypatch.setattr(PPO, "learn", lambda self, steps, *arguments, **options: learn(self, 1, *arguments, **options))
    imitate = sb3.imitate
    monkeypatch.setattr(sb3, "imitate", lambda student, envs, decisions: imitate(student, envs, 1))


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_examples_run(example, capsys, brief_learning, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page.parent != TUTORIALS], ids=lambda path: path.name
)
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


def briefly(arguments):
    """Shorten a tutorial's command, and keep it in one process."""
    limits = {"--episodes": "2", "--trials": "2", "--horizon": "200"}
    shortened = [limits.get(option, value) for option, value in zip([None, *arguments], arguments, strict=False)]
    return shortened + {"plan": ["--jobs", "1"], "train": ["--eval-episodes", "2"]}.get(arguments[0], [])


def missing_lines(shown, printed, with_numbers=False):
    """List the parts of a shown output that were not printed, in that order. "…" stands for any text."""

    def plain(text):
        if not with_numbers:
            text = re.sub(rf"{NUMBER}(?: [mµ]?s\b)?", "#", text)  # The unit of a measured time varies too.
        return " ".join(re.sub("─+", "─", text).split())

    rest, missing = plain(printed), []
    for part in filter(str.strip, re.split("[…\n]", shown)):
        _, found, after = rest.partition(plain(part))
        if found:
            rest = after
        else:
            missing.append(part)
    return missing


def checked_steps(name, fails=()):
    """Run a tutorial, and check each step's status and the wording of its output. The commands in ``fails`` give 1.

    The numbers depend on the processor and on the shortening, so each test checks those that its page argues from.
    """
    with closing(FOLLOW["follow"](TUTORIALS / name, briefly)) as steps:
        for step in steps:
            assert step.status == (step.code in fails), step.printed
            assert missing_lines(step.shown, step.printed) == [], step.printed
            yield step


def row(step, policy):
    """Return the numbers of a policy's first row in a printed comparison."""
    cells = re.search(rf"^{re.escape(policy)}  (.*)", step.printed, re.MULTILINE)[1]
    return [float(number) for number in re.findall(NUMBER, cells)]


def is_picture(path):
    with Image.open(path) as picture:
        return np.asarray(picture.convert("L")).std() > 5


def test_a_shown_output_must_have_been_printed():
    printed = "a   1.5 s\nb  -20 s, and more\n"
    assert missing_lines("…\na 2 s\nb +3 s, …", printed) == []
    assert missing_lines("a 2 s", printed, with_numbers=True) == ["a 2 s"]
    assert missing_lines("a 2 km", printed) == ["a 2 km"]
    assert missing_lines("b 3 s\na 2 s", printed) == ["a 2 s"]


@pytest.mark.parametrize("page", sorted(TUTORIALS.glob("*.md")), ids=lambda path: path.name)
def test_tutorials_install_extras_that_exist(page):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    named = re.findall(r'pip install --editable "\.\[(\w+)\]"|the extra `(\w+)`', page.read_text("utf-8"))
    assert named
    assert {installed or mentioned for installed, mentioned in named} <= extras.keys()


def test_tutorial_first_episode():
    *episode, on_sqa, on_both = checked_steps("first-episode.md")
    for step in episode:
        assert missing_lines(step.shown, step.printed, with_numbers=True) == []
    assert is_picture("grid.png")

    waits = [row(on_sqa, name)[0] for name in ("dynamic:solver=sqa", "static:solver=sqa", "greedy", "vrp:solver=sqa")]
    assert waits == sorted(waits)
    proved = on_both.printed.partition("proved optimal")[2]
    assert re.findall(r"(\w+):solver=gurobi +100.0%", proved) == ["static", "dynamic", "vrp"]


def test_tutorial_training(brief_learning):
    setup, _, _, tested, tuned, _, against_constant = checked_steps("training.md")
    assert missing_lines(setup.shown, setup.printed, with_numbers=True) == []
    curve = setup.variables["curve"]
    assert len(set(curve.values())) > 1  # The rounds changed the agent.
    assert Path("agent.zip").read_bytes() == Path(f"agent-{min(curve, key=curve.get)}.zip").read_bytes()
    assert is_picture("learning-curve.png")

    assert row(tested, "pickup")[0] < min(row(tested, "dynamic")[0], row(tested, "sb3:path=agent.zip")[0])
    assert re.search(r"dynamic:b1=\S+", tuned.shown)[0] in against_constant.code
    # The agent starts from the paper's B1, and has hardly been trained here.
    constant_wait_s = row(against_constant, "dynamic:b1=0.311")[0]
    assert row(against_constant, "ppo-b1:path=b1-agent")[0] == pytest.approx(constant_wait_s, rel=0.25)


def test_tutorial_planning():
    made, imported, compared, _ = checked_steps("planning.md")
    for step in (made, imported):
        assert missing_lines(step.shown, step.printed, with_numbers=True) == []
    assert is_picture("town/map.png")

    greedy, cover = row(compared, "greedy"), row(compared, "cover")
    assert cover[0] < greedy[0] / 2
    assert greedy[-1] < cover[-1] < 90

    plan = json.loads(Path("planned/plan.json").read_text("utf-8"))
    assert (plan["before"]["n_vehicles"], plan["n_vehicles"]) == (5, 6)
    assert 0.9 <= plan["check"]["share_in_time"] < plan["history"]["share_in_time"]
    report = Path("planned/report.html").read_text("utf-8")
    assert all(heading in report for heading in ("Promise", "Capacity", "Check", "What could go wrong"))


def get(address, route):
    with closing(HTTPConnection(address, timeout=60)) as connection:
        connection.request("GET", route)
        return connection.getresponse().read().decode()


def test_tutorial_live_fleet(monkeypatch):
    monkeypatch.delenv("MMDP_TOKEN", raising=False)
    with closing(checked_steps("live-fleet.md", fails=["mmdp replay audit.jsonl --policy greedy"])) as steps:
        simulated = next(steps)
        assert "<canvas" in get(simulated.address, "/")
        deadline = time.monotonic() + 60
        while "mmdp_vehicles 6" not in get(simulated.address, "/metrics"):
            assert time.monotonic() < deadline, "The simulated fleet got no orders."
            time.sleep(0.1)
        *_, first, second, quoted, replayed, _ = steps

    to_customer, *to_stations = first.variables["answer"]["orders"]
    assert (to_customer["vehicle"], to_customer["request"]) == ("v1", "r1")
    assert [order["lat"] < 45.008 and order["lon"] < -29.988 for order in to_stations] == [True, True]  # the homes
    assert float(re.findall(NUMBER, second.printed)[-1]) < to_customer["eta_s"]
    for step in (quoted, replayed):
        assert missing_lines(step.shown, step.printed, with_numbers=True) == []
