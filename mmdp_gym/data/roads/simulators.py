"""The networks of SUMO and MATSim. sumolib's reader is not used: it needs attributes that trimmed files lack."""

import io
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.edge_columns import admits, listed_uses
from mmdp_gym.data.roads.graphml import xml_as_utf8
from mmdp_gym.data.roads.streets import NetworkOptions, Streets, check_size, node_numbers
from mmdp_gym.data.roads.units import Measure, unmeasured
from mmdp_gym.data.tables.numbers import read_numbers
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.errors import InputError

Cells = list[list[str]]  # nodes: id, x, y. Links: from, to, length in m, speed in m/s.


def _elements(source: Source, *tags: str) -> Iterator[Any]:
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(xml_as_utf8(source))):
            if element.tag in tags:
                yield element
                element.clear()
    except ElementTree.ParseError as error:
        raise InputError(f"This is not valid XML ({error}). Check that the file is whole.") from None


def _cells(element: Any, *names: str) -> list[str]:
    return [element.get(name, "") for name in names]


def _streets(nodes: Cells, links: Cells, degrees: Any) -> Streets:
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


def _points(nodes: Cells) -> Any:
    return places.read_points([node[1] for node in nodes], [node[2] for node in nodes])


def _lane_admits(lane: Any, mode: str | None) -> bool:
    barred = set(lane.get("disallow", "").split())
    return (
        admits(set(lane.get("allow", "").split()) or {"passenger", "bicycle", "other"} - barred, mode)
        and "all" not in barred
    )


def read_sumo(source: Source, options: NetworkOptions) -> Streets:
    """An edge is as its fastest usable lane. The ways across junctions are left out."""
    nodes = []
    links = []
    offset = "0,0"
    crs = None
    for element in _elements(source, "location", "edge", "junction", "connection"):
        if element.tag == "location":
            offset = element.get("netOffset", offset)
            crs = element.get("projParameter")
        elif element.tag == "junction" and element.get("type") != "internal":
            nodes.append(_cells(element, "id", "x", "y"))
        elif element.tag == "edge" and element.get("function", "normal") == "normal":
            lanes = [
                _cells(lane, "length", "speed") for lane in element.iter("lane") if _lane_admits(lane, options.mode)
            ]
            if lanes:
                fastest = np.nan_to_num(read_numbers([speed for _, speed in lanes])).argmax()
                links.append(_cells(element, "from", "to") + lanes[fastest])
        check_size(len(nodes), len(links))
    crs = crs if places.is_projection(crs) else options.crs
    if crs is None:
        raise InputError(
            "This SUMO network has no projection that can be read, so it lies nowhere. Name one with --crs."
        )
    points = _points(nodes) - read_numbers([*offset.split(","), "0"])[:2]
    streets = _streets(nodes, links, places.transform(points, places.projection(crs), places.DEGREES))
    # Lanes end where a junction begins, so they are shorter than the way from node to node.
    straight_m = np.hypot(*(points[streets.tails] - points[streets.heads]).T)
    return streets._replace(lengths=Measure(np.fmax(streets.lengths.values, straight_m), "metres", "length"))


def read_matsim(source: Source, options: NetworkOptions) -> Streets:
    nodes = []
    links = []
    crs = None
    for element in _elements(source, "attribute", "node", "link"):
        if element.get("name") == "coordinateReferenceSystem" and element.text not in (None, "Atlantis"):
            crs = element.text.strip()
        elif element.tag == "node":
            nodes.append(_cells(element, "id", "x", "y"))
        elif element.tag == "link" and admits(listed_uses(element.get("modes", "")), options.mode):
            links.append(_cells(element, "from", "to", "length", "freespeed"))
        check_size(len(nodes), len(links))
    return _streets(nodes, links, places.to_degrees_as_stated(_points(nodes), options.crs, crs))
