"""GraphML, as OSMnx writes it."""

import io
import re
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.edge_columns import measure
from mmdp_gym.data.roads.streets import OSM_CREDIT, NetworkOptions, Streets, check_size
from mmdp_gym.data.tables.delimited import encodings
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.errors import InputError
from mmdp_gym.world import limits


def xml_as_utf8(source: Source) -> bytes:
    """Editors change a file's encoding and leave its declaration as it was."""
    raw = source.whole("XML", "Cut it to the service area.")
    text = raw.decode(encodings(raw, None)[0], "replace").strip("\ufeff \t\r\n")
    return re.sub(r"^<\?xml.*?\?>", "", text).encode()


def read_graphml(source: Source, options: NetworkOptions) -> Streets:
    check_size(source.count(b"<node ", most=limits.MAX_NODES), source.count(b"<edge ", most=limits.MAX_EDGES))
    try:
        graph = nx.read_graphml(io.BytesIO(xml_as_utf8(source)), force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise InputError(f"This is not valid GraphML ({error}). Check that the file is whole.") from None
    nodes = [data for _, data in graph.nodes(data=True)]
    edges = list(graph.edges(data=True))
    points, others = (
        places.read_points(*([str(node.get(axis)) for node in nodes] for axis in axes))
        for axes in (("lon", "lat"), ("x", "y"))
    )
    if np.isnan(points).any():  # a node that OSMnx has merged holds a list
        points = others
    number = {node: k for k, node in enumerate(graph)}
    names = {name for *_, data in edges for name in data} - {"geometry", "name", "osmid"}
    table = {name: [str(data.get(name, "")) for *_, data in edges] for name in sorted(names)}
    notes = () if graph.is_directed() else ("The network file is undirected, so every street is two-way.",)
    return Streets(
        places.to_degrees_as_stated(points, options.crs, graph.graph.get("crs")),
        np.array([number[tail] for tail, _, _ in edges], int),
        np.array([number[head] for _, head, _ in edges], int),
        measure(table, "length", len(edges)),
        measure(table, "time", len(edges)),
        np.full(len(edges), not graph.is_directed()),
        OSM_CREDIT if any("osmid" in data or "highway" in data for *_, data in edges) else "",
        notes,
        measure(table, "speed", len(edges)),
        ids=list(map(str, graph)),
    )
