"""Read a street network from GraphML, as OSMnx writes it."""

import io
import re
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.directions import direction_columns
from mmdp_gym.data.roads.edge_columns import read_measure
from mmdp_gym.data.roads.streets import OSM_CREDIT, NetworkOptions, Streets, check_size
from mmdp_gym.data.roads.way_kinds import open_edges
from mmdp_gym.data.tables.delimited import likely_encodings
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.errors import InputError
from mmdp_gym.world import limits


def xml_as_utf8(source: Source) -> bytes:
    """Read an XML file as UTF-8 without its declaration, which is often stale after an editor changed the encoding."""
    raw = source.read_whole("XML", "Cut it to the service area.")
    text = raw.decode(likely_encodings(raw, None)[0], "replace").strip("\ufeff \t\r\n")
    return re.sub(r"^<\?xml.*?\?>", "", text).encode()


def read_graphml(source: Source, options: NetworkOptions) -> Streets:
    """Read the nodes' ``lon`` and ``lat``, or else their ``x`` and ``y``, and the edges' lengths, times and speeds."""
    check_size(source.count(b"<node ", most=limits.MAX_NODES), source.count(b"<edge ", most=limits.MAX_EDGES))
    try:
        graph = nx.read_graphml(io.BytesIO(xml_as_utf8(source)), force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise InputError(f"This is not valid GraphML ({error}). Check that the file is whole.") from None
    nodes = [data for _, data in graph.nodes(data=True)]
    edges = list(graph.edges(data=True))
    points = places.read_points(*([str(node.get(axis)) for node in nodes] for axis in ("lon", "lat")))
    if np.isnan(points).any():  # a node that OSMnx has merged holds a list
        points = places.read_points(*([str(node.get(axis)) for node in nodes] for axis in ("x", "y")))
    number = {node: k for k, node in enumerate(graph)}
    names = {name for *_, data in edges for name in data} - {"geometry", "name", "osmid"}
    table = {name: [str(data.get(name, "")) for *_, data in edges] for name in sorted(names)}
    notes = []
    if not graph.is_directed():
        unused = "".join(f" Its {name!r} is not used." for name in direction_columns(table))
        notes.append(f"The network file is undirected, so every street is two-way.{unused}")
    kept = open_edges(table, len(edges), options.mode, notes)
    return Streets(
        degrees=places.to_degrees_as_stated(points, options.crs, graph.graph.get("crs")),
        tails=np.array([number[tail] for tail, _, _ in edges], int)[kept],
        heads=np.array([number[head] for _, head, _ in edges], int)[kept],
        lengths=read_measure(table, "length", len(edges)).select(kept),
        times=read_measure(table, "time", len(edges)).select(kept),
        speeds=read_measure(table, "speed", len(edges)).select(kept),
        two_way=np.full(kept.sum(), not graph.is_directed()),
        credit=OSM_CREDIT if any("osmid" in data or "highway" in data for *_, data in edges) else "",
        notes=notes,
        ids=list(map(str, graph)),
    )
