"""Read a street network from OpenStreetMap XML or PBF."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby

from mmdp_gym.data.roads.graphml import xml_as_utf8
from mmdp_gym.data.roads.osm_rules import open_directions, rules_note
from mmdp_gym.data.roads.polylines import Line, streets_from_lines
from mmdp_gym.data.roads.streets import OSM_CREDIT, NetworkOptions, Streets, check_size
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.errors import InputError, import_extra

Way = tuple[list[int], tuple[bool, bool]]  # its nodes, and whether it is open forwards and backwards
_DELETED_IN_JOSM = re.compile(rb"<(way|node)\s[^>]*\baction=.delete.[^>]*?(/>|(?<!/)>.*?</\1>)", re.DOTALL)


def _lines(ways: Iterable[Way], positions: dict[int, tuple[float, float]]) -> Iterator[Line]:
    """Turn ways into lines. A way is cut wherever the file lacks one of its nodes."""
    for nodes, directions in ways:
        for present, run in groupby(nodes, positions.__contains__):
            if present:
                yield Line([(node, *positions[node]) for node in run], *directions)


def osm_streets(ways: Iterable[Way], positions: dict[int, tuple[float, float]], mode: str) -> Streets:
    """Make streets from OpenStreetMap's ways, given the longitude and latitude of each node by its id."""
    streets, _ = streets_from_lines(_lines(ways, positions))
    if not len(streets.tails):
        raise InputError(f"It holds no street that a {mode} may use, with its nodes. Check the area, and --mode.")
    return streets._replace(credit=OSM_CREDIT, notes=(rules_note(mode),))


def read_osm(source: Source, options: NetworkOptions) -> Streets:
    """Read the ways that the mode may use, and then their nodes.

    Two passes are needed because Overpass writes ways before nodes, and osmium's own index takes no negative ids. With
    Overpass's ``out geom``, the ways carry their nodes' positions themselves.
    """
    osmium = import_extra("osmium", "geo", "Reading OpenStreetMap")
    mode = options.mode or "bicycle"
    is_pbf = b"OSMHeader" in source.head(64)
    content = source.read_whole("PBF", "Cut it to the service area.") if is_pbf else xml_as_utf8(source)
    if not is_pbf and b"action=" in content:
        content = _DELETED_IN_JOSM.sub(b"", content)
    file = osmium.io.FileBuffer(content, "pbf" if is_pbf else "osm")

    ways: list[Way] = []
    positions: dict[int, tuple[float, float]] = {}
    try:
        for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(osmium.filter.KeyFilter("highway")):
            if way.visible and any(directions := open_directions(dict(way.tags), mode)):
                ways.append(([node.ref for node in way.nodes], directions))
                check_size(0, len(ways))
                positions |= {node.ref: (node.lon, node.lat) for node in way.nodes if node.location.valid()}
        needed = {node for way, _ in ways for node in way}
        nodes = osmium.FileProcessor(file, osmium.osm.NODE)
        if is_pbf and min(needed, default=0) > 0:
            nodes = nodes.with_filter(osmium.filter.IdFilter(needed))
        positions |= {node.id: (node.lon, node.lat) for node in nodes if node.id in needed and node.location.valid()}
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"This is not a valid OpenStreetMap file ({error}). Check that it is whole.") from None
    return osm_streets(ways, positions, mode)
