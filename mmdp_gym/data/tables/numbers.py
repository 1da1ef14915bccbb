"""A column of numbers. Its decimal mark and its thousands separator are decided once, and not cell by cell."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_SPACING = re.compile(r"(?<=\d)[ '’_](?=\d{3}\b)")
# "1,200" beside "120" is read as thousands if the decimal reading is this many times below the whole numbers. A point
# needs more evidence than a comma, since programs write decimal points.
_ODDLY_SMALL = {",": 3, ".": 30}


def _floats(cells: Sequence[str]) -> NDArray[np.float64]:
    return np.fromiter(map(float, [cell or "nan" for cell in cells] if "" in cells else cells), float, len(cells))


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _cleaned(cell: str) -> str:
    return _SPACING.sub("", unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().lstrip("'"))


def _groups_thousands(cells: Sequence[str], mark: str, by_size: bool) -> bool:
    other = ",.".replace(mark, "")
    numeric = [cell for cell in cells if re.fullmatch(r"[+-]?[\d.,]*\d", cell)]
    marked = [cell for cell in numeric if mark in cell]
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d+)?")
    if not marked or not all(map(grouped.fullmatch, marked)):
        return False
    if any(cell.count(mark) > 1 or other in cell for cell in marked):
        return True
    unmarked = [cell for cell in numeric if mark not in cell]
    if any(other in cell for cell in unmarked):
        return True
    largest = max((abs(float(cell)) for cell in unmarked), default=0.0)
    smallest = min(abs(float(cell.replace(mark, "."))) for cell in marked)
    return by_size and _ODDLY_SMALL[mark] * smallest < largest < 1000


def _read(cells: Sequence[str], by_size: bool) -> NDArray[np.float64]:
    cells = list(map(_cleaned, cells))
    separator = next((mark for mark in ",." if _groups_thousands(cells, mark, by_size)), "")
    return np.array([_float_or_nan(cell.replace(separator, "").replace(",", ".")) for cell in cells], float)


def _finite(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(np.isfinite(numbers), numbers, np.nan)


def read_numbers(cells: Sequence[str]) -> NDArray[np.float64]:
    """With a decimal point or comma, and thousands separators where a cell proves them. NaN for anything else."""
    try:
        return _finite(_floats(cells))
    except ValueError:
        return _finite(_read(cells, by_size=False))


def read_quantities(cells: Sequence[str]) -> NDArray[np.float64]:
    """Lengths, times or counts, whose sizes also tell whether 1,200 is more than a thousand.

    >>> read_quantities(["120", "1,200"]), read_quantities(["0,4", "1,200"])
    (array([ 120., 1200.]), array([0.4, 1.2]))
    """
    if re.search(r"\.(\d{0,2}|\d{4,})\s", " ".join(cells) + " "):  # a decimal point, which the quick way reads
        return read_numbers(cells)
    return _finite(_read(cells, by_size=True))
