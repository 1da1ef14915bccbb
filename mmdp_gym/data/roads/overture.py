"""Read the segments of Overture Maps' transportation theme as lines.

A segment's ``subtype`` and ``class`` say who may use it by default, and its ``access_restrictions`` change that. One
rule may hold for one heading, for some modes, or ``between`` two fractions of the segment's length. Segments meet at
their ``connectors``, which are also given as fractions.
"""

import ast
import json
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pyproj import Geod

from mmdp_gym.data.roads.edge_columns import merged_values
from mmdp_gym.data.roads.osm_rules import open_directions
from mmdp_gym.data.roads.polylines import Line, Point
from mmdp_gym.data.roads.streets import OSM_CREDIT
from mmdp_gym.data.roads.way_kinds import highway_value

OVERTURE_CREDIT = f"{OSM_CREDIT}, Overture Maps Foundation"

_MODE_NAMES = {"car": {"car", "motor_vehicle", "vehicle"}, "bicycle": {"bicycle", "vehicle"}}
_OWN_TAG = {"car": "motorcar", "bicycle": "bicycle"}
_OUR_PURPOSES = {"at_destination", "as_customer"}
_SAME_POINT_M = 0.5  # fractions are rounded, so a connector may miss its vertex by this much
_SAME_CONNECTOR_M = 5.0  # beyond this, a segment was clipped and its fractions no longer hold
_EARTH = Geod(ellps="WGS84")


class _Rule(NamedTuple):
    """A rule grants or denies access to our vehicle, for one heading or both, and between two fractions."""

    grants: bool
    names_mode: bool
    heading: str | None
    start: float
    end: float


def _restrictions_column(table: Mapping[str, Sequence[str]]) -> str | None:
    return next((name for name in ("access_restrictions", "access_res") if name in table), None)  # as a shapefile cuts


def is_overture(table: Mapping[str, Sequence[str]]) -> bool:
    """Tell whether a layer has the columns of Overture's segments."""
    if "class" in table and "road" in table.get("subtype", ()):
        return True
    column = _restrictions_column(table)
    return column is not None and any("access_type" in cell for cell in table[column])


def _records(cell: str) -> list[dict[str, Any]]:
    """Parse a list of objects that was written as JSON, or printed by Python or NumPy."""
    if not cell.lstrip().startswith("[") and not any(merged_values(cell)):
        return []
    try:
        return json.loads(cell)
    except ValueError:
        plain = re.sub(r"array\((\[.*?\])(,\s*dtype=\w+)?\)", r"\1", cell, flags=re.DOTALL)
        return ast.literal_eval(re.sub(r"\}\s+\{", "}, {", plain))


def _rules(cell: str, mode: str) -> list[_Rule]:
    """List the rules that hold for the mode at all hours. Limits on a vehicle's size or weight do not."""
    rules: list[_Rule] = []
    for record in _records(cell):
        when = record.get("when") or {}
        modes = set(when.get("mode") or ())
        grants = {"allowed": True, "designated": True, "denied": False}[record["access_type"]]
        if when.get("during") or when.get("vehicle") or (modes and not modes & _MODE_NAMES[mode]):
            continue
        start, end = map(float, record.get("between") or (0, 1))
        rule = _Rule(grants, bool(modes - {"vehicle"}), when.get("heading"), start, end)
        if not when.get("recognized") and _OUR_PURPOSES.intersection(when.get("using") or _OUR_PURPOSES):
            rules.append(rule)
        elif grants:  # a road that is allowed to its owners is private, unless any other rule lets us in
            rules.insert(0, rule._replace(grants=False))
    return rules


def _is_open(kind: str, rules: list[_Rule], heading: str, mode: str) -> bool:
    """Tell whether the mode may drive with the heading. Later rules override earlier ones.

    Only a rule with a heading lifts a one-way rule, because a street that welcomes bicycles is still one-way for them.
    """
    allowed, invited, wrong_way = True, False, False
    for rule in rules:
        if rule.heading in (None, heading):
            if rule.heading:
                wrong_way = not rule.grants
            if rule.grants or not rule.heading:
                allowed = rule.grants
            invited |= rule.grants and rule.names_mode
    tags = {"highway": highway_value(kind or "unknown")} | ({_OWN_TAG[mode]: "yes"} if invited else {})
    return allowed and not wrong_way and any(open_directions(tags, mode))


def _cut(
    points: list[Point], connectors: dict[float, str], bounds: list[float], placed: dict[str, Point]
) -> list[list[Point]]:
    """Add a point at each connector, and cut the segment at the ``bounds``, which run from 0 to 1.

    ``placed`` gathers each connector's point, so that all its segments share it. If the segment has connectors, its
    other inner points join nothing, as on a bridge.
    """
    _, lons, lats = zip(*points, strict=True)
    along_m = np.r_[0, np.cumsum(_EARTH.line_lengths(lons, lats))]
    inner = [(object(), lon, lat) for _, lon, lat in points[1:-1]] if connectors else points[1:-1]
    at_distance: dict[float, Point] = dict(zip(along_m.tolist(), [points[0], *inner, points[-1]], strict=True))

    def add_point(fraction: float) -> float:
        distance_m = fraction * along_m[-1]
        nearest_m = min(at_distance, key=lambda other_m: abs(other_m - distance_m))
        if abs(nearest_m - distance_m) <= _SAME_POINT_M:
            return nearest_m
        lon, lat = (float(np.interp(distance_m, along_m, axis)) for axis in (lons, lats))
        at_distance[distance_m] = ((lon, lat), lon, lat)
        return distance_m

    for fraction, connector in connectors.items():
        distance_m = add_point(fraction)
        _, lon, lat = at_distance[distance_m]
        own: Point = ((lon, lat), lon, lat)
        shared = placed.setdefault(connector, own)
        at_distance[distance_m] = shared if _EARTH.inv(lon, lat, *shared[1:])[2] <= _SAME_CONNECTOR_M else own
    cuts_m = [add_point(bound) for bound in bounds]
    ordered = sorted(at_distance)
    return [[at_distance[m] for m in ordered if start_m <= m <= end_m] for start_m, end_m in pairwise(cuts_m)]


def overture_lines(
    table: Mapping[str, Sequence[str]], lines: list[tuple[int, list[Point]]], mode: str, notes: list[str]
) -> list[tuple[int, Line]]:
    """Turn each road's points into one line for each stretch with its own rules. Each line comes with its row."""
    other = "car" if mode == "bicycle" else "bicycle"
    notes.append(f"Streets and their directions follow Overture's rules for a {mode}. --mode {other} changes that.")
    if (restrictions := _restrictions_column(table)) is None:
        notes.append("The segments have no access_restrictions, so every street is two-way.")
    unread: dict[str, set[int]] = {}
    placed: dict[str, Point] = {}
    found = []
    for row, points in lines:
        cells = {name: column[row] for name, column in table.items()}
        if cells.get("subtype", "road") != "road":
            continue
        rules: list[_Rule] = []
        connectors: dict[float, str] = {}
        for name in filter(None, (restrictions, "connectors")):
            try:
                if name == "connectors":
                    connectors = {float(each["at"]): each["connector_id"] for each in _records(cells.get(name, ""))}
                else:
                    rules = _rules(cells[name], mode)
            except (ValueError, SyntaxError, TypeError, KeyError, AttributeError, RecursionError):
                unread.setdefault(name, set()).add(row)
        bounds = sorted({0.0, 1.0, *(bound for rule in rules for bound in (rule.start, rule.end) if 0 < bound < 1)})
        for (start, end), stretch in zip(pairwise(bounds), _cut(points, connectors, bounds, placed), strict=True):
            holding = [rule for rule in rules if rule.start <= start and end <= rule.end]
            ways = (_is_open(cells.get("class", ""), holding, heading, mode) for heading in ("forward", "backward"))
            found.append((row, Line(stretch, *ways)))
    for name, rows in unread.items():
        effect = "are joined wherever they share a point" if name == "connectors" else "are two-way"
        notes.append(
            f"{name!r} cannot be read in {len(rows):,} segment(s), so they {effect}. "
            "A shapefile cuts long cells, which GeoParquet and GeoJSON keep whole."
        )
    return found
