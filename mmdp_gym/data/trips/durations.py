"""Find how long each ride took: from its start and end times, or else from a column of durations in any unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod

from mmdp_gym.data.tables.columns import as_words
from mmdp_gym.data.tables.numbers import read_quantities
from mmdp_gym.world.demand import DAY_S, HOUR_S

_UNITS_S = {"milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0, "hours": HOUR_S, "days": DAY_S}
_UNIT_WORDS = {
    "milliseconds": "ms|msecs?|millis|milliseconds?",
    "seconds": "s|secs?|seconds?",
    "minutes": "m|mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "days": "d|days?",
}
_PART = re.compile(rf"(\d+(?:[.,]\d+)?) ?(?:{'|'.join(f'({words})' for words in _UNIT_WORDS.values())})(?![a-z])[., ]*")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)")
_COARSE_STEP_S = 900  # times that are rounded so far give no duration
_USUAL_SPEED_M_S = 3.0  # along the straight line. Bicycles and taxis are within a factor of 3, and units differ by 24
_MOST_MISMATCH = 1.5  # between two records of the same rides. Rounding and boarding explain less
_MOST_UNIT_MISMATCH = 3.0  # allows for times that are rounded to more than a ride lasts
_SAMPLE_ROWS = 5000


class Durations(NamedTuple):
    """This record holds the rides' durations in seconds, the columns that gave them, and notes for the user."""

    seconds: NDArray[np.float64]
    source: str
    notes: list[str]


def _read_text(cell: str) -> tuple[float, bool]:
    """Read a duration such as ``0:07:30``, ``7min 30s`` or ``PT7M30S``, and tell whether it is surely in seconds.

    ``7:30`` gives 450, which may be seconds or minutes.
    """
    cell = cell.strip().lower()[:60]
    if clock := _CLOCK.fullmatch(cell):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        return days * DAY_S + hours * HOUR_S + minutes * 60 + seconds, clock[2] is not None
    cell = re.sub(r"^p(\d+d)?t", r"\1", cell)
    if not cell or _PART.sub("", cell):
        return np.nan, False
    sizes_s = list(_UNITS_S.values())
    parts = ((float(number.replace(",", ".")), words) for number, *words in _PART.findall(cell))
    return sum(number * sizes_s[words.index(max(words))] for number, words in parts), True


def read_durations(title: str, cells: Sequence[str]) -> tuple[NDArray[np.float64], str | None]:
    """Read a column of durations. Return its values, and their unit if the cells or the column's name state one."""
    distinct = list(dict.fromkeys(cells))
    values = read_quantities(distinct)
    last_word = re.sub("^.*(duration|trip|ride|rental)", "", as_words(title)).rpartition(" ")[2]
    unit = next((unit for unit, words in _UNIT_WORDS.items() if re.fullmatch(words, last_word)), None)
    texts = np.array([_read_text(cell) for cell in distinct]).reshape(-1, 2)
    if np.isfinite(texts[:, 0]).sum() > np.isfinite(values).sum():
        values, unit = texts[:, 0], "seconds" if texts[:, 1].any() else None
    value_of = dict(zip(distinct, values.tolist(), strict=True))
    return np.fromiter(map(value_of.__getitem__, cells), float, len(cells)), unit


def _nearest_unit(size_s: float) -> str:
    return min(_UNITS_S, key=lambda unit: abs(np.log(_UNITS_S[unit] / size_s)))


def _is_near(size_s: float, unit: str | None, factor: float) -> bool:
    """Tell whether a time is within a factor of the unit, or of any unit if that is None."""
    return 1 / factor < size_s / _UNITS_S[unit or _nearest_unit(size_s)] < factor


def _elapsed_s_per_unit(values: NDArray[np.float64], elapsed_s: NDArray[np.float64]) -> float | None:
    """Return the seconds between start and end for each unit of the stated durations, or None if nothing tells.

    It is a ratio of sums, in which the rounding of the times cancels out. The longest twentieth is left out.
    """
    known = (values > 0) & (elapsed_s >= 0)
    if not known.any():
        return None
    values, elapsed_s = values[known], elapsed_s[known]
    usual = (values <= np.quantile(values, 0.95)) & (elapsed_s <= np.quantile(elapsed_s, 0.95))
    return float(elapsed_s[usual].sum() / values[usual].sum()) if elapsed_s[usual].any() else None


def agrees(values: NDArray[np.float64], unit: str | None, elapsed_s: NDArray[np.float64]) -> bool:
    """Tell whether stated durations match the time from start to end, in their unit or else in any."""
    size_s = _elapsed_s_per_unit(values, elapsed_s)
    return size_s is not None and _is_near(size_s, unit, _MOST_MISMATCH)


def _infer_unit(
    values: NDArray[np.float64], elapsed_s: NDArray[np.float64], points: NDArray[np.float64]
) -> tuple[str, str]:
    """Return the unit of durations that state none, and the evidence for it as a clause."""
    if (size_s := _elapsed_s_per_unit(values, elapsed_s)) and _is_near(size_s, None, _MOST_UNIT_MISMATCH):
        return _nearest_unit(size_s), "as the start and end times show"
    rows = np.flatnonzero(values > 0)
    rows = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    distances_m = Geod(ellps="WGS84").inv(*points[rows].reshape(-1, 4).T)[2]
    if not (moved := distances_m > 0).any():
        return "seconds", "since nothing shows its unit"
    metres_per_unit = float(np.median(distances_m[moved] / values[rows][moved]))
    unit = _nearest_unit(metres_per_unit / _USUAL_SPEED_M_S)
    return unit, f"which gives a median of {3.6 * metres_per_unit / _UNITS_S[unit]:.3g} km/h along the straight line"


def elapsed_durations(start_s: NDArray[np.float64], end_s: NDArray[np.float64], source: str) -> Durations | None:
    """Return the times from start to end, or None if the ends are missing or rounded too far."""
    return Durations(end_s - start_s, source, []) if (np.nan_to_num(end_s) % _COARSE_STEP_S).any() else None


def stated_durations(
    title: str, cells: Sequence[str], elapsed_s: NDArray[np.float64], points: NDArray[np.float64]
) -> Durations | None:
    """Convert a column of durations to seconds, or return None if it holds none.

    A unit that is not stated comes from ``elapsed_s``, or else from the distances between the (rows, 2, 2) ``points``.
    """
    values, unit = read_durations(title, cells)
    if not (values > 0).any():
        return None
    notes = []
    if unit is None:
        unit, evidence = _infer_unit(values, elapsed_s, points)
        notes.append(f"{title!r} was read as {unit}, {evidence}. A name such as duration_min states the unit.")
    return Durations(values * _UNITS_S[unit], repr(title), notes)


def choose_durations(elapsed: Durations | None, stated: Durations | None, prefer_stated: bool) -> Durations | None:
    """Choose between the two records of the durations, and warn if they disagree."""
    if elapsed is None or stated is None:
        return elapsed or stated
    if prefer_stated:
        return stated
    if agrees(stated.seconds, "seconds", elapsed.seconds):
        return elapsed
    note = (
        f"Rides last from {elapsed.source}, but {stated.source} disagrees. If that is right, pass it as "
        "--column duration=NAME. If another column is the drop-off, pass it as --column end_time=NAME."
    )
    return elapsed._replace(notes=[note])
