"""mmdp plan."""

import csv
import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmdp_lab
from helpers import every, trip_file
from mmdp_gym import InputError, Replay, load_scenario
from mmdp_gym.data import import_scenario, read_stations
from mmdp_lab.planning.medians import k_medians
from mmdp_lab.planning.seasons import at_mean_level


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    file = trip_file(every("12min", "2024-03-04", "2024-03-09 23:59"), tmp_path_factory.mktemp("town") / "trips.csv")
    return import_scenario(file, replay_from="2024-03-08", n_vehicles=4, max_stations=5).scenario


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr("mmdp_lab.planning.days._REQUESTS", 500)
    monkeypatch.setattr("mmdp_lab.planning.days._QUICK_REQUESTS", 250)


def test_a_what_if_that_begins_after_the_horizon_gets_a_note():
    late = "outages={start_s=61200, end_s=68400, vehicles=3}"
    notes = mmdp_lab.plan("paper", n_vehicles=6, policy="greedy", what_if=late).to_dict()["notes"]
    assert any(note.startswith("outages") and "horizon" in note for note in notes)


@given(st.integers(1, 4), st.integers(0, 1), st.integers(0, 999))
def test_no_swap_improves_the_medians(count, n_fixed, seed):
    generator = np.random.default_rng(seed)
    times_s = generator.random((7, 30), np.float32)
    weights = generator.random(30)
    chosen = k_medians(times_s, weights, count, [6][:n_fixed], n_fixed).tolist()
    assert chosen[:n_fixed] == [6][:n_fixed]
    assert len(set(chosen)) == count
    for place, site in itertools.product(range(n_fixed, count), range(7)):
        other = [*chosen[:place], site, *chosen[place + 1 :]]
        assert times_s[other].min(axis=0) @ weights >= times_s[chosen].min(axis=0) @ weights - 1e-4


def test_a_plan_is_written_whole_and_its_check_is_what_compare_gives(mmdp, town):
    town.replace(station_names=["=far", "b", "c", "d", "e"]).save("town")
    status, printed, _ = mmdp("plan", "--scenario=town", "--max-stations=8", "--vehicles=5", "--pin==far", "--json")
    found = json.loads(printed)
    world = load_scenario("plan")
    assert (status, found["n_vehicles"], found["n_stations"]) == (0, world.n_vehicles, world.n_stations)
    assert (world.n_vehicles, world.stations[0], world.station_names[0]) == (5, town.stations[0], "=far")
    assert found["check"]["wait_time_s"] == mmdp_lab.compare(["cover"], world).results[0].interval()
    assert found["history"]["wait_time_s"]["mean"] < found["before"]["history"]["wait_time_s"]["mean"]
    table, layer = (read_stations(f"plan/stations.{kind}").positions for kind in ("csv", "geojson"))
    np.testing.assert_allclose(table, layer)
    assert np.abs(table - [10.745, 59.92]).max() < 0.01
    assert next(csv.DictReader(Path("plan/stations.csv").read_text().splitlines()))["name"] == "'=far"
    page = Path("plan/report.html").read_text("utf-8")
    assert (page.count("<svg"), page.count("<circle"), ">=far</text>" in page) == (1, world.n_stations, True)
    assert mmdp("plan", "--scenario=town")[0] == 2


@pytest.mark.parametrize("p95", [False, True])
def test_the_fleet_is_the_smallest_on_history_whatever_the_replay_holds(town, p95):
    metric, target_s = ("wait_time_p95_s", 110) if p95 else ("wait_time_s", 55)
    quiet = town.replace(replay=Replay(("2024-03-08",), [0], [5], [1], [2]))
    made, other = (mmdp_lab.plan(world, target_wait_s=target_s, p95=p95) for world in (town, quiet))
    count = made.scenario.n_vehicles
    history = town.replace(replay=town.past)
    waits_s = [mmdp_lab.compare(["cover"], history, n_vehicles=n).results[0].mean(metric) for n in (count - 1, count)]
    assert waits_s[0] > target_s >= waits_s[1]
    assert other.to_dict()["history"] == made.to_dict()["history"]


def test_sites_come_from_the_file(town):
    Path("sites.csv").write_text("name,lon,lat\nA,10.742,59.917\nB,10.748,59.923\nC,10.748,59.917\nfar,11,60\n")
    made = mmdp_lab.plan(town, max_stations=2, sites="sites.csv")
    assert set(made.scenario.station_names) < {"A", "B", "C"}
    assert "off the map: 1" in str(made)


def test_capacity_and_batteries_stay_valid():
    world = mmdp_lab.plan("constrained", max_stations=4).scenario
    assert world.n_stations <= 4 and world.station_capacity.sum() >= 8
    assert mmdp_lab.compare(["cover"], world, episodes=2).results[0]["lowest_charge"].min() >= 0


def test_without_recorded_days_it_says_what_it_assumed(town):
    faster = town.replace(demand=replace(town.demand, request_rates=2 * town.demand.request_rates))
    assert "assumed to vary by 30%" in str(mmdp_lab.plan(faster, target_wait_s=200))


def test_a_season_is_taken_out_and_the_weekend_stays():
    counts = np.tile([200] * 5 + [100] * 2, 6) * np.linspace(1.6, 0.4, 42)
    days = np.repeat(np.arange(42), counts.astype(int))
    dates = tuple(map(str, np.arange("2024-01-01", "2024-02-12", dtype="datetime64[D]")))
    level, peak = at_mean_level(Replay(dates, days, np.arange(len(days)), 0 * days, 0 * days))
    counts = np.bincount(level.days)
    working = np.is_busday(np.array(level.dates, "datetime64[D]"))
    assert (counts[working].mean(), counts[~working].mean(), peak) == pytest.approx((200, 100, 1.5), rel=0.1)
    assert counts[working].std() < 20


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target_wait_s": 5}, r"No fleet reaches.*floor is about \d+ s.*--max-stations"),
        ({"target_wait_s": 200, "n_vehicles": 3}, "either"),
        ({"target_wait_s": 200, "share": 90}, "between 0 and 1"),
        ({"target_wait_s": 200, "share": 0.9, "p95": True}, "either"),
        ({"share": 0.9}, "--target-wait"),
        ({"target_wait_s": 200, "battery_kwh": [1, 2]}, "battery_kwh_day"),
        ({"what_if": ["A: demand_scale=2", "A: demand_scale=3"]}, "Two what-ifs"),
        ({"max_stations": 3, "what_if": "station_capacity=[1, 1, 1, 1, 4]"}, "a plan decides on"),
        ({"pin": "all", "max_stations": 2}, "pinned"),
        ({"pin": "nowhere"}, "Unknown station"),
        ({"sites": "absent.csv"}, "absent.csv"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(town, options, cause):
    with pytest.raises(InputError, match=cause):
        mmdp_lab.plan(town, "out", **options)
    assert not Path("out").exists()
