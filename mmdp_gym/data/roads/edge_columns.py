"""Read what the columns of a table of edges, or of a layer of lines, say about each street.

A ``table`` here maps each column's name to its cells. A ``quantity`` is ``"length"``, ``"time"`` or ``"speed"``.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.units import UNITS, Measure, unit_in, unmeasured, words
from mmdp_gym.data.tables.numbers import read_quantities

_QUANTITY_NAMES = {
    "length": "length distance dist len linklength edgelength segmentlength shapelength shapeleng",
    "time": "traveltime time tt duration freeflowtime fftt vdffftt drivetime",
    "speed": "speed freespeed freeflowspeed avgspeed averagespeed maxspeed speedlimit",
}
_DIRECTION_NAMES = ("directed", "oneway", "isoneway", "twoway", "bidirectional", "dirflag")
_MOTOR_USES = {"car", "auto", "sov", "hov", "drive", "passenger", "taxi", "all"}
_CYCLE_USES = {"bike", "bicycle", "all"}
_NO = ("no", "false", "0", "n", "b", "both")
_YES = ("yes", "true", "1", "y", "f", "ft")
_BACKWARDS = ("-1", "reverse", "t", "tf")


class Directions(NamedTuple):
    """These masks say whether each edge may be driven from its tail to its head, and from its head to its tail."""

    forwards: NDArray[np.bool_]
    backwards: NDArray[np.bool_]


def _name_without_unit(name: str, quantity: str) -> str:
    """Reduce a column's name to its letters without any unit, so that ``Length in km`` becomes ``length``."""
    fillers = {word for _, spellings in UNITS[quantity].values() for word in words(spellings)} | {"in"}
    return "".join(word for word in words(name) if word not in fillers)


def split_unit(cells: Sequence[str], quantity: str) -> tuple[Sequence[str], str | None]:
    """Split cells such as "120 s" into their numbers and their unit.

    Speeds are left as they are, and so go unread, because a speed such as "30 mph" is a legal limit.
    """
    ending = re.fullmatch(r"[\d.,\s]+([^\W\d]+)\s*", next(filter(None, cells), ""))
    if ending and quantity != "speed" and (unit := unit_in(f"{quantity} {ending[1]}", quantity)):
        return [cell.rstrip().removesuffix(ending[1]) for cell in cells], unit
    return cells, None


def read_measure(table: Mapping[str, Sequence[str]], quantity: str, n_edges: int, unit: str | None = None) -> Measure:
    """Read a quantity from the first of its `_QUANTITY_NAMES` that is a column with a positive number.

    The unit comes from the cells, or else from the column's name, or else it is ``unit``.
    """
    for wanted in _QUANTITY_NAMES[quantity].split():
        for name, cells in table.items():
            if _name_without_unit(name, quantity) == wanted:
                numbers, own_unit = split_unit(cells, quantity)
                if ((values := read_quantities(numbers)) > 0).any():
                    return Measure(values, own_unit or unit_in(name, quantity) or unit, name)
    return unmeasured(n_edges)


def read_directions(table: Mapping[str, Sequence[str]]) -> Directions | None:
    """Read which way each edge may be driven, or return None if no column says."""
    named = {"".join(words(name)): cells for name, cells in table.items()}
    name = next((name for name in _DIRECTION_NAMES if name in named), None)
    if name is None or not any(cells := [places.loose_key(cell).removesuffix(".0") for cell in named[name]]):
        return None
    if name != "oneway" or "t" not in cells or "b" not in cells:  # Geofabrik's F, T and B are directions, not truths
        cells = [{"t": "true", "f": "false"}.get(cell, cell) for cell in cells]
    backwards = np.isin(cells, _BACKWARDS)
    if name in ("twoway", "bidirectional"):
        return Directions(np.ones(len(cells), bool), np.isin(cells, _YES))
    both = np.isin(cells, _NO) | (np.equal(cells, "") & (name != "directed"))  # as in OpenStreetMap, unless GMNS
    return Directions(~backwards, both | backwards)


def listed_uses(cell: str) -> set[str]:
    """Split a list of kinds of traffic. ``car_passenger`` is a kind of its own, and ``hov2`` counts as ``hov``."""
    return set(re.findall(r"[^\W\d]+", cell.casefold()))


def admits(uses: set[str], mode: str | None) -> bool:
    """Tell whether a link that is open to ``uses`` admits the mode. Without a mode, bicycles or cars will do."""
    wanted = {"car": _MOTOR_USES, "bicycle": _CYCLE_USES}.get(mode or "", _MOTOR_USES | _CYCLE_USES)
    return not uses or bool(uses & wanted)
