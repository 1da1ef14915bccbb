"""``--service-area`` and ``--round-trips``, on a grid of 9 by 9 crossings that lie 0.002 degrees apart."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import dijkstra

from helpers import every, said
from mmdp_gym import Battery, DispatchEnv, InputError, RoadNetwork, load_scenario
from mmdp_gym.data import import_scenario
from mmdp_gym.data.fitting.needed_streets import on_routes, subnetwork
from mmdp_gym.data.geo import places

shapely = pytest.importorskip("shapely")
CORNER = np.array([10.7, 59.9])


def at(crossings):
    return CORNER + 0.002 * np.array(crossings, float)


def box(west, south, east, north):
    """The polygon around these crossings."""
    return shapely.box(*at((west - 0.3, south - 0.3)), *at((east + 0.3, north + 0.3)))


def area(*shapes):
    features = [{"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__} for shape in shapes]
    Path("area.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return "area.geojson"


def files(history, replayed=None, stations=None, **columns):
    """Write 48 trips of history and 48 to replay, which repeat the (x, y, x, y) rides, and return their arguments."""
    grid = RoadNetwork.grid(8, 8, 1)
    Path("streets").mkdir(exist_ok=True)
    pd.DataFrame(at(grid.positions), columns=["lon", "lat"]).to_csv("streets/nodes.csv", index_label="id")
    pd.DataFrame({"from": grid.tails, "to": grid.heads}).to_csv("streets/edges.csv", index=False)
    rides = np.vstack([np.resize(history, (48, 4)), np.resize(replayed or history, (48, 4))])
    trips = pd.DataFrame(
        at(rides.reshape(-1, 2)).reshape(-1, 4), columns=["start_lon", "start_lat", "end_lon", "end_lat"]
    )
    more = {name: np.resize(values, 96) for name, values in columns.items()}
    trips.assign(started_at=every("30min", "2024-01-01", "2024-01-02 23:59"), **more).to_csv("trips.csv", index=False)
    if stations:
        pd.DataFrame(at(stations), columns=["lon", "lat"]).to_csv("stations.csv", index_label="station_id")
    listed = "stations.csv" if stations else None
    return {"trips": "trips.csv", "network": "streets", "stations": listed, "replay_from": "2024-01-02"}


def crossings(world, nodes=slice(None)):
    degrees = places.transform(world.network.positions[nodes], world.network.crs, places.DEGREES)
    return set(map(tuple, np.rint((degrees - CORNER) / 0.002).astype(int).tolist()))


def block(west, south, east, north):
    return {(x, y) for x in range(west, east + 1) for y in range(south, north + 1)}


@pytest.mark.parametrize("seed", range(8))
def test_the_routes_keep_all_times_between_places_and_no_other_node(seed):
    rng = np.random.default_rng(seed)
    grid = RoadNetwork.grid(14, 14)
    network = replace(grid, times_s=rng.integers(1, 3 if seed % 2 else 10**5, len(grid.tails)))  # with and without ties
    chosen = np.sort(rng.choice(grid.n_nodes, 2 + seed**2, replace=False))
    kept = on_routes(network, chosen, network.times_s)
    times_s = dijkstra(network.graph())
    between_s = times_s[np.ix_(chosen, chosen)]
    numbers = np.cumsum(kept)[chosen] - 1
    assert (dijkstra(subnetwork(network, kept).graph())[np.ix_(numbers, numbers)] == between_s).all()
    is_on_a_route = (times_s[chosen][:, :, None] + times_s[:, chosen] == between_s[:, None]).any(axis=(0, 2))
    assert not (kept & ~is_on_a_route).any()


def test_auto_keeps_what_the_history_and_the_stations_need_and_a_smaller_battery_will_do():
    given = files([(1, 1, 4, 1), (4, 1, 1, 1)], stations=[(1, 1), (6, 1)])
    world = import_scenario(**given, service_area="auto").scenario
    assert (crossings(world), crossings(world, world.stations)) == (block(1, 1, 6, 1), {(1, 1), (6, 1)})
    DispatchEnv(world, battery=Battery(0.04))
    with pytest.raises(InputError, match="--service-area"):
        DispatchEnv(import_scenario(**given).scenario, battery=Battery(0.04))
    busiest = import_scenario(**given | {"max_stations": 1}, service_area="auto")
    assert "less busy than those kept: 1" in said(busiest)
    assert (crossings(busiest.scenario), busiest.scenario.n_stations) in [(block(1, 1, k, 1), 1) for k in (4, 6)]


def test_replayed_trips_decide_nothing_and_are_moved_or_counted():
    history = [(1, 1, 4, 1)]
    usual = import_scenario(**files(history), service_area="auto")
    made = import_scenario(**files(history, [(1, 1, 4, 1), (2, 2, 4, 1), (8, 8, 4, 1)]), service_area="auto")
    assert made.scenario.without_future() == usual.scenario.without_future()
    assert (made.trips.dropped, len(made.scenario.replay.days)) == ({"outside the service area": 16}, 32)
    assert crossings(made.scenario, made.scenario.replay.origins) == {(1, 1), (2, 1)}
    assert "16 moved to a node within 250 m (--snap), and 16 are dropped" in said(made)
    with pytest.raises(InputError, match="No replayed trip"):
        import_scenario(**files(history, [(8, 8, 4, 1)]), service_area="auto")


def test_a_polygon_keeps_its_streets_and_counts_what_lies_outside():
    given = files([(1, 1, 3, 3), (1, 1, 4, 3), (7, 7, 1, 1), (7, 7, 8, 8)], stations=[(1, 1), (4, 3), (3.25, 2)])
    made = import_scenario(**given, service_area=area(box(0, 0, 3, 3)))
    assert (crossings(made.scenario), made.scenario.n_stations) == (block(0, 0, 3, 3), 2)
    assert (len(made.trips), made.trips.dropped) == (24, {"outside the service area": 72})
    assert "Stations left out (outside the service area: 1)" in said(made)


def test_separate_polygons_are_joined_if_they_have_trips():
    made = import_scenario(
        **files([(0, 0, 7, 0)]), service_area=area(box(0, 0, 2, 1), box(6, 0, 8, 1), box(0, 7, 1, 8))
    )
    assert crossings(made.scenario) - block(3, 0, 5, 1) == block(0, 0, 2, 1) | block(6, 0, 8, 1)
    assert made.scenario.network.n_nodes in (15, 18)
    assert "of those nodes lie outside the polygons" in said(made)
    assert "4 nodes inside the polygons are cut off" in said(made)


def test_no_short_cut_leaves_a_polygon():
    bend = box(0, 0, 4, 4).difference(box(1, 1, 3, 5))
    world = import_scenario(**files([(0, 4, 4, 4)]), service_area=area(bend)).scenario
    assert crossings(world) == block(0, 0, 4, 4) - block(1, 1, 3, 4)


def test_trips_between_zones_are_judged_by_their_nodes():
    given = files([(0, 0, 0, 0)])
    pd.DataFrame({"id": [1, 2], "wkt": [box(0, 0, 1, 1), box(6, 6, 8, 8)]}).to_csv("zones.csv", index=False)
    trips = pd.read_csv("trips.csv")[["started_at"]].assign(start_station_id=1, end_station_id=[1, 2] * 48)
    trips.to_csv("trips.csv", index=False)
    made = import_scenario(**given | {"stations": "zones.csv"}, service_area=area(box(0, 0, 3, 3)))
    assert (len(made.trips), made.trips.dropped) == (48, {"outside the service area": 48})


SQUARE = box(0, 0, 3, 3)
IN_METRES = shapely.transform(SQUARE, lambda points: places.transform(points, places.DEGREES, "EPSG:3857"))


@pytest.mark.parametrize(
    ("text", "crs"),
    [
        (shapely.to_geojson(SQUARE), None),
        (json.dumps({"type": "Feature", "properties": None, "geometry": SQUARE.__geo_interface__}), None),
        (f'name,outline\nCentre,"{SQUARE}"\n', None),
        (f"name;wkt\nCentre;{SQUARE}\nDepot;POINT (10 60)\n", None),
        (f'wkt\n"{IN_METRES}"\n', "EPSG:3857"),
        (f'"{SQUARE}"\n', None),
    ],
)
def test_every_form_of_a_polygon_gives_the_same_area(text, crs):
    Path("area.txt").write_text(text)
    world = import_scenario(**files([(1, 1, 3, 3)]), service_area="area.txt", crs=crs).scenario
    assert crossings(world) == block(0, 0, 3, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,lon,lat\n1,10.7,59.9\n", "no polygon"),
        (f'id,wkt\n1,"{SQUARE}"\n2,"POLYGON ((10 60, 11 60"\n', "cannot be read"),
        (f"id,wkt\n1,{SQUARE}\n", "in quotes"),
        (shapely.to_geojson(box(20, 20, 30, 30)), "No whole trip lies within"),
        (shapely.to_geojson(shapely.transform(SQUARE, np.fliplr)), "swapped"),
        (shapely.to_geojson(IN_METRES), "--crs"),
    ],
)
def test_a_useless_area_is_refused(text, cause):
    Path("area.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        import_scenario(**files([(1, 1, 3, 3)]), service_area="area.txt")


ROUND = [(1, 1, 1, 1), (1, 1, 4, 1)]


def test_round_trips_are_recommended_kept_and_counted_in_the_fleet():
    given = files(ROUND, duration_s=[9000, 1000] * 24 + [600, 1000] * 24)
    plain, made = import_scenario(**given), import_scenario(**given, round_trips="keep")
    assert "50% of the history's trips and 90% of its recorded riding hours" in said(plain)
    assert ("--round-trips keep" in said(plain), "take no time" in said(made)) == (True, False)
    assert (plain.scenario.round_trips_s, plain.scenario.replay.durations_s) == (None, None)
    world = made.scenario
    assert world.round_trips_s.tolist() == [9000] * 24
    assert (world.past.durations_s.tolist(), world.replay.durations_s.tolist()) == ([9000, 0] * 24, [600, 0] * 24)
    assert (plain.scenario.n_vehicles, world.n_vehicles) == (3, 7)  # 2.5 round trips at once, over 0.4
    assert "--round-trips" not in said(import_scenario(**files(ROUND, duration_s=[30, 1000])))


def test_round_trips_need_durations():
    with pytest.raises(InputError, match="needs the durations"):
        import_scenario(**files(ROUND), round_trips="keep")


def test_an_update_keeps_the_round_trips_and_the_streets(mmdp):
    files(ROUND, duration_s=[900, 100])
    options = "--service-area", "auto", "--round-trips", "keep"
    assert mmdp("import", "trips.csv", "--network", "streets", *options, "--out", "city")[0] == 0
    files(ROUND, duration_s=[700, 100])
    assert mmdp("import", "trips.csv", "--update", "city")[0] == 0
    world = load_scenario("city")
    assert (set(world.round_trips_s), set(world.past.durations_s), world.network.n_nodes) == ({700}, {700, 0}, 4)
    assert "takes no --service-area" in mmdp("import", "trips.csv", "--update", "city", *options)[2]
    files(ROUND)
    assert "needs the durations" in mmdp("import", "trips.csv", "--update", "city")[2]


@pytest.mark.parametrize("option", [{"service_area": "auto"}, {"round_trips": "keep"}])
def test_a_zonal_city_refuses_both_options(option):
    Path("od.csv").write_text("origin,destination,trips\nA,B,5\nB,A,3\n")
    Path("times.csv").write_text("from,to,minutes\nA,B,5\nB,A,6\n")
    with pytest.raises(InputError, match="does not apply to a zonal city"):
        import_scenario("od.csv", network="times.csv", **option)
