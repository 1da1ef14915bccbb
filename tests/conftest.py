import ipaddress
import os
import socket
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["SDL_VIDEODRIVER"] = "dummy"
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile(
    "quick", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def stay_local(monkeypatch, tmp_path):
    """Each test runs in a folder of its own, and may connect to this machine alone."""
    connect = socket.socket.connect

    def guarded(self, address):
        if isinstance(address, tuple) and not ipaddress.ip_address(address[0]).is_loopback:
            pytest.fail(f"The test tried to reach {address}.")
        return connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", guarded)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def mmdp(capsys):
    """Runs the command, and gives its status, standard output and standard error."""
    from mmdp_lab.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def two_towns(monkeypatch):
    """The suite has two towns in each task, and a day in each."""
    from mmdp_lab.running.suite import episodes_of

    def few(task, split, suite):
        return [one._replace(seeds=one.seeds[:1]) for one in episodes_of(task, split, suite)[:2]]

    monkeypatch.setattr("mmdp_lab.commands.bench.episodes_of", few)


OWN = """
class Mine:
    def __init__(self, env, fail_at=None):
        self.n, self.fail_at = env.unwrapped.scenario.n_vehicles, fail_at
        assert env.unwrapped.scenario.replay is None

    def predict(self, observation):
        print("thinking")
        if self.fail_at and observation["time_s"][0] > self.fail_at:
            raise RuntimeError("out of ideas")
        return [13] * self.n, None
"""


@pytest.fixture
def own_policy(monkeypatch):
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(OWN)
