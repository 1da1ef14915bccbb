"""A slow episode shows how far it is, and workers end with their study."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

import mmdp_lab
from mmdp_gym import load_scenario
from mmdp_lab.running import progress
from mmdp_lab.running.episodes import run_batch
from mmdp_policies import make

# It takes its time until the file "seen" exists.
SLOW = """
import os, time

class Slow:
    def predict(self, observation):
        if observation["time_s"][0] > 0 and not os.path.exists({seen!r}):
            time.sleep(0.3)
        return [0] * 6, None
"""


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_slow_episode_shows_its_share(jobs, own_policy, monkeypatch, capsys):
    Path("mine.py").write_text(SLOW.format(seen=str(Path("seen").absolute())))
    describe = progress._describe_shares
    texts = set()

    def watched(folder):
        texts.add(text := describe(folder))
        if len(texts - {""}) > 1:
            Path("seen").touch()
        return text

    monkeypatch.setattr(progress, "_describe_shares", watched)
    monkeypatch.setattr(progress, "_FIRST_LINE_S", 0)
    monkeypatch.setattr(progress, "_LINE_EVERY_S", 0)
    mmdp_lab.compare(["mine:Slow"], episodes=1, jobs=jobs, progress=True)
    out, error = capsys.readouterr()
    shares = list(map(float, re.findall(r"Episodes 0/1 after \d+ s; under way: ([\d.]+)%", error)))
    assert (out, shares) == ("", sorted(shares))
    assert 0 < shares[0] < shares[-1] < 100
    assert progress.progress_folder() is None


@pytest.mark.parametrize(("after_s", "shown", "has_bar"), [(0, True, True), (0, False, False), (1e6, True, False)])
def test_making_the_policies_shows_a_bar_only_if_it_is_slow(after_s, shown, has_bar, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_BAR_AFTER_S", after_s)
    found = mmdp_lab.compare(["greedy", "pavone"], episodes=1, horizon_s=200, jobs=1, progress=shown)
    assert [result.policy for result in found.results] == ["greedy", "pavone"]
    assert bool(re.search(r"Making policies .* 2/2", capsys.readouterr().err)) == has_bar


def test_a_fast_episode_reports_nothing():
    world = load_scenario(horizon_s=200)
    reports = []
    run_batch(world, make("greedy", world), [0])  # This loads the compiled code.
    run_batch(world, make("greedy", world), [0], report=reports.append)
    assert reports == []


STUDY = """
import pathlib, time
from mmdp_lab.running.workers import open_workers

def work():
    pathlib.Path("started").touch()
    time.sleep(120)

with open_workers(2) as workers:
    list(workers(work, [()]))
"""


@pytest.mark.skipif(os.name != "posix", reason="It needs process groups.")
def test_busy_and_idle_workers_end_with_a_killed_study():
    with subprocess.Popen([sys.executable, "-c", STUDY], stderr=subprocess.PIPE, start_new_session=True) as study:
        try:
            while study.poll() is None and not Path("started").exists():
                time.sleep(0.05)
            study.kill()
            study.communicate(timeout=30)  # The pipe closes once every process that inherited it has ended.
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(study.pid, signal.SIGKILL)
            raise
    assert study.returncode == -signal.SIGKILL
