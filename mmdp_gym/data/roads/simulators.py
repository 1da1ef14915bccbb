"""Read the XML networks of the traffic simulators SUMO and MATSim.

Both readers collect `Cells`: for each node its id, x and y, and for each link its two nodes, its length and its speed
in m/s. sumolib's reader is not used, because it needs attributes that trimmed files lack.
"""

import io
from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.edge_columns import admits, listed_uses
from mmdp_gym.data.roads.graphml import xml_as_utf8
from mmdp_gym.data.roads.streets import NetworkOptions, Streets, check_size, node_numbers
from mmdp_gym.data.roads.units import Measure, unmeasured
from mmdp_gym.data.tables.numbers import read_numbers
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.errors import InputError

Cells = list[list[str]]


def _elements(source: Source, *tags: str) -> Iterator[ElementTree.Element]:
    """Yield the elements with these tags. Each is cleared afterwards, to save memory."""
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(xml_as_utf8(source))):
            if element.tag in tags:
                yield element
                element.clear()
    except ElementTree.ParseError as error:
        raise InputError(f"This is not valid XML ({error}). Check that the file is whole.") from None


def _attributes(element: ElementTree.Element, *names: str) -> list[str]:
    return [element.get(name, "") for name in names]


def _make_streets(nodes: Cells, links: Cells, degrees: NDArray[np.float64]) -> Streets:
    tails, heads, lengths, speeds = ([link[k] for link in links] for k in range(4))
    ids = [node[0] for node in nodes]
    return Streets(
        degrees,
        node_numbers(ids, tails),
        node_numbers(ids, heads),
        Measure(read_numbers(lengths), None, "length"),
        unmeasured(len(links)),
        np.zeros(len(links), bool),
        speeds=Measure(read_numbers(speeds), "m/s", "speed"),
        ids=ids,
    )


def _points(nodes: Cells) -> NDArray[np.float64]:
    return places.read_points([node[1] for node in nodes], [node[2] for node in nodes])


def _lane_admits(lane: ElementTree.Element, mode: str | None) -> bool:
    """Tell whether a SUMO lane admits the mode. "other" keeps the set of uses from being empty, which means all."""
    barred = set(lane.get("disallow", "").split())
    allowed = set(lane.get("allow", "").split()) or {"passenger", "bicycle", "other"} - barred
    return admits(allowed, mode) and "all" not in barred


def read_sumo(source: Source, options: NetworkOptions) -> Streets:
    """Read a SUMO network. An edge takes the length and speed of its fastest usable lane.

    The internal edges across junctions are left out. Lanes end where a junction begins, so an edge is lengthened to at
    least the distance between its nodes.
    """
    nodes = []
    links = []
    offset = "0,0"
    crs = None
    for element in _elements(source, "location", "edge", "junction", "connection"):
        if element.tag == "location":
            offset = element.get("netOffset", offset)
            crs = element.get("projParameter")
        elif element.tag == "junction" and element.get("type") != "internal":
            nodes.append(_attributes(element, "id", "x", "y"))
        elif element.tag == "edge" and element.get("function", "normal") == "normal":
            lanes = [lane for lane in element.iter("lane") if _lane_admits(lane, options.mode)]
            if lanes:
                fastest = lanes[np.nan_to_num(read_numbers([lane.get("speed", "") for lane in lanes])).argmax()]
                links.append(_attributes(element, "from", "to") + _attributes(fastest, "length", "speed"))
        check_size(len(nodes), len(links))
    crs = crs if places.is_projection(crs) else options.crs
    if crs is None:
        raise InputError(
            "This SUMO network has no projection that can be read, so it lies nowhere. Name one with --crs."
        )
    points = _points(nodes) - read_numbers([*offset.split(","), "0"])[:2]
    streets = _make_streets(nodes, links, places.transform(points, places.projection(crs), places.DEGREES))
    straight_m = np.hypot(*(points[streets.tails] - points[streets.heads]).T)
    return streets._replace(lengths=Measure(np.fmax(streets.lengths.values, straight_m), "metres", "length"))


def read_matsim(source: Source, options: NetworkOptions) -> Streets:
    """Read a MATSim network, with the links that admit the mode. "Atlantis" is MATSim's name for no projection."""
    nodes = []
    links = []
    crs = None
    for element in _elements(source, "attribute", "node", "link"):
        if element.get("name") == "coordinateReferenceSystem" and element.text and element.text != "Atlantis":
            crs = element.text.strip()
        elif element.tag == "node":
            nodes.append(_attributes(element, "id", "x", "y"))
        elif element.tag == "link" and admits(listed_uses(element.get("modes", "")), options.mode):
            links.append(_attributes(element, "from", "to", "length", "freespeed"))
        check_size(len(nodes), len(links))
    return _make_streets(nodes, links, places.to_degrees_as_stated(_points(nodes), options.crs, crs))
