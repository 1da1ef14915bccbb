"""Choose the reader of a network from the content of its file or folder.

`FORMATS` maps a pattern that occurs near the start of a file to its reader. To add a format, write a function that
takes a `Source` and the `NetworkOptions` and returns `Streets`, and list it there. Files that match no pattern are
tried as a layer of lines, or as tables of nodes and edges.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mmdp_gym.data.roads.graph_tables import find_table_file, read_graph_tables
from mmdp_gym.data.roads.graphml import read_graphml
from mmdp_gym.data.roads.osm import read_osm
from mmdp_gym.data.roads.simulators import read_matsim, read_sumo
from mmdp_gym.data.roads.street_lines import read_street_lines
from mmdp_gym.data.roads.streets import MODES, NetworkOptions, Streets, build_network
from mmdp_gym.data.tables.formats import JSON_START
from mmdp_gym.data.tables.layers import LAYER_START
from mmdp_gym.data.tables.sources import Source, list_sources, naming_file
from mmdp_gym.errors import InputError, check_flag, check_names
from mmdp_gym.files import PathLike
from mmdp_gym.world.network import RoadNetwork

FORMATS: dict[bytes, Callable[[Source, NetworkOptions], Streets]] = {
    rb"<graphml": read_graphml,
    rb"<osm[\s>]|OSMHeader": read_osm,
    rb"<net[\s>]": read_sumo,
    rb"<network[\s>]": read_matsim,
}


class NoStreetsError(InputError):
    """The file or folder is in none of the formats of a street network."""


def _files_in(folder: Path) -> list[Source]:
    files = (file for file in sorted(folder.iterdir()) if file.is_file() and file.stat().st_size)
    return [source for file in files if file.name[0] != "." and file.suffix != ".zip" for source in list_sources(file)]


def _is_layer(source: Source) -> bool:
    """Tell whether a file is GeoJSON, a shapefile or a GeoPackage."""
    head = source.ascii_head()
    if re.match(JSON_START, head):
        return b"coordinates" in head
    return bool(re.match(LAYER_START, head)) and not source.name.lower().endswith(".shx")


def read_streets(path: PathLike, options: NetworkOptions) -> Streets:
    """Read a file, an archive or a folder with the reader of its format.

    In a folder, tables of nodes and edges come first. If the path is just one of those two tables, the other is looked
    for beside it.
    """
    path = Path(path)
    files = _files_in(path) if path.is_dir() else list_sources(path)
    readers = [
        partial(read, file) for file in files for mark, read in FORMATS.items() if re.search(mark, file.ascii_head())
    ]
    layers = list(filter(_is_layer, files))
    n_candidates = len(readers) + len(layers)
    if layers:
        readers.append(partial(read_street_lines, layers))
    if readers and not path.is_dir():
        return readers[0](options)
    is_one_table = len(files) == 1 and any(find_table_file(kind, files) for kind in ("nodes", "edges"))
    neighbours = _files_in(path.parent) if is_one_table and not path.is_dir() else files
    nodes, edges = (find_table_file(kind, files) or find_table_file(kind, neighbours) for kind in ("nodes", "edges"))
    if nodes and edges:
        return read_graph_tables(nodes, edges, neighbours, options)
    if n_candidates > 1:
        raise InputError("This folder holds several networks or layers. Name the file itself.")
    if readers:
        return readers[0](options)
    if len(files) == 1 and files[0].head(4) == b"PAR1" and not nodes:  # GeoParquet
        return read_street_lines(files, options)
    lacking = "no table of edges (edges.csv or link.csv)" if nodes else "no table of nodes (nodes.csv)"
    raise NoStreetsError(
        "A network is GraphML, OpenStreetMap, SUMO, MATSim, street lines in GeoJSON, a shapefile or a GeoPackage, or "
        f"a folder with a table of nodes and one of edges. This is none of the first, and has {lacking}."
    )


def checked_options(options: NetworkOptions) -> NetworkOptions:
    if options.mode is not None:
        check_names("mode", [options.mode], MODES)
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

    One-way streets stay one-way, and only the largest strongly connected part is kept. Lengths and times are read in
    the units that the file states, or else in those that fit the map.

    Parameters
    ----------
    path : str or Path
        A file, a zip archive or a folder, with at most 500,000 nodes and 2 million edges.
    crs : str, optional
        The projection of positions that are not degrees, if the file does not name it.
    speed_m_s : float, optional
        One speed for all streets, in m/s and above 0. By default the file's travel times or speeds count, or else 4
        m/s.
    mode : {"bicycle", "car"}, optional
        Whose rules of access apply. By default they are a bicycle's in OpenStreetMap and in lines from it or from
        Overture, and other formats keep the streets that either may use.
    two_way : bool
        Whether every street may be driven both ways, whatever the file says.

    Returns
    -------
    RoadNetwork
        The network, with positions in metres in its local UTM zone.

    Raises
    ------
    InputError
        If an option is invalid, the file cannot be read or is too large, its units do not fit its geometry, or its
        streets are not connected.
    """
    options = checked_options(NetworkOptions(crs, speed_m_s, mode, two_way))
    with naming_file(path):
        return build_network(read_streets(path, options), options, notes=[])
