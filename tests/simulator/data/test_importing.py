"""Networks, and scenarios made from files."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from mmdp_gym import InputError, load_scenario
from mmdp_gym.data import import_scenario, read_network

# A one-way triangle, and a dead end that leads out of it.
NODES = {1: (10.0, 60.0), 2: (10.001, 60.0), 3: (10.0, 60.0005), 4: (10.001, 60.0005)}
EDGES = [(1, 2), (2, 3), (3, 1), (3, 4)]


def graphml():
    graph = nx.MultiDiGraph([*EDGES, (1, 1)], crs="+init=epsg:4326")
    nx.set_node_attributes(graph, {node: {"x": str(x), "y": str(y)} for node, (x, y) in NODES.items()})
    nx.write_graphml(graph, "net.graphml")
    return "net.graphml"


def osm():
    nodes = "".join(f'<node id="{node}" lon="{x}" lat="{y}"/>' for node, (x, y) in NODES.items())
    roads = [
        ((2, 1, 99), "residential", -1),
        *((edge, "cycleway", "yes") for edge in EDGES[1:]),
        ((4, 1), "steps", "no"),
    ]
    ways = "".join(
        f'<way id="{k}">'
        + "".join(f'<nd ref="{node}"/>' for node in refs)
        + f'<tag k="highway" v="{kind}"/><tag k="oneway" v="{oneway}"/></way>'
        for k, (refs, kind, oneway) in enumerate(roads, 1)
    )
    Path("net.osm").write_text(
        f'<?xml version="1.0" encoding="UTF-8"?><osm version="0.6">{nodes}{ways}</osm>', "utf-16"
    )
    return "net.osm"


def tables():
    Path("net").mkdir()
    pd.DataFrame([(node, *at) for node, at in NODES.items()], columns=["Node ID", "Lon", "Lat"]).to_csv(
        "net/nodes.csv", sep=";", decimal=",", index=False
    )
    pd.DataFrame(EDGES, columns=["u", "v"]).to_csv("net/edges.csv", index=False)
    return "net"


@pytest.mark.parametrize("write", [graphml, osm, tables])
def test_one_way_streets_and_the_largest_part_are_kept(write):
    network = read_network(write(), speed_m_s=5)
    assert sorted(network.lengths_m) == pytest.approx([55.7, 55.8, 78.8], abs=0.2)
    assert network.times_s == pytest.approx(network.lengths_m / 5, abs=0.01)
    east, north = (network.positions[network.heads] - network.positions[network.tails])[network.lengths_m.argmax()]
    assert east < 0 < north


def test_too_many_nodes_are_refused(monkeypatch):
    monkeypatch.setattr("mmdp_gym.world.limits.MAX_NODES", 3)
    with pytest.raises(InputError, match="limit of 3 nodes"):
        read_network(graphml())


def commuters():
    """Two weeks from a Monday: 60 trips at 8 on weekdays in the west, and 20 at 14 on weekends in the east."""
    generator = np.random.default_rng(0)
    rows = []
    for day in pd.date_range("2024-01-01", periods=14):
        count, hour, lon = (60, 8, 10.0) if day.weekday() < 5 else (20, 14, 10.04)
        for seconds, scatter in zip(
            generator.integers(3600, size=count), 0.002 * generator.random((count, 4)), strict=True
        ):
            rows.append(
                [
                    day + pd.Timedelta(hours=hour, seconds=seconds),
                    *(scatter + np.array([lon, 60, 10.02, 60.01])),
                    "Kari",
                ]
            )
    rows.append([pd.Timestamp("2024-01-02 08:00"), 100, 20, 10, 60, "far away"])
    frame = pd.DataFrame(rows, columns=["start", "start_lon", "start_lat", "end_lon", "end_lat", "rider"])
    frame.to_csv("trips.csv", index=False)
    return frame


def test_trips_alone_make_a_scenario(mmdp):
    commuters()
    status, printed, said = mmdp("import", "trips.csv", "--out", "city")
    assert status == 0
    assert "681 rows: 680 trips, 1 dropped" in printed
    assert "street grid" in said
    world = load_scenario("city")
    rates = world.demand.request_rates.reshape(2, 24) * 3600
    assert (rates.argmax(axis=1).tolist(), rates.sum(axis=1).tolist()) == ([8, 14], pytest.approx([60, 20]))
    east_m = world.demand.p_origin @ world.network.positions[:, 0]
    assert east_m[24 + 14] - east_m[8] > 500
    assert 10 < world.n_vehicles < 40
    assert b"Kari" not in b"".join(file.read_bytes() for file in Path("city").iterdir())
    assert mmdp("import", "trips.csv", "--out", "city")[0] == 2
    assert mmdp("import", "trips.csv", "--out", "city", "--vehicles", 4, "--force")[0] == 0
    assert load_scenario("city").n_vehicles == 4


def test_row_order_changes_nothing():
    frame = commuters()
    frame[::-1].to_csv("reversed.csv", index=False)
    one, other = (import_scenario(file, replay_from="2024-01-08").scenario for file in ("trips.csv", "reversed.csv"))
    assert one == other
    assert (len(one.replay.dates), len(one.replay.days)) == (7, 340)


def test_listed_stations_keep_their_names_and_capacity():
    commuters()
    Path("stations.csv").write_text(
        "name,lon,lat,docks\nEast,10.041,60.001,3\nWest,10.001,60.001,4\nWest 2,10.001,60.001,5\nFar,11,61,9"
    )
    world = import_scenario("trips.csv", stations="stations.csv", capacity=True, n_vehicles=5, max_stations=1).scenario
    assert (world.station_names, world.station_capacity.tolist()) == (("West",), [9])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"replay_from": "2025-01-01"}, "no trips to replay"),
        ({"replay_from": "8/1/24"}, "YYYY-MM-DD"),
        ({"n_vehicles": 10**6}, "20,000"),
        ({"network": "trips.csv"}, "GraphML"),
        ({"network": "net.graphml"}, "No trip lies"),
    ],
)
def test_a_bad_import_names_its_cause(options, cause):
    commuters(), graphml()
    with pytest.raises(InputError, match=cause):
        import_scenario("trips.csv", **options)
