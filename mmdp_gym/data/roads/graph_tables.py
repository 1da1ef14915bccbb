"""A network as two tables, of nodes and of edges: GMNS, FleetPy's, and the like."""

import re
from itertools import compress
from pathlib import PurePath

import numpy as np

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.edge_columns import Directions, admits, directions, listed_uses, measure
from mmdp_gym.data.roads.streets import NetworkOptions, Streets, node_numbers
from mmdp_gym.data.roads.units import unit_in, words
from mmdp_gym.data.tables.columns import Columns, Found, Guess
from mmdp_gym.data.tables.delimited import encodings
from mmdp_gym.data.tables.formats import tables_in
from mmdp_gym.data.tables.numbers import read_numbers
from mmdp_gym.data.tables.sources import Source, reading
from mmdp_gym.data.tables.table import Wanted, WholeTable, whole_table
from mmdp_gym.errors import InputError
from mmdp_gym.world import limits

_FILE_WORDS = {"nodes": "node|point|vertex|vertice|junction|intersection", "edges": "edge|link|arc|road|street"}
_GIS_SUFFIXES = (".geojson", ".shp", ".dbf", ".shx", ".prj", ".cpg", ".gpkg")


def _node_roles(found: frozenset[str]) -> dict[str, int]:
    if axes := found & {"lat", "lon"}:
        return {"x" if "lon" in axes else "y": 0}
    if found == {"geometry"}:
        return {"geometry": 0}
    return (
        {"id": ("node" not in found) + ("name" in found)} if found and found <= {"node", "id", "code", "name"} else {}
    )


def _edge_roles(found: frozenset[str]) -> dict[str, int]:
    """u and v come last, as u can be a speed."""
    roles = {"start": {"from": 0}, "tail": {"from": 1}, "end": {"to": 0}, "head": {"to": 1}}
    kinds = found - {"node", "id", "code"}
    return roles.get(min(kinds), {}) if len(kinds) == 1 else {}


def table_of(kind: str, files: list[Source]) -> Source | None:
    """The one file of nodes or of edges. ``link.csv`` comes before ``link_geometry.csv``."""
    stems = {file: PurePath(file.name).name.partition(".")[0].lower() for file in files}
    tables = [file for file in files if not file.name.lower().endswith(_GIS_SUFFIXES)]
    other = _FILE_WORDS["edges" if kind == "nodes" else "nodes"].split("|")[0]
    for pattern in (f"({_FILE_WORDS[kind]})s?", f".*({_FILE_WORDS[kind]})s?", f".*({_FILE_WORDS[kind]}).*"):
        found = [file for file in tables if re.fullmatch(pattern, stems[file]) and other not in stems[file]]
        if len(found) > 1:
            raise InputError(f"Both {found[0].name} and {found[1].name} could hold the {kind}. Keep one in the folder.")
        if found:
            return found[0]
    return None


def _read(file: Source, guess: Guess, most_rows: int, options: NetworkOptions) -> tuple[WholeTable, Found]:
    finder = Columns(guess)
    wanted = Wanted(finder.score, most_rows, options.encoding)
    table = whole_table(tables_in(file, wanted), wanted)
    if table.overlong:
        raise InputError(f"{table.overlong:,} row(s) have more cells than the header. Mend them.")
    return table, finder.find(table.header)


def _lacks(found: Found, needed: str) -> InputError:
    if not np.isnan(read_numbers(found.header)).any():
        return InputError(f"It has no header row, so its columns are unknown. Add one that names {needed}.")
    return InputError(f"It needs columns named {needed}. Rename them. {found.listing()}")


def _settings(files: list[Source], options: NetworkOptions) -> dict[str, str]:
    """GMNS's ``config.csv``, and FleetPy's ``crs.info``."""
    settings = {}
    for file in files:
        if (name := PurePath(file.name).name.lower()) == "crs.info":
            settings["crs"] = file.head().decode(encodings(file.head(), None)[0], "replace").strip()
        elif name == "config.csv":
            wanted = Wanted(lambda row: len({"crs", "long_length", "speed"} & set(row)), 100, options.encoding)
            with reading(file.name):
                table = whole_table(tables_in(file, wanted), wanted)
            settings |= {
                "_".join(words(key)): "".join(cells[:1]).strip() for key, cells in zip(*table[:2], strict=True)
            }
    return {key: value for key, value in settings.items() if value.lower() not in ("", "nan")}


def _stated_unit(settings: dict[str, str], key: str, quantity: str) -> str | None:
    if key in settings and unit_in(settings[key], quantity) is None:
        raise InputError(f"config.csv gives {key} as {settings[key]!r}. Write a unit such as meter, mile, kph or mph.")
    return unit_in(settings.get(key, ""), quantity)


def read_graph_tables(node_file: Source, edge_file: Source, files: list[Source], options: NetworkOptions) -> Streets:
    settings = _settings(files, options)
    with reading(edge_file.name):
        edges, found = _read(edge_file, _edge_roles, limits.MAX_EDGES, options)
        if not found.has("from", "to"):
            raise _lacks(found, "from and to")
        table = dict(zip(edges.header, edges.columns, strict=True))
        ends = [edges.columns[found.first(role)] for role in ("from", "to")]
    with reading(node_file.name):
        nodes, found = _read(node_file, _node_roles, limits.MAX_NODES, options)
        if "id" not in found or not (found.has("x", "y") or "geometry" in found):
            raise _lacks(found, "id, x and y")
        if found.has("x", "y"):
            points = places.read_points(*(nodes.columns[found.first(axis)] for axis in "xy"))
        else:
            points = places.read_wkt_points(nodes.columns[found.first("geometry")])
        placed = ~np.isnan(points.sum(axis=1))
        named = set(map(places.read_key, {*ends[0], *ends[1]}))
        keys = [list(compress(nodes.columns[place], placed)) for place in found.rivals("id")]
        ids = max(keys, key=lambda cells: len(named & set(map(places.read_key, cells))))
        degrees = places.to_degrees_as_stated(points[placed], options.crs, settings.get("crs"))
    with reading(edge_file.name):
        tails, heads = (node_numbers(ids, cells) for cells in ends)
    n_edges = len(tails)
    ways = directions(table) or Directions(np.ones(n_edges, bool), np.zeros(n_edges, bool))
    uses = next((cells for name, cells in table.items() if words(name) == ["allowed", "uses"]), [""] * n_edges)
    kept = np.array([admits(listed_uses(cell), options.mode) for cell in uses], bool)
    lengths, times, speeds = (
        (given := measure(table, quantity, n_edges, _stated_unit(settings, key, quantity)))._replace(
            values=given.values[kept]
        )
        for quantity, key in (("length", "long_length"), ("time", ""), ("speed", "speed"))
    )
    tails, heads = np.where(ways.forwards, [tails, heads], [heads, tails])[:, kept]
    notes = (f"{(~kept).sum():,} link(s) are for other traffic, by their allowed_uses.",) * (not kept.all())
    return Streets(
        degrees, tails, heads, lengths, times, (ways.forwards & ways.backwards)[kept], "", notes, speeds, ids
    )
