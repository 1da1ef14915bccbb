"""What the columns of a table of edges, or of a layer of lines, say about each street."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.units import UNITS, Measure, unit_in, unmeasured, words
from mmdp_gym.data.tables.numbers import read_quantities

# The names of each quantity, without spaces and units. The first that a table has counts.
_NAMES = {
    "length": "length distance dist len linklength edgelength segmentlength shapelength shapeleng",
    "time": "traveltime time tt duration freeflowtime fftt vdffftt drivetime",
    "speed": "speed freespeed freeflowspeed avgspeed averagespeed maxspeed speedlimit",
}
_MOTOR_USES = {"car", "auto", "sov", "hov", "drive", "passenger", "taxi", "all"}
_CYCLE_USES = {"bike", "bicycle", "all"}
_NO = ("no", "false", "0", "n", "b", "both")
_YES = ("yes", "true", "1", "y", "f", "ft")
_BACKWARDS = ("-1", "reverse", "t", "tf")


class Directions(NamedTuple):
    forwards: NDArray[np.bool_]
    backwards: NDArray[np.bool_]


def _bare(name: str, quantity: str) -> str:
    fillers = {word for _, spellings in UNITS[quantity].values() for word in words(spellings)} | {"in"}
    return "".join(word for word in words(name) if word not in fillers)


def _without_unit(cells: Sequence[str], quantity: str) -> tuple[Sequence[str], str | None]:
    """Lengths or times that all end in one unit, as in "120 s". A speed that is written so is a legal limit."""
    ending = re.fullmatch(r"[\d.,\s]+([^\W\d]+)\s*", next(filter(None, cells), ""))
    unit = ending and quantity != "speed" and unit_in(f"{quantity} {ending[1]}", quantity)
    if not (ending and unit):
        return cells, None
    return [cell.rstrip().removesuffix(ending[1]) for cell in cells], unit


def measure(table: Mapping[str, Sequence[str]], quantity: str, n_edges: int, unit: str | None = None) -> Measure:
    """``unit`` holds where the column's name states none."""
    for wanted in _NAMES[quantity].split():
        for name, cells in table.items():
            if _bare(name, quantity) == wanted:
                numbers, own_unit = _without_unit(cells, quantity)
                if ((values := read_quantities(numbers)) > 0).any():
                    return Measure(values, own_unit or unit_in(name, quantity) or unit, name)
    return unmeasured(n_edges)


def directions(table: Mapping[str, Sequence[str]]) -> Directions | None:
    """Which way each edge may be driven, if a column says."""
    named = {"".join(words(name)): cells for name, cells in table.items()}
    name = next(
        (name for name in ("directed", "oneway", "isoneway", "twoway", "bidirectional", "dirflag") if name in named),
        None,
    )
    if name is None or not any(cells := [places.read_key(cell).removesuffix(".0") for cell in named[name]]):
        return None
    if name != "oneway" or "t" not in cells or "b" not in cells:  # Geofabrik's F, T and B are directions, not truths
        cells = [{"t": "true", "f": "false"}.get(cell, cell) for cell in cells]
    backwards = np.isin(cells, _BACKWARDS)
    if name in ("twoway", "bidirectional"):
        return Directions(np.ones(len(cells), bool), np.isin(cells, _YES))
    both = np.isin(cells, _NO) | (np.equal(cells, "") & (name != "directed"))  # as in OpenStreetMap, unless GMNS
    return Directions(~backwards, both | backwards)


def listed_uses(cell: str) -> set[str]:
    """The kinds of traffic in a list. ``car_passenger`` is a kind of its own, and ``hov2`` is ``hov``."""
    return set(re.findall(r"[^\W\d]+", cell.casefold()))


def admits(uses: set[str], mode: str | None) -> bool:
    """Whether a link for these kinds of traffic takes our vehicles. Without a mode, either kind will do."""
    wanted = {"car": _MOTOR_USES, "bicycle": _CYCLE_USES}.get(mode or "", _MOTOR_USES | _CYCLE_USES)
    return not uses or bool(uses & wanted)
