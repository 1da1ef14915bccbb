"""Read a column of numbers. The decimal mark and the thousands separator are decided once for the whole column."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_SPACING = re.compile(r"(?<=\d)[ '’_](?=\d{3}\b)")
_THOUSANDS_EVIDENCE = {",": 3, ".": 30}  # set by hand; a point needs more, since programs write decimal points


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _cleaned(cell: str) -> str:
    """Normalise a cell's digits and minus sign, and remove any spaces or apostrophes between groups of digits."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().lstrip("'"))


def _is_thousands_separator(cells: Sequence[str], mark: str, use_sizes: bool) -> bool:
    """Decide whether ``mark``, a comma or a point, separates thousands in this column.

    Every number with the mark must be grouped in threes. The mark is then proven if a number has it twice, or if the
    other mark occurs too. With ``use_sizes``, "1,200" beside "120" also counts as proof: the unmarked numbers stay
    below 1000, and the largest is over `_THOUSANDS_EVIDENCE` times the smallest marked number read as a decimal.
    """
    other = ",.".replace(mark, "")
    numeric = [cell for cell in cells if re.fullmatch(r"[+-]?[\d.,]*\d", cell)]
    marked = [cell for cell in numeric if mark in cell]
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d+)?")
    if not marked or not all(map(grouped.fullmatch, marked)):
        return False
    if any(cell.count(mark) > 1 or other in cell for cell in numeric):
        return True
    largest = max((abs(float(cell)) for cell in numeric if mark not in cell), default=0.0)
    smallest = min(abs(float(cell.replace(mark, "."))) for cell in marked)
    return use_sizes and _THOUSANDS_EVIDENCE[mark] * smallest < largest < 1000


def _read_with_separators(cells: Sequence[str], use_sizes: bool) -> NDArray[np.float64]:
    cells = list(map(_cleaned, cells))
    separator = next((mark for mark in ",." if _is_thousands_separator(cells, mark, use_sizes)), "")
    return np.array([_float_or_nan(cell.replace(separator, "").replace(",", ".")) for cell in cells], float)


def _finite(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(np.isfinite(numbers), numbers, np.nan)


def read_numbers(cells: Sequence[str]) -> NDArray[np.float64]:
    """Read numbers with a decimal point or comma. A cell that is not a finite number becomes NaN.

    A mark is taken as a thousands separator only if some cell proves that it is one, as "1,200.5" does.
    """
    try:
        return _finite(np.array([float(cell or "nan") for cell in cells]))
    except ValueError:
        return _finite(_read_with_separators(cells, use_sizes=False))


def read_quantities(cells: Sequence[str]) -> NDArray[np.float64]:
    """Read lengths, times or counts as `read_numbers` does, but let the other cells' sizes decide what 1,200 means.

    >>> read_quantities(["120", "1,200"]), read_quantities(["0,4", "1,200"])
    (array([ 120., 1200.]), array([0.4, 1.2]))
    """
    if re.search(r"\.(\d{0,2}|\d{4,})\s", " ".join(cells) + " "):  # some cell proves that the point is decimal
        return read_numbers(cells)
    return _finite(_read_with_separators(cells, use_sizes=True))
