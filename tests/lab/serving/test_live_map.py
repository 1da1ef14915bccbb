"""The data of the live map. tests/ecosystem/test_map_page.py tests its page in a browser."""

import json
import re
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import pytest

from map_cases import LONG_ID, MARKUP, decision, town
from mmdp_gym import Outage
from mmdp_lab.serving import live_map as module
from mmdp_lab.serving.live_map import LiveMap


@pytest.fixture
def live_map():
    world = town()
    live_map = LiveMap(world)
    live_map.record(*decision(world))
    return live_map


def shown(live_map):
    return json.loads(live_map.state())["decision"]


def test_there_is_no_decision_before_the_first_snapshot():
    assert json.loads(LiveMap(town()).state()) == {"age_s": None, "decision": None}


def test_a_two_way_street_is_listed_once(live_map):
    streets = json.loads(live_map.streets())
    assert len(streets["streets"]) == 40 * 4  # 4×4 blocks have 40 sides, each in 4 segments.
    assert [station["id"] for station in streets["stations"]] == [MARKUP, *"BCDEFGHIJKLM"]
    assert all(station["at"] in streets["nodes"] for station in streets["stations"])


def test_each_vehicle_has_its_activity_and_its_id_as_text(live_map):
    vehicles = shown(live_map)["vehicles"]
    assert {vehicle["id"]: vehicle["activity"] for vehicle in vehicles} == {
        MARKUP: "parked",
        str(LONG_ID): "to_customer",
        "riding": "carrying",
        "moving": "to_station",
        "lost": "no_order",
    }
    assert vehicles[-1]["at"] is None


def test_each_request_has_its_status_wait_and_reason(live_map):
    assert [(item["status"], item["wait_s"], item.get("reason")) for item in shown(live_map)["requests"]] == [
        ("assigned", 180, None),
        ("unassigned", 180, "no_vehicle"),
        ("booked", -3600, "booked"),
        ("left_out", 180, None),
    ]


def test_stations_are_found_by_name_or_by_number(live_map):
    assert shown(live_map)["stations"] == [{"id": 7, "open": False}, {"id": 1, "plugs": 2}]


def test_an_outage_closes_a_station_unless_the_snapshot_opens_it():
    world = town(outages=[Outage(7 * 3600, 8 * 3600, stations=["C", "D"]), Outage(0, 3600, stations=["E"])])
    snapshot, answer = decision(world)  # at 07:15
    live_map = LiveMap(world)
    live_map.record(snapshot | {"stations": [{"id": "C", "open": None}, {"id": "D", "open": True}]}, answer)
    assert shown(live_map)["stations"] == [{"id": 2, "open": False}, {"id": 3, "open": True}]


def test_the_next_decision_replaces_the_last_and_its_warnings_are_counted(live_map):
    assert shown(live_map)["n_warnings"] == 1
    snapshot, answer = decision(town())
    live_map.record(snapshot, answer | {"warnings": ["Look."] * 5000})
    assert (len(shown(live_map)["warnings"]), shown(live_map)["n_warnings"]) == (100, 5000)


def test_the_page_holds_no_data_and_names_no_host(live_map):
    assert "Town" not in live_map.page()
    assert not re.search(r"https?:|innerHTML", live_map.page())
    assert "default-src 'none'" in LiveMap.CONTENT_SECURITY_POLICY
    assert "unsafe" not in LiveMap.CONTENT_SECURITY_POLICY


def test_the_files_of_the_page_are_package_data():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())
    patterns = project["tool"]["setuptools"]["package-data"]["*"]
    files = [file.name for file in Path(module.__file__).parent.glob("live_map.*") if file.suffix != ".py"]
    assert len(files) == 3
    assert all(any(fnmatch(name, pattern) for pattern in patterns) for name in files)
