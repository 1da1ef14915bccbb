"""Read a network that comes as a table of nodes and a table of edges, as in GMNS and FleetPy."""

import re
from itertools import compress
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.directions import FORWARDS, Directions, is_listed_each_way, read_directions
from mmdp_gym.data.roads.edge_columns import admits, listed_uses, read_measure
from mmdp_gym.data.roads.streets import NetworkOptions, Streets, node_numbers
from mmdp_gym.data.roads.units import unit_in, words
from mmdp_gym.data.roads.way_kinds import open_edges
from mmdp_gym.data.tables.columns import ColumnFinder, ColumnRoles, RoleGuesser
from mmdp_gym.data.tables.delimited import likely_encodings
from mmdp_gym.data.tables.formats import tables_in
from mmdp_gym.data.tables.numbers import read_numbers
from mmdp_gym.data.tables.sources import Source, naming_file
from mmdp_gym.data.tables.table import ReadContext, WholeTable, read_best_table
from mmdp_gym.errors import InputError
from mmdp_gym.world import limits

_FILE_WORDS = {"nodes": "node|point|vertex|vertice|junction|intersection", "edges": "edge|link|arc|road|street"}
_GIS_SUFFIXES = (".geojson", ".shp", ".dbf", ".shx", ".prj", ".cpg", ".gpkg")


def _node_roles(meanings: frozenset[str]) -> dict[str, int]:
    """Rank a column's roles in a table of nodes: ``x``, ``y``, ``geometry`` or ``id``."""
    if meanings & {"lat", "lon"}:
        return {"x" if "lon" in meanings else "y": 0}
    if meanings == {"geometry"}:
        return {"geometry": 0}
    if meanings and meanings <= {"node", "id", "code", "name"}:
        return {"id": (0 if "node" in meanings else 1) + (1 if "name" in meanings else 0)}
    return {}


def _edge_roles(meanings: frozenset[str]) -> dict[str, int]:
    """Rank a column as ``from`` or ``to`` in a table of edges. The names u and v come last, as u can be a speed."""
    roles = {"start": {"from": 0}, "tail": {"from": 1}, "end": {"to": 0}, "head": {"to": 1}}
    kinds = meanings - {"node", "id", "code"}
    return roles.get(min(kinds), {}) if len(kinds) == 1 else {}


def find_table_file(kind: str, files: list[Source]) -> Source | None:
    """Find the file of ``"nodes"`` or of ``"edges"`` by its name. ``link.csv`` comes before ``link_geometry.csv``."""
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


def _read_table(
    file: Source, guess: RoleGuesser, most_rows: int, options: NetworkOptions
) -> tuple[WholeTable, ColumnRoles]:
    finder = ColumnFinder(guess)
    context = ReadContext(finder.score, most_rows, options.encoding)
    table = read_best_table(tables_in(file, context), context)
    if table.n_overlong:
        raise InputError(f"{table.n_overlong:,} row(s) have more cells than the header. Mend them.")
    return table, finder.find(table.header)


def _missing_columns_error(roles: ColumnRoles, needed: str) -> InputError:
    if not np.isnan(read_numbers(roles.header)).any():
        return InputError(f"It has no header row, so its columns are unknown. Add one that names {needed}.")
    return InputError(f"It needs columns named {needed}. Rename them. {roles.listing()}")


def _read_settings(files: list[Source], options: NetworkOptions) -> dict[str, str]:
    """Read the projection and the units from GMNS's ``config.csv`` or FleetPy's ``crs.info``, if there is one."""
    settings = {}
    for file in files:
        if (name := PurePath(file.name).name.lower()) == "crs.info":
            settings["crs"] = file.head().decode(likely_encodings(file.head(), None)[0], "replace").strip()
        elif name == "config.csv":
            context = ReadContext(lambda row: len({"crs", "long_length", "speed"} & set(row)), 100, options.encoding)
            with naming_file(file.name):
                table = read_best_table(tables_in(file, context), context)
            for key, cells in zip(table.header, table.columns, strict=True):
                settings["_".join(words(key))] = cells[0].strip() if cells else ""
    return {key: value for key, value in settings.items() if value.lower() not in ("", "nan")}


def _stated_unit(settings: dict[str, str], key: str, quantity: str) -> str | None:
    if key in settings and unit_in(settings[key], quantity) is None:
        raise InputError(f"config.csv gives {key} as {settings[key]!r}. Write a unit such as meter, mile, kph or mph.")
    return unit_in(settings.get(key, ""), quantity)


def _read_nodes(
    file: Source, named_ids: set[str], stated_crs: str | None, options: NetworkOptions
) -> tuple[list[str], NDArray[np.float64]]:
    """Return the ids and degrees of the nodes that have a position.

    If several columns could be the id, the column that holds most of the ``named_ids``, which the edges use, is taken.
    """
    nodes, roles = _read_table(file, _node_roles, limits.MAX_NODES, options)
    if "id" not in roles or not (roles.has("x", "y") or "geometry" in roles):
        raise _missing_columns_error(roles, "id, x and y")
    if roles.has("x", "y"):
        points = places.read_points(nodes.columns[roles.best("x")], nodes.columns[roles.best("y")])
    else:
        points = places.read_wkt_points(nodes.columns[roles.best("geometry")])
    placed = ~np.isnan(points.sum(axis=1))
    id_columns = [list(compress(nodes.columns[column], placed)) for column in roles.candidates("id")]
    ids = max(id_columns, key=lambda cells: len(named_ids & set(map(places.loose_key, cells))))
    return ids, places.to_degrees_as_stated(points[placed], options.crs, stated_crs)


def read_graph_tables(node_file: Source, edge_file: Source, files: list[Source], options: NetworkOptions) -> Streets:
    """Read the two tables, with any settings among ``files``. Links that are closed to the mode are left out."""
    settings = _read_settings(files, options)
    with naming_file(edge_file.name):
        edges, roles = _read_table(edge_file, _edge_roles, limits.MAX_EDGES, options)
        if not roles.has("from", "to"):
            raise _missing_columns_error(roles, "from and to")
    table = dict(zip(edges.header, edges.columns, strict=True))
    tail_ids, head_ids = edges.columns[roles.best("from")], edges.columns[roles.best("to")]
    with naming_file(node_file.name):
        named_ids = set(map(places.loose_key, {*tail_ids, *head_ids}))
        ids, degrees = _read_nodes(node_file, named_ids, settings.get("crs"), options)
    with naming_file(edge_file.name):
        tails, heads = node_numbers(ids, tail_ids), node_numbers(ids, head_ids)
    n_edges = len(tails)
    notes: list[str] = []
    each_way = is_listed_each_way(set(zip(tails.tolist(), heads.tolist(), strict=True)))
    stated = read_directions(table, FORWARDS, notes, listed_each_way=each_way)
    ways = stated or Directions(np.ones(n_edges, bool), np.zeros(n_edges, bool))
    uses = next((cells for name, cells in table.items() if words(name) == ["allowed", "uses"]), [""] * n_edges)
    kept = np.array([admits(listed_uses(cell), options.mode) for cell in uses], bool)
    if not kept.all():
        notes.append(f"{(~kept).sum():,} link(s) are for other traffic, by their allowed_uses.")
    kept &= (ways.forwards | ways.backwards) & open_edges(table, n_edges, options.mode, notes)
    lengths = read_measure(table, "length", n_edges, _stated_unit(settings, "long_length", "length")).select(kept)
    times = read_measure(table, "time", n_edges).select(kept)
    speeds = read_measure(table, "speed", n_edges, _stated_unit(settings, "speed", "speed")).select(kept)
    tails, heads = np.where(ways.forwards, [tails, heads], [heads, tails])[:, kept]
    two_way = (ways.forwards & ways.backwards)[kept]
    return Streets(degrees, tails, heads, lengths, times, two_way, notes=notes, speeds=speeds, ids=ids)
