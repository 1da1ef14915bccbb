"""What a horizon leaves out or adds must be said, and a figure that does not exist must not be printed."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import mmdp_lab
from helpers import street
from mmdp_gym import Demand, DispatchEnv, Outage, Prices, Replay, RoadNetwork, Surge, load_scenario
from mmdp_gym.world.assumptions import cautions

DAY = 86_400
NO_RIDE = "outages={start_s=0, end_s=10000, vehicles=6}"


def march(*days, last_s=80_000, **options):
    """Two trips on each of these days of March 2026, and one vehicle."""
    n = len(days)
    dates = [f"2026-03-{day:02}" for day in days]
    replay = Replay(dates, np.repeat(range(n), 2), [100, last_s] * n, [3, 4] * n, [7, 1] * n)
    return street([(0, 0, 0)]).replace(replay=replay, **options)


def notes_of(world):
    return " ".join(cautions(world))


def test_the_days_that_fill_no_episode_are_named():
    found = mmdp_lab.compare(["greedy"], march(2, 3, 4, 5, 9), horizon_s=3 * DAY)
    assert found["greedy"]["requests"].tolist() == [6]
    assert "2 of the 5 replayed days, with 40.0% of the trips, are left out" in repr(found)
    assert "2026-03-05, 2026-03-09" in repr(found)
    with pytest.warns(UserWarning, match="left out"):
        DispatchEnv(found.scenario)
    assert "2 replayed trip(s) are left out" in notes_of(march(2, 3, 4, 5, horizon_s=1.5 * DAY))
    assert notes_of(march(2, 3, 4, 5, horizon_s=2 * DAY)) == notes_of(march(2, 3, 9, horizon_s=DAY)) == ""


@pytest.mark.parametrize(
    ("changes", "days_charged"),
    [
        ({"horizon_s": 7 * DAY}, 4),
        ({"horizon_s": 4.25 * DAY}, 4.25),
        ({"horizon_s": 7 * DAY, "surges": [Surge(4 * DAY, 5 * DAY, 3)]}, 5),
        ({"horizon_s": 7 * DAY, "last_s": 1.25 * DAY}, 1.25),
    ],
)
def test_days_without_trips_cost_nothing(changes, days_charged):
    found = mmdp_lab.compare(["greedy"], march(2, 3, 4, 5, prices=Prices(vehicle_day=10), **changes))
    assert found["greedy"].mean("cost") == pytest.approx(10 * days_charged)
    assert f"Daily costs are charged for {days_charged} day(s)" in repr(found)


def test_a_surprise_after_the_horizon_is_noted_for_its_case():
    late = "outages={start_s=61200, end_s=68400, vehicles=3}"
    (note,) = mmdp_lab.compare(["greedy"], episodes=2, what_if=late).notes
    assert note.startswith(f"{late}: 1 outage(s) never begin: the horizon is 10,000 s")
    assert "1 surge(s) never begin" in notes_of(load_scenario(surges=[Surge(10_000, 11_000, 5), Surge(0, 10, 5)]))
    assert "about 30 of their 40 requests never come" in notes_of(load_scenario(surges=[Surge(9000, 13_000, 40)]))
    assert notes_of(load_scenario(surges=[Surge(0, 10_000, 5)], outages=[Outage(9999, DAY, 1)])) == ""
    with pytest.warns(UserWarning, match="never begin"):
        mmdp_lab.tune("pickup", trials=1, episodes=1, horizon_s=500, surges=[Surge(DAY, 2 * DAY, 5)])


def test_the_share_of_round_trips_is_that_of_the_trips_played():
    world = street([(5, 3, 3), (9, 1, 2), (20, 4, 5), (30, 6, 2), (900, 1, 1)])
    roads = world.network
    world = world.replace(
        network=RoadNetwork(roads.positions, roads.tails, roads.heads, roads.lengths_m, roads.times_s, "EPSG:32632"),
        demand=Demand(0.01, np.ones(11), np.ones(11), [[0, 1, 1], [0, 1, 2]]),
    )
    assert "On the replayed days, 25% of the rides are round trips" in notes_of(world)
    assert "In the history, 50% of the rides are round trips" in notes_of(world.replace(replay=False))


@pytest.mark.parametrize(
    "options",
    [
        ("--set", NO_RIDE),
        ("--what-if", NO_RIDE),
        ("--set", NO_RIDE, "--what-if", "outages=[]"),
        ("--set", NO_RIDE, "--policy", "random", "--rank-by", "profit"),
        ("--set", "demand_scale=0"),
        ("--what-if", "demand_scale=0"),
    ],
)
def test_no_output_says_nan(mmdp, options):
    command = "compare", "--policy", "greedy", "--episodes", 2, "--set", "prices.km=1,speed_scale=0.9", *options
    status, text, _ = mmdp(*command, "--details", "--csv", "out.csv", "--report", "out.html")
    page = re.sub(r"base64,[^\"']+", "", Path("out.html").read_text())
    assert status == 0
    for output in (text, Path("out.csv").read_text(), page, mmdp(*command, "--json")[1]):
        assert not re.findall(r"\b(?:nan|inf|infinity)\b", output, re.IGNORECASE)
    if options == ("--set", NO_RIDE):
        assert "nobody is picked up" in text


def test_a_benchmark_on_a_city_without_requests_has_no_score():
    found = mmdp_lab.bench("greedy", tasks=[], scenario=load_scenario(demand_scale=0), references=False)
    assert not re.findall(r"\bnan\b", repr(found) + json.dumps(found.to_dict()), re.IGNORECASE)
    assert [list(result["tasks"].values()) for result in found.to_dict()["results"]] == [[None], [None]]
