"""A network as two tables, of nodes and of edges."""

from itertools import compress
from pathlib import Path

import numpy as np

from mmdp_gym.data import places
from mmdp_gym.data.columns import Columns, Guess
from mmdp_gym.data.formats import read_tables
from mmdp_gym.data.sources import reading
from mmdp_gym.data.streets import Streets
from mmdp_gym.data.table import Wanted, whole_table
from mmdp_gym.errors import InputError
from mmdp_gym.text import unicode_encoding
from mmdp_gym.world import limits


def _node_roles(found: frozenset[str]) -> dict[str, int]:
    if axes := found & {"lat", "lon"}:
        return {"x" if "lon" in axes else "y": 0}
    return {"id": int("node" not in found)} if found and found <= {"node", "id"} else {}


def _edge_roles(found: frozenset[str]) -> dict[str, int]:
    kinds = found - {"node", "id"}
    roles = {
        "start": "from",
        "tail": "from",
        "end": "to",
        "head": "to",
        "length": "length",
        "time": "travel_time",
        "oneway": "oneway",
    }
    kinds -= {"travel"}
    return {roles[min(kinds)]: 0} if len(kinds) == 1 and min(kinds) in roles else {}


def _read(path: Path, guess: Guess, most_rows: int, needed: list[str]) -> dict[str, list[str]]:
    finder = Columns(guess)
    with reading(path):
        wanted = Wanted(finder.score, most_rows)
        header, cells, overlong = whole_table(read_tables(path, wanted), wanted)
        found = finder.find(header)
        if overlong:
            raise InputError(f"{overlong:,} row(s) have more cells than the header. Mend them.")
        if not found.has(*needed):
            raise InputError(f"It needs the columns {', '.join(needed)}. Rename them: it has {', '.join(header)}.")
        return {
            role: cells[found.first(role)] for role in (*needed, "length", "travel_time", "oneway") if role in found
        }


def _beside(path: Path, word: str) -> Path:
    folder = path if path.is_dir() else path.parent
    files = [file for file in sorted(folder.iterdir()) if word in file.name.lower() and file.name[0] != "."]
    files = [path] if path in files else [file for file in files if file.suffix.lower() != ".geojson"]
    if len(files) != 1:
        raise InputError(
            "A network is GraphML, OpenStreetMap XML or PBF, or a folder with one table of nodes and one of edges. "
            f"{folder} has {len(files)} files with {word!r} in their name."
        )
    return files[0]


def read_graph_tables(path: Path, crs: str | None) -> Streets:
    """``path`` is the folder, or either table. ``crs.info`` beside them may name the projection."""
    node_file, edge_file = _beside(path, "node"), _beside(path, "edge")
    nodes = _read(node_file, _node_roles, limits.MAX_NODES, ["id", "x", "y"])
    edges = _read(edge_file, _edge_roles, limits.MAX_EDGES, ["from", "to"])
    if (info := node_file.with_name("crs.info")).is_file():
        crs = info.read_text(unicode_encoding(info.read_bytes()) or "latin-1").strip()
    points = places.read_points(nodes["x"], nodes["y"])
    placed = ~np.isnan(points.sum(axis=1))
    number = {places.read_key(cell): k for k, cell in enumerate(compress(nodes["id"], placed))}
    try:
        tails, heads = (np.array([number[places.read_key(cell)] for cell in edges[end]], int) for end in ("from", "to"))
    except KeyError as error:
        raise InputError(
            f"{edge_file.name} names node {error}, which has no position in {node_file.name}. Mend that row."
        ) from None
    lengths_m, times_s = (places.read_numbers(edges.get(role, [""] * len(tails))) for role in ("length", "travel_time"))
    two_way = [cell.strip().lower() in ("no", "false", "0") for cell in edges.get("oneway", [""] * len(tails))]
    degrees = places.to_degrees(points[placed], crs)
    return Streets(degrees, tails, heads, lengths_m, times_s, np.array(two_way, bool))
