"""Small worlds and loops that many tests use."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mmdp_gym import Battery, Demand, Outage, Prices, Replay, RoadNetwork, Scenario, Surge, Traffic
from mmdp_gym.engine.simulation import Simulation

ROOT = Path(__file__).parent.parent
STORED = ROOT / "tests" / "stored"
REAL_DATA = ROOT.parent / "shared" / "data"
needs_real_data = pytest.mark.skipif(
    not REAL_DATA.is_dir(), reason="Operators' files cannot be redistributed, and ../shared/data is absent."
)

HARD = {
    "traffic": Traffic([0.9], 0.1, 0.2),
    "speed_scale": 0.9,
    "demand_scale": 1.1,
    "surges": [Surge(1000, 2000, 15)],
    "outages": [Outage(500, 2500, vehicles=2, stations=3), Outage(1500, 3000, vehicles=[0])],
    "battery": Battery(0.15, 0.025, 0.8),
    "station_plugs": 1,
    "destinations_known": True,
    "prices": Prices(12, 2, 1, 0.05, 0.3, 1, 0.5),
    "patience_s": 400,
}


def street(trips, stations=(0,), n_vehicles=1, horizon_s=200, **options):
    """Nodes 0 to 10 in a row, 10 s and 40 m apart, with trips of (time, origin, destination)."""
    times_s, origins, destinations = zip(*trips, strict=True)
    replay = Replay(("2024-01-01",), [0] * len(trips), times_s, origins, destinations)
    demand = Demand(0.01, np.ones(11), np.ones(11))
    return Scenario(RoadNetwork.grid(10, 0, 40), stations, demand, n_vehicles, horizon_s, replay=replay, **options)


def play(env, choose, seed=0):
    """Yield each step's observation, reward and info, to the end of the episode."""
    observation, _ = env.reset(seed=seed)
    truncated = False
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(choose(observation))
        assert not terminated
        yield observation, reward, info


def metrics_of(env, policy, seed=0):
    return list(play(env, lambda observation: policy.predict(observation)[0], seed))[-1][2]["metrics"]


def same(one, other):
    return one.keys() == other.keys() and all(np.array_equal(one[key], other[key]) for key in one)


def valid_assignments(n_vehicles, n_stations, n_customers):
    for targets in itertools.product(range(n_stations + n_customers), repeat=n_vehicles):
        if sorted(t for t in targets if t >= n_stations) == list(range(n_stations, n_stations + n_customers)):
            yield np.array(targets)


def episodes(comparison):
    return [result["episodes"] for result in comparison.to_dict()["results"]]


def stored_json(name):
    return json.loads((STORED / name).read_text())


def keys(value, path=""):
    """Every path into nested dictionaries."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    inner = value.items() if isinstance(value, dict) else ()
    return {path} | {key for name, item in inner for key in keys(item, f"{path}/{name}")}


def drawn_trips(scenario, n_episodes):
    """The origins and the destinations of episodes drawn from history."""
    simulation = Simulation(scenario.without_future(), n_episodes)
    simulation.reset({b: b for b in range(n_episodes)})
    state = simulation.state
    requests = np.hstack([row[:count] for row, count in zip(state.requests, state.episode["n_requests"], strict=True)])
    return requests["origin"], requests["destination"]


def trip_file(starts, name="trips.csv", at=(10.74, 59.915), spread=0.01, seed=0, **more):
    """Trips at these times, between random points of a square."""
    points = np.tile(at, 2) + spread * np.random.default_rng(seed).random((len(starts), 4))
    frame = pd.DataFrame(points.round(6), columns=["start_lon", "start_lat", "end_lon", "end_lat"])
    frame.assign(started_at=list(starts), **more).to_csv(name, index=False)
    return name


def every(step, first, last):
    return list(pd.date_range(first, last, freq=step))


def said(made):
    return " ".join(made.notes)
