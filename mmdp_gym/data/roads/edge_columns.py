"""Read what the columns of a table of edges, or of a layer of lines, say about each street.

A ``table`` here maps each column's name to its cells. A ``quantity`` is ``"length"``, ``"time"`` or ``"speed"``.
"""

import re
from collections.abc import Mapping, Sequence

from mmdp_gym.data.roads.units import UNITS, Measure, unit_in, unmeasured, words
from mmdp_gym.data.tables.numbers import read_quantities

_QUANTITY_NAMES = {
    "length": "length distance dist len linklength edgelength segmentlength shapelength shapeleng",
    "time": "traveltime time tt duration freeflowtime fftt vdffftt drivetime",
    "speed": "speed freespeed freeflowspeed avgspeed averagespeed maxspeed speedlimit",
}
_MOTOR_USES = {"car", "auto", "sov", "hov", "drive", "passenger", "taxi", "all"}
_CYCLE_USES = {"bike", "bicycle", "all"}
_MISSING = ("nan", "none", "null", "<na>", "na", "n/a")
_LIST = re.compile(r"\[(.*)\]|\(\d+:(.*)\)", re.DOTALL)


def merged_values(cell: str) -> list[str]:
    """Split the cell of a street that OSMnx merged from several. Any other cell gives one value, which may be empty.

    Python prints such a list as ``['a', 'b']``, NumPy as ``['a' 'b']``, JSON as ``["a","b"]`` and GDAL as ``(2:a,b)``.
    """
    values = [cell.strip()]
    if listed := _LIST.fullmatch(values[0]):
        values = [
            value.strip("'\"") for value in re.findall(r"'[^']*'|\"[^\"]*\"|[^\s,]+", listed[1] or listed[2] or "")
        ]
    return [value for value in values if value.casefold() not in _MISSING] or [""]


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


def listed_uses(cell: str) -> set[str]:
    """Split a list of kinds of traffic. ``car_passenger`` is a kind of its own, and ``hov2`` counts as ``hov``."""
    return set(re.findall(r"[^\W\d]+", cell.casefold()))


def admits(uses: set[str], mode: str | None) -> bool:
    """Tell whether a link that is open to ``uses`` admits the mode. Without a mode, bicycles or cars will do."""
    wanted = {"car": _MOTOR_USES, "bicycle": _CYCLE_USES}.get(mode or "", _MOTOR_USES | _CYCLE_USES)
    return not uses or bool(uses & wanted)
