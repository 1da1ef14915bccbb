"""Read what kind of way each row of a table is, so that vehicles keep off rails, steps and ways for other traffic.

Exports of OpenStreetMap keep its tags as columns, and `osm_rules` then decides. A city's own file has at most a column
of plain words, such as "Major Railway".
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.roads.directions import Directions, Way
from mmdp_gym.data.roads.edge_columns import merged_values
from mmdp_gym.data.roads.osm_rules import KEYS, OPEN_BY_DEFAULT, OPEN_IF_TAGGED, open_directions
from mmdp_gym.data.roads.units import words

Columns = Mapping[str, Sequence[str]]

_OSM_KINDS = {
    *(kind for by_mode in (OPEN_BY_DEFAULT, OPEN_IF_TAGGED) for kinds in by_mode.values() for kind in kinds),
    *("steps", "corridor", "platform", "construction", "proposed", "elevator", "raceway"),
    *("rail", "light_rail", "subway", "tram", "narrow_gauge", "monorail", "funicular"),
    *("river", "stream", "canal", "drain"),
}
_KNOWN_SHARE = 0.9  # a city's own classes share a few words with OpenStreetMap's, such as "primary", but not this many
_PACKED_TAG = re.compile(r'"([^"]+)"=>"([^"]*)"')

_CLASS_NAME = re.compile(
    r"(f|feat|feature|road|rd|street|seg|segment|link|way)?(code)?(class|type|category|desc)|highway"
)
_NO_STREETS = {"rail", "railway", "railroad", "tramway", "steps", "stairs", "stairway", "ferry", "river", "shoreline"}
_NOT_FOR_CARS = {"walkway", "footway", "footpath", "sidewalk", "pedestrian", "cycleway", "bikeway"}


def highway_value(kind: str) -> str:
    """Convert a class of Geofabrik or Overture to the value of OpenStreetMap's ``highway`` tag."""
    return "road" if kind == "unknown" else re.sub(r"_grade\d$", "", kind)


def _highways(cell: str) -> list[str]:
    return [highway_value(kind.strip()) for value in merged_values(cell) for kind in re.split("[;,]", value)]


def with_unpacked_tags(table: Columns) -> dict[str, Sequence[str]]:
    """Give a column to each tag that GDAL packed into ``other_tags``, or that was nested in an object ``tags``."""
    packed = [dict(_PACKED_TAG.findall(cell)) for cell in table.get("other_tags", ())]
    unpacked = {key: [tags.get(key, "") for tags in packed] for key in KEYS if any(key in tags for tags in packed)}
    return {**unpacked, **{key: table[f"tags_{key}"] for key in KEYS if f"tags_{key}" in table}, **table}


def highway_column(table: Columns) -> str | None:
    """Find the column that holds OpenStreetMap's kinds of way, if there is one."""
    for wanted in ("highway", "fclass", "type", "class"):
        for name in (name for name in table if name.casefold() == wanted):
            counts: Counter[str] = Counter()
            for cell, n_rows in Counter(table[name]).items():
                counts.update({kind.removesuffix("_link"): n_rows for kind in _highways(cell) if kind})
            n_known = sum(counts[kind] for kind in _OSM_KINDS)
            if n_known > _KNOWN_SHARE * counts.total() or (wanted in ("highway", "fclass") and counts["residential"]):
                return name
    return None


def _tag_columns(table: Columns) -> dict[str, Sequence[str]]:
    """Find the column of each tag in `KEYS`. Exports may write ``_`` for ``:``, and shapefiles keep ten characters."""
    named = {name.casefold().replace(":", "_"): cells for name, cells in table.items()}
    if "motor_vehi" in named:
        named["motor_vehicle"] = named["motor_vehi"]
    return {key: named[key.replace(":", "_")] for key in KEYS if key.replace(":", "_") in named}


def _oneway_tags(cells: Sequence[str], stated: Directions) -> Iterator[str]:
    """Spell directions as the ``oneway`` tag. It stays empty where the file's is, as a roundabout needs no tag."""
    for cell, forwards, backwards in zip(cells, *stated, strict=True):
        if forwards and backwards:
            yield "no" if any(merged_values(cell)) else ""
        else:
            yield "yes" if forwards else "-1" if backwards else "reversible"


def osm_directions(table: Columns, column: str, stated: Directions | None, mode: str) -> Directions:
    """Apply OpenStreetMap's rules to each row. A street that was merged from several needs all its parts open."""
    tags = _tag_columns(table) | {"highway": table[column]}
    oneway = tags.pop("oneway", [""] * len(table[column]))
    if stated:
        tags["oneway"] = list(_oneway_tags(oneway, stated))

    @cache
    def way(cells: tuple[str, ...]) -> Way:
        values = {key: merged_values(cell) for key, cell in zip(tags, cells, strict=True)}
        values["highway"] = _highways(cells[list(tags).index("highway")].casefold())
        filled = {key: set(listed) for key, listed in values.items() if any(listed)}
        parts = [open_directions(dict(zip(filled, part, strict=True)), mode) for part in product(*filled.values())]
        return all(forwards for forwards, _ in parts), all(backwards for _, backwards in parts)

    return Directions(*np.array(list(map(way, zip(*tags.values(), strict=True))), bool).T)


def open_by_class(table: Columns, n_rows: int, mode: str | None, notes: list[str]) -> NDArray[np.bool_]:
    """Mark the rows of a city's own file whose class does not end in a word such as "railway" or "steps"."""
    barred = _NO_STREETS | (_NOT_FOR_CARS if mode == "car" else set())
    kept = np.ones(n_rows, bool)
    for name in (name for name in table if _CLASS_NAME.fullmatch("".join(words(name)))):
        if closed := {cell for cell in set(table[name]) if barred.intersection(words(cell)[-1:])}:
            is_open = np.array([cell not in closed for cell in table[name]])
            if mode or is_open.any():
                kept &= is_open
                listed = ", ".join(map(repr, sorted(closed)[:5]))
                notes.append(f"By {name!r}, {(~is_open).sum():,} row(s) are no streets, and are left out: {listed}.")
    return kept


def open_edges(table: Columns, n_edges: int, mode: str | None, notes: list[str]) -> NDArray[np.bool_]:
    """Mark the edges of a ready-made graph that the mode may use.

    The graph's author has already chosen its edges, so all are kept unless the user names a mode. An edge of an
    unknown kind is kept too.
    """
    if mode is None:
        return np.ones(n_edges, bool)
    if (column := highway_column(table)) is None:
        return open_by_class(table, n_edges, mode, notes)
    ways = osm_directions(table, column, None, mode)
    kinds = {cell: {kind.removesuffix("_link") for kind in _highways(cell.casefold())} for cell in set(table[column])}
    kept = ways.forwards | ways.backwards | np.array([not kinds[cell] & _OSM_KINDS for cell in table[column]], bool)
    if not kept.all():
        notes.append(f"{(~kept).sum():,} edge(s) are closed to a {mode}, by {column!r} and the tags of access.")
    return kept
