"""The real DWaveSampler and cloud client, against a stand-in for D-Wave's API."""

import json
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import urllib3

import mmdp_lab
from dwave_api import JOB_S, chip, serving
from mmdp_gym import InputError, load_scenario
from mmdp_policies.qubo import BudgetSpent, DispatchProblem, make_solver, solve
from mmdp_policies.solvers.qpu.devices import close_connections, connection

TIMES = [[10, 40], [30, 20]], [[50], [5]], [0.2, 0.8]
PROBLEM = DispatchProblem(*TIMES)


@pytest.fixture
def api(monkeypatch, tmp_path):
    with serving(monkeypatch, tmp_path) as server:
        yield server


def qpu(**options):
    """As a new process would make it."""
    close_connections()
    shutil.rmtree("dwave-cloud-client", ignore_errors=True)  # Ocean's cache of the solvers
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


def test_an_accepted_job_is_fetched_after_the_graph_has_changed(api):
    expected = solve(PROBLEM, qpu(answers=None))
    api.failed_downloads = 4
    with pytest.raises(InputError, match="job-1 was accepted"):
        solve(PROBLEM, qpu())
    api.chips[1] = chip("large", 3, 0.9, "second", api.jobs["job-1"]["qubits"][:2])
    again = qpu()
    assert solve(PROBLEM, again).read_energies.tolist() == expected.read_energies.tolist()
    assert (api.posts, again.ledger, again.device.graph_id) == (2, [], "second")
    assert [json.loads(file.read_text())["graph_id"] for file in Path("kept").glob("*.json")] == ["first"]


@pytest.mark.parametrize(("lost_as", "failed_look_ups"), [(504, 1), (503, 0), (429, 0), (None, 0)])
def test_a_job_is_submitted_once_however_its_reply_is_lost(api, lost_as, failed_look_ups):
    api.lost_replies, api.lost_as, api.failed_look_ups = 1, lost_as, failed_look_ups
    solver = qpu(budget_s=1)
    solve(PROBLEM, solver)
    assert (api.posts, solver.ledger) == (1, [JOB_S])


def test_a_job_that_cannot_be_looked_up_counts_as_paid_and_is_found_after_a_restart(api):
    api.lost_replies, api.failed_look_ups = 1, 100
    solver = qpu(budget_s=1)
    with pytest.raises(InputError, match="may have been accepted"):
        solve(PROBLEM, solver)
    assert (api.posts, len(solver.ledger), sum(solver.ledger) > 0.01) == (1, 1, True)
    with pytest.raises(InputError, match="may have been accepted"):
        solve(PROBLEM, qpu(budget_s=1))
    api.failed_look_ups = 0
    solve(PROBLEM, qpu())
    assert api.posts == 1


def test_a_job_that_was_found_in_the_queue_is_waited_for(api):
    api.lost_replies, api.holds = 1, True

    def release():
        api.queued.wait(60)
        threading.Timer(0.3, setattr, [api, "holds", False]).start()

    threading.Thread(target=release, daemon=True).start()
    solver = qpu()
    assert len(solve(PROBLEM, solver).read_energies) == 2
    assert (api.posts, solver.ledger) == (1, [JOB_S])


def test_a_service_that_stays_busy_costs_nothing(api):
    api.refusals = [(503, "Busy")] * 4
    solver = qpu()
    with pytest.raises(InputError, match="Busy"):
        solve(PROBLEM, solver)
    assert (len(api.jobs), sum(solver.ledger)) == (0, 0)


def test_the_client_does_not_post_again_after_a_broken_tls_connection(api):
    retry = connection(None).client.config.request_retry.to_urllib3_retry()
    with pytest.raises(urllib3.exceptions.MaxRetryError):
        retry.increment("POST", "/problems/", error=urllib3.exceptions.SSLError())


def test_threads_that_share_a_solver_keep_to_its_budget(api):
    solver = qpu(answers=None, budget_s=0.02)
    solver.estimate_jobs(PROBLEM.to_bqm(), False)  # Connect and embed, so that the threads submit together.
    with ThreadPoolExecutor(4) as pool:
        errors = [call.exception() for call in [pool.submit(solve, PROBLEM, solver) for _ in range(4)]]
    assert (len(api.jobs), sum(isinstance(error, BudgetSpent) for error in errors)) == (1, 3)


def go_offline(api):
    for one in api.chips:
        one["status"] = "OFFLINE"


@pytest.mark.parametrize("asked", [None, "pegasus", "large"])
@pytest.mark.parametrize("version", [1, 2])
def test_stored_answers_are_replayed_while_the_chip_is_offline(api, asked, version):
    first = solve(PROBLEM, qpu(chip=asked))
    if version == 1:
        shutil.rmtree("kept/open")
        (file,) = Path("kept").glob("*.json")
        saved = json.loads(file.read_text())
        file.write_text(json.dumps({"format_version": 1} | {key: saved[key] for key in ("chip", "info", "reads")}))
    go_offline(api)
    again = solve(PROBLEM, qpu(chip=asked))
    assert (again.raw_energy, again.device, again.info["stored_jobs"]) == (first.raw_energy, "large", 1)
    for other in ({"chip": asked, "reads": 1}, {"chip": "small"}):
        with pytest.raises(InputError, match="failed to connect"):
            solve(PROBLEM, qpu(**other))
    with pytest.raises(InputError, match="failed to connect"):
        solve(PROBLEM, qpu(chip=asked), seed=1)
    assert api.posts == 1


def test_a_comparison_is_replayed_while_the_chip_is_offline(api):
    def run():
        world = load_scenario(n_vehicles=2, stations=[0, 70], horizon_s=300)
        return mmdp_lab.compare(["static:solver=qpu,reads=2,answers=kept"], world, episodes=1).to_dict()["results"][0]

    assert run()["error"] is None
    go_offline(api)
    shutil.rmtree("dwave-cloud-client", ignore_errors=True)
    again = run()
    assert (again["error"], again["solver"]["stored_jobs"]) == (None, api.posts)
