"""Find the column that says which streets are one-way, and read its codes.

The same code means different things in different files. ``T`` is "true" in a column of truths, "towards the line's
start" in the files of Geofabrik and HERE, and "two-way" in New York's LION. So a column's codes are judged together.
To add a coding whose words are unambiguous, list them in `_CODES`.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.roads.edge_columns import merged_values
from mmdp_gym.data.roads.units import words

Way = tuple[bool, bool]  # whether a street is open forwards, and backwards
FORWARDS, BACKWARDS, BOTH, CLOSED = (True, False), (False, True), (True, True), (False, False)

_CODES = {
    code: way
    for way, codes in {
        FORWARDS: "1 yes y true t oneway ft fromto forward forwards fwd with positive indirection sensdirect "
        "followdigitization onewaydigitizingdirection",
        BACKWARDS: "-1 tf tofrom backward backwards bwd reverse against negative inoppositedirection sensinverse "
        "againstdigitization onewayagainstdigitizingdirection",
        BOTH: "0 no n false f b both bothways bothdirections tw twoway 2way bidirectional notoneway alternating "
        "doublesens",
        CLOSED: "nv closed reversible sansobjet",
    }.items()
    for code in codes.split()
}
_FROM_AND_TO = {"f": FORWARDS, "t": BACKWARDS}
_WITH_AND_AGAINST = {"w": FORWARDS, "a": BACKWARDS, "t": BOTH, "p": CLOSED, "": CLOSED}  # a blank is no street
_COMPASS = {"n", "s", "e", "w", "ne", "nw", "se", "sw"}
_STRAY_SHARE = 0.05  # up to this share of the rows, unknown codes are taken for slips and not for another coding

_TWO_WAY_NAMES = ("twoway", "bidirectional")
_TRUTH_NAMES = ("directed", "oneway", "isoneway", *_TWO_WAY_NAMES)
_FIRST_NAMES = (*_TRUTH_NAMES, "dirflag")
# These names are about traffic. The vague ones may also be about the compass, or about how a line was drawn.
_TRAFFIC_NAME = re.compile(
    r"(st|street|road)?oneway(dir\w*|code|cd|flag|ind\w*|type|yn)?|(traf+(ic)?|trav(el)?|driv(e|ing)|flow)(dir\w*|flow)"
    r"|dir(ection)?(of)?(trav(el)?|traf+(ic)?|flow)|directionality|sens(de)?(cir\w*)?"
)
_VAGUE_NAME = re.compile(
    r"dir|direction(al|code)?|dircode|(link|road|seg|segment)dir(ection)?|flow"
    r"|\w*richt(ung|ing|ng)|einbahn\w*|sentido\w*|senso\w*|ajosuunta"
)
_HINT = re.compile(r"oneway|twoway|direction|(traf|trav|flow)\w*dir")


class Directions(NamedTuple):
    """These masks say whether each edge may be driven from its tail to its head, and from its head to its tail."""

    forwards: NDArray[np.bool_]
    backwards: NDArray[np.bool_]


class _Reading(NamedTuple):
    """A reading holds the way of each distinct cell of a column that is understood, and a note on any assumption."""

    column: str
    ways: dict[str, Way]
    unknown: list[str]
    assumption: str = ""


def _key(column: str) -> str:
    return "".join(words(column))


def _code(value: str) -> str:
    """Reduce a value to its letters and digits, or to a whole number with its sign."""
    if number := re.fullmatch(r"\+?(-?\d+)([.,]0*)?", value.replace("\N{MINUS SIGN}", "-")):
        return str(int(number[1]))
    if negative := re.fullmatch(r"\((\d+)\)|(\d+)-", value):  # as a spreadsheet may format -1
        return f"-{negative[1] or negative[2]}"
    return re.sub(r"[\W_]", "", value.casefold())


def _coding(column: str, counts: Counter[str], is_geofabrik: bool) -> tuple[dict[str, Way], str]:
    """Choose the meaning of a column's codes from its name and from how often each occurs. Also return any note."""
    key, used = _key(column), set(counts) - {""}
    if key in _TWO_WAY_NAMES:
        truths = dict.fromkeys(("1", "yes", "y", "true", "t"), BOTH)
        return truths | dict.fromkeys(("0", "no", "n", "false", "f", ""), FORWARDS), ""
    if used & {"w", "a", "t"} and used <= set(_WITH_AND_AGAINST) and ("a" in used or key == "trafdir"):
        return _WITH_AND_AGAINST, ""
    coding = _CODES | {"": FORWARDS if key == "directed" else BOTH}  # as in OpenStreetMap, unless it is GMNS
    note = ""
    if "b" in used or is_geofabrik or key not in _TRUTH_NAMES:
        coding |= _FROM_AND_TO
    elif key == "oneway" and used <= {"t", "f"}:
        note = f"In {column!r}, T was read as true and F as false. If they are directions, write TF and FT."
    # Beside FT and TF, N is "no" in some cities' files and "no traffic" in Esri's and TomTom's. Few streets are closed.
    if used & {"ft", "tf"} and "y" not in used and 0 < counts["n"] < counts[""] + counts["b"]:
        coding["n"] = CLOSED
        note = f"In {column!r}, N was read as closed in both directions. If it means two-way, write B."
    return coding, note


def _read_column(column: str, cells: Sequence[str], is_geofabrik: bool) -> _Reading:
    """Read the codes of one column. A street that was merged from several is open only where all its parts are."""
    n_cells = Counter(cells)
    codes = {cell: [_code(value) for value in merged_values(cell)] for cell in n_cells}
    counts: Counter[str] = Counter()
    for cell, n_rows in n_cells.items():
        counts.update(dict.fromkeys(codes[cell], n_rows))
    coding, note = _coding(column, counts, is_geofabrik)
    strange = set(counts) - set(coding)
    is_vague = bool(_VAGUE_NAME.fullmatch(_key(column)))
    used = set(counts) - {""}
    is_compass = is_vague and used <= _COMPASS
    # Beside 2 and 3, the code 1 may mean anything, and beside S and E, the code N is north.
    casts_doubt = is_vague or strange == used or any(code.isdigit() or code in _COMPASS for code in strange)
    if is_compass or (casts_doubt and sum(counts[code] for code in strange) > _STRAY_SHARE * len(cells)):
        coding = {}
    ways = {
        cell: (all(coding[code][0] for code in parts), all(coding[code][1] for code in parts))
        for cell, parts in codes.items()
        if all(code in coding for code in parts)
    }
    return _Reading(column, ways, sorted(cell for cell in codes if cell not in ways and any(codes[cell])), note)


def direction_columns(table: Mapping[str, Sequence[str]]) -> list[str]:
    """List the filled columns that may be about one-way streets, by their names or by holding both FT and TF.

    The likeliest column comes first.
    """
    found = [name for key in _FIRST_NAMES for name in table if _key(name) == key]
    for pattern in (_TRAFFIC_NAME, _VAGUE_NAME):
        found += [name for name in table if pattern.fullmatch(_key(name)) and name not in found]
    found += [name for name, cells in table.items() if name not in found and "FT" in cells and "TF" in cells]
    return [name for name in found if any(any(merged_values(cell)) for cell in set(table[name]))]


def _unknown_codes(reading: _Reading) -> str:
    shown = ", ".join(repr(cell[:30]) for cell in reading.unknown[:5]) + (", ..." if len(reading.unknown) > 5 else "")
    return f"The codes {shown} in {reading.column!r} are not known as directions of traffic"


def read_directions(
    table: Mapping[str, Sequence[str]], default: Way, notes: list[str], *, listed_each_way: bool
) -> Directions | None:
    """Read which way each row may be driven, or return None if no column says so in known codes.

    Rows with an unknown code get the ``default``, and a note names the column. If the file has a row for each direction
    of a street, as ``listed_each_way`` says, a vague column such as ``dir`` only labels those rows, and is not used.
    """
    is_geofabrik = "fclass" in map(_key, table)
    fix = "To use them, write 1 (along the line), -1 (against it) or 0 (two-way) in a column named oneway."
    readings = []
    columns = direction_columns(table)
    for column in columns:
        reading = _read_column(column, table[column], is_geofabrik and _key(column) == "oneway")
        is_vague = _VAGUE_NAME.fullmatch(_key(column))
        if not reading.ways:
            notes.append(f"{_unknown_codes(reading)}, so that column is not used. {fix}")
        elif is_vague and set(reading.ways.values()) == {FORWARDS} != {default}:
            notes.append(f"{column!r} is the same in every row, so it is not used. If all are one-way, name it oneway.")
        elif is_vague and listed_each_way:
            notes.append(f"{column!r} is not used, because many streets have a row for each direction.")
        else:
            readings.append(reading)
    if not readings:
        others = [name for name in table if name not in columns and _HINT.search(_key(name)) and any(table[name])]
        if others:
            notes.append(f"{', '.join(map(repr, others))} may give directions of traffic, but went unread. {fix}")
        return None
    chosen = readings[0]
    if _key(chosen.column) != "directed":  # a column that only says "one-way" yields to one that says which way
        exact = (each for each in readings if BACKWARDS in each.ways.values() and not each.unknown)
        chosen = next((each for each in exact if _TRAFFIC_NAME.fullmatch(_key(each.column))), chosen)
    cells = table[chosen.column]
    ways = Directions(*np.array([chosen.ways.get(cell, default) for cell in cells], bool).T)
    if _key(chosen.column) not in _FIRST_NAMES or len(readings) > 1:
        notes.append(f"By {chosen.column!r}, {(ways.forwards ^ ways.backwards).sum():,} street(s) are one-way.")
    if chosen.assumption:
        notes.append(chosen.assumption)
    if n_closed := int((~ways.forwards & ~ways.backwards).sum()):
        notes.append(f"By {chosen.column!r}, {n_closed:,} row(s) are closed to traffic, and are left out.")
    if chosen.unknown:
        n_unknown = sum(cell not in chosen.ways for cell in cells)
        taken = "two-way" if default == BOTH else "one-way as listed"
        notes.append(f"{_unknown_codes(chosen)}, so {n_unknown:,} street(s) are {taken}. {fix}")
    return ways


def is_listed_each_way(ends: set[tuple[object, object]]) -> bool:
    """Tell whether over a third of the pairs of a start and an end also occur in reverse. Loops do not count."""
    ends = {(start, end) for start, end in ends if start != end}
    return 3 * sum((end, start) in ends for start, end in ends) > len(ends)
