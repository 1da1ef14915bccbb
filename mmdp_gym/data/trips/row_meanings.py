"""Columns that change what a row stands for: a count, the time of the request, or an operator's own move."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.tables.columns import Found, spaced
from mmdp_gym.data.tables.numbers import read_numbers, read_quantities
from mmdp_gym.data.tables.table import Chunk
from mmdp_gym.errors import InputError
from mmdp_gym.splitmix import hashed_units
from mmdp_gym.world.demand import DAY_S, HOUR_S

_KIND = re.compile(r".*(type|role|kind|purpose|category|status|state|reason)s?")
_OWN_MOVE = re.compile(r"rebalanc|relocat|redistribut|reposition|maintenance|deadhead|^\W*(empty|roaming|mapping)\W*$")
_UNFINISHED = re.compile(r"cancel|no ?show|fail|reject|denied|expired|unfulfilled")
_TRUE = ("true", "t", "yes", "y", "1", "1 0")
_NOT_USED = {
    r"(number of |num )?(passengers?|pax|riders|seats|party)( count| size)?": "each row is one request for one vehicle",
    r".*\b(weight|wgt|expansion|multiplier)\b.*": "each row counts once. --column count=NAME uses it",
}
_MOST_LEAD_S = 2 * HOUR_S  # a request that is made earlier is a reservation
_COUNTED_BY_S = 300  # times that are finer than this are of single trips
_DURATION_UNITS = {r"\b(mins?|minutes)$": 60.0, r"\bms$": 1e-3, r"(seconds|\bsecs?|\bs)$": 1.0}


class RowMeanings:
    """Reads those columns of one table, chunk by chunk, and says what it did."""

    def __init__(self, found: Found) -> None:
        self._found = found
        self._names = [spaced(name) for name in found.header]
        self._remarks: Counter[str] = Counter()  # each with the number of rows that it applies to
        self._counts: list[str] = []

    @property
    def notes(self) -> list[str]:
        return [remark.replace("{rows}", f"{count:,}", 1) for remark, count in self._remarks.items() if count]

    def read(self, chunk: Chunk) -> NDArray[np.bool_]:
        """Which rows are the operator's own moves."""
        own = np.zeros(len(chunk.columns[0]), bool)
        if "count" in self._found:
            self._counts += chunk.columns[self._found.first("count")]
        for name, title, cells in zip(self._names, self._found.header, chunk.columns, strict=True):
            if _OWN_MOVE.search(name):
                own |= _marked(cells, "|".join(f"^{word}$" for word in _TRUE))
            elif _KIND.fullmatch(name):
                own |= _marked(cells, _OWN_MOVE)
                remark = f"{{rows}} row(s) are cancelled or failed, by {title!r}. They count as requests."
                self._remarks[remark] += int(_marked(cells, _UNFINISHED).sum())
            for pattern, effect in _NOT_USED.items():
                if re.fullmatch(pattern, name) and not self._found.is_chosen("count"):
                    remark = f"{{rows}} row(s) have {title!r} above 1. It is not used: {effect}."
                    self._remarks[remark] += int((read_numbers(cells) > 1).sum())
        return own

    def stated_durations_s(self, chunk: Chunk) -> NDArray[np.float64]:
        """A duration without a unit is in seconds, as in MDS. NaN where there is none."""
        if "duration" not in self._found:
            return np.full(len(chunk.columns[0]), np.nan)
        place = self._found.first("duration")
        unit_s = next((size for ending, size in _DURATION_UNITS.items() if re.search(ending, self._names[place])), 1.0)
        return unit_s * read_numbers(chunk.columns[place])

    def asked_s(self, start_s: NDArray[np.float64], request_s: NDArray[np.float64], title: str) -> NDArray[np.float64]:
        """When each ride was asked for. A reservation, and a row without a request, keeps its pickup time."""
        if not (np.nan_to_num(request_s) % DAY_S).any():
            return start_s
        lead_s = start_s - request_s
        usable = ((lead_s >= 0) & (lead_s <= _MOST_LEAD_S)) | np.isnan(start_s)
        self._remarks[f"Trips start at their request, {title!r}. --column start_time=NAME takes another time."] = 1
        remark = "{rows} row(s) keep their pickup time: the request is missing, later, or over two hours earlier."
        self._remarks[remark] += int((~usable).sum())
        return np.where(usable, request_s, start_s)

    def counts(self, start_s: NDArray[np.float64]) -> tuple[NDArray[np.int32], int]:
        """How many trips each row stands for, and the seconds over which they are spread."""
        ones = np.ones(len(start_s), np.int32)
        if "count" not in self._found:
            return ones, 0
        title = self._found.header[self._found.first("count")]
        counts = read_quantities(self._counts)
        period_s = int(np.gcd.reduce(np.r_[start_s[~np.isnan(start_s)] % DAY_S, DAY_S].astype(np.int64)))
        if np.isnan(counts).all() and not self._found.is_chosen("count"):
            self._remarks[f"{title!r} holds no number, so each row counts once."] = 1
            return ones, 0
        if period_s < _COUNTED_BY_S and not self._found.is_chosen("count"):
            remark = f"{title!r} is not used, since the times are those of single trips. --column count=NAME uses it."
            self._remarks[remark] = 1
            return ones, 0
        if period_s == DAY_S:
            raise InputError(f"{title!r} counts trips by day, with no time of day. Export the counts by hour.")
        if not ((counts >= 0) & (counts < 2**31)).all():
            cell = self._counts[int(np.argmin((counts >= 0) & (counts < 2**31)))]
            raise InputError(f"{title!r} holds {cell[:40]!r}, which is no count. Mend it, or pass --column count=none.")
        # A few rows may fall on every third hour by chance.
        period_s = period_s if len(np.unique(start_s)) >= 2 * DAY_S / period_s else min(period_s, HOUR_S)
        self._remarks[
            f"{len(counts):,} rows stand for {counts.sum():,.0f} trips, by {title!r}. Each row's trips are spread over "
            f"its {period_s / 60:.3g} minutes at random, from a fixed seed. --column count=none takes one per row."
        ] = 1
        return (counts + hashed_units(len(counts))).astype(np.int32), period_s  # 0.3 is a trip in 3 rows of 10


def _marked(cells: Sequence[str], pattern: str | re.Pattern[str]) -> NDArray[np.bool_]:
    marks = {cell for cell in set(cells) if re.search(pattern, spaced(cell))}
    return np.fromiter(map(marks.__contains__, cells), bool, len(cells)) if marks else np.zeros(len(cells), bool)
