"""One-way streets and ways for other traffic, as each publisher codes them.

The town is a square block of 80 m with a dead end. Traffic goes round the block anticlockwise, and the block's third
side is drawn against the traffic. The diagonal is no street.
"""

import json
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pyogrio.raw
import pytest
import shapely

from mmdp_gym import InputError
from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.formats import read_streets
from mmdp_gym.data.roads.streets import NetworkOptions, build_network

METRES = np.array([[0, 0], [80, 0], [80, 80], [0, 80], [160, 0], [40, 0], [40, -60]]) + np.array([500_000, 4_513_000])
DEGREES = places.transform(METRES, "EPSG:32616", places.DEGREES)
SIDES = [(0, 1), (1, 2), (3, 2), (3, 0), (1, 4)]
DIAGONAL = (0, 2)
ONE_WAY = {(0, 1), (1, 2), (2, 3), (3, 0), (1, 4), (4, 1)}
TWO_WAY = ONE_WAY | {(head, tail) for tail, head in ONE_WAY}
CONTAINERS = ["geojson", "gpkg", "shp", "parquet"]


def layer(columns, lines=SIDES, suffix="geojson", stem="streets"):
    path = f"{stem}.{suffix}"
    shapes = [shapely.LineString(DEGREES[list(line)]) for line in lines]
    if suffix == "geojson":
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        features = [
            {"properties": row, "geometry": shape.__geo_interface__} for row, shape in zip(rows, shapes, strict=True)
        ]
        Path(path).write_text(json.dumps({"features": features}))
    elif suffix == "parquet":
        pyarrow.parquet.write_table(pyarrow.table({**columns, "geometry": shapely.to_wkb(shapes).tolist()}), path)
    else:
        texts = [[json.dumps(cell) if isinstance(cell, list) else cell for cell in cells] for cells in columns.values()]
        names = [name[:10] if suffix == "shp" else name for name in columns]
        fields = [np.array(cells, object) for cells in texts]
        pyogrio.raw.write(path, shapely.to_wkb(shapes), fields, names, geometry_type="LineString", crs="EPSG:4326")
    return path


def tables(columns, lines=SIDES):
    Path("net").mkdir(exist_ok=True)
    pd.DataFrame({"id": range(7), "x": DEGREES[:, 0], "y": DEGREES[:, 1]}).to_csv("net/nodes.csv", index=False)
    pd.DataFrame(lines, columns=["u", "v"]).assign(**columns).to_csv("net/edges.csv", index=False)
    return "net"


def read(path, mode="car"):
    """Return the edges as pairs of the town's points, and the notes."""
    options, notes = NetworkOptions(mode=mode), []
    network = build_network(read_streets(path, options), options, notes)
    point = np.linalg.norm(network.positions[:, None] - METRES, axis=2).argmin(axis=1)
    return set(zip(point[network.tails].tolist(), point[network.heads].tolist(), strict=True)), " ".join(notes)


def coded(forwards, backwards, both):
    return [forwards, forwards, backwards, forwards, both]


@pytest.mark.parametrize("write", [layer, tables])
@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("oneway", ("F", "T", "B")),
        ("oneway", ("yes", "-1", "")),
        ("Direction", (1, -1, 0)),
        ("Dir", (1.0, -1.0, 0.0)),
        ("ONEWAY", ("FT", "TF", None)),
        ("ONE_WAY", ("FT", "TF", "N")),
        ("trafdir", ("FT", "TF", "TW")),
        ("TrafDir", ("W", "A", "T")),
        ("DIR_TRAVEL", ("F", "T", "B")),
        ("ONEWAY_DIR_CODE", (1, -1, None)),
        ("OW", ("FT", "TF", "B")),
        ("Direction", ("1", "(1)", "0")),
        ("SENS_CIR", (1, -1, 0)),
        ("directionality", ("inDirection", "inOppositeDirection", "bothDirections")),
    ],
    ids=str,
)
def test_each_coding_of_one_way_streets(write, column, codes):
    assert read(write({column: coded(*codes)}))[0] == ONE_WAY


@pytest.mark.parametrize("suffix", CONTAINERS)
@pytest.mark.parametrize("closed", ["steps", "rail", "footway", "track_grade2"])
def test_geofabrik_without_a_backward_street_or_a_residential_one(suffix, closed):
    columns = {"fclass": ["primary", "unknown", *["tertiary"] * 3, closed], "oneway": list("FFFFBB")}
    assert read(layer(columns, [(0, 1), (1, 2), (2, 3), (3, 0), (1, 4), DIAGONAL], suffix))[0] == ONE_WAY


def test_t_and_f_alone_are_directions_only_in_geofabriks_files():
    assert read(layer({"fclass": ["primary"] * 4, "oneway": list("FFTF")}, SIDES[:4]))[0] == ONE_WAY - {(1, 4), (4, 1)}
    edges, notes = read(layer({"oneway": list("TTFTF")}))
    assert edges == ONE_WAY | {(3, 2)}
    assert "T was read as true" in notes


def test_the_roads_of_an_archive_are_chosen_over_its_longer_layer_of_rails():
    layer({"fclass": ["residential"] * 5, "oneway": coded(*"FTB")}, suffix="shp", stem="roads")
    layer({"fclass": ["rail"] * 6}, [*SIDES, DIAGONAL], "shp", "railways")
    with zipfile.ZipFile("all.zip", "w") as archive:
        for file in Path().glob("r*.*"):
            archive.write(file)
    assert read("all.zip")[0] == ONE_WAY
    with pytest.raises(InputError, match="no street that a car may use"):
        read("railways.shp")
    assert "--mode applies it" in read("railways.shp", None)[1]


@pytest.mark.parametrize("write", [layer, tables])
@pytest.mark.parametrize(
    "columns",
    [
        {"trafdir": [*coded("FT", "TF", "TW"), "NV"]},
        {"TrafDir": [*coded("W", "A", "T"), "P"]},
        {"TrafDir": [*coded("W", "A", "T"), " "]},
        {"Direction": [*coded(1, -1, 0), 0], "FEATURE_CODE_DESC": [*["Local"] * 5, "Major Railway"]},
    ],
    ids=str,
)
def test_a_citys_lines_that_are_no_streets_are_left_out(write, columns):
    edges, notes = read(write(columns, [*SIDES, DIAGONAL]))
    assert edges == ONE_WAY
    assert "1 row(s)" in notes


def test_n_is_closed_where_blanks_are_the_two_way_streets():
    edges, notes = read(layer({"Oneway": ["FT", "", "", "", "", "N"]}, [*SIDES, DIAGONAL]))
    assert edges == TWO_WAY - {(1, 0)}
    assert "N was read as closed" in notes


@pytest.mark.parametrize(
    ("column", "codes"), [("Direction", "NSEWN"), ("DIR", "NNNWW"), ("oneway", "12312"), ("Fahrtrichtung", "RRGRB")]
)
def test_unknown_codes_are_named_and_not_guessed(column, codes):
    edges, notes = read(layer({column: list(codes)}))
    assert edges == TWO_WAY
    assert f"in {column!r} are not known" in notes


@pytest.mark.parametrize("columns", [{"Direction": [1] * 5}, {"SUMMARYDIRECTION": coded("OB", "IB", "BD")}], ids=str)
def test_a_doubtful_column_is_named_and_not_used(columns):
    edges, notes = read(layer(columns))
    assert edges == TWO_WAY
    assert repr(*columns) in notes


def test_one_unknown_code_leaves_the_others_in_force():
    edges, notes = read(layer({"oneway": coded("FT", "TF", "ask")}))
    assert edges == ONE_WAY
    assert "'ask' in 'oneway'" in notes


def test_a_column_that_says_which_way_comes_before_one_that_says_whether():
    assert read(layer({"ONEWAY": coded(*"YYN"), "ONEWAY_DIR": coded("FT", "TF", "")}))[0] == ONE_WAY


def test_a_label_on_the_two_rows_of_a_street_turns_neither_round():
    lines = sorted(TWO_WAY)
    edges, notes = read(tables({"direction": [1 if tail < head else -1 for tail, head in lines]}, lines))
    assert edges == TWO_WAY
    assert "'direction' is not used" in notes


def test_tags_that_gdal_packed_into_one_column():
    packed = coded('"lanes"=>"1","oneway"=>"yes"', '"oneway"=>"-1"', None)
    columns = {"highway": ["residential"] * 6, "other_tags": [*packed, '"access"=>"private"']}
    assert read(layer(columns, [*SIDES, DIAGONAL], "gpkg"))[0] == ONE_WAY


@pytest.mark.parametrize("form", ["['{}', '{}']", '["{}","{}"]', "['{}' '{}']", "(2:{},{})", "{};{}"])
def test_merged_streets_are_open_if_all_their_parts_are(form):
    columns = {
        "highway": [form.format("residential", "tertiary")] * 5 + [form.format("residential", "steps")],
        "oneway": ["[False, True]", "True", "-1", "True", "False", "False"],
    }
    for path in (layer(columns, [*SIDES, DIAGONAL], "gpkg"), tables(columns, [*SIDES, DIAGONAL])):
        assert read(path)[0] == ONE_WAY


@pytest.mark.parametrize("suffix", CONTAINERS)
def test_merged_streets_as_real_lists(suffix):
    assert read(layer({"highway": [["residential", "tertiary"]] * 5}, suffix=suffix))[0] == TWO_WAY


def test_a_graph_keeps_its_steps_unless_a_mode_is_named():
    graph = nx.DiGraph(crs="EPSG:4326")
    graph.add_nodes_from((k, {"x": x, "y": y}) for k, (x, y) in enumerate(DEGREES[:5].tolist()))
    graph.add_edges_from(ONE_WAY, highway="['residential', 'tertiary']")
    graph.add_edge(*DIAGONAL, highway="steps")
    nx.write_graphml(graph, "town.graphml")
    assert read("town.graphml")[0] == ONE_WAY
    assert read("town.graphml", None)[0] == ONE_WAY | {DIAGONAL}


@pytest.mark.parametrize("first", ["residential", "local"])
def test_a_tables_unknown_kinds_stay_open(first):
    columns = {"oneway": [*coded(1, -1, 0), 0], "highway": [first, "RESIDENTIAL", "local", "local", "local", "steps"]}
    assert read(tables(columns, [*SIDES, DIAGONAL]))[0] == ONE_WAY


def rule(access_type, between=None, **when):
    return {"access_type": access_type, "when": when or None, "between": between}


def segments(rules, classes=None, **columns):
    classes = classes or ["residential"] * len(rules)
    subtypes = ["rail" if kind == "unknown" else "road" for kind in classes]
    return {"subtype": subtypes, "class": classes, "access_restrictions": rules, **columns}


@pytest.mark.parametrize("suffix", CONTAINERS)
def test_overtures_headings_modes_and_classes(suffix):
    contraflow = [rule("denied", heading="backward"), rule("allowed", heading="backward", mode=["bicycle"])]
    rules = [*coded(contraflow, [rule("denied", heading="forward", mode=["motor_vehicle"])], None), None, None]
    columns = segments(rules, [*["residential"] * 5, "steps", "unknown"])
    path = layer(columns, [*SIDES, DIAGONAL, (1, 3)], suffix)
    assert (read(path)[0], read(path, "bicycle")[0]) == (ONE_WAY, TWO_WAY)


@pytest.mark.parametrize(
    ("kind", "rules", "car", "bicycle"),
    [
        ("residential", [rule("denied")], 0, 0),
        ("residential", [rule("denied"), rule("allowed", using=["at_destination"])], 2, 2),
        ("residential", [rule("denied"), rule("designated", mode=["bicycle"])], 0, 2),
        ("residential", [rule("denied", heading="backward"), rule("allowed", mode=["bicycle"])], 1, 1),
        ("service", [rule("allowed", recognized=["as_private"])], 0, 0),
        ("service", [rule("designated", mode=["bicycle"]), rule("allowed", recognized=["as_private"])], 0, 2),
        ("primary", [rule("denied", during="Mo-Fr 07:00-09:00")], 2, 2),
        (
            "primary",
            [rule("denied", vehicle=[{"dimension": "weight", "comparison": "greater_than", "value": 7}])],
            2,
            2,
        ),
        ("primary", [rule("denied", mode=["hgv"])], 2, 2),
        ("footway", [rule("allowed", mode=["bicycle"])], 0, 2),
        ("footway", [rule("allowed")], 0, 0),
    ],
)
def test_overtures_rules(kind, rules, car, bicycle):
    path = layer(segments([None] * 5 + [rules], ["residential"] * 5 + [kind]), [*SIDES, DIAGONAL])
    assert [len(read(path, mode)[0] - TWO_WAY) for mode in ("car", "bicycle")] == [car, bicycle]


def test_a_rule_for_half_a_segment():
    edges, _ = read(layer(segments([[rule("denied", [0.5, 1], heading="backward")], *[None] * 4])))
    assert edges == TWO_WAY - {(0, 1), (1, 0)} | {(0, 5), (5, 0), (5, 1)}


def test_segments_meet_at_connectors_and_nowhere_else():
    def connectors(*places_along):
        return [{"connector_id": name, "at": at} for name, at in places_along]

    side = connectors(("c", 0.0), ("d", 1.0))
    joined = segments([None] * 2, connectors=[connectors(("a", 0.0), ("c", 0.5), ("b", 1.0)), side])
    assert read(layer(joined, [(0, 1), (5, 6)]))[0] == {(0, 5), (5, 0), (5, 1), (1, 5), (5, 6), (6, 5)}
    bridge = segments([None] * 2, connectors=[connectors(("a", 0.0), ("b", 1.0)), side])
    assert len(read(layer(bridge, [(0, 5, 1), (5, 6)]))[0]) == 2


def test_rules_that_numpy_printed_are_read_and_cut_ones_are_named():
    printed = str(np.array([rule("denied", mode=np.array(["hgv"], object)), rule("denied", heading="backward")]))
    edges, notes = read(layer(segments([printed, printed[:50], None, None, None]), suffix="gpkg"))
    assert edges == TWO_WAY - {(1, 0)}
    assert "'access_restrictions' cannot be read in 1 segment" in notes


def test_coordinates_as_text_are_refused_with_that_cause():
    line = {"type": "LineString", "coordinates": [["11.5", "48.2"], ["11.6", "48.2"]]}
    Path("text.geojson").write_text(json.dumps({"features": [{"geometry": line}]}))
    with pytest.raises(InputError, match="coordinates are numbers"):
        read("text.geojson")
