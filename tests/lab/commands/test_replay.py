import json
import shutil
import sys
from pathlib import Path

import pytest

from live_fleet import LiveFleet, real_grid
from mmdp_gym import InputError, Outage
from mmdp_lab.commands.replay import audit_scenario, reproduce
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.serving.audit import Audit
from mmdp_lab.serving.audit_reading import read_audit
from mmdp_policies import Controller
from mmdp_policies.live.locating import Locator

STORED = Path(__file__).parents[2] / "stored"
FILE = Path("audit.jsonl")
WORLD = real_grid(horizon_s=1500)


def started(policy="greedy", world=WORLD, navigation=None):
    audit = Audit(FILE, world, policy)
    navigation = navigation and audit.navigation(navigation)
    return audit.decide(Controller(world, PolicySpec.parse(policy).build, navigation=navigation).decide)


def drive(fleet, decide, count=10**6):
    while fleet.is_running and count:
        fleet.follow(decide(fleet.snapshot()))
        count -= 1


def entries():
    return [json.loads(line) for line in FILE.read_text().splitlines()]


def rewrite(lines):
    FILE.write_text("".join(json.dumps(line) + "\n" for line in lines))


def test_orders_are_reproduced_across_restarts_and_a_kill(mmdp):
    fleet = LiveFleet(WORLD, 0, noise_m=10)
    for policy in ("random", "random", "greedy"):  # random goes on in its sequence, unless it is made anew.
        drive(fleet, started(policy), 4)
        with FILE.open("a") as stream:
            stream.write('{"format_version": 2, "number": 5, "snap')
    status, out, _ = mmdp("replay", FILE)
    assert status == 0 and "12 of 12 decision(s) matched, over 3 start(s) of random and greedy." in out
    assert "Line 7 is not whole" in out
    assert FILE.read_text().count('"arrays"') == 1


def test_the_first_difference_is_shown_and_fails_the_command(mmdp):
    drive(LiveFleet(WORLD, 0), started(), 5)
    lines = entries()
    true = dict(lines[4]["answer"]["orders"][2])
    for line in lines[4:6]:
        line["answer"]["orders"][2]["eta_s"] = 999.0
    rewrite(lines)
    status, out, _ = mmdp("replay", FILE, "--json")
    found = json.loads(out)
    assert (status, found["decisions"], found["matched"]) == (1, 5, 3)
    time = lines[4]["snapshot"]["time"]
    assert found["first_difference"] == {"line": 5, "time": time, "recorded": true | {"eta_s": 999}, "replayed": true}
    assert "in line 5" in mmdp("replay", FILE)[1]
    assert "random is played in place of the audit's greedy" in mmdp("replay", FILE, "--policy", "random")[1]


def test_the_scenario_is_kept_with_its_outages_and_again_only_if_it_changed_or_was_cut():
    closed = WORLD.replace(outages=[Outage(0, 60, stations=[1])], timezone="Europe/Oslo")
    Audit(FILE, WORLD, "greedy")
    FILE.write_bytes(FILE.read_bytes()[:500])
    for world in (WORLD, closed, closed.replace(timezone="Asia/Tokyo"), WORLD):
        Audit(FILE, world, "greedy").decide(lambda _: {"orders": [], "warnings": []})({})
    kept = [start.scenario for _, start, _ in read_audit(FILE, [])]
    assert kept == [WORLD, closed, closed, WORLD] and FILE.read_text().count('"arrays"') == 3
    assert [world.timezone for world in kept] == [None, "Europe/Oslo", "Asia/Tokyo", None]


def test_the_navigation_services_answers_and_failures_are_replayed():
    calls = []

    def service(pairs):
        calls.append(pairs)
        if len(calls) == 2:
            raise TimeoutError("too slow")
        return [float("inf") if len(calls) == 3 else 300.5 - 20 * k if k else None for k in range(len(pairs))]

    drive(LiveFleet(WORLD, 0), started(navigation=service), 14)
    assert len(calls) > 3 and "TimeoutError: too slow" in FILE.read_text() and "Infinity" not in FILE.read_text()
    found = reproduce(FILE)
    assert (found["matched"], found["notes"]) == (14, [])
    rewrite({key: value for key, value in line.items() if key != "navigation"} for line in entries())
    assert reproduce(FILE)["matched"] < 14


def test_a_users_policy_runs_only_if_asked_for_and_its_failures_are_reproduced(mmdp, own_policy):
    policy = "mine:Mine:fail_at=1"
    fleet = LiveFleet(WORLD, 0)
    decide = started(policy)
    drive(fleet, decide, 1)
    with pytest.raises(InputError):
        decide({"time": "noon"})
    with pytest.raises(Exception, match="out of ideas"):
        decide(fleet.snapshot())
    del sys.modules["mine"]
    status, _, error = mmdp("replay", FILE)
    assert status == 2 and "--policy" in error and "mine" not in sys.modules
    status, out, _ = mmdp("replay", FILE, "--policy", policy, "--json")
    assert (status, json.loads(out)["matched"]) == (0, 2)


@pytest.mark.parametrize(
    "policy",
    ["dynamic:solver=qpu", "cover:solver=gurobi", "dynamic:solver=a:B", "dynamic:term=a:b", "sb3", "ppo:path=model"],
)
def test_no_module_file_or_paid_solver_is_used_because_the_audit_names_it(policy):
    Audit(FILE, WORLD, policy).decide(lambda _: {"orders": [], "warnings": []})({})
    with pytest.raises(InputError, match="give it with --policy"):
        reproduce(FILE)


def test_a_file_that_was_moved_away_is_begun_again_and_the_two_can_be_joined():
    fleet = LiveFleet(WORLD, 0)
    decide = started()
    drive(fleet, decide, 2)
    FILE.rename("older.jsonl")
    drive(fleet, decide, 2)
    found = reproduce(FILE)
    assert found["decisions"] == 2 and "decision 3 of its start, where 1 was due" in found["notes"][0]
    FILE.write_text(Path("older.jsonl").read_text() + FILE.read_text())
    found = reproduce(FILE)
    assert (found["matched"], found["starts"], found["notes"]) == (4, 1, [])


def test_a_full_disk_stops_the_audit_and_not_the_fleet(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    decide = started()
    monkeypatch.setattr("mmdp_lab.serving.audit._append", full)
    answer = decide(LiveFleet(WORLD, 0).snapshot())
    assert len(answer["orders"]) == 6 and "not in the audit: No space" in answer["warnings"][-1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no decision"),
        ("a,b\n", "is no audit"),
        ('{"format_version": 3}\n', "Upgrade"),
        ('{"format_version": 2, "start": 1}\n', "Line 1 of audit.jsonl is damaged"),
        ('{"format_version": 2, "snapshot": {}}\n', "either an answer or an error"),
        ('{"format_version": 2, "scenario": {"digest": "", "settings": "", "arrays": ""}}\n', "is damaged"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(mmdp, text, words):
    FILE.write_text(text)
    status, _, error = mmdp("replay", FILE)
    assert status == 2 and words in error


def test_an_audit_of_version_1_opens_with_its_scenario_and_can_be_continued(mmdp):
    shutil.copy(STORED / "fd18823/audit.jsonl", FILE)
    drive(LiveFleet(WORLD, 1), started("random"), 2)
    status, _, error = mmdp("replay", FILE)
    assert status == 2 and "--scenario" in error
    WORLD.save("town")
    found = json.loads(mmdp("replay", FILE, "--scenario", "town", "--policy", "greedy", "--json")[1])
    assert (found["decisions"], found["matched"], found["policies"]) == (6, 6, ["greedy", "random"])


def test_the_stored_audit_of_version_2_opens():
    read = list(read_audit(STORED / "audit-2.jsonl", notes := []))
    assert [start.policy for _, start, _ in read] == 3 * ["greedy"] + 3 * ["cover"] and not notes
    assert read[0][1].scenario.n_stations == 13 and any(decision.navigation for *_, decision in read)
    assert reproduce(STORED / "audit-2.jsonl")["decisions"] == 6


def test_policies_are_compared_on_the_requests_that_the_fleet_met(mmdp):
    fleet = LiveFleet(WORLD, 0)
    drive(fleet, started(world=WORLD.replace(n_vehicles=9)))
    state = fleet.env._simulation.state
    true = state.requests[0, : state.episode[0]["n_requests"]]
    world = audit_scenario(FILE, None, {}, [])
    assert world.n_vehicles == 6 and world.replay.dates == ("2024-01-01",)
    assert world.replay.origins.tolist() == true["origin"].tolist()
    assert world.replay.times_s == pytest.approx(true["time_s"], abs=0.01)
    assert (world.replay.destinations != true["destination"]).sum() <= 1 < len(true) / 5  # The last may still wait.
    status, out, _ = mmdp("replay", FILE, "--policy", "random", "--policy", "greedy", "--json")
    found = json.loads(out)
    assert status == 0 and found["answer"].startswith("greedy waits least")
    assert [result["requests"] for result in found["results"]] == [len(true)] * 2
    assert "with 6 vehicle(s) all day" in " ".join(found["notes"])


def test_destinations_bookings_and_days_are_read_from_the_snapshots():
    at = [{"lon": lon, "lat": lat} for lon, lat in Locator(WORLD).degrees.tolist()]
    decide = Audit(FILE, WORLD.replace(timezone="Europe/Oslo"), "greedy").decide(
        lambda _: {"orders": [{"vehicle": "a", "request": "taken"}], "warnings": []}
    )

    def request(name, node, clock="22:50", **more):
        return {"id": name, "requested_at": f"2024-01-01T{clock}:00Z", **at[node], **more}

    first = [
        request("named", 1, dropoff=at[11]),
        request("taken", 2),
        request("gave up", 3),
        request("booked", 4, pickup_at="2024-01-01T22:55:00Z", dropoff=at[14]),
        request("tomorrow", 5, pickup_at="2024-01-02T12:00:00Z"),
        request("nowhere", 6, lat=None),
    ]
    decide({"time": "2024-01-01T22:50:00Z", "vehicles": [{"id": "a", **at[0]}], "requests": first})
    riding = [{"id": "a", **at[3], "dropoff": at[12]}]
    decide(
        {"time": "2024-01-01T23:10:00Z", "vehicles": riding, "requests": [request("named", 7, "23:10", dropoff=at[17])]}
    )
    replay = audit_scenario(FILE, None, {}, notes := []).replay
    assert replay.dates == ("2024-01-01", "2024-01-02") and replay.origins.tolist() == [1, 2, 3, 4, 7]
    assert replay.times_s.tolist() == [85_800, 85_800, 85_800, 86_100, 600]
    assert replay.destinations[[0, 1, 3, 4]].tolist() == [11, 12, 14, 17]
    for words in ("1 booking(s) for a time after", "1 request(s) without", "1 booking(s) are played", "1 of the 5"):
        assert words in " ".join(notes)
