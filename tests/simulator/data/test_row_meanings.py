"""Files whose rows are not simply one trip each, and numbers that are not simply written."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from helpers import every, said, trip_file
from mmdp_gym import InputError
from mmdp_gym.data import import_scenario, read_network, read_stations, read_trips
from mmdp_gym.data.tables.numbers import read_quantities

HOURS = every("h", "2024-05-06", "2024-05-06 23:00")
MOMENTS = every("3607s", "2024-05-06 00:10:05", "2024-05-06 12:00")
UTM = [(597_000, 6_642_000), (597_400, 6_642_000), (597_400, 6_646_000)]


@pytest.mark.parametrize("seconds", [True, False])
def test_overlapping_exports_in_whole_minutes_count_once(seconds):
    trips = pd.read_csv(trip_file(every("437s", "2024-05-06", "2024-05-07")), parse_dates=["started_at"])
    trips = pd.concat([trips, trips.iloc[[100]]]).sort_values("started_at").assign(bike=range(len(trips) + 1))
    trips[:150].to_csv("a.csv", index=False, date_format="%Y-%m-%d %H:%M" + ":%S" * seconds)
    trips[80:].assign(fee="1").to_csv("b.csv", index=False, date_format="%d %b %Y %I:%M %p", sep=";")
    for files in (["a.csv", "b.csv"], ["b.csv", "a.csv"]):
        read = read_trips(files)
        assert (len(read), read.dropped) == (len(trips), {"duplicate": 70})


def test_two_operators_whose_trips_meet_by_chance_keep_them():
    generator = np.random.default_rng(0)
    for name in "ab":
        minutes = pd.Timestamp("2024-05-06") + pd.to_timedelta(generator.integers(600, size=300), "min")
        trip_file(minutes, f"{name}.csv", spread=0, bike=[f"{name}{k}" for k in range(300)])
    assert len(read_trips(["a.csv", "b.csv"])) == 600


@pytest.mark.parametrize("name", ["count", "Number of Trips", "n_rides", "TripCount"])
def test_counts_become_trips_spread_over_their_hour(name):
    counts = np.arange(24) % 5
    read = read_trips(trip_file(HOURS, **{name: counts}))
    hours = (read.starts - np.datetime64("2024-05-06")) / np.timedelta64(1, "h")
    assert np.bincount(hours.astype(int), minlength=24).tolist() == counts.tolist()
    assert len(set(hours)) == len(hours)
    assert len(read_trips("trips.csv", columns={"count": "none"})) == 24


def test_counts_may_have_a_date_and_an_hour_but_need_a_time():
    frame = pd.read_csv(trip_file(HOURS, trips=3)).drop(columns="started_at")
    frame.assign(date="2024-05-06", hour=range(24)).to_csv("hourly.csv", index=False)
    assert len(set(read_trips("hourly.csv").starts.astype("datetime64[h]"))) == 24
    frame.to_csv("timeless.csv", index=False)
    with pytest.raises(InputError, match="counts have no times"):
        read_trips("timeless.csv")


def test_columns_that_are_not_used_are_named():
    read = read_trips(trip_file(MOMENTS, count=2, passenger_count=3, status="cancelled"))
    assert len(read) == 12
    assert all(f"'{name}'" in said(read) for name in ("count", "passenger_count", "status"))


def test_the_request_comes_before_the_pickup_but_for_a_reservation():
    asked = [time - pd.Timedelta(minutes=5 if k else 300) for k, time in enumerate(MOMENTS)]
    ends = [time + pd.Timedelta(seconds=421) for time in MOMENTS]
    read = read_trips(trip_file(MOMENTS, requested_at=asked, ended_at=ends))
    assert read.starts.tolist() == [MOMENTS[0], *asked[1:]]
    assert set(read.durations_s) == {421}
    assert "'requested_at'" in said(read)
    assert read_trips("trips.csv", columns={"start_time": "started_at"}).starts.tolist() == MOMENTS


@pytest.mark.parametrize("marks", [{"trip_type": ["rebalance", "rider"] * 6}, {"is_relocation": [True, False] * 6}])
def test_an_operators_own_moves_are_no_demand_and_an_empty_hour_is_no_fault(marks):
    Path("empty.json").write_text('{"version": "2.0.0", "trips": []}')
    read = read_trips(["empty.json", trip_file(MOMENTS, **marks)])
    assert (len(read), read.dropped) == (6, {"the operator's own move": 6})
    with pytest.raises(InputError, match="list is empty"):
        read_trips("empty.json")


def geoparquet(frame, name, crs=None):
    import pyarrow
    import pyarrow.parquet

    table = pyarrow.Table.from_pandas(frame.assign(geometry=shapely.to_wkb(frame["geometry"])))
    about = {"columns": {"geometry": {"encoding": "WKB", "crs": crs}}}
    pyarrow.parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(about)}), name)
    return name


def test_trips_may_be_lines_and_places_may_be_geoparquet():
    line = shapely.LineString([(10.1, 50.1), (10.3, 50.5), (10.2, 50.2)])
    features = [{"properties": {"start_time": str(t)}, "geometry": shapely.geometry.mapping(line)} for t in MOMENTS]
    Path("lines.geojson").write_text(json.dumps({"features": features}))
    for file in ("lines.geojson", geoparquet(pd.DataFrame({"start_time": MOMENTS, "geometry": line}), "lines.parquet")):
        read = read_trips(file)
        assert (len(read), *read.origins[0], *read.destinations[0]) == (12, 10.1, 50.1, 10.2, 50.2)
    crs = pyproj.CRS("EPSG:32632").to_json_dict()
    stations = read_stations(
        geoparquet(pd.DataFrame({"id": [1, 2, 3], "geometry": shapely.points(UTM)}), "s.parquet", crs)
    )
    assert stations.positions[0] == pytest.approx((10.73, 59.9), abs=0.01)


def test_a_station_without_a_position_is_not_an_unknown_one():
    Path("stations.csv").write_text("name,lat,lon\nMill,50,10\nPond,50.01,10\nVan,,\n")
    pd.DataFrame({"start_time": MOMENTS, "from station": "Mill", "to station": ["Pond", "Pond", "Van"] * 4}).to_csv(
        "t.csv"
    )
    read = read_trips("t.csv", "stations.csv")
    assert read.dropped == {"station has no position": 4}
    assert "lacks" not in said(read)


@pytest.mark.parametrize(
    "places", [{"vehicle_type_capacity": {"a": 3, "b": 4}}, {"vehicle_docks_capacity": [{"count": 3}, {"count": 4}]}]
)
def test_capacities_by_vehicle_type_add_up(places):
    Path("s.json").write_text(json.dumps({"data": {"stations": [{"station_id": "1", "lat": 50, "lon": 10, **places}]}}))
    assert read_stations("s.json").capacity.tolist() == [7]


def test_two_areas_that_no_trip_joins_are_noted():
    west, east = (trip_file(MOMENTS, f"{lon}.csv", at=(lon, 50)) for lon in (10, 10.1))
    assert "no trip joins" in said(import_scenario([west, east]))
    assert "no trip joins" not in said(import_scenario(west))


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        ("120|1,200", [120, 1200]),
        ("120|1.200", [120, 1200]),
        ("12.5|1,200", [12.5, 1200]),
        ("12,5|1.200", [12.5, 1200]),
        ("1,200.5|3 400", [1200.5, 3400]),
        ("0,400|1,200", [0.4, 1.2]),
        ("400|123.456", [400, 123.456]),
        ("2|1,250", [2, 1.25]),
    ],
)
def test_a_columns_separators_are_decided_once(cells, numbers):
    assert read_quantities(cells.split("|")).tolist() == numbers


def test_graphml_has_speeds_and_may_have_merged_nodes():
    import networkx as nx

    graph = nx.Graph(crs="EPSG:32632")
    graph.add_nodes_from((k, {"x": x, "y": y, "lon": "[10.1, 10.2]", "lat": "59.9"}) for k, (x, y) in enumerate(UTM))
    graph.add_edges_from([(0, 1, {"speed_kph": 36.0}), (1, 2, {"speed_kph": 36.0})])
    nx.write_graphml(graph, "streets.graphml")
    assert sorted(set(read_network("streets.graphml").times_s.round())) == [40, 400]


def test_matsim_keeps_its_modes_apart_and_crs_stands_in_for_a_name_that_cannot_be_read():
    nodes = "".join(f'<node id="{k}" x="{x}" y="{y}"/>' for k, (x, y) in enumerate(UTM))
    ends = [(0, 1, "car,ride"), (1, 0, "car"), (1, 2, "car_passenger"), (2, 1, "car_passenger")]
    links = "".join(f'<link from="{a}" to="{b}" freespeed="10" modes="{modes}"/>' for a, b, modes in ends)
    for name, crs in (("named", "WGS84_UTM32N"), ("coded", "EPSG:32632")):
        stated = f'<attribute name="coordinateReferenceSystem">{crs}</attribute>'
        Path(f"{name}.xml").write_text(f"<network>{stated}{nodes}{links}</network>")
    assert read_network("named.xml", crs="EPSG:32632") == read_network("coded.xml", crs="EPSG:3857")
    assert read_network("coded.xml").n_nodes == 2
    with pytest.raises(InputError, match="WGS84_UTM32N"):
        read_network("named.xml")


def test_traffic_is_fitted_to_durations_despite_meters_left_running():
    starts = pd.DatetimeIndex(every("197s", "2024-05-06", "2024-05-10 23:59"))
    made = import_scenario(trip_file(starts, spread=0.03))
    planned_s = np.abs(np.subtract(*(np.radians(ends) for ends in (made.trips.origins, made.trips.destinations))))
    planned_s = planned_s @ [6.39e6 * np.cos(np.radians(59.93)), 6.38e6] / 4
    noise = np.exp(0.2 * np.random.default_rng(0).standard_normal(len(starts)) - 0.02)
    taken_s = np.where(np.arange(len(starts)) % 50, planned_s * np.where(starts.hour < 12, 1, 2) * noise, 80_000)
    fitted = import_scenario(trip_file(starts, spread=0.03, duration=taken_s), traffic="fit")
    traffic = fitted.scenario.traffic
    assert (np.mean(traffic.speed_factors[2:10]), np.mean(traffic.speed_factors[14:22])) == pytest.approx(
        (1, 0.5), rel=0.05
    )
    assert (traffic.day_spread, traffic.trip_spread) == pytest.approx((0, 0.2), abs=0.04)
    assert "leisure" not in said(fitted)
    assert "leisure" in said(
        import_scenario(trip_file(starts, spread=0.03, duration=planned_s * noise**5), traffic="fit")
    )
    with pytest.raises(InputError, match="durations"):
        import_scenario(trip_file(starts), traffic="fit")
