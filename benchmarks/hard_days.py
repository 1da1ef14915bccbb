"""cover on a city's replayed days, made hard: python benchmarks/hard_days.py oslo [PART ...]

The parts are batteries, surprises, short and fairness.
"""

import dataclasses
import sys
import tempfile

import numpy as np
import pandas as pd

import mmdp_lab
import mmdp_policies
import tuned
from measuring import show
from mmdp_gym import Battery, Demand, ServiceArea, Traffic, load_scenario
from mmdp_lab.results.result import Result
from mmdp_lab.running.episodes import run_batch

SURGE_SHARE = 0.4
SURGE_RADIUS_M = 250
QUIET_STATIONS = 3


def others(world):
    return ["greedy", "pickup", "pavone", "plus-one", *tuned.options_for(world, "pickup", "pavone", "plus-one")]


def against_the_best(label, world, **changes):
    own, *rest = mmdp_lab.compare(["cover", *others(world)], world, traces=False, **changes).results
    best = min(rest, key=lambda result: result.mean("score_s"))
    scores_s = own.mean("score_s"), best.mean("score_s")
    return label, f"{scores_s[0]:.1f}", f"{scores_s[1]:.1f}", best.policy, f"{scores_s[0] / scores_s[1]:.3f}"


def batteries(world):
    rows = [against_the_best(kwh, world, battery=Battery(kwh, 0.025, 0.25)) for kwh in (0.5, 0.8, 1, 2)]
    show(["kWh, at 0.25 kW", "cover's score (s)", "the best other's", "which is", "ratio"], *rows)


def short(world):
    row = against_the_best("10 vehicles, 300 s", world, n_vehicles=10, patience_s=300)
    show(["", "cover's score (s)", "the best other's", "which is", "ratio"], row)


def with_surge(world, node):
    """The replayed days with a share of their requests moved to a place, and a history that knows of it."""
    positions = world.network.positions
    spot = np.flatnonzero(np.linalg.norm(positions - positions[node], axis=1) <= SURGE_RADIUS_M)
    generator = np.random.default_rng(0)
    origins = world.replay.origins.copy()
    moved = generator.random(len(origins)) < SURGE_SHARE
    origins[moved] = generator.choice(spot, moved.sum())
    weights = (1 - SURGE_SHARE) * world.demand.p_origin
    weights[:, spot] += SURGE_SHARE / len(spot)
    known = Demand(world.demand.request_rates, weights, world.demand.p_destination, world.demand.trips)
    return world.replace(replay=dataclasses.replace(world.replay, origins=origins)), world.replace(demand=known)


def surprises(world):
    nearest = ServiceArea(world).times_between(world.stations, np.arange(world.network.n_nodes))
    reached = np.exp(-nearest / 120) @ world.demand.overall(world.demand.p_origin)
    cases = {f"surge at station {j}": with_surge(world, world.stations[j]) for j in reached.argsort()[:QUIET_STATIONS]}
    cases["40% slower"] = world.replace(speed_scale=0.6), world.replace(traffic=Traffic([0.6], 0, 0))
    busier = dataclasses.replace(world.demand, request_rates=1.3 * world.demand.request_rates)
    cases["30% more demand"] = world.replace(demand_scale=1.3), world.replace(demand=busier)
    cases["an ordinary day"] = world, world
    rows = []
    seeds = list(range(len(world.replay.dates)))
    for label, (today, known) in cases.items():
        policies = [(known, {}), (today, {}), (today, {"adapt": False})]
        runs = [run_batch(today, mmdp_policies.make("cover", told, **options), seeds) for told, options in policies]
        waits_s = [Result("", run).mean() for run in runs]
        rows.append([label, f"{waits_s[0]:.1f}", *(f"{wait_s / waits_s[0] - 1:+.1%}" for wait_s in waits_s[1:])])
    show(["", "wait when told (s)", "not told", "not told, adapt=false"], *rows)


def fairness(world):
    """The mean wait of the tenth of the requests that are farthest from the others, and of the longest trips."""
    with tempfile.TemporaryDirectory() as folder:
        mmdp_lab.compare(["cover", "greedy", *tuned.options_for(world, "pavone")], world, log=f"{folder}/logs")
        log = pd.read_csv(f"{folder}/logs/requests.csv").dropna(subset="dropoff_s")
    places = world.network.positions[log.origin]
    off_centre = np.linalg.norm(places - places.mean(axis=0), axis=1)
    ride_s = log.dropoff_s - log.pickup_s
    groups = {"all": off_centre >= 0, "far places": off_centre >= np.quantile(off_centre, 0.9)}
    groups["long trips"] = ride_s >= ride_s.quantile(0.9)
    log["wait_s"] = log.pickup_s - log.time_s
    waits_s = pd.DataFrame({name: log[chosen].groupby("policy").wait_s.mean() for name, chosen in groups.items()})
    show(["mean wait (s)", *groups], *waits_s.round(1).reset_index().values)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (batteries, surprises, short, fairness)}
    for name in sys.argv[2:] or parts:
        parts[name](load_scenario(sys.argv[1]))
