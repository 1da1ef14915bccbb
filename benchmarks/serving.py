"""mmdp serve on 127.0.0.1: its latency, its memory, and a restart in mid-day.

python benchmarks/serving.py --small manhattan-tenth --large manhattan --day oslo
"""

import argparse
import http.client
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from history import history_of
from measuring import show
from mmdp_gym import load_scenario

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from live_fleet import LiveFleet
from osrm_server import osrm_routed

NOISE_M = 10
NOON_S = 43_200
WARM_CALLS = 20
WATCH_S = 3


class Server:
    def __init__(self, scenario, *options):
        command = [Path(sys.executable).with_name("mmdp"), "serve", "--scenario", scenario, "--port", "0"]
        self.process = subprocess.Popen([*command, *options], stderr=subprocess.PIPE, text=True)
        ready = next(line for line in self.process.stderr if line.startswith("Ready on"))
        self.port = int(re.search(r":(\d+)", ready)[1])
        self.connection = http.client.HTTPConnection("127.0.0.1", self.port)

    def watch(self, stop):
        """Ask as an open map and Prometheus would, until ``stop`` is set."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        while not stop.wait(WATCH_S):
            for path in ("/state", "/metrics"):
                connection.request("GET", path)
                connection.getresponse().read()
        connection.close()

    def decide(self, snapshot):
        """The answer, and the seconds from the first byte sent to the last received."""
        body = json.dumps(snapshot).encode()
        began = time.perf_counter()
        self.connection.request("POST", "/decide", body, {"Content-Type": "application/json"})
        answer = self.connection.getresponse().read()
        seconds = time.perf_counter() - began
        return json.loads(answer), seconds

    def megabytes(self):
        return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1]) / 1024

    def kill(self):
        self.connection.close()
        self.process.kill()
        self.process.communicate()


def latency(scenario, n_vehicles, calls, with_osrm):
    """The fleet follows the orders, through the afternoon of a day drawn from history. The audit is on."""
    world = history_of(scenario).replace(n_vehicles=n_vehicles, horizon_s=86_400)
    fleet = LiveFleet(world, 0, NOISE_M)
    fleet.midnight = fleet.midnight.replace(hour=14)
    times_ms = []
    fall_backs = 0
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        options = ["--audit", f"{folder}/audit.jsonl"]
        if with_osrm:
            roads = world.network
            places = dict(enumerate(fleet.places(roads.positions), 1))
            url = stack.enter_context(osrm_routed(folder, places, zip(roads.tails + 1, roads.heads + 1, strict=True)))
            options += ["--navigation", f"osrm={url}"]
        server = Server(scenario, *options)
        stack.callback(server.kill)
        stop = threading.Event()
        watcher = threading.Thread(target=server.watch, args=(stop,))
        watcher.start()
        stack.callback(watcher.join)
        stack.callback(stop.set)
        for _ in range(WARM_CALLS + calls):
            answer, seconds = server.decide(fleet.snapshot())
            fleet.follow(answer)
            times_ms.append(1000 * seconds)
            fall_backs += any("navigation function failed" in warning for warning in answer["warnings"])
    percentiles = (f"{ms:.0f}" for ms in np.percentile(times_ms[WARM_CALLS:], [50, 99, 100]))
    return [f"{n_vehicles:,}", f"{fall_backs} failed" if with_osrm else "off", calls, *percentiles]


def memory(scenario, calls):
    """Vehicles get a new id with each ride, and one day follows another."""
    server = Server(scenario)
    world = load_scenario(scenario)
    fleet = LiveFleet(world, 0, NOISE_M)
    for call in range(1, calls + 1):
        if not fleet.is_running:
            fleet = LiveFleet(world, call, NOISE_M, fleet.midnight + timedelta(days=1))
        fleet.follow(server.decide(fleet.snapshot())[0])
        if call in (calls // 100, calls // 10, calls // 2, calls):
            print(f"After {call:,} calls: {server.megabytes():.1f} MB", flush=True)
    server.kill()


def day_s(scenario, seed, restarts):
    """The mean wait. `LiveFleet.follow` checks that each request is ordered or waiting."""
    world = load_scenario(scenario)
    fleet = LiveFleet(world, seed, NOISE_M)
    fleet.midnight = datetime.fromisoformat(f"{world.replay.dates[seed]}T00:00+01:00")
    server = Server(scenario)
    while fleet.is_running:
        if restarts and fleet.observation["time_s"][0] > NOON_S:
            server.kill()
            server = Server(scenario)
            restarts = False
        fleet.follow(server.decide(fleet.snapshot())[0])
    server.kill()
    return fleet.info["metrics"]["wait_time_s"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", help="a scenario for 500 vehicles")
    parser.add_argument("--large", help="a scenario for 5,000 vehicles")
    parser.add_argument("--day", help="a scenario with a replay, for the memory and the restart")
    parser.add_argument("--calls", type=int, default=100_000)
    parser.add_argument("--days", type=int, default=7)
    given = parser.parse_args()
    cases = [(given.small, 500, 1000), (given.large, 5000, 300)]
    rows = [latency(*case, with_osrm) for case in cases if case[0] for with_osrm in (False, True)]
    show(["Vehicles", "OSRM", "Calls", "Median (ms)", "99th percentile", "Longest"], *rows)
    if given.day:
        steady_s, restarted_s = (np.mean([day_s(given.day, k, way) for k in range(given.days)]) for way in (0, 1))
        print(f"The wait is {steady_s:.1f} s, and {restarted_s:.1f} s with a restart at noon.", flush=True)
        memory(given.day, given.calls)
