"""Trips that name stations, zones or nodes."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely

from helpers import every, said
from mmdp_gym import InputError
from mmdp_gym.data import import_scenario, read_stations, read_trips
from mmdp_gym.data.geo import places

NAMES = ["Mill Race", "Old Pier", "Tan Yard", "Elm Walk"]
POINTS = np.array([[-73.99, 40.71], [-73.97, 40.72], [-73.95, 40.73], [-73.93, 40.74]])
STARTS = every("7min", "2022-05-16 00:01", "2022-05-16 23:59")
FROM = np.arange(len(STARTS)) % 3
TO = (np.arange(len(STARTS)) + 1) % 3


def trips(**keys):
    """Each keyword is a column's name, with SIDE in it, and what it calls the first three stations."""
    ends = {
        name.replace("SIDE", side): np.array(cells)[at]
        for name, cells in keys.items()
        for side, at in (("start", FROM), ("end", TO))
    }
    pd.DataFrame({"started_at": STARTS, **ends}).to_csv("trips.csv", index=False)
    return "trips.csv"


def stations(**columns):
    pd.DataFrame(columns | {"lon": POINTS[:, 0], "lat": POINTS[:, 1]}).to_csv("stations.csv", index=False)
    return "stations.csv"


def assert_placed(read):
    np.testing.assert_allclose([read.origins, read.destinations], [POINTS[FROM], POINTS[TO]], atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "listed"),
    [
        ({"SIDE_station_code": [61, 62, 63]}, {"station_id": [1, 2, 3, 4], "short_name": [61, 62, 63, 64]}),
        ({"SIDE_station": [f"001{k} {NAMES[k]}" for k in range(3)]}, {"id": ["0010", "0011", "0012", "0013"]}),
        ({"SIDE_station": [f"{NAMES[k]} ({k + 7})" for k in range(3)]}, {"name": NAMES}),
        ({"SIDE_station": NAMES}, {"name": [f"{k}1 - {NAMES[k].upper()}" for k in range(4)]}),
        ({"SIDE_station_id": ["42.1", "43.07", "44"]}, {"id": ["42.10", "43.07", "44.00", "4.21"]}),
        ({"SIDE_station_id": ["4.10", "4.1", "5"]}, {"id": ["4.10", "4.1", "5", "6"]}),
        ({"SIDELocationID": [1, 2, 3]}, {"id": [0, 1, 2, 3], "LocationID": [1, 2, 3, 4]}),
        ({"SIDE_station_id": [2, 3, 4]}, {"FID": [1, 2, 3, 4], "ID": [2, 3, 4, 9]}),
        (
            {"SIDE_station_id": [2, 3, 4], "SIDE_station_name": NAMES},
            {"id": [1, 2, 3, 4], "code": [2, 3, 4, 9], "name": NAMES},
        ),
        ({"SIDE station": NAMES, "SIDE terminal": [31, 32, 33]}, {"Terminal": [31, 32, 33, 34], "Station": NAMES}),
        ({"emplacement_pk_SIDE": [5, 6, 7]}, {"pk": [5, 6, 7, 8]}),
    ],
)
def test_the_key_is_the_column_that_matches(keys, listed):
    assert_placed(read_trips(trips(**keys), stations(**listed)))


def test_a_true_tie_is_the_users_to_settle():
    files = trips(SIDE_station=[2, 3, 4]), stations(code=[1, 2, 3, 4], number=[2, 3, 4, 9])
    with pytest.raises(InputError, match=r"'code'.*'number'.*station_id=NAME"):
        read_trips(*files)
    assert_placed(read_trips(*files, columns={"station_id": "number"}))


def test_refusals_name_the_true_cause():
    with pytest.raises(InputError, match=r"start_station=NAME.*--stations"):
        read_trips(trips(a_length_SIDE=[1, 2, 3]))
    with pytest.raises(InputError, match=r"lacks ids such as '7[012]'"):
        read_trips(trips(SIDE_station=[70, 71, 72]), stations(id=[1, 2, 3, 4]))
    with pytest.raises(InputError, match="'1' at two places"):
        read_trips(trips(SIDE_station=[1, 2, 3]), stations(id=[1, 2, 3, 1]))
    assert (
        read_stations(stations(id=[5, 6, 7, 8], name=NAMES)).locate(["old pier", "007"]).tolist()
        == POINTS[1:3].tolist()
    )


def test_wkt_points():
    assert_placed(read_trips(trips(**{"SIDE Centroid Location": [f"POINT ({x} {y})" for x, y in POINTS]})))


@pytest.mark.parametrize("column", ["rq_time", "time"])
def test_requests_as_seconds_and_nodes(column):
    pd.DataFrame({column: 300 * np.arange(len(FROM)) + 5, "start": FROM, "end": TO}).to_csv("requests.csv", index=False)
    read = read_trips("requests.csv", stations(node_index=range(4)))
    assert_placed(read)
    assert (str(read.starts[-1])[:19], "seconds after midnight" in said(read)) == ("1970-01-01T17:05:05", True)


def test_hours_and_clock_numbers_are_not_taken_for_seconds():
    for numbers in (np.arange(len(FROM)) % 24, 100 * (np.arange(len(FROM)) % 24) + 30):
        pd.DataFrame({"time": numbers, "start": FROM, "end": TO}).to_csv("requests.csv", index=False)
        with pytest.raises(InputError, match="not a date and a time"):
            read_trips("requests.csv", stations(node_index=range(4)))


def zone_file(kind):
    """Squares around the points, in New York's feet. Zone 1 is two rows, and OBJECTID matches every trip too."""
    halves = [
        shapely.box(x + left, y - 0.004, x + right, y + 0.004)
        for x, y in POINTS[:1]
        for left, right in ((-0.004, 0), (0, 0.004))
    ]
    degrees = np.array(halves + [shapely.box(*point - 0.004, *point + 0.004) for point in POINTS[1:]])
    ids = [1, 1, 2, 3, 4]
    feet = shapely.transform(degrees, lambda points: places.transform(points, places.DEGREES, "EPSG:2263"))
    if kind == "csv":
        pd.DataFrame({"OBJECTID": range(1, 6), "the_geom": degrees, "LocationID": ids}).to_csv("zones.csv", index=False)
        return "zones.csv"
    name = f"zones.{kind.replace('zip', 'shp')}"
    fields = [np.arange(1, 6), np.array(ids)]
    pyogrio.raw.write(
        name, shapely.to_wkb(feet), fields, ["OBJECTID", "LocationID"], geometry_type="Polygon", crs="EPSG:2263"
    )
    if kind == "zip":
        parts = list(Path().glob("zones.*"))
        with zipfile.ZipFile(name := "zones.zip", "w") as archive:
            for part in parts:
                archive.write(part, f"taxi zones/{part}")
    return name


@pytest.mark.parametrize("kind", ["geojson", "shp", "zip", "gpkg", "csv"])
def test_zones_in_any_format_and_projection(kind):
    assert_placed(read_trips(trips(SIDELocationID=[1, 2, 3]), zone_file(kind)))


def test_a_zones_trips_spread_over_its_nodes_whatever_the_row_order():
    world = import_scenario(trips(SIDELocationID=[1, 2, 3]), stations=zone_file("gpkg")).scenario
    origins = places.transform(world.network.positions, world.network.crs, places.DEGREES)[world.demand.trips[:, 1]]
    offsets = origins[:, None] - POINTS
    inside = (np.abs(offsets) < 0.00401).all(axis=2)
    assert inside.sum(axis=0).tolist() == [*np.bincount(FROM), 0]
    assert np.ptp(offsets[inside[:, 0], 0, 0]) > 0.005  # both halves
    assert world.n_stations > 4
    pd.read_csv("trips.csv")[::-1].to_csv("trips.csv", index=False)
    assert import_scenario("trips.csv", stations="zones.gpkg").scenario == world


def test_polygons_beside_points_and_a_features_own_id():
    shapes = [shapely.Point(POINTS[0]), *(shapely.Point(point).buffer(0.003) for point in POINTS[1:])]
    features = [
        {"id": k, "properties": {"id": k + 1}, "geometry": shape.__geo_interface__} for k, shape in enumerate(shapes)
    ]
    Path("zones.json").write_text(json.dumps({"features": features}))
    assert_placed(read_trips(trips(SIDE_zone=[1, 2, 3]), "zones.json"))


def test_a_broken_shapefile_is_called_one():
    zone_file("shp")
    with pytest.raises(InputError, match="part of a shapefile"):
        read_stations("zones.dbf")
    Path("zones.shx").unlink()
    with pytest.raises(InputError, match=r"needs its \.shx"):
        read_stations("zones.shp")


def test_seconds_with_thousands_separators_are_refused():
    pd.DataFrame({"rq_time": [f"{40 * k:,}" for k in range(len(FROM))], "start": FROM, "end": TO}).to_csv("r.csv")
    with pytest.raises(InputError, match="thousands"):
        read_trips("r.csv", stations(node_index=range(4)))
