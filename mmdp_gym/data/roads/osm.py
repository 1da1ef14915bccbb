"""OpenStreetMap XML and PBF."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from mmdp_gym.data.roads.graphml import xml_as_utf8
from mmdp_gym.data.roads.osm_rules import open_directions, rules_note
from mmdp_gym.data.roads.polylines import Line, from_lines
from mmdp_gym.data.roads.streets import OSM_CREDIT, NetworkOptions, Streets, check_size
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.errors import InputError, import_extra

Way = tuple[list[int], tuple[bool, bool]]  # its nodes, and its open directions
_DELETED = re.compile(
    rb"<(way|node)\s[^>]*\baction=.delete.[^>]*?(/>|(?<!/)>.*?</\1>)", re.DOTALL
)  # as JOSM keeps them


def _lines(ways: Iterable[Way], places: dict[int, tuple[float, float]]) -> Iterator[Line]:
    """A node that the file lacks cuts a way."""
    for nodes, open_ways in ways:
        for present, run in groupby(nodes, places.__contains__):
            if present:
                yield Line([(node, *places[node]) for node in run], *open_ways)


def osm_streets(ways: Iterable[Way], places: dict[int, tuple[float, float]], mode: str) -> Streets:
    streets, _ = from_lines(_lines(ways, places))
    if not len(streets.tails):
        raise InputError(f"It holds no street that a {mode} may use, with its nodes. Check the area, and --mode.")
    return streets._replace(credit=OSM_CREDIT, notes=(rules_note(mode),))


def read_osm(source: Source, options: NetworkOptions) -> Streets:
    """Two passes, since Overpass writes ways before nodes, and osmium's own index takes no negative ids."""
    osmium = import_extra("osmium", "geo", "Reading OpenStreetMap")
    mode = options.mode or "bicycle"
    is_pbf = b"OSMHeader" in source.head(64)
    content = source.whole("PBF", "Cut it to the service area.") if is_pbf else xml_as_utf8(source)
    content = _DELETED.sub(b"", content) if not is_pbf and b"action=" in content else content

    def objects(kind: Any) -> Any:
        return osmium.FileProcessor(osmium.io.FileBuffer(content, "pbf" if is_pbf else "osm"), kind)

    ways: list[Way] = []
    places: dict[int, tuple[float, float]] = {}
    try:
        for way in objects(osmium.osm.WAY).with_filter(osmium.filter.KeyFilter("highway")):
            if way.visible and any(open_ways := open_directions(dict(way.tags), mode)):
                ways.append(([node.ref for node in way.nodes], open_ways))
                check_size(0, len(ways))
                places |= {node.ref: (node.lon, node.lat) for node in way.nodes if node.location.valid()}  # "out geom"
        needed = {node for way, _ in ways for node in way}
        nodes = objects(osmium.osm.NODE)
        if is_pbf and min(needed, default=0) > 0:
            nodes = nodes.with_filter(osmium.filter.IdFilter(needed))
        places |= {node.id: (node.lon, node.lat) for node in nodes if node.id in needed and node.location.valid()}
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"This is not a valid OpenStreetMap file ({error}). Check that it is whole.") from None
    return osm_streets(ways, places, mode)
