"""How well a controller's quotes and bookings hold, on a city's replayed days: python benchmarks/pilot.py oslo"""

import argparse
import sys
from datetime import datetime
from pathlib import Path
from unittest.mock import patch

import numpy as np

from measuring import show
from mmdp_gym import Outage, load_scenario
from mmdp_policies import Controller

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from live_fleet import LiveFleet

NOISE_M = 10
BOOKED_SHARE = 0.2
AHEAD_S = 3600


def midnight(world, day):
    return datetime.fromisoformat(f"{world.replay.dates[day]}T00:00Z")


def quotes(world, day):
    """Each request is quoted just before it is made. Return the quotes and the waits that followed."""
    fleet = LiveFleet(world, day, NOISE_M, midnight(world, day))
    controller = Controller(world)
    quoted = {}
    while fleet.is_running:
        snapshot = fleet.snapshot()
        for k, request in enumerate(snapshot["requests"]):
            if request["id"] not in quoted:
                before = snapshot | {"requests": snapshot["requests"][:k]}
                quoted[request["id"]] = controller.quote(before, {key: request[key] for key in ("lat", "lon")})["eta_s"]
        fleet.follow(controller.decide(snapshot))
    rides = fleet.env.requests()
    return np.column_stack(
        [np.array(list(quoted.values()), float), (rides["pickup_s"] - rides["time_s"])[list(quoted)]]
    )


@patch("mmdp_gym.world.scenario._MAX_EVENTS", 1440)
def bookings(world, day):
    """Return whether each request was booked, and how long after its time it was picked up.

    The simulator knows a request only from its time on, so every origin is a station there, to wait at for a booking.
    It also skips decisions at which nothing has changed, so one spare station opens or closes every 30 s.
    """
    nodes = np.r_[world.stations, np.setdiff1d(world.replay.origins, world.stations)]
    nodes = np.r_[nodes, np.setdiff1d(np.arange(world.network.n_nodes), nodes)[0]]
    ticks = [Outage(time_s, time_s + 30, stations=[len(nodes) - 1]) for time_s in range(0, 86_400, 60)]
    simulated = world.replace(stations=nodes, decision_interval_s=30, outages=ticks)
    fleet = LiveFleet(simulated, day, NOISE_M, midnight(world, day))
    controller = Controller(world)
    is_today = world.replay.days == day
    times_s, origins = world.replay.times_s[is_today], world.replay.origins[is_today]
    is_booked = np.random.default_rng(day).random(len(times_s)) < BOOKED_SHARE
    places = fleet.places(world.network.positions[origins])
    orders = [None] * world.n_vehicles
    while fleet.is_running:
        snapshot, now_s = fleet.snapshot(), fleet.observation["time_s"][0]
        coming = np.flatnonzero(is_booked & (times_s > now_s) & (times_s <= now_s + AHEAD_S)).tolist()
        snapshot["requests"] += [{"id": k} | places[k] for k in coming if k not in fleet.waiting]
        for request in snapshot["requests"]:
            if is_booked[k := request["id"]]:
                request |= {"requested_at": fleet.time(times_s[k] - AHEAD_S), "pickup_at": fleet.time(times_s[k])}
        for vehicle, order in zip(snapshot["vehicles"], orders, strict=True):
            vehicle["order"] = order if order and "order" in vehicle else None
        answers = controller.decide(snapshot)["orders"]
        orders = [{key: order[key] for key in ("request", "station") if key in order} for order in answers]
        targets = {k: nodes.tolist().index(origins[k]) for k in coming}
        targets |= {k: len(nodes) + slot for slot, k in enumerate(fleet.waiting)}
        fleet.step([targets[order["request"]] if "request" in order else order["station"] for order in orders])
    rides = fleet.env.requests()
    assert (rides["origin"] == origins).all()
    return np.column_stack([is_booked, rides["pickup_s"] - rides["time_s"]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", help="with a replay")
    parser.add_argument("--first", type=int, default=9, help="the first replayed day to play")
    parser.add_argument("--days", type=int, default=7)
    given = parser.parse_args()
    city = load_scenario(given.scenario, station_names=(), timezone="UTC")
    days = range(given.first, given.first + given.days)
    pairs = np.vstack([quotes(city, day) for day in days])
    quoted_s, waits_s = pairs[np.isfinite(pairs).all(axis=1)].T
    error = np.median(abs(quoted_s - waits_s) / np.maximum(waits_s, 1))
    figures = f"{np.median(quoted_s):.0f}", f"{np.median(waits_s):.0f}", f"{error:.1%}", np.isnan(pairs[:, 0]).sum()
    show(["requests", "median quote (s)", "median wait (s)", "median error", "no quote"], [len(pairs), *figures])
    played = [bookings(city, day) for day in days]
    in_time = [late_s[is_booked > 0] <= 60 for is_booked, late_s in map(np.transpose, played)]
    others_s = np.nanmean(np.hstack([late_s[is_booked == 0] for is_booked, late_s in map(np.transpose, played)]))
    figures = f"{np.hstack(in_time).mean():.1%}", f"{min(map(np.mean, in_time)):.1%}", f"{others_s:.0f}"
    show(["bookings", "within a minute", "on the worst day", "others' wait (s)"], [sum(map(len, in_time)), *figures])
