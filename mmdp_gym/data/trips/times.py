"""Read dates and times in any common form, without guessing the order of day and month.

Every cell gets two *readings*: one with the month first, and one with the day first. They are equal where the order is
clear, and a reading that is impossible is NaN. `time_columns` chooses between them once it has seen the whole column.

For speed, cells are not parsed one at a time. A cell's *layout* is its text with every digit replaced by 0, and a
column has few layouts. Each layout is matched once, and all its cells are then cut at the same offsets, as rows of an
array of code points called ``codes``.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from dateutil import parser
from numpy.typing import NDArray

from mmdp_gym.world.demand import DAY_S

_CLOCK = r"(\d{1,2}[:.]\d\d(?:[:.]\d\d)?)(?:[.,](\d+))?\s*"  # groups: h:mm or h:mm:ss, and a fraction
_DATE_AND_CLOCK = re.compile(rf"([\d/.-]++|.*?)(?:[Tt_]|,?\s+){_CLOCK}(.*)")  # groups: date, clock, fraction, suffix
_ONLY_CLOCK = re.compile(_CLOCK + r"(?:[AaPpZz+-][^-/]*)?")
_SUFFIX = re.compile(r"(?:([ap])\.?\s?m\.?)?\s*(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?(?:\s*utc|\[.*\])?")
_YEARS = range(1980, 2100)
SIMULATED_DAYS = 7  # from 1970-01-01. Unix seconds that were taken for milliseconds fall later in that January
_EXCEL_EPOCH_DAY = 25_569  # a spreadsheet's number for 1970-01-01
YEAR_FIRST, YEAR_LAST, MONTH_NAMED, NUMBER = range(4)
_LONGEST_CELL = 80  # characters; the rest of a cell is ignored
_UNREADABLE = (np.nan, np.nan)


class Times(NamedTuple):
    """This record holds what could be read from a column of times.

    Attributes
    ----------
    readings
        Seconds since 1970 on the file's clock, as (rows, 2): with the month first, and with the day first.
    offsets_s
        Each cell's offset from UTC, or NaN where it states none.
    numbers
        The value of each cell that is a plain number, and NaN for the others.
    forms
        How each date is written: `YEAR_FIRST`, `YEAR_LAST`, `MONTH_NAMED` or `NUMBER`.
    """

    readings: NDArray[np.float64]
    offsets_s: NDArray[np.float64]
    numbers: NDArray[np.float64]
    forms: NDArray[np.int8]

    def in_zone(self, zone: ZoneInfo | None) -> NDArray[np.float64]:
        """Convert both readings to the zone's clock. A time without an offset is taken to be local already."""
        known = ~np.isnan(self.offsets_s)
        if zone is None or not known.any():
            return self.readings
        instants_s = self.readings[known] - self.offsets_s[known, None]

        def offset_s(quarter: float) -> list[float]:  # clocks change on a quarter of an hour
            return [datetime.fromtimestamp(quarter * 900, zone).utcoffset().total_seconds()]  # type: ignore[union-attr]

        shifts_s = _map_distinct(np.nan_to_num(instants_s.ravel() // 900), offset_s, 1).reshape(-1, 2)
        readings = self.readings.copy()
        readings[known] = instants_s + shifts_s
        return readings


def _map_distinct(
    values: NDArray[np.generic], read: Callable[[Any], Sequence[float]], width: int
) -> NDArray[np.float64]:
    """Apply ``read``, which returns ``width`` numbers, once to each distinct value. The result is (values, width)."""
    changes = np.r_[True, values[1:] != values[:-1]][: len(values)]  # runs of one value are common, and cheap to find
    codes, distinct = pd.factorize(values[changes])
    return np.array([read(value) for value in distinct], float).reshape(-1, width)[codes[changes.cumsum() - 1]]


def _midnight_s(year: int, month: int, day: int) -> float:
    """Return the seconds from 1970 to the start of a day, or NaN for a date that no export of trips can have."""
    is_simulated = (year, month) == (1970, 1) and day <= SIMULATED_DAYS
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days * DAY_S if year in _YEARS or is_simulated else np.nan
    except (ValueError, OverflowError):
        return np.nan


def _read_date(text: str) -> tuple[float, float]:
    """Return the start of a date in seconds since 1970, read with the month first and with the day first."""
    if match := re.fullmatch(r"(\d{4})\D{0,2}(\d\d?)\D{0,2}(\d\d?)\D?", text):
        return (_midnight_s(*map(int, match.groups())),) * 2
    if match := re.fullmatch(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)\.?", text):
        one, other, year = map(int, match.groups())
        year = year + 2000 if year < 100 else year
        return _midnight_s(year, one, other), _midnight_s(year, other, one)
    if not re.search(r"[A-Za-z]{3}", text):
        return _UNREADABLE
    try:  # a month's name. Two defaults show whether the text gave the whole date.
        first, second = (parser.parse(text, default=datetime(2000 + k, k, k), ignoretz=True) for k in (1, 3))
    except (ValueError, OverflowError):
        return _UNREADABLE
    return (_midnight_s(first.year, first.month, first.day),) * 2 if first == second else _UNREADABLE


def _texts(codes: NDArray[np.uint32]) -> NDArray[np.str_]:
    """Turn (rows, characters) code points back into one string for each row."""
    return np.ascontiguousarray(codes).view(f"U{codes.shape[1]}")[:, 0] if codes.shape[1] else np.full(len(codes), "")


def _digits_value(codes: NDArray[np.uint32]) -> NDArray[np.float64]:
    """Read each row of (rows, digits) code points as a whole number."""
    return (codes - ord("0")) @ 10.0 ** np.arange(codes.shape[1])[::-1]


def _clock_s(codes: NDArray[np.uint32], layout: re.Match[str]) -> NDArray[np.float64]:
    """Read ``h:mm`` or ``h:mm:ss``, and any fraction of a second, as seconds. An impossible time gives NaN."""
    parts = [codes[:, layout.start(2) :][:, slice(*part.span())] for part in re.finditer("0+", layout[2])]
    hours, minutes, seconds, *_ = *map(_digits_value, parts), np.zeros(len(codes))
    total_s = 3600 * hours + 60 * minutes + seconds
    fraction = codes[:, slice(*layout.span(3))]
    total_s[(total_s > DAY_S) | (minutes >= 60) | (seconds > 60)] = np.nan
    return total_s + _digits_value(fraction) / 10.0 ** fraction.shape[1]


def _read_suffix(text: str) -> tuple[float, float]:
    """Read the text after a time of day, such as ``PM`` or ``+02:00``.

    The result is the half of the day (0 for a.m., 1 for p.m., -1 for a 24-hour clock), and the offset from UTC in
    seconds (NaN if there is none).
    """
    if not (match := _SUFFIX.fullmatch(text.lower())):
        return _UNREADABLE
    half, utc, sign, hours, minutes = match.groups()
    offset_s = 0 if utc else np.nan
    if sign:
        offset_s = int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0))
    return {"a": 0, "p": 1}.get(half, -1), offset_s


@lru_cache(maxsize=8192)
def _date_and_form(text: str) -> tuple[float, float, int]:
    form = MONTH_NAMED if re.search("[A-Za-z]{3}", text) else YEAR_FIRST if re.match(r"\d{4}", text) else YEAR_LAST
    return *_read_date(text), form


def _from_numbers(numbers: NDArray[np.float64]) -> Times:
    """Read numbers as times, by their size.

    A number may be Unix time in s, ms, µs or ns, a spreadsheet's day number, or digits run together with or without
    seconds, as in 20210301083000.
    """
    seconds, offsets_s = np.full((2, len(numbers)), np.nan)
    for unit in (1, 1e3, 1e6, 1e9):
        fits = (numbers >= 4e8 * unit) & (numbers < 4e9 * unit)
        seconds[fits] = numbers[fits] / unit
        offsets_s[fits] = 0
    fits = (numbers > 30_000) & (numbers < 70_000)
    seconds[fits] = np.round((numbers[fits] - _EXCEL_EPOCH_DAY) * DAY_S, 2)
    for unit in (1, 100):
        fits = (numbers * unit > 1.98e13) & (numbers * unit < 2.1e13)
        if not fits.any():
            continue
        digits = (numbers[fits] * unit).astype(np.int64).astype(str)
        stamps = pd.to_datetime(digits, format="%Y%m%d%H%M%S", errors="coerce")
        seconds[fits] = (stamps - pd.Timestamp(0)).total_seconds()
    return Times(np.column_stack([seconds, seconds]), offsets_s, numbers, np.full(len(numbers), NUMBER, np.int8))


def _read_layout(codes: NDArray[np.uint32], pattern: str) -> Times:
    """Read cells that all have the layout ``pattern``. A cell is read as a number if it can be, or else as text."""
    clock_s = np.zeros(len(codes))
    half = np.full(len(codes), -1.0)
    offsets_s = np.full(len(codes), np.nan)
    numbers = np.full(len(codes), np.nan)
    dates = codes
    if layout := _DATE_AND_CLOCK.fullmatch(pattern):
        dates = codes[:, slice(*layout.span(1))]
        clock_s = _clock_s(codes, layout)
        half, offsets_s = _map_distinct(_texts(codes[:, slice(*layout.span(4))]), _read_suffix, 2).T
    elif not np.isnan(_plain_number(pattern)):
        numbers = np.array([_plain_number(cell) for cell in _texts(codes).tolist()])
    clock_s = np.where(half < 0, clock_s, clock_s % (DAY_S / 2) + half * DAY_S / 2)
    times = _from_numbers(numbers)
    is_text = np.isnan(times.readings[:, 0])
    days = _map_distinct(_texts(dates[is_text]), _date_and_form, 3)
    times.readings[is_text] = days[:, :2] + clock_s[is_text, None]
    times.forms[is_text] = days[:, 2]
    times.offsets_s[is_text] = offsets_s[is_text]
    return times


def read_times(cells: Sequence[str]) -> Times:
    """Read a column of times. A cell with a date alone means midnight, which is how spreadsheets write it."""
    cells = cells if "".join(cells).isascii() else [unicodedata.normalize("NFKC", cell) for cell in cells]
    texts = np.array([cell.strip()[:_LONGEST_CELL] for cell in cells])
    codes = texts.view(np.uint32).reshape(len(texts), -1)
    is_digit = codes - ord("0") < 10  # the subtraction is unsigned, so lower code points wrap around
    patterns, layouts = np.unique(_texts(np.where(is_digit, np.uint32(ord("0")), codes)), return_inverse=True)
    order = np.argsort(layouts, kind="stable")
    groups = np.split(codes[order], np.cumsum(np.bincount(layouts))[:-1])
    parts = [_read_layout(group, pattern) for group, pattern in zip(groups, patterns.tolist(), strict=True)]
    return Times(*(np.concatenate(columns)[np.argsort(order)] for columns in zip(*parts, strict=True)))


def _plain_number(cell: str) -> float:
    """Read a number without sign or exponent, or else NaN. A spreadsheet's 1.61E+12 has lost the time of day."""
    return float(cell.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d*)?", cell) else np.nan


def _are_hours(cells: Sequence[str]) -> bool:
    return all(not cell.strip() or (cell.strip().isdecimal() and int(cell) < 24) for cell in set(cells))


def _has_time_of_day(cell: str) -> bool:
    """Tell whether a cell of dates also has a time: as text, as a fraction of a spreadsheet's day, or as Unix time."""
    layout = _DATE_AND_CLOCK.fullmatch(cell.strip())
    number = _plain_number(cell.strip())
    return bool(layout and layout[2].strip("0:.")) or number % 1 > 0 or number > 1e8


def are_times_of_day(cells: Sequence[str]) -> bool:
    """Tell whether a column holds times such as 17:30 without a date, going by its first filled cell."""
    example = next(filter(str.strip, cells), "").strip()
    return ":" in example and bool(_ONLY_CLOCK.fullmatch(example))


def join_date_and_time(dates: Sequence[str], times: Sequence[str]) -> Sequence[str]:
    """Join a column of dates and a column of times of day, or of whole hours, into one column.

    Either column may already hold both date and time while the other holds only a part. The complete column is then
    used.
    """
    example = next((cell.strip() for cell in times if cell.strip()), "")
    if example.isdecimal() and _are_hours(times) and not any(map(_has_time_of_day, set(dates))):
        times = [f"{cell.strip()}:00" if cell.strip() else "" for cell in times]
    elif not _ONLY_CLOCK.fullmatch(example):
        return times if _DATE_AND_CLOCK.fullmatch(example) or _plain_number(example) > 1e4 else dates
    days = {cell: m[1] if (m := _DATE_AND_CLOCK.fullmatch(cell.strip())) else cell.strip() for cell in set(dates)}
    for cell in days:
        if 30_000 < _plain_number(cell.strip()) < 70_000:  # a spreadsheet's day number
            days[cell] = str(np.datetime64(int(_plain_number(cell.strip())) - _EXCEL_EPOCH_DAY, "D"))
    return [f"{days[day]} {time.strip()}" if time.strip() else "" for day, time in zip(dates, times, strict=True)]
