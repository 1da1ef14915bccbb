"""Scenarios: their checks, and their folder."""

import dataclasses
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from helpers import ROOT, street
from mmdp_gym import Battery, InputError, RoadNetwork, Scenario, load_scenario
from mmdp_gym.files import atomic_file


def test_the_papers_map():
    world = load_scenario("paper-high")
    assert (world.network.n_nodes, world.n_stations, world.n_vehicles, world.demand.mean_rate) == (
        145,
        13,
        6,
        pytest.approx(1 / 40),
    )
    hot = world.network.positions[world.demand.origins[0] == 10]
    assert (hot.min(axis=0).tolist(), hot.max(axis=0).tolist()) == ([0, 260], [260, 520])


def test_the_city():
    city = load_scenario("city")
    assert (city.network.n_nodes, city.n_vehicles, len(set(city.stations)), city.decision_interval_s) == (
        10_000,
        1000,
        200,
        30,
    )
    assert city.demand.mean_rate * 86_400 == pytest.approx(50_000)


def test_a_scenario_cannot_be_changed():
    world = load_scenario()
    with pytest.raises(dataclasses.FrozenInstanceError):
        world.n_vehicles = 3
    with pytest.raises(ValueError, match="read-only"):
        world.network.times_s[0] = 1


@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        (([0, 1], [1, 0], [1, 1], [1, np.nan]), "NaN"),
        (([0, 0], [1, 1], [1, 1], [1, 2]), "2 parts"),
        (([0, 1], [1, 2], [1, 1], [1, 1]), "heads"),
    ],
)
def test_a_bad_network_names_its_cause(edges, cause):
    with pytest.raises(InputError, match=cause):
        RoadNetwork([[0, 0], [1, 0]], *edges)


def stored():
    options = {
        "station_names": ('Ås "torg"', "=1+1"),
        "station_capacity": [1, 2],
        "battery": Battery(),
        "patience_s": 90,
    }
    return street([(5, 3, 7), (9, 1, 2)], (0, 10), 2, name="stored", boarding_s=4, window=3, **options)


@pytest.mark.parametrize("world", [load_scenario("paper"), load_scenario("constrained"), stored()], ids=repr)
def test_saving_and_loading_loses_nothing(world):
    world.save("here")
    assert load_scenario("here") == world
    with pytest.raises(InputError, match="already exists"):
        load_scenario("paper-low").save("here")
    assert load_scenario("here/scenario.toml") == world


def test_format_1_still_opens():
    assert load_scenario(ROOT / "tests/stored/scenario-1") == stored()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_reads_the_same(encoding):
    stored().save("here")
    file = Path("here/scenario.toml")
    file.write_text(file.read_text("utf-8"), encoding, newline="\r\n")
    assert load_scenario("here") == stored()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format_version = 4", "format_version = 5", "Upgrade"),
        ("n_vehicles", "n_vehicle", "n_vehicle"),
        ("= 2\n", "= \n", "TOML"),
        ("node = 10", "node = 99", "stations"),
    ],
)
def test_a_bad_edit_names_its_cause(old, new, cause):
    stored().save("here")
    file = Path("here/scenario.toml")
    file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=cause):
        load_scenario("here")


@pytest.mark.parametrize("other", ["saved", ROOT / "tests/stored/scenario-1"])
@pytest.mark.parametrize("name", ["scenario.toml", "arrays.npz"])
def test_the_files_of_two_scenarios_do_not_make_one(other, name):
    stored().save("here"), stored().replace(network=RoadNetwork.grid(10, 0, 99)).save("saved")
    shutil.copy(Path(other, name), "here")
    with pytest.raises(InputError, match="not saved together"):
        load_scenario("here")


def test_a_killed_writers_draft_goes_at_the_next_write_and_a_live_ones_stays():
    killed = "import os; from mmdp_gym.files import atomic_folder\nwith atomic_folder('here', True): os._exit(9)"
    with atomic_file("live.txt") as live:
        live.write_text("mine")
        subprocess.run([sys.executable, "-c", killed], check=False)
        assert len(list(Path().glob(".draft*"))) == 2
        stored().save("here", overwrite=True)
    assert sorted(path.name for path in Path().iterdir()) == ["here", "live.txt"]


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("name", ["MMDP-v0", "mmdp_policies:MMDP-B1-v0"])
def test_an_environments_scenario_cannot_be_assigned(make, name):
    with pytest.raises(AttributeError, match="Make a new environment"):
        make(name).unwrapped.scenario = stored()


def test_a_new_field_enters_the_fingerprint_only_when_it_is_set():
    grown = dataclasses.make_dataclass(
        "Grown", [("one", float, 1.0), ("other", float, 1.0)], bases=(Scenario,), frozen=True, eq=False, repr=False
    )
    world = load_scenario("paper")
    fields = {field.name: getattr(world, field.name) for field in dataclasses.fields(world)}
    prints = [grown(**fields, **new).fingerprint for new in ({}, {"one": 2.0}, {"other": 2.0})]
    assert prints[0] == world.fingerprint
    assert len(set(prints)) == 3
