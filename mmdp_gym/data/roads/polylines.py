"""Streets from lines of points. Lines are joined where they share a point, and not where they only cross."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from pyproj import Geod

from mmdp_gym.data.roads.streets import Streets, check_size
from mmdp_gym.data.roads.units import Measure, unmeasured

_NODE_EVERY_M = 100.0  # between crossings, so that bends show and trips find a node

Point = tuple[Hashable, float, float]  # what identifies it, its longitude and its latitude


class Line(NamedTuple):
    points: list[Point]
    forwards: bool
    backwards: bool


def from_lines(lines: Iterable[Line]) -> tuple[Streets, Any]:
    """The streets, and for each of their edges the number of its line."""
    lines = list(lines)
    check_size(0, sum(line.forwards or line.backwards for line in lines))
    open_lines = [
        (k, line) for k, line in enumerate(lines) if (line.forwards or line.backwards) and len(line.points) > 1
    ]
    uses = Counter(point[0] for _, line in open_lines for point in line.points)
    earth = Geod(ellps="WGS84")
    number: dict[Point, int] = {}
    edges: list[Any] = []
    for k, (points, forwards, backwards) in open_lines:
        run = points if forwards else points[::-1]
        _, lons, lats = zip(*run, strict=True)
        tail = run[0]
        length_m = 0.0
        for place, step_m in enumerate(earth.line_lengths(lons, lats), 1):
            point = run[place]
            length_m = length_m + step_m
            if uses[point[0]] > 1 or place == len(run) - 1 or length_m >= _NODE_EVERY_M:
                ends = (number.setdefault(end, len(number)) for end in (tail, point))
                edges.append((*ends, length_m, forwards and backwards, k))
                tail = point
                length_m = 0.0
        check_size(len(number), len(edges))
    tails, heads, lengths_m, both, owners = np.array(edges, float).reshape(-1, 5).T
    degrees = np.array([point[1:] for point in number]).reshape(-1, 2)
    measures = Measure(lengths_m, "metres", "length"), unmeasured(len(tails))
    return Streets(degrees, tails.astype(int), heads.astype(int), *measures, both > 0), owners.astype(int)
