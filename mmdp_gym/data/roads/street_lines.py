"""Street lines in GeoJSON, a shapefile or a GeoPackage."""

from typing import Any

import numpy as np

from mmdp_gym.data.geo.zones import read_shapes
from mmdp_gym.data.roads.edge_columns import Directions, directions, measure
from mmdp_gym.data.roads.osm_rules import open_directions, rules_note
from mmdp_gym.data.roads.polylines import Line, from_lines
from mmdp_gym.data.roads.streets import OSM_CREDIT, NetworkOptions, Streets
from mmdp_gym.data.tables.formats import tables_in
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.data.tables.table import Wanted, WholeTable, whole_table
from mmdp_gym.errors import InputError
from mmdp_gym.world import limits

_DECIMALS = 6  # of a degree: points within about 10 cm are one


def _line_layer(files: list[Source], options: NetworkOptions) -> WholeTable:
    """The largest of the layers of lines."""
    wanted = Wanted(len, limits.MAX_EDGES + limits.MAX_NODES, options.encoding)
    layers = []
    for table in (table for file in files for table in tables_in(file, wanted) if "geometry" in table.header):
        layer = whole_table([table], wanted)
        if any(
            "linestring" in cell[:60].lower() + cell[-40:].lower()
            for cell in layer.columns[layer.header.index("geometry")]
        ):
            layers.append(layer)
    if not layers:
        raise InputError("It holds no lines, so it is no street network. Points and polygons go to --stations.")
    return max(layers, key=lambda layer: len(layer.columns[0]))


def _directions(
    table: dict[str, list[str]], runs: list[tuple[int, Any]], options: NetworkOptions
) -> tuple[Directions, str]:
    n_rows = len(table["geometry"])
    stated = directions(table)
    if kind := next((name for name in ("highway", "fclass") if "residential" in table.get(name, ())), None):
        mode = options.mode or "bicycle"
        ways = []
        for row in range(n_rows):
            tags = {name: cells[row] for name, cells in table.items() if cells[row]} | {"highway": table[kind][row]}
            if stated and tags.get("oneway"):
                tags["oneway"] = "-1" if not stated.forwards[row] else "no" if stated.backwards[row] else "yes"
            ways.append(open_directions(tags, mode))
        return Directions(*np.array(ways, bool).T), rules_note(mode)
    if stated:
        return stated, ""
    ends = {(points[0], points[-1]) for _, points in runs if points[0] != points[-1]}
    each_way = 3 * sum(pair[::-1] in ends for pair in ends) > len(ends)
    note = "Many lines come in both directions, so each is one-way." if each_way else "Every street is two-way."
    return Directions(np.ones(n_rows, bool), np.full(n_rows, not each_way)), f"The lines have no oneway column. {note}"


def read_street_lines(files: list[Source], options: NetworkOptions) -> Streets:
    layer = _line_layer(files, options)
    table = dict(zip(layer.header, layer.columns, strict=True))
    runs: list[Any] = [
        (row, [(point, *point) for point in map(tuple, np.round(part.coords, _DECIMALS).tolist())])
        for row, shape in enumerate(read_shapes(table["geometry"], options.crs, layer.crs))
        for part in getattr(shape, "geoms", [shape])
        if part is not None and part.geom_type == "LineString" and not part.is_empty
    ]
    unread = len(table["geometry"]) - len({row for row, _ in runs})
    ways, note = _directions(table, runs, options)
    streets, owners = from_lines(Line(points, ways.forwards[row], ways.backwards[row]) for row, points in runs)
    rows = np.array([row for row, _ in runs], int)[owners]
    lengths_m = streets.lengths.values
    times, speeds = (measure(table, quantity, len(ways.forwards)) for quantity in ("time", "speed"))
    shares = lengths_m / np.maximum(np.bincount(rows, lengths_m)[rows], 1e-9)
    return streets._replace(
        times=times._replace(values=times.values[rows] * shares),
        speeds=speeds._replace(values=speeds.values[rows]),
        credit=OSM_CREDIT if {"osm_id", "osmid", "highway"} & table.keys() else "",
        notes=(note,) * bool(note) + (f"{unread:,} feature(s) are no readable line.",) * bool(unread),
    )
