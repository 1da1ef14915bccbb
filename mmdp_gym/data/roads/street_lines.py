"""Read a street network from the lines in GeoJSON, GeoParquet, a shapefile or a GeoPackage."""

import numpy as np

from mmdp_gym.data.geo.zones import read_shapes
from mmdp_gym.data.roads.edge_columns import Directions, read_directions, read_measure
from mmdp_gym.data.roads.osm_rules import open_directions, rules_note
from mmdp_gym.data.roads.polylines import Line, Point, streets_from_lines
from mmdp_gym.data.roads.streets import OSM_CREDIT, NetworkOptions, Streets
from mmdp_gym.data.tables.formats import tables_in
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.data.tables.table import ReadContext, WholeTable, read_best_table
from mmdp_gym.errors import InputError
from mmdp_gym.world import limits

_DECIMALS = 6  # of a degree: points within about 10 cm are one


def _line_layer(files: list[Source], options: NetworkOptions) -> WholeTable:
    """Read the layer with most rows among those that hold lines."""
    context = ReadContext(len, limits.MAX_EDGES + limits.MAX_NODES, options.encoding)
    layers = []
    for table in (table for file in files for table in tables_in(file, context) if "geometry" in table.header):
        layer = read_best_table([table], context)
        geometries = layer.columns[layer.header.index("geometry")]
        if any("linestring" in cell[:60].lower() + cell[-40:].lower() for cell in geometries):
            layers.append(layer)
    if not layers:
        raise InputError("It holds no lines, so it is no street network. Points and polygons go to --stations.")
    return max(layers, key=lambda layer: len(layer.columns[0]))


def _directions(
    table: dict[str, list[str]], lines: list[tuple[int, list[Point]]], options: NetworkOptions
) -> tuple[Directions, str]:
    """Decide which way each row may be driven, and return a note on the decision, which may be empty.

    A layer that was exported from OpenStreetMap follows its rules of access. Any other follows its column of
    directions. Without such a column, streets are two-way, unless over a third of the lines also occur in reverse.
    """
    n_rows = len(table["geometry"])
    stated = read_directions(table)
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
    ends = {(points[0], points[-1]) for _, points in lines if points[0] != points[-1]}
    each_way = 3 * sum(pair[::-1] in ends for pair in ends) > len(ends)
    note = "Many lines come in both directions, so each is one-way." if each_way else "Every street is two-way."
    return Directions(np.ones(n_rows, bool), np.full(n_rows, not each_way)), f"The lines have no oneway column. {note}"


def read_street_lines(files: list[Source], options: NetworkOptions) -> Streets:
    """Read a layer of lines. A row may hold several lines, and its travel time is shared among its edges by length."""
    layer = _line_layer(files, options)
    table = dict(zip(layer.header, layer.columns, strict=True))
    lines: list[tuple[int, list[Point]]] = [
        (row, [((lon, lat), lon, lat) for lon, lat in np.round(part.coords, _DECIMALS).tolist()])
        for row, shape in enumerate(read_shapes(table["geometry"], options.crs, layer.crs))
        for part in getattr(shape, "geoms", [shape])
        if part is not None and part.geom_type == "LineString" and not part.is_empty
    ]
    ways, note = _directions(table, lines, options)
    notes = [note] if note else []
    if n_unread := len(table["geometry"]) - len({row for row, _ in lines}):
        notes.append(f"{n_unread:,} feature(s) are no readable line.")
    streets, line_indices = streets_from_lines(
        Line(points, ways.forwards[row], ways.backwards[row]) for row, points in lines
    )
    rows = np.array([row for row, _ in lines], int)[line_indices]
    lengths_m = streets.lengths.values
    times, speeds = (read_measure(table, quantity, len(ways.forwards)) for quantity in ("time", "speed"))
    shares = lengths_m / np.maximum(np.bincount(rows, lengths_m)[rows], 1e-9)
    return streets._replace(
        times=times._replace(values=times.values[rows] * shares),
        speeds=speeds.select(rows),
        credit=OSM_CREDIT if {"osm_id", "osmid", "highway"} & table.keys() else "",
        notes=notes,
    )
