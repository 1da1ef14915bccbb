"""Make streets from lines of points. Lines are joined where they share a point, and not where they merely cross."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod

from mmdp_gym.data.roads.streets import Streets, check_size
from mmdp_gym.data.roads.units import Measure, unmeasured

_NODE_EVERY_M = 100.0  # between crossings, so that bends show and trips find a node

Point = tuple[Hashable, float, float]  # what identifies it, its longitude and its latitude


class Line(NamedTuple):
    """A line is a street's points in order, with whether it may be driven in that order and in reverse."""

    points: list[Point]
    forwards: bool
    backwards: bool


def streets_from_lines(lines: Iterable[Line]) -> tuple[Streets, NDArray[np.intp]]:
    """Cut lines into edges, and return the streets with the index of each edge's line.

    A point becomes a node if it ends a line, if lines share it, or if it lies `_NODE_EVERY_M` beyond the last node.
    """
    open_lines = {k: line for k, line in enumerate(lines) if line.forwards or line.backwards}
    check_size(0, len(open_lines))
    open_lines = {k: line for k, line in open_lines.items() if len(line.points) > 1}
    n_uses = Counter(point[0] for line in open_lines.values() for point in line.points)
    earth = Geod(ellps="WGS84")
    nodes: dict[Point, int] = {}
    edges = []
    for k, line in open_lines.items():
        points = line.points if line.forwards else line.points[::-1]
        _, lons, lats = zip(*points, strict=True)
        tail, length_m = nodes.setdefault(points[0], len(nodes)), 0.0
        for index, step_m in enumerate(earth.line_lengths(lons, lats), 1):
            length_m += step_m
            if n_uses[points[index][0]] > 1 or index == len(points) - 1 or length_m >= _NODE_EVERY_M:
                head = nodes.setdefault(points[index], len(nodes))
                edges.append((tail, head, length_m, line.forwards and line.backwards, k))
                tail, length_m = head, 0.0
        check_size(len(nodes), len(edges))
    tails, heads, lengths_m, two_way, line_indices = np.array(edges, float).reshape(-1, 5).T
    degrees = np.array([point[1:] for point in nodes]).reshape(-1, 2)
    lengths, times = Measure(lengths_m, "metres", "length"), unmeasured(len(tails))
    return Streets(degrees, tails.astype(int), heads.astype(int), lengths, times, two_way > 0), line_indices.astype(int)
