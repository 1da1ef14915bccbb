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
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from history import history_of
from measuring import show
from mmdp_gym import load_scenario

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from live_fleet import LiveFleet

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


def latency(scenario, n_vehicles, calls):
    """The fleet follows the orders, through the afternoon of a day drawn from history. The audit is on."""
    world = history_of(scenario).replace(n_vehicles=n_vehicles, horizon_s=86_400)
    fleet = LiveFleet(world, 0, NOISE_M)
    fleet.midnight = fleet.midnight.replace(hour=14)
    folder = tempfile.TemporaryDirectory()
    server = Server(scenario, "--audit", f"{folder.name}/audit.jsonl")
    stop = threading.Event()
    watcher = threading.Thread(target=server.watch, args=(stop,))
    watcher.start()
    times_ms = []
    for _ in range(WARM_CALLS + calls):
        answer, seconds = server.decide(fleet.snapshot())
        fleet.follow(answer)
        times_ms.append(1000 * seconds)
    stop.set()
    watcher.join()
    server.kill()
    folder.cleanup()
    return [f"{n_vehicles:,}", calls, *(f"{ms:.0f}" for ms in np.percentile(times_ms[WARM_CALLS:], [50, 99, 100]))]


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
    show(["Vehicles", "Calls", "Median (ms)", "99th percentile", "Longest"], *(latency(*c) for c in cases if c[0]))
    if given.day:
        steady_s, restarted_s = (np.mean([day_s(given.day, k, way) for k in range(given.days)]) for way in (0, 1))
        print(f"The wait is {steady_s:.1f} s, and {restarted_s:.1f} s with a restart at noon.", flush=True)
        memory(given.day, given.calls)
