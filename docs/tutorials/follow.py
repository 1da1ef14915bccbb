"""Follow a tutorial as a reader would: python docs/tutorials/follow.py docs/tutorials/planning.md

The script runs the page's code in a temporary folder, prints every output, and replaces the page's pictures. The
screenshots need Chromium. The tests run the tutorials through the same function, `follow`.
"""

import io
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from PIL import Image

from mmdp_lab.cli import main as mmdp

ROOT = Path(__file__).resolve().parents[2]
PAGE_ADDRESS = "127.0.0.1:8000"  # The pages use the default port, and a run uses a free port in its place.
INSTALLATION = ("python3 -m venv ", "source ", "pip install ")  # These commands are not run.
CHROMIUM = [
    *("chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-sandbox"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"),
    *("--hide-scrollbars", "--virtual-time-budget=2000", "--user-data-dir=chromium"),
]


class Step(NamedTuple):
    """A step is a Python block or a command that has been run.

    ``printed`` is what the step wrote, and ``shown`` is the output that the page gives for it, if any. ``address`` is
    that of the running server, and ``variables`` are those of the reader's Python interpreter.
    """

    code: str
    status: int
    printed: str
    shown: str
    address: str
    variables: dict


def read_steps(page):
    """List the language, the code and the shown output of each step. A text block is the output of the step before."""
    steps = []
    for language, body in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            steps.append([language, body, ""])
        elif language == "sh":
            lines = body.replace("\\\n", " ").splitlines()
            steps += [[language, line, ""] for line in lines if not line.startswith(INSTALLATION)]
        else:
            steps[-1][2] += body
    return steps


@contextmanager
def _server(arguments):
    """Run ``mmdp serve`` on a free port, and yield its address."""
    command = [Path(sys.executable).with_name("mmdp"), *arguments, "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            for line in server.stderr:
                print(line, end="")
                if line.startswith("Ready on http://"):
                    break
            else:
                sys.exit(server.wait() or 1)
            yield line.strip().removeprefix("Ready on http://")
        finally:
            server.terminate()


def follow(page, change_arguments=list):
    """Run the steps of a page in the working directory, and yield each `Step` before the next one begins.

    ``change_arguments`` may change the arguments of each ``mmdp`` command. A server runs until the next command, which
    is where the pages ask the reader to stop it.
    """
    variables, address = {"__name__": "tutorial"}, PAGE_ADDRESS
    with ExitStack() as running:
        for language, code, shown in read_steps(page):
            status = 0
            with redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
                try:
                    if language == "python":
                        exec(code.replace(PAGE_ADDRESS, address), variables)
                    else:
                        running.close()
                        address = _run_command(shlex.split(code), change_arguments, running) or PAGE_ADDRESS
                except SystemExit as stop:
                    status = stop.code
            yield Step(code, status, printed.getvalue(), shown, address, variables)


def _run_command(words, change_arguments, running):
    """Run one command. If it starts a server, put the server on the stack ``running`` and return its address."""
    match words:
        case ["mmdp", "serve", *_]:
            return running.enter_context(_server(change_arguments(words[1:])))
        case ["mmdp", *arguments]:
            mmdp(change_arguments(arguments))
        case ["python", script, *_]:
            with patch.object(sys, "argv", words[1:]):
                runpy.run_path(str(ROOT / script), run_name="__main__")
        case _:
            raise ValueError(f"Cannot run {shlex.join(words)}. A tutorial's commands are mmdp and python.")
    return None


def _screenshot(url, name, size):
    command = [*CHROMIUM, f"--window-size={size}", f"--screenshot={name}", url]
    subprocess.run(command, check=True, capture_output=True, timeout=60)


def _take_pictures(step):
    """Picture what the page asks the reader to open after this step."""
    if step.code.endswith("--out town"):
        shutil.copy("town/map.png", "town.png")
    elif step.code.startswith("mmdp plan"):
        _screenshot(Path("planned/report.html").resolve().as_uri(), "plan-report.png", "1000,850")
        Image.open("plan-report.png").crop((0, 0, 1000, 650)).save("plan-report.png")  # The bottom may be blank.
    elif "--simulate" in step.code:
        time.sleep(10)  # Let some customers arrive.
        _screenshot(f"http://{step.address}/", "simulated-fleet.png", "1000,700")
    elif step.code.startswith("snapshot = "):
        _screenshot(f"http://{step.address}/", "first-orders.png", "1000,700")


if __name__ == "__main__":
    page = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for step in follow(page):
            print(f">>> {step.code.splitlines()[0]}  [status {step.status}]\n{step.printed}", flush=True)
            _take_pictures(step)
        for name in re.findall(r"\]\(([\w-]+\.png)\)", page.read_text("utf-8")):
            picture = Image.open(name).convert("RGB")
            picture.thumbnail((1000, 1000))
            picture.quantize(256, Image.Quantize.FASTOCTREE).save(page.with_name(name), optimize=True)
