"""Reading dates and times in any common form, without guessing the order of day and month."""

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

from mmdp_gym.aliases import ArrayLike
from mmdp_gym.world.demand import DAY_S
from mmdp_gym.world.scenario import check_time_zone

_CLOCK = r"(\d{1,2}[:.]\d\d(?:[:.]\d\d)?)(?:[.,](\d+))?\s*"
_PARTS = re.compile(rf"([\d/.-]++|.*?)(?:[Tt_]|,?\s+){_CLOCK}(.*)")
_ONLY_CLOCK = re.compile(_CLOCK + r"(?:[AaPpZz+-][^-/]*)?")
_SUFFIX = re.compile(r"(?:([ap])\.?\s?m\.?)?\s*(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?(?:\s*utc|\[.*\])?")
_YEARS = range(1980, 2100)
_EXCEL_EPOCH_DAY = 25_569
YEAR_FIRST, YEAR_LAST, MONTH_NAMED, NUMBER = range(4)
_LONGEST = 80  # characters of a time
_NOTHING = (np.nan, np.nan)


class Times(NamedTuple):
    """Seconds since 1970 on the clock that the file uses. NaN where a reading fails."""

    readings: NDArray[np.float64]  # (rows, 2): month first, and day first
    offsets_s: NDArray[np.float64]  # from UTC; NaN where the file gives none
    numbers: NDArray[np.float64]  # the cells that are plain numbers, and NaN for the others
    forms: NDArray[np.int8]  # how each date is written: YEAR_FIRST and so on

    def local(self, zone: ZoneInfo | None) -> NDArray[np.float64]:
        """Both readings on the zone's clock. A time without an offset is local already."""
        known = ~np.isnan(self.offsets_s)
        if zone is None or not known.any():
            return self.readings
        instants_s = self.readings[known] - self.offsets_s[known, None]

        def offset_s(quarter: float) -> list[float]:  # clocks change on a quarter of an hour
            return [datetime.fromtimestamp(quarter * 900, zone).utcoffset().total_seconds()]  # type: ignore[union-attr]

        shifts_s = _each(np.nan_to_num(instants_s.ravel() // 900), offset_s, 1).reshape(-1, 2)
        readings = self.readings.copy()
        readings[known] = instants_s + shifts_s
        return readings


def time_zone(name: str | None) -> ZoneInfo | None:
    return None if name is None else check_time_zone(name)


def _each(values: ArrayLike, read: Callable[[Any], Sequence[float]], width: int) -> NDArray[np.float64]:
    """Apply ``read`` once to each distinct value."""
    changes = np.r_[True, values[1:] != values[:-1]][: len(values)]  # runs of one value are common, and cheap to find
    codes, distinct = pd.factorize(values[changes])
    return np.array([read(value) for value in distinct], float).reshape(-1, width)[codes[changes.cumsum() - 1]]


def _midnight_s(year: int, month: int, day: int) -> float:
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days * DAY_S if year in _YEARS else np.nan
    except (ValueError, OverflowError):
        return np.nan


def _date(text: str) -> tuple[float, float]:
    if match := re.fullmatch(r"(\d{4})\D{0,2}(\d\d?)\D{0,2}(\d\d?)\D?", text):
        return (_midnight_s(*map(int, match.groups())),) * 2
    if match := re.fullmatch(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)\.?", text):
        one, other, year = map(int, match.groups())
        year += 2000 * (year < 100)
        return _midnight_s(year, one, other), _midnight_s(year, other, one)
    if not re.search(r"[A-Za-z]{3}", text):
        return _NOTHING
    try:  # a month's name. Two defaults show whether the text gave the whole date.
        first, second = (parser.parse(text, default=datetime(2000 + k, k, k), ignoretz=True) for k in (1, 3))
    except (ValueError, OverflowError):
        return _NOTHING
    return (_midnight_s(first.year, first.month, first.day),) * 2 if first == second else _NOTHING


def _texts(codes: NDArray[np.uint32]) -> NDArray[Any]:
    """The strings of (rows, characters) code points."""
    return np.ascontiguousarray(codes).view(f"U{codes.shape[1]}")[:, 0] if codes.shape[1] else np.full(len(codes), "")


def _value(codes: NDArray[np.uint32]) -> NDArray[np.float64]:
    return (codes - ord("0")) @ 10.0 ** np.arange(codes.shape[1])[::-1]


def _clock_s(codes: NDArray[np.uint32], layout: re.Match[str]) -> NDArray[np.float64]:
    """Of ``h:mm`` or ``h:mm:ss``, and any fraction."""
    parts = [codes[:, layout.start(2) :][:, slice(*part.span())] for part in re.finditer("0+", layout[2])]
    hours, minutes, seconds, *_ = *map(_value, parts), np.zeros(len(codes))
    total_s = 3600 * hours + 60 * minutes + seconds
    fraction = codes[:, slice(*layout.span(3))]
    total_s[(total_s > DAY_S) | (minutes >= 60) | (seconds > 60)] = np.nan
    return total_s + _value(fraction) / 10.0 ** fraction.shape[1]


def _suffix(text: str) -> tuple[float, float]:
    """The half of the day (-1 for a 24-hour clock), and the offset from UTC."""
    if not (match := _SUFFIX.fullmatch(text.lower())):
        return _NOTHING
    half, utc, sign, hours, minutes = match.groups()
    offset_s = int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0)) if sign else 0 if utc else np.nan
    return "ap".find(half or "?"), offset_s


@lru_cache(maxsize=8192)
def _date_and_form(text: str) -> tuple[float, float, int]:
    form = MONTH_NAMED if re.search("[A-Za-z]{3}", text) else YEAR_FIRST if re.match(r"\d{4}", text) else YEAR_LAST
    return *_date(text), form


def _from_numbers(numbers: NDArray[np.float64]) -> Times:
    """Unix time in any unit, a spreadsheet's day number, or digits run together as in 20210301083000."""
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
        stamps = pd.to_datetime(
            (numbers[fits] * unit).astype(np.int64).astype(str), format="%Y%m%d%H%M%S", errors="coerce"
        )
        seconds[fits] = (stamps - pd.Timestamp(0)).total_seconds()
    return Times(np.column_stack([seconds, seconds]), offsets_s, numbers, np.full(len(numbers), NUMBER, np.int8))


def _read_alike(codes: NDArray[np.uint32], pattern: str) -> Times:
    """Cells that differ in their digits alone. ``pattern`` is one of them, with 0 for every digit."""
    clock_s = np.zeros(len(codes))
    half = np.full(len(codes), -1.0)
    offsets_s = np.full(len(codes), np.nan)
    numbers = np.full(len(codes), np.nan)
    dates = codes
    if layout := _PARTS.fullmatch(pattern):
        dates = codes[:, slice(*layout.span(1))]
        clock_s = _clock_s(codes, layout)
        half, offsets_s = _each(_texts(codes[:, slice(*layout.span(4))]), _suffix, 2).T
    elif not np.isnan(_number(pattern)):
        numbers = np.array([_number(cell) for cell in _texts(codes).tolist()])
    clock_s = np.where(half < 0, clock_s, clock_s % (DAY_S / 2) + half * DAY_S / 2)
    times = _from_numbers(numbers)
    written = np.isnan(times.readings[:, 0])
    days = _each(_texts(dates[written]), _date_and_form, 3)
    times.readings[written] = days[:, :2] + clock_s[written, None]
    times.forms[written] = days[:, 2]
    times.offsets_s[written] = offsets_s[written]
    return times


def read_times(cells: Sequence[str]) -> Times:
    """A cell with a date alone is midnight, as spreadsheets write it.

    A column has few layouts. Each is matched once, and its cells are then cut at the same places.
    """
    cells = cells if "".join(cells).isascii() else [unicodedata.normalize("NFKC", cell) for cell in cells]
    texts = np.array([cell.strip()[:_LONGEST] for cell in cells])
    codes = texts.view(np.uint32).reshape(len(texts), -1)
    patterns, layouts = np.unique(
        _texts(np.where(codes - ord("0") < 10, np.uint32(ord("0")), codes)), return_inverse=True
    )
    order = np.argsort(layouts, kind="stable")
    groups = np.split(codes[order], np.cumsum(np.bincount(layouts))[:-1])
    parts = [_read_alike(group, pattern) for group, pattern in zip(groups, patterns.tolist(), strict=True)]
    return Times(*(np.concatenate(columns)[np.argsort(order)] for columns in zip(*parts, strict=True)))


def _number(cell: str) -> float:
    # A spreadsheet's 1.61E+12 has lost the time, so exponents are not read.
    return float(cell.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d*)?", cell) else np.nan


def _are_hours(cells: Sequence[str]) -> bool:
    return all(not cell.strip() or (cell.strip().isdecimal() and int(cell) < 24) for cell in set(cells))


def _has_time_of_day(cell: str) -> bool:
    layout = _PARTS.fullmatch(cell.strip())
    return bool(layout and layout[2].strip("0:.")) or _number(cell.strip()) % 1 > 0 or _number(cell.strip()) > 1e8


def join_date_and_time(dates: Sequence[str], times: Sequence[str]) -> Sequence[str]:
    """One column from two. Either may already hold both, and the other then only a part, such as the hour."""
    example = next((cell.strip() for cell in times if cell.strip()), "")
    if example.isdecimal() and _are_hours(times) and not any(map(_has_time_of_day, set(dates))):
        times = [f"{cell.strip()}:00" if cell.strip() else "" for cell in times]
    elif not _ONLY_CLOCK.fullmatch(example):
        return times if _PARTS.fullmatch(example) or _number(example) > 1e4 else dates
    days = {cell: m[1] if (m := _PARTS.fullmatch(cell.strip())) else cell.strip() for cell in set(dates)}
    for cell in days:
        if 30_000 < _number(cell.strip()) < 70_000:  # a spreadsheet's day number
            days[cell] = str(np.datetime64(int(_number(cell.strip())) - _EXCEL_EPOCH_DAY, "D"))
    return [f"{days[day]} {time.strip()}" if time.strip() else "" for day, time in zip(dates, times, strict=True)]
