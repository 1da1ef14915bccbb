"""``mmdp import --update``, and what ``--force`` keeps of the scenario that it replaces."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import every, trip_file
from mmdp_gym import load_scenario
from mmdp_gym.data import import_scenario

OLD_DAYS = every("30min", "2024-01-01", "2024-01-03 23:59")
NEW_DAYS = every("15min", "2024-02-05", "2024-02-07 23:59")
SETTINGS = {
    "n_vehicles": 7,
    "battery.capacity_kwh": 0.4,
    "station_plugs": 2,
    "station_capacity": 5,
    "prices.vehicle_day": 9,
    "traffic.speed_factors": [0.8],
    "patience_s": 400,
    "demand_scale": 1.2,
    "outages": [{"start_s": 10, "end_s": 20, "vehicles": 1}],
    "timezone": "Europe/Oslo",
}
PLAN = ["plan.json", "report.html", "stations.csv", "stations.geojson"]


@pytest.fixture
def city():
    """A scenario in the folder "city", with its own settings and a plan. "new.csv" has twice its demand."""
    world = import_scenario(trip_file(OLD_DAYS, "old.csv"), replay_from="2024-01-03").scenario.replace(**SETTINGS)
    world.save("city")
    for name in [*PLAN, "mine.txt"]:
        Path("city", name).write_text(name)
    trip_file(NEW_DAYS, "new.csv", seed=1)
    return world


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in Path(folder).iterdir()}


def test_an_update_replaces_the_history_and_nothing_else(mmdp, city):
    status, printed, _ = mmdp("import", "new.csv", "--update", "city", "--replay-from", "2024-02-07")
    assert status == 0
    new = load_scenario("city")
    assert new.demand.mean_rate * 86_400 == pytest.approx(96)
    assert (new.past.dates, new.replay.dates) == (("2024-02-05", "2024-02-06"), ("2024-02-07",))
    for name in {field.name for field in dataclasses.fields(new)} - {"demand", "past", "replay", "provenance"}:
        assert np.array_equal(getattr(new, name), getattr(city, name)), name
    assert "96 trips per day, with whole days from 2024-02-05 to 2024-02-06. Before: 48 trips" in printed


def test_an_update_from_the_same_trips_gives_the_same_scenario(mmdp, city):
    assert mmdp("import", "old.csv", "--update", "city", "--replay-from", "2024-01-03")[0] == 0
    assert load_scenario("city") == city


def test_an_update_keeps_the_previous_files_and_moves_the_plan_aside(mmdp, city):
    before = contents("city")
    said = mmdp("import", "new.csv", "--update", "city")[2]
    assert contents("city/previous-1") | {"mine.txt": b"mine.txt"} == before
    assert set(contents("city")) == {"scenario.toml", "arrays.npz", "map.png", "mine.txt", "previous-1"}
    assert "stations.geojson moved to" in said
    assert "No days are replayed now" in said
    first = load_scenario("city")
    assert first.replay is None

    Path("city/stations.csv").write_text("This is no plan's file.")
    assert mmdp("import", "old.csv", "--update", "city")[0] == 0
    assert (load_scenario("city/previous-1"), load_scenario("city/previous-2")) == (city, first)
    assert Path("city/stations.csv").exists()


def test_trips_in_utc_are_put_on_the_scenarios_clock(mmdp, city):
    trip_file([f"{start.isoformat()}Z" for start in NEW_DAYS if start.hour == 7], "utc.csv")
    assert mmdp("import", "utc.csv", "--update", "city")[0] == 0
    assert load_scenario("city").demand.request_rates.argmax() == 8
    city.replace(timezone=None).save("local")
    assert "--timezone" in mmdp("import", "utc.csv", "--update", "local")[2]
    assert mmdp("import", "utc.csv", "--update", "local", "--timezone", "Europe/Oslo")[0] == 0
    assert load_scenario("local") == load_scenario("city")
    assert load_scenario("local").timezone == "Europe/Oslo"


def test_a_station_file_places_the_trips_and_changes_no_station(mmdp, city):
    pd.DataFrame({"id": ["a", "b"], "lon": [10.742, 10.748], "lat": [59.917, 59.923]}).to_csv("docks.csv", index=False)
    pd.DataFrame({"start_time": NEW_DAYS, "start_station": "a", "end_station": "b"}).to_csv("ids.csv", index=False)
    assert mmdp("import", "ids.csv", "--update", "city", "--stations", "docks.csv")[0] == 0
    new = load_scenario("city")
    assert len(np.unique(new.demand.trips[:, 1:], axis=0)) == 1
    assert new.stations.tolist() == city.stations.tolist()


def test_what_contradicts_an_update_is_refused_and_changes_nothing(mmdp, city):
    before = contents("city")
    trip_file(NEW_DAYS, "bergen.csv", at=(5.32, 60.39))
    trip_file(NEW_DAYS[:20], "few.csv")
    flags = "--vehicles 3", "--vehicles 0", "--out x", "--force", "--network net", "--max-stations 2", "--speed 5"
    flags += "--capacity", "--mode car", "--two-way", "--hour 0", "--period day", "--time-unit minutes"
    cases = {f"new.csv {flag}": f"takes no {flag.split()[0]}" for flag in flags}
    cases |= {"bergen.csv": "No trip lies within", "bergen.csv few.csv": "off the map"}
    cases |= {"new.csv --timezone UTC": "Europe/Oslo", "new.csv --traffic fit": "durations"}
    for arguments, message in cases.items():
        status, _, said = mmdp("import", *arguments.split(), "--update", "city")
        assert (status, message in said) == (2, True), said
    assert contents("city") == before


def test_an_update_needs_the_folder_of_a_real_place(mmdp):
    load_scenario("paper").save("grid")
    file = trip_file(NEW_DAYS)
    for arguments, message in {
        "--update grid": "no real place",
        "--update paper": "not a scenario",
        "": "--out",
    }.items():
        status, _, said = mmdp("import", file, *arguments.split())
        assert (status, message in said) == (2, True), said


def test_a_failure_between_two_files_puts_the_previous_ones_back(mmdp, city, monkeypatch):
    before = contents("city")
    move = shutil.move

    def failing(source, target):
        if target == Path("city/map.png"):
            raise OSError("The disk failed.")
        move(source, target)

    monkeypatch.setattr(shutil, "move", failing)
    assert mmdp("import", "new.csv", "--update", "city")[0] == 2
    assert contents("city") == before


@pytest.mark.parametrize("last_file", ["arrays.npz", "map.png", "scenario.toml"])
def test_a_kill_between_two_files_leaves_the_new_scenario_whole(mmdp, city, monkeypatch, last_file):
    move = shutil.move

    def copying_what_a_kill_would_leave(source, target):
        if target == Path("city", last_file):
            shutil.copytree("city", "killed")
        move(source, target)

    monkeypatch.setattr(shutil, "move", copying_what_a_kill_would_leave)
    assert mmdp("import", "new.csv", "--update", "city")[0] == 0
    assert load_scenario("killed") == load_scenario("city") != city
    assert contents("killed") == contents("city")


def test_force_keeps_what_it_replaces_and_points_to_update(mmdp, city):
    status, _, said = mmdp("import", "new.csv", "--out", "city", "--force")
    assert (status, load_scenario("city").battery, load_scenario("city/previous-1")) == (0, None, city)
    assert all(word in said for word in ("battery", "station_plugs", "prices", "--update"))
    assert not set(PLAN) & set(contents("city"))
    assert set(PLAN) < set(contents("city/previous-1"))

    assert "--update" not in mmdp("import", "new.csv", "--out", "city", "--force")[2]
    assert not Path("city/previous-2").exists()
    Path("city/scenario.toml").write_text("patience_s = ")
    assert mmdp("import", "new.csv", "--out", "city", "--force")[0] == 0
    assert Path("city/previous-2/scenario.toml").read_text() == "patience_s = "
