"""Read a table that has a count or a travel time for pairs of zones.

A *long* table has a row for each pair, with columns for the origin, the destination, the value and perhaps the hour. A
*square* table has the origins in its first column and the destinations in its header. The *quantity* of a table is
``"count"`` or ``"duration"``, which are also the roles by which the user names the column of values.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo.places import loose_key
from mmdp_gym.data.roads.edge_columns import split_unit
from mmdp_gym.data.roads.units import unit_in
from mmdp_gym.data.tables.columns import ColumnFinder, ColumnRoles, as_words, is_dated, parse_name, trip_roles
from mmdp_gym.data.tables.formats import read_tables
from mmdp_gym.data.tables.numbers import read_numbers, read_quantities
from mmdp_gym.data.tables.sources import naming_file
from mmdp_gym.data.tables.table import ReadContext, WholeTable, read_best_table
from mmdp_gym.data.zonal.city import MAX_ZONES, check_zone_count, some_of
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike
from mmdp_gym.world.limits import MAX_ROWS

MATRIX_ROLES = ["start_station", "end_station", "count", "duration"]
_MOST_ROWS = 4 * MAX_ZONES**2
_LONG_HEADER_SCORE = 1_000_000  # above the width of any square table
_PATTERNS = {
    "count": r"(.* )?(trips|rides|journeys|requests|counts?|cnt|flows?|volume|demand|ridership|anzahl|fahrten)( .*)?|n",
    "duration": r"(?!.*\b(trips|rides|requests|counts?|flows?|demand|start|end|departure|arrival|of day)\b)"
    r"((.* )?((travel|drive)?times?|duration|tt|minutes|seconds|mins|secs|fahrzeit|reisezeit)( .*)?|min|sec|hours)",
    "hour": r"((start|departure|pickup) )?(hour|hr|stunde)( of( the)? day)?|time of day",
    "value": r"values?|val",
}
_ZONE_MEANINGS = {"station", "stop", "place", "node", "id", "code", "name"}
_NO_VALUE = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "infinity"}
_TOTAL = re.compile(r"((grand|row|column) )?(totals?|sum)|all|gesamt|summe")
_HOUR = re.compile(r"(\d\d?)(?:[:.,]00?){0,2} ?(?:h|([ap])\.?m\.?)?")


class NotAMatrixError(InputError):
    """The file holds neither a long table of zones nor a square one."""


class Matrix(NamedTuple):
    """This record holds the cells of a long or a square table, as one entry for each.

    Attributes
    ----------
    origins, destinations
        Each entry's zones, as the file spells them.
    values
        Each entry's number, or NaN where the cell is empty.
    hours
        Each entry's hour of the day, if the table has a column of hours.
    title
        The name of the column of values, or the corner of a square table. It may state a unit or a period.
    cell_unit
        The unit of time that the cells state, as in ``12 min``.
    header
        The names of a long table's columns.
    """

    origins: Sequence[str]
    destinations: Sequence[str]
    values: NDArray[np.float64]
    hours: NDArray[np.int64] | None
    title: str
    cell_unit: str | None
    header: Sequence[str] = ()


def _zone_roles(meanings: frozenset[str]) -> dict[str, int]:
    """Rank a column as the origin or the destination of a long table. An id comes before a name."""
    sides = {frozenset({"start"}): "start_station", frozenset({"end"}): "end_station"}
    role = sides.get(meanings - _ZONE_MEANINGS)
    return {role: int("name" in meanings)} if role else {}


def _header_score(row: list[str], finder: ColumnFinder) -> int:
    """Score a long table's header by its roles, and any other row by its width, as a square table's header is widest.

    A row whose cells mostly hold another delimiter was split at its decimal commas, and scores nothing.
    """
    filled = [column for column, cell in enumerate(row) if cell.strip()]
    if len(filled) < 2 or 2 * sum(bool(re.search(r"[;\t|]", row[column].strip())) for column in filled) >= len(filled):
        return 0
    roles = finder.find(row)
    return _LONG_HEADER_SCORE + len(roles.ranks) if roles.has("start_station", "end_station") else filled[-1]


def _without_blank_columns(table: WholeTable) -> WholeTable:
    used = [bool(name or "".join(cells).strip()) for name, cells in zip(table.header, table.columns, strict=True)]
    return table._replace(header=list(compress(table.header, used)), columns=list(compress(table.columns, used)))


def _is_square(table: WholeTable, zones: Sequence[str]) -> bool:
    """Tell whether most of the header names zones: those of the first column, or the ``zones`` that are known."""
    if len(table.header) < 3 or not np.isnan(read_numbers(table.header[:1])[0]):  # a number there means no header
        return False
    known = set(map(loose_key, {*table.columns[0], *zones}))
    return 2 * sum(loose_key(name) in known for name in table.header[1:]) > len(table.header) - 1


def _read_values(
    cells: Sequence[str], origins: Sequence[str], destinations: Sequence[str], quantity: str
) -> tuple[NDArray[np.float64], str | None]:
    """Read the cells as numbers from 0, with any unit of time that they state. Other text is refused."""
    texts: Sequence[str] = ["" if cell.strip().casefold() in _NO_VALUE else cell.strip() for cell in cells]
    unit = None
    if quantity == "duration":
        texts, unit = split_unit(texts, "time")
    values = read_quantities(texts)
    for entry in np.flatnonzero(~(values >= 0)).tolist():
        if texts[entry]:
            raise InputError(
                f"The {quantity} from {origins[entry]!r} to {destinations[entry]!r} is {cells[entry][:40]!r}. "
                "Write a number from 0, or leave the cell empty."
            )
    return values, unit


def _check_grouping(cells: Sequence[str], values: NDArray[np.float64], quantity: str, notes: list[str]) -> None:
    """Refuse a comma that could as well separate thousands as decimals, and note such a point."""
    marked = [entry for entry, cell in enumerate(cells) if re.search(r"\d[.,]\d", cell)]
    if not marked or not all(re.fullmatch(r"\s*[1-9]\d{0,2}[.,]\d{3}\D*", cells[entry]) for entry in marked):
        return
    cell, value = cells[marked[0]].strip(), values[marked[0]]
    if "," in cell and value < 1000:
        raise InputError(f"The comma in {cell!r} could mark thousands or decimals. Remove it, or write a point.")
    notes.append(f"The {quantity} {cell!r} was read as {value:g}, and the others like it.")


def _read_hour(cell: str) -> int:
    """Read an hour of the day, such as 8, 08:00 or 8 PM."""
    if match := _HOUR.fullmatch(cell.strip().casefold()):
        hour = int(match[1])
        if match[2] and 1 <= hour <= 12:
            return hour % 12 + (12 if match[2] == "p" else 0)
        if not match[2] and hour < 24:
            return hour
    raise InputError(f"{cell[:40]!r} is not an hour of the day. Write the hour's start, from 0 to 23.")


def _entries(columns: list[list[str]], title: str, quantity: str, notes: list[str]) -> Matrix:
    """Make a matrix from the cells of the origins, the destinations, the values and perhaps the hours.

    Totals are left out, and so are remarks, which have no value and lack a zone.
    """
    totals = {label for label in {*columns[0], *columns[1]} if _TOTAL.fullmatch(as_words(label))}
    if totals:
        notes.append(f"{some_of(sorted(totals))} is taken as a total of the {quantity}s, and not as a zone.")
    kept = []
    for origin, destination, cell in zip(*columns[:3], strict=True):
        is_total = origin in totals or destination in totals
        has_zones = bool(origin.strip() and destination.strip())
        if cell.strip() and not has_zones and not is_total:
            raise InputError(f"The {quantity} {cell[:40]!r} lacks its origin or its destination. Fill in every zone.")
        kept.append(has_zones and not is_total)
    origins, destinations, cells, *hour_cells = (list(compress(column, kept)) for column in columns)
    if not cells:
        raise InputError("It has a header and no pairs of zones. Check the export.")
    values, unit = _read_values(cells, origins, destinations, quantity)
    _check_grouping(cells, values, quantity, notes)
    if quantity == "count" and (n_unknown := int(np.isnan(values).sum())):
        notes.append(f"{n_unknown:,} count(s) are empty or not known, and are taken as 0.")
    hours = np.array([_read_hour(cell) for cell in hour_cells[0]]) if hour_cells else None
    return Matrix(origins, destinations, values, hours, title, unit)


def _check_same_zones(first_column: list[str], filled_rows: list[str], header: list[str]) -> None:
    """Refuse a square table of times with a zone on one side alone, since a misspelt zone would become a new one."""
    for labels, others in ((header, first_column), (filled_rows, header)):
        known = {"", *map(loose_key, others)}
        if lone := [zone for zone in labels if loose_key(zone) not in known and not _TOTAL.fullmatch(as_words(zone))]:
            raise InputError(
                f"Its header and its first column do not both have {some_of(lone)}. Give each zone a row and a column."
            )


def _read_square(table: WholeTable, finder: ColumnFinder, quantity: str, notes: list[str]) -> Matrix:
    """Read a square table. Its rows are the origins, unless the corner names the destination first."""
    corner, *across = table.header
    check_zone_count(len(across) - 1)  # one column may be a total
    stated = finder.find([corner])
    if quantity not in stated and ("count" in stated or "duration" in stated):
        raise InputError(f"Its corner says {corner!r}. The counts come first, and the times go to --network.")
    meanings = [parse_name(word)[0] for word in as_words(corner).split()]
    if quantity == "duration" and "duration" not in stated and ({"length"} in meanings or unit_in(corner, "length")):
        raise InputError(f"Its corner says {corner!r}, so it holds distances. Give a table of travel times.")
    filled = [any(map(str.strip, row)) for row in zip(*table.columns[1:], strict=True)]
    down, *columns = (list(compress(column, filled)) for column in table.columns)
    if quantity == "duration":
        _check_same_zones(table.columns[0], down, across)
    zones = [down * len(across), [zone for zone in across for _ in down]]
    if next((side for side in meanings if side in ({"start"}, {"end"})), None) == {"end"}:
        zones.reverse()
        notes.append(f"The table of {quantity}s has {corner!r} in its corner, so its rows are the destinations.")
    else:
        notes.append(f"The rows of the square table of {quantity}s are taken as the origins.")
    return _entries([*zones, [cell for column in columns for cell in column]], corner, quantity, notes)


def _read_long(table: WholeTable, roles: ColumnRoles, quantity: str, notes: list[str]) -> Matrix:
    """Read a long table. A column that is just called ``value`` serves as either quantity."""
    if quantity not in roles and "value" not in roles:
        raise InputError(f"{roles.missing_error(quantity)} The counts come first, and the times go to --network.")
    value_role = quantity if quantity in roles else "value"
    used = [roles.unambiguous(role) for role in ("start_station", "end_station", value_role)]
    if "hour" in roles:
        used.append(roles.best("hour"))
    if unused := [name for column, name in enumerate(table.header) if name and column not in used]:
        notes.append(f"The {quantity}s are in {table.header[used[2]]!r}. Not used for them: {some_of(unused)}.")
    return _entries([table.columns[column] for column in used], table.header[used[2]], quantity, notes)


def _is_long(roles: ColumnRoles) -> bool:
    return roles.has("start_station", "end_station") and not is_dated(roles.header)


def holds_trips(path: PathLike, encoding: str | None) -> bool:
    """Tell whether a file is a table of trips, from its first header alone."""
    with naming_file(path):
        table = next(read_tables(path, ReadContext(ColumnFinder(trip_roles).score, MAX_ROWS, encoding)), None)
    return table is not None and is_dated(table.header)


def read_matrix(
    path: PathLike,
    quantity: str,
    named: Mapping[str, str],
    encoding: str | None,
    zones: Sequence[str],
    notes: list[str],
) -> Matrix:
    """Read the one long or square table of a file.

    ``named`` holds the user's choices of columns, and ``zones`` the zones that are known from another file.
    """
    finder = ColumnFinder(_zone_roles, named, _PATTERNS)
    context = ReadContext(lambda row: _header_score(row, finder), _MOST_ROWS, encoding)
    tables = [read_best_table([table], context) for table in read_tables(path, context) if table.header]
    tables = [table for table in map(_without_blank_columns, tables) if table.header]
    found = [table for table in tables if _is_square(table, zones) or _is_long(finder.find(table.header))]
    if not found:
        raise NotAMatrixError(
            f"A table of {quantity}s between zones has the columns origin, destination and {quantity}, and no dates. "
            "Or it is square, with the zones in its header and first column, and no number in its corner. "
            f"--column start_station=NAME and end_station=NAME name the zones. "
            f"{finder.find(tables[0].header if tables else []).listing()}"
        )
    if len(found) > 1:
        raise InputError(f"It holds {len(found)} tables of zones. Save the one with the {quantity}s as its own file.")
    (table,) = found
    if table.n_overlong:
        raise InputError(f"{table.n_overlong:,} row(s) have more cells than the header. Mend them.")
    if _is_square(table, zones):
        return _read_square(table, finder, quantity, notes)
    return _read_long(table, finder.find(table.header), quantity, notes)._replace(header=table.header)
