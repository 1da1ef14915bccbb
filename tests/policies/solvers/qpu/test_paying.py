"""The real DWaveSampler and cloud client, against a stand-in for D-Wave's API."""

import json
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from dwave_api import JOB_S, Api, chip
from mmdp_gym import InputError
from mmdp_policies.qubo import DispatchProblem, make_solver, solve
from mmdp_policies.solvers.qpu.devices import close_connections

TIMES = [[10, 40], [30, 20]], [[50], [5]], [0.2, 0.8]
PROBLEM = DispatchProblem(*TIMES)


@pytest.fixture
def api(monkeypatch, tmp_path):
    with Api() as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/"
        for name in ("DWAVE_API_ENDPOINT", "DWAVE_METADATA_API_ENDPOINT", "DWAVE_LEAP_API_ENDPOINT"):
            monkeypatch.setenv(name, address)
        for name in ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"):
            monkeypatch.setenv(name, str(tmp_path))
        monkeypatch.setenv("DWAVE_API_TOKEN", "none")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("mmdp_policies.solvers.qpu.retries.PAUSES_S", (0, 0, 0))
        yield server
        close_connections()
        server.shutdown()


def qpu(**options):
    """As a new process would make it."""
    close_connections()
    return make_solver("qpu", **{"reads": 2, "budget_s": 0.04, "answers": "kept"} | options)


def test_failed_downloads_run_one_job(api):
    api.failed_downloads = 3
    solver = qpu()
    assert len(solve(PROBLEM, solver).read_energies) == 2
    assert (len(api.jobs), solver.ledger) == (1, [JOB_S])


def test_a_job_is_charged_when_accepted_and_fetched_after_a_restart(api):
    api.failed_downloads = 4
    solver = qpu()
    with pytest.raises(InputError, match="job-0 was accepted"):
        solve(PROBLEM, solver)
    assert sum(solver.ledger) > 0.01
    again = qpu()
    assert solve(PROBLEM, again).info["stored_jobs"] == 1
    assert (len(api.jobs), again.ledger) == (1, [])


def test_a_job_whose_acceptance_was_lost_is_found_by_its_label(api):
    api.lost_replies = 1
    solver = qpu()
    solve(PROBLEM, solver)
    assert (api.posts, solver.ledger) == (1, [JOB_S])


@pytest.mark.parametrize("refusal", [(400, "Bad request"), (403, "Forbidden"), (200, "No time is left")])
def test_a_permanent_refusal_is_submitted_once_and_costs_nothing(api, refusal):
    api.refusals = [refusal] * 4
    solver = qpu()
    with pytest.raises(InputError, match=refusal[1]):
        solve(PROBLEM, solver)
    assert (api.posts, sum(solver.ledger)) == (1, 0)


def test_a_busy_service_is_asked_again(api):
    api.refusals = [(503, "Busy"), (429, "Slow down")]
    solver = qpu()
    solve(PROBLEM, solver)
    assert (api.posts, solver.ledger) == (3, [JOB_S])


def test_a_run_takes_the_largest_chip_and_stays_on_it(api):
    assert solve(PROBLEM, qpu(chip="pegasus")).device == "large"
    api.chips.append(chip("larger", 4, 0))
    assert solve(PROBLEM, qpu(chip="pegasus")).device == "large"
    assert len(api.jobs) == 1
    assert solve(PROBLEM, qpu(chip="pegasus", answers="other")).device == "larger"


def test_a_changed_graph_is_embedded_anew_and_recorded(api):
    solver = qpu(budget_s=1)
    solve(PROBLEM, solver)
    dead = api.jobs["job-0"]["qubits"][:2]
    api.chips[1] = chip("large", 3, 0.9, "second", dead)
    solve(PROBLEM, solver, seed=1)
    assert not set(dead) & set(api.jobs["job-1"]["qubits"])
    assert {json.loads(file.read_text())["graph_id"] for file in Path("kept").glob("*.json")} == {"first", "second"}
    assert sum(solver.ledger) == 2 * JOB_S


def test_ctrl_c_cancels_a_queued_job_and_the_next_run_submits_it_again(api):
    api.holds = True
    # A test run in the background inherits an ignored Ctrl-C.
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
    code += f"from mmdp_policies.qubo import *; solve(DispatchProblem(*{TIMES}), 'qpu', reads=2, answers='kept')"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as run:
        try:
            assert api.queued.wait(120)
            run.send_signal(signal.SIGINT)
            run.wait(30)
        finally:
            run.kill()
    assert api.jobs["job-0"]["cancelled"]
    api.holds = False
    solver = qpu()
    solve(PROBLEM, solver)
    assert (len(api.jobs), sum(solver.ledger)) == (2, JOB_S)
