"""The simulated fleet of ``mmdp serve --simulate``."""

import threading
import time
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest
from pyproj import Geod

from live_fleet import real_grid
from map_server import serving
from mmdp_gym import DispatchEnv, InputError, Outage, load_scenario
from mmdp_lab.serving import simulation
from mmdp_lab.serving.simulation import SimulatedFleet, as_real_place, simulate
from mmdp_policies import Controller
from mmdp_policies.live.locating import Locator


def paper(**changes):
    return as_real_place(load_scenario("paper", **changes))


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


class Pauses(threading.Event):
    """This event notes how long it is asked to wait, and does not wait."""

    def __init__(self):
        super().__init__()
        self.asked_s = []

    def wait(self, timeout=None):
        self.asked_s.append(timeout)


def test_an_invented_projection_keeps_the_distances():
    world = paper()
    network = world.network
    degrees = Locator(world).degrees
    lengths_m = Geod(ellps="WGS84").inv(*degrees[network.tails].T, *degrees[network.heads].T)[2]
    np.testing.assert_allclose(lengths_m, network.lengths_m, atol=0.05)


def test_a_real_place_stays_as_it_is():
    world = real_grid()
    assert as_real_place(world) is world


def test_the_fleet_serves_its_customers_day_after_day_despite_failures(monkeypatch):
    world = paper(horizon_s=1500)
    controller = Controller(world, "greedy")
    stop = Pauses()
    snapshots, warnings = [], []

    def decide(snapshot):
        snapshots.append(snapshot)
        if len({each["time"][:10] for each in snapshots}) == 3:
            stop.set()
        if len(snapshots) % 10 == 1:
            return 503, {"detail": "Busy."}
        if len(snapshots) % 10 == 2:
            return None
        answer = controller.decide(snapshot)
        warnings.extend(answer["warnings"])
        return 200, answer

    with serving(decide=decide, token="secret") as url:
        monkeypatch.setenv("http_proxy", url.replace("http", "unknown"))
        simulate(world, url, "secret", stop)
    times_s = [seconds(snapshot["time"]) for snapshot in snapshots]
    assert times_s == sorted(times_s)
    assert warnings == []
    waits_s = [
        (item, seconds(each["time"]) - seconds(item["requested_at"])) for each in snapshots for item in each["requests"]
    ]
    assert max(wait_s for _, wait_s in waits_s) < 900
    requests = {(item["id"], item["requested_at"]) for item, _ in waits_s}
    assert len(requests) == len(dict(requests)) > 40  # About 30 come each day, and no id comes again.
    assert 0.4 < max(stop.asked_s) <= 0.5


def test_pauses_change_no_request_and_no_vehicle_jumps():
    world = paper(horizon_s=1000)
    env = DispatchEnv(world)
    env.reset(seed=0)
    while not env.step(np.zeros(world.n_vehicles, int))[3]:
        pass
    fleet, controller = SimulatedFleet(world), Controller(world, "greedy")
    snapshots = []
    while not snapshots or fleet.snapshot()["time"][:10] == snapshots[0]["time"][:10]:
        snapshots.append(fleet.snapshot())
        fleet.follow(controller.decide(snapshots[-1])["orders"])
    asked_s = {seconds(item["requested_at"]) % 86_400 for each in snapshots for item in each["requests"]}
    np.testing.assert_allclose(sorted(asked_s), env.requests()["time_s"], atol=1e-3)
    locator = Locator(world)
    points = [locator.metres(snapshot["vehicles"]) for snapshot in snapshots]
    longest_m = max(np.hypot(*(after - before).T).max() for before, after in pairwise(points))
    assert longest_m == pytest.approx(40, abs=0.1)  # 10 s at 4 m/s


def test_time_in_which_nothing_moves_is_skipped():
    fleet = SimulatedFleet(paper(request_interval_s=2000, horizon_s=50_000))
    assert fleet.follow([]) > fleet.report_interval_s
    assert len(fleet.snapshot()["requests"]) == 1
    assert fleet.follow([]) <= fleet.report_interval_s


def test_outages_show_in_the_snapshots():
    fleet = SimulatedFleet(paper(outages=[Outage(100, 200, vehicles=[2], stations=[3])]))
    states = []
    for _ in range(60):
        snapshot = fleet.snapshot()
        has_vehicle = "v2" in [vehicle["id"] for vehicle in snapshot["vehicles"]]
        states.append((100 <= seconds(snapshot["time"]) % 86_400 < 200, has_vehicle, snapshot.get("stations")))
        fleet.follow([])
    assert (True, False, [{"id": 3, "open": False}]) in states
    assert all(state in [(True, False, [{"id": 3, "open": False}]), (False, True, None)] for state in states)


def test_a_refusal_that_would_come_again_ends_the_simulation():
    with serving(token="secret") as url, pytest.raises(InputError, match=r"401.*The token is wrong"):
        simulate(paper(), url, "other", threading.Event())


def test_a_stop_ends_a_pause(monkeypatch):
    monkeypatch.setattr(simulation, "_SPEED", 0.01)
    stop = threading.Event()
    asked_at = []

    def decide(snapshot):
        asked_at.append(time.monotonic())
        threading.Timer(0.05, stop.set).start()
        return 200, {"orders": []}

    with serving(decide=decide) as url:
        simulate(paper(), url, None, stop)
    assert time.monotonic() - asked_at[0] < 10
