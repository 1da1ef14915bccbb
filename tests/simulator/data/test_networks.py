"""One small town, in each format and unit."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely

from mmdp_gym import InputError, RoadNetwork
from mmdp_gym.data import read_network
from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.osm_rules import open_directions

CRS = "EPSG:32616"
TOWN = RoadNetwork.grid(3, 2, 200)
METRES = TOWN.positions + np.array([500_000, 4_513_000])
DEGREES = places.transform(METRES, CRS, places.DEGREES)
EDGES = np.column_stack([TOWN.tails, TOWN.heads])
ONCE = EDGES[EDGES[:, 0] < EDGES[:, 1]]


def assert_town(network, time_s=50):
    assert (network.n_nodes, len(network.tails)) == (12, 34)
    np.testing.assert_allclose([network.lengths_m / 200, network.times_s / time_s], 1, rtol=0.002)


def tables(edges=EDGES, names=("nodes", "edges"), points=DEGREES, config=None, **columns):
    Path("net").mkdir(exist_ok=True)
    nodes = {"name": "", "node_id": range(12), "x_coord": points[:, 0], "y_coord": points[:, 1]}
    pd.DataFrame(nodes).to_csv(f"net/{names[0]}.csv", index=False)
    pd.DataFrame(edges, columns=["from_node_id", "to_node_id"]).assign(**columns).to_csv(
        f"net/{names[1]}.csv", index=False
    )
    if config:
        pd.DataFrame([config]).to_csv("net/config.csv", index=False)
    return "net"


@pytest.mark.parametrize(
    ("columns", "time_s"),
    [
        ({"length_km": 0.2}, 50),
        ({"Length (mi)": 0.12427}, 50),
        ({"length_ft": 656, "travel_time_ms": 40_000}, 40),
        ({"length": 200, "travel_time_min": 0.5}, 30),
        ({"TravelTimeHours": 0.01}, 36),
        ({"length": 656}, 50),
        ({"length": 0.2}, 50),
        ({"length": 0.12427, "travel_time": 0.5}, 30),
        ({"speed_kph": 36}, 20),
        ({"speed_m_s": 5, "u": 15}, 40),
        ({"free_speed": 25}, 50),
    ],
    ids=str,
)
def test_units_are_read_or_found_from_the_geometry(columns, time_s):
    assert_town(read_network(tables(**columns)), time_s)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"length_km": 200}, "1e.03 times the distance.*fits metres"),
        ({"length": 17}, "length_ft"),
        ({"travel_time_s": 0.5}, "400 m/s.*--speed"),
        ({"speed_mph": 0.1}, "no street"),
    ],
)
def test_lengths_and_speeds_against_sense(columns, cause):
    with pytest.raises(InputError, match=cause):
        read_network(tables(**columns))


def test_gmns():
    config = {"dataset_name": "town", "short_length": "foot", "long_length": "mile", "speed": "mph", "crs": 32616}
    links = {"directed": "FALSE", "length": 0.12427, "free_speed": 10, "allowed_uses": ["BIKE, AUTO"] * 17 + ["WALK"]}
    tables(np.vstack([ONCE, [0, 11]]), ("node", "link"), METRES, config, **links)
    Path("net/link_tod.csv").write_text("link_id,time_day\n")
    with zipfile.ZipFile("net.zip", "w") as archive:
        for file in Path("net").iterdir():
            archive.write(file)
    for path in ("net", "net/link.csv", "net.zip"):
        assert_town(read_network(path), 200 / 4.4704)


def test_streets_listed_once_and_tables_without_headers():
    with pytest.raises(InputError, match=r"No edge has its reverse.*--two-way"):
        read_network(tables(ONCE, ("nodes", "links")))
    assert_town(read_network("net", two_way=True))
    np.savetxt("net/links.csv", EDGES, "%d", ",")
    with pytest.raises(InputError, match="no header row"):
        read_network("net")


@pytest.mark.parametrize("name", ["streets.geojson", "streets.shp", "streets.gpkg"])
def test_lines_are_joined_at_shared_points(name):
    grid = METRES.reshape(3, 4, 2)
    lines = shapely.to_wkb([shapely.LineString(line) for line in [*grid, *grid.transpose(1, 0, 2)]])
    pyogrio.raw.write(name, lines, [np.array(["B"] * 7, object)], ["oneway"], geometry_type="LineString", crs=CRS)
    assert_town(read_network(name))
    oneway = np.array(["B", "T", "B", "B", "B", "B", "B"], object)
    pyogrio.raw.write(name, lines, [oneway], ["oneway"], geometry_type="LineString", crs=CRS)
    network = read_network(name)
    assert (
        len(network.tails),
        (network.positions[network.heads] - network.positions[network.tails]).sum(axis=0)[0],
    ) == (31, pytest.approx(-600, abs=0.2))


def test_polygons_are_no_network():
    Path("zones.geojson").write_text(
        json.dumps({"features": [{"geometry": shapely.box(0, 0, 1, 1).__geo_interface__}]})
    )
    with pytest.raises(InputError, match=r"no lines.*--stations"):
        read_network("zones.geojson")


def test_sumo():
    junctions = "".join(
        f'<junction id="j{k}" type="priority" x="{x}" y="{y}"/>' for k, (x, y) in enumerate(TOWN.positions)
    )
    lanes = '<lane allow="pedestrian" speed="20" length="190"/><lane disallow="tram" speed="8" length="190"/>'
    edges = "".join(f'<edge id="e{a}-{b}" from="j{a}" to="j{b}">{lanes}</edge>' for a, b in EDGES)
    others = '<edge id=":j0_0" function="internal"/>'
    others += '<edge from="j0" to="j11"><lane allow="rail" speed="8" length="9"/></edge>'
    place = '<location netOffset="-500000,-4513000" projParameter="+proj=utm +zone=16 +datum=WGS84"/>'
    Path("town.net.xml").write_text(f'<net version="1.9">{place}{others}{edges}{junctions}</net>')
    assert_town(network := read_network("town.net.xml"), 25)
    np.testing.assert_allclose(network.positions, METRES)
    Path("town.net.xml").write_text(f'<net version="1.9"><location projParameter="!"/>{edges}{junctions}</net>')
    with pytest.raises(InputError, match="no projection"):
        read_network("town.net.xml")


def test_matsim():
    nodes = "".join(f'<node id="{k}" x="{x}" y="{y}"/>' for k, (x, y) in enumerate(METRES))
    links = "".join(f'<link from="{a}" to="{b}" length="200" freespeed="10" modes="car,bus"/>' for a, b in EDGES)
    links += '<link from="0" to="11" length="800" freespeed="Infinity" modes="pt"/>'
    about = f'<attributes><attribute name="coordinateReferenceSystem">{CRS}</attribute></attributes>'
    Path("town.xml").write_text(f"<network>{about}<nodes>{nodes}</nodes><links>{links}</links></network>")
    assert_town(read_network("town.xml"), 20)


def test_osm_with_ways_first_negative_ids_and_a_deleted_way():
    way = '<way id="-{}" {}><nd ref="-{}"/><nd ref="-{}"/><tag k="highway" v="residential"/></way>'
    ways = "".join(way.format(k, "", *edge + 1) for k, edge in enumerate(ONCE, 1)) + way.format(
        99, "action='delete'", 1, 12
    )
    nodes = "".join(f'<node id="-{k}" lon="{x:.7f}" lat="{y:.7f}"/>' for k, (x, y) in enumerate(DEGREES, 1))
    Path("town.osm").write_text(f'<osm version="0.6">{ways}{nodes}</osm>')
    assert_town(read_network("town.osm"))


@pytest.mark.parametrize(
    ("tags", "bicycle", "car"),
    [
        ("highway=residential vehicle=no", "", ""),
        ("highway=residential vehicle=no bicycle=yes", "<>", ""),
        ("highway=residential access=no motor_vehicle=destination", "", "<>"),
        ("highway=primary bicycle=no", "", "<>"),
        ("highway=primary bicycle=use_sidepath", "", "<>"),
        ("highway=path bicycle=designated", "<>", ""),
        ("highway=footway access=yes", "", ""),
        ("highway=footway bicycle=yes", "<>", ""),
        ("highway=cycleway", "<>", ""),
        ("highway=trunk motorroad=yes", "", "<>"),
        ("highway=motorway", "", ">"),
        ("highway=residential oneway=yes oneway:bicycle=no", "<>", ">"),
        ("highway=residential oneway=-1 cycleway=opposite_lane", "<>", "<"),
        ("highway=residential oneway:bicycle=yes", ">", "<>"),
        ("highway=tertiary junction=circular", ">", ">"),
        ("highway=tertiary junction=roundabout oneway=no", "<>", "<>"),
        ("highway=tertiary motor_vehicle:backward=no", "<>", ">"),
    ],
)
def test_openstreetmaps_rules(tags, bicycle, car):
    for mode, ways in (("bicycle", bicycle), ("car", car)):
        assert open_directions(dict(tag.split("=") for tag in tags.split()), mode) == (">" in ways, "<" in ways)


def test_a_unit_in_every_cell_reads_as_one_in_the_columns_name():
    Path("net").mkdir()
    Path("net/nodes.csv").write_text("id,x,y\n0,597000,6642000\n1,597400,6642000\n")
    Path("net/edges.csv").write_text("from,to,travel_time\n0,1,2 min\n1,0,1.5 min\n")
    assert sorted(read_network("net", crs="EPSG:32632").times_s) == [90, 120]
