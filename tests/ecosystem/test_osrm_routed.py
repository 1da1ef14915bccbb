"""Navigation by the real osrm-routed, which ``make test-ecosystem`` installs, on an invented block of streets."""

from dataclasses import replace

import pytest
from pyproj import Transformer

from live_fleet import real_grid
from mmdp_policies import Controller
from mmdp_policies.live.osrm import OsrmError, navigation_from_text
from osrm_server import osrm_routed

TO_DEGREES = Transformer.from_crs("EPSG:32632", "EPSG:4326", always_xy=True).transform
# Nodes 1 to 4 are a one-way ring with sides of 400 m. The street from 5 to 6 is joined to nothing.
NODES = {1: (0, 0), 2: (400, 0), 3: (400, 400), 4: (0, 400), 5: (0, 2000), 6: (400, 2000)}
WAYS = [(1, 2), (2, 3), (3, 4), (4, 1), (5, 6)]
SPEED_M_S = 10


def at(east_m, north_m):
    lon, lat = TO_DEGREES(597_000 + east_m, 6_642_000 + north_m)
    return {"lat": lat, "lon": lon}


def pair(start, end, via=None):
    return {"vehicle": "v", "request": "r", "from": at(*start), "via": via and at(*via), "to": at(*end)}


@pytest.fixture(scope="module")
def navigation(tmp_path_factory):
    with osrm_routed(tmp_path_factory.mktemp("osrm"), {k: at(*point) for k, point in NODES.items()}, WAYS) as url:
        yield replace(navigation_from_text(f"osrm={url}"), time_limit_s=20)


def test_times_follow_one_way_streets_and_the_drop_off(navigation):
    pairs = [pair((100, 0), (300, 0)), pair((300, 0), (100, 0)), pair((100, 0), (300, 0), via=(200, 400))]
    assert navigation(pairs) == pytest.approx([200 / SPEED_M_S, 1400 / SPEED_M_S, 1800 / SPEED_M_S], rel=0.01)


def test_a_pair_without_a_route_or_far_from_the_roads_gets_no_time(navigation):
    pairs = [pair((100, 0), (200, 2000)), pair((100, 0), (200, -500)), pair((100, 0), (300, -30))]
    assert navigation(pairs) == [None, None, pytest.approx(200 / SPEED_M_S, rel=0.01)]
    with pytest.raises(OsrmError, match="this city's map"):
        navigation([pair((50_000, 0), (51_000, 0))])


def test_more_places_than_one_table_takes(navigation, monkeypatch):
    pairs = [pair((k, 0), (400, k)) for k in range(20, 380)]
    assert navigation(pairs) == pytest.approx([400 / SPEED_M_S] * 360, rel=0.02)
    monkeypatch.setattr("mmdp_policies.live.osrm._MAX_PLACES", 1000)
    with pytest.raises(OsrmError, match="TooBig"):
        navigation(pairs)


def test_the_controller_sends_the_vehicle_that_osrm_finds_nearer(navigation):
    now = "2024-01-01T08:00:00+01:00"
    snapshot = {
        "time": now,
        "vehicles": [{"id": "past it"} | at(300, 0), {"id": "before it"} | at(0, 200)],
        "requests": [{"id": "r", "requested_at": now} | at(200, 0)],
    }

    def sent(**options):
        orders = Controller(real_grid(n_vehicles=2), "greedy", **options).decide(snapshot)["orders"]
        return next(order for order in orders if "request" in order)

    assert sent()["vehicle"] == "past it"
    order = sent(navigation=navigation)
    assert (order["vehicle"], order["eta_s"]) == ("before it", pytest.approx(400 / SPEED_M_S, abs=1))
