"""Our dispatchers against SUMO's own, in SUMO, and how well our simulator predicts their waits there.

python benchmarks/in_sumo.py oslo --streets oslo.graphml

It needs the sumo extra, takes about an hour on one core, and resumes.
"""

import argparse
import json
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import sumo
from pyproj import Transformer

import mmdp_lab
from measuring import show
from mmdp_gym import load_scenario
from mmdp_gym.data import import_scenario

sys.path.append(str(Path(__file__).parents[1] / "examples/sumo"))
import city
import taxis

PERIOD_S = 5
END_S = 90_000  # an hour past midnight, for the last rides
OTHER_TRIPS = 1500
OURS = ("greedy", "pavone", "cover")
SUMOS = [f"{dispatch}, {idle}" for dispatch in ("greedy", "greedyClosest") for idle in ("stop", "taxistand")]
SUMOS += ["greedyClosest, randomCircling"]


def trips_of(world, day):
    replay = world.replay
    own = (replay.days == day) & (replay.origins != replay.destinations)  # SUMO walks a ride of no length
    return list(zip(replay.times_s[own], replay.origins[own], replay.destinations[own], strict=True))


def play(world, folder, day, dispatcher):
    """Each person's request time, wait and ride time, as SUMO recorded them."""
    kept = folder / f"{day} {dispatcher}.json"
    if not kept.exists():
        configuration = city.write_day(world, folder, "day", trips_of(world, day), END_S, OTHER_TRIPS)
        record = ["--tripinfo-output", str(folder / "rides.xml"), "--tripinfo-output.write-unfinished"]
        if dispatcher in OURS:
            midnight = f"{world.replay.dates[day]}T00:00Z"
            taxis.drive(configuration, world.replace(timezone="UTC"), dispatcher, midnight, PERIOD_S, record)
        else:
            dispatch, idle = dispatcher.split(", ")
            options = f"dispatch-algorithm={dispatch}", f"idle-algorithm={idle}", f"dispatch-period={PERIOD_S}"
            record += [f"--device.taxi.{option}" for option in options]
            subprocess.run([Path(sumo.SUMO_HOME, "bin/sumo"), "-c", configuration, *record], check=True)
        rides = {
            person.get("id"): [float(person.get("depart")), *(float(ride.get(k)) for k in ("waitingTime", "duration"))]
            for person in ElementTree.parse(folder / "rides.xml").iter("personinfo")
            for ride in person.iter("ride")
        }
        kept.write_text(json.dumps([rides[f"p{k}"] for k in range(len(trips_of(world, day)))]))
    return np.array(json.loads(kept.read_text()))


def fitted_traffic(world, folder, days, streets):
    """From the rides of those days, written as a trip file."""
    to_degrees = Transformer.from_crs(world.network.crs, "EPSG:4326", always_xy=True).transform
    degrees = np.column_stack(to_degrees(*world.network.positions.T))
    lines = ["started_at,ended_at,start_lng,start_lat,end_lng,end_lat"]
    for day in days:
        midnight = datetime.fromisoformat(world.replay.dates[day])
        rides = play(world, folder, day, "greedyClosest, stop")
        for (_, origin, destination), (asked_s, wait_s, ride_s) in zip(trips_of(world, day), rides, strict=True):
            times = [midnight + timedelta(seconds=asked_s + wait_s + more_s) for more_s in (0, ride_s)]
            lines.append(",".join(map(str, [*times, *degrees[origin], *degrees[destination]])))
    (folder / "rides.csv").write_text("\n".join(lines))
    return import_scenario(folder / "rides.csv", network=streets, traffic="fit").scenario.traffic


def predicted_s(world, days):
    found = mmdp_lab.compare(list(OURS), world, episodes=len(days), seed=days[0])
    return [f"{result.mean():.0f}" for result in found.results]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", help="with a replay")
    parser.add_argument("--streets", required=True, help="the network file that it was imported with")
    parser.add_argument("--first", type=int, default=9, help="the first replayed day to play")
    parser.add_argument("--days", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("runs/sumo"))
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    world = load_scenario(given.scenario, decision_interval_s=PERIOD_S)
    city.write_network(world, given.out)
    days = range(given.first, given.first + given.days)
    waits_s = {}
    for name in [*SUMOS, *OURS]:
        rides = np.vstack([play(world, given.out, day, name) for day in days])
        waits_s[name] = rides[:, 1].mean()
        print(f"{name}: {waits_s[name]:.0f} s for {len(rides):,} requests, {(rides[:, 2] < 0).sum()} left", flush=True)
    best = min(SUMOS, key=waits_s.get)
    print(f"cover waits {waits_s['cover'] / waits_s[best]:.2f} of SUMO's best, which is {best}.\n")
    traffic = fitted_traffic(world, given.out, range(days.stop + 2, days.stop + 2 + given.days), given.streets)
    show(
        ["Mean wait (s)", *OURS],
        ["In SUMO", *(f"{waits_s[name]:.0f}" for name in OURS)],
        ["Predicted, at free flow", *predicted_s(world, days)],
        ["Predicted, with `--traffic fit`", *predicted_s(world.replace(traffic=traffic), days)],
    )
