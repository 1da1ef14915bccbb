"""Which reader a network file gets."""

import re
from collections.abc import Callable
from pathlib import Path

from mmdp_gym.data.roads.graph_tables import read_graph_tables, table_of
from mmdp_gym.data.roads.graphml import read_graphml
from mmdp_gym.data.roads.osm import read_osm
from mmdp_gym.data.roads.simulators import read_matsim, read_sumo
from mmdp_gym.data.roads.street_lines import read_street_lines
from mmdp_gym.data.roads.streets import MODES, NetworkOptions, Streets, build_network
from mmdp_gym.data.tables.formats import JSON_START
from mmdp_gym.data.tables.layers import LAYER_START
from mmdp_gym.data.tables.sources import Source, reading, sources
from mmdp_gym.errors import InputError, check_flag, check_names
from mmdp_gym.files import PathLike
from mmdp_gym.world.network import RoadNetwork

# What a file holds near its start. Anything else is taken for node and edge tables, or for lines.
FORMATS: dict[bytes, Callable[[Source, NetworkOptions], Streets]] = {
    rb"<graphml": read_graphml,
    rb"<osm[\s>]|OSMHeader": read_osm,
    rb"<net[\s>]": read_sumo,
    rb"<network[\s>]": read_matsim,
}


def _files_in(folder: Path) -> list[Source]:
    files = (file for file in sorted(folder.iterdir()) if file.is_file() and file.stat().st_size)
    return [source for file in files if file.name[0] != "." and file.suffix != ".zip" for source in sources(file)]


def _is_layer(source: Source) -> bool:
    head = source.bare_head()
    if re.match(JSON_START, head):
        return b"coordinates" in head
    return bool(re.match(LAYER_START, head)) and not source.name.lower().endswith(".shx")


def read_streets(path: PathLike, options: NetworkOptions) -> Streets:
    path = Path(path)
    given = _files_in(path) if path.is_dir() else sources(path)
    is_one_table = len(given) == 1 and any(table_of(kind, given) for kind in ("nodes", "edges"))
    marked = [
        (source, read) for source in given for mark, read in FORMATS.items() if re.search(mark, source.bare_head())
    ]
    layers = list(filter(_is_layer, given))
    if not path.is_dir() and marked:
        return marked[0][1](marked[0][0], options)
    if not path.is_dir() and layers:
        return read_street_lines(layers, options)
    files = _files_in(path.parent) if is_one_table and not path.is_dir() else given
    nodes, edges = (table_of(kind, given) or table_of(kind, files) for kind in ("nodes", "edges"))
    if nodes and edges:
        return read_graph_tables(nodes, edges, files, options)
    if len(marked) + len(layers) > 1:
        raise InputError("This folder holds several networks or layers. Name the file itself.")
    if marked or layers:
        return marked[0][1](marked[0][0], options) if marked else read_street_lines(layers, options)
    if len(given) == 1 and given[0].head(4) == b"PAR1" and not nodes:  # GeoParquet
        return read_street_lines(given, options)
    lacking = "no table of edges (edges.csv or link.csv)" if nodes else "no table of nodes (nodes.csv)"
    raise InputError(
        "A network is GraphML, OpenStreetMap, SUMO, MATSim, street lines in GeoJSON, a shapefile or a GeoPackage, or "
        f"a folder with a table of nodes and one of edges. This is none of the first, and has {lacking}."
    )


def checked_options(options: NetworkOptions) -> NetworkOptions:
    check_names("mode", [options.mode] if options.mode is not None else [], MODES)
    check_flag("two_way", options.two_way)
    return options


def read_network(
    path: PathLike,
    *,
    crs: str | None = None,
    speed_m_s: float | None = None,
    mode: str | None = None,
    two_way: bool = False,
) -> RoadNetwork:
    """Read GraphML, OpenStreetMap, SUMO, MATSim, street lines, or a folder of node and edge tables such as GMNS.

    One-way streets are kept, and so is only the largest strongly connected part. Lengths and times are read in the
    units that the file states, or else in those that fit the map.

    Parameters
    ----------
    crs
        The projection of positions that are not degrees, if the file does not name it.
    speed_m_s
        One speed for all streets. By default the file's travel times or speeds count, or else 4 m/s.
    mode
        ``"bicycle"`` or ``"car"``: whose rules of access apply. By default a bicycle's in OpenStreetMap, and
        either's in other formats.
    two_way
        Whether every street may be driven both ways, whatever the file says.
    """
    options = checked_options(NetworkOptions(crs, speed_m_s, mode, two_way))
    with reading(path):
        return build_network(read_streets(path, options), options)[0]
