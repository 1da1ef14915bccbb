"""Read a street network from the lines in GeoJSON, GeoParquet, a shapefile or a GeoPackage."""

from collections.abc import Mapping, Sequence

import numpy as np

from mmdp_gym.data.geo.zones import read_shapes
from mmdp_gym.data.roads.directions import BOTH, Directions, direction_columns, is_listed_each_way, read_directions
from mmdp_gym.data.roads.edge_columns import read_measure
from mmdp_gym.data.roads.osm_rules import rules_note
from mmdp_gym.data.roads.overture import OVERTURE_CREDIT, is_overture, overture_lines
from mmdp_gym.data.roads.polylines import Line, Point, streets_from_lines
from mmdp_gym.data.roads.streets import OSM_CREDIT, NetworkOptions, Streets
from mmdp_gym.data.roads.way_kinds import highway_column, open_by_class, osm_directions, with_unpacked_tags
from mmdp_gym.data.tables.formats import tables_in
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.data.tables.table import ReadContext, WholeTable, read_best_table
from mmdp_gym.errors import InputError
from mmdp_gym.world import limits

_DECIMALS = 6  # of a degree: points within about 10 cm are one


def _n_streets(layer: WholeTable, mode: str) -> int:
    """Count a layer's rows, without those that OpenStreetMap's kinds of way show to be rails, rivers or the like."""
    table = dict(zip(layer.header, layer.columns, strict=True))
    if column := highway_column(table):
        return int(np.any(osm_directions(table, column, None, mode), axis=0).sum())
    return len(layer.columns[0])


def _line_layer(files: list[Source], options: NetworkOptions) -> WholeTable:
    """Read the layer with most streets among those that hold lines."""
    context = ReadContext(len, limits.MAX_EDGES + limits.MAX_NODES, options.encoding)
    layers = []
    for table in (table for file in files for table in tables_in(file, context) if "geometry" in table.header):
        layer = read_best_table([table], context)
        geometries = layer.columns[layer.header.index("geometry")]
        if any("linestring" in cell[:60].lower() + cell[-40:].lower() for cell in geometries):
            layers.append(layer)
    if not layers:
        raise InputError("It holds no lines, so it is no street network. Points and polygons go to --stations.")
    return (
        layers[0] if len(layers) == 1 else max(layers, key=lambda layer: _n_streets(layer, options.mode or "bicycle"))
    )


def _directions(
    table: Mapping[str, Sequence[str]], lines: list[tuple[int, list[Point]]], mode: str | None, notes: list[str]
) -> Directions:
    """Decide which way each row may be driven.

    A layer that was exported from OpenStreetMap follows its rules of access. Any other follows its column of
    directions. Without such a column, streets are two-way, unless over a third of the lines also occur in reverse.
    """
    n_rows = len(table["geometry"])
    each_way = is_listed_each_way({(points[0], points[-1]) for _, points in lines})
    column = highway_column(table)
    if column == "highway":  # OpenStreetMap's own "direction" says which way a sign faces
        table = {name: cells for name, cells in table.items() if name != "direction"}
    stated = read_directions(table, BOTH, notes, listed_each_way=each_way)
    lacking = "no usable oneway column" if direction_columns(table) else "no oneway column"
    if column:
        ways = osm_directions(table, column, stated, mode or "bicycle")
        if mode or np.any(ways):
            notes.append(rules_note(mode or "bicycle"))
            if not stated:
                notes.append(f"The lines have {lacking}, so only roundabouts and motorways are one-way.")
            return ways
        notes.append(f"By {column!r}, no line is open to a bicycle, so that column is not used. --mode applies it.")
    if not stated:
        result = "Many lines come in both directions, so each is one-way." if each_way else "Every street is two-way."
        notes.append(f"The lines have {lacking}. {result}")
        stated = Directions(np.ones(n_rows, bool), np.full(n_rows, not each_way))
    is_street = open_by_class(table, n_rows, mode, notes)
    return Directions(stated.forwards & is_street, stated.backwards & is_street)


def read_street_lines(files: list[Source], options: NetworkOptions) -> Streets:
    """Read a layer of lines. A row may hold several lines, and its travel time is shared among its edges by length."""
    layer = _line_layer(files, options)
    table = with_unpacked_tags(dict(zip(layer.header, layer.columns, strict=True)))
    lines: list[tuple[int, list[Point]]] = [
        (row, [((lon, lat), lon, lat) for lon, lat in np.round(part.coords, _DECIMALS).tolist()])
        for row, shape in enumerate(read_shapes(table["geometry"], options.crs, layer.crs))
        for part in getattr(shape, "geoms", [shape])
        if part is not None and part.geom_type == "LineString" and not part.is_empty
    ]
    if not lines:
        raise InputError("None of its lines can be read. Check that their coordinates are numbers, and not text.")
    notes: list[str] = []
    if is_overture(table):
        credit = OVERTURE_CREDIT
        directed = overture_lines(table, lines, options.mode or "bicycle", notes)
    else:
        credit = OSM_CREDIT if {"osm_id", "osmid", "highway"} & table.keys() else ""
        ways = _directions(table, lines, options.mode, notes)
        directed = [(row, Line(points, ways.forwards[row], ways.backwards[row])) for row, points in lines]
    if n_unread := len(table["geometry"]) - len({row for row, _ in lines}):
        notes.append(f"{n_unread:,} feature(s) are no readable line.")
    streets, line_indices = streets_from_lines(line for _, line in directed)
    rows = np.array([row for row, _ in directed], int)[line_indices]
    lengths_m = streets.lengths.values
    times, speeds = (read_measure(table, quantity, len(table["geometry"])) for quantity in ("time", "speed"))
    shares = lengths_m / np.maximum(np.bincount(rows, lengths_m)[rows], 1e-9)
    return streets._replace(
        times=times._replace(values=times.values[rows] * shares),
        speeds=speeds.select(rows),
        credit=credit,
        notes=notes,
    )
