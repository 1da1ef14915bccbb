"""Read the columns that change what a row stands for.

A row may stand for several trips, may have a request time before its pickup, or may be one of the operator's *own
moves*, such as rebalancing, which is no demand.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.tables.columns import ColumnRoles, as_words
from mmdp_gym.data.tables.numbers import read_numbers, read_quantities
from mmdp_gym.data.tables.table import Chunk
from mmdp_gym.errors import InputError
from mmdp_gym.splitmix import hashed_units
from mmdp_gym.world.demand import DAY_S, HOUR_S

_CATEGORY_NAME = re.compile(r".*(type|role|kind|purpose|category|status|state|reason)s?")
_OWN_MOVE = re.compile(r"rebalanc|relocat|redistribut|reposition|maintenance|deadhead|^\W*(empty|roaming|mapping)\W*$")
_UNFINISHED = re.compile(r"cancel|no ?show|fail|reject|denied|expired|unfulfilled")
_TRUE = re.compile(r"^(true|t|yes|y|1|1 0)$")  # `as_words` turns 1.0 into "1 0"
_UNUSED_COLUMNS = {
    r"(number of |num )?(passengers?|pax|riders|seats|party)( count| size)?": "each row is one request for one vehicle",
    r".*\b(weight|wgt|expansion|multiplier)\b.*": "each row counts once. --column count=NAME uses it",
}
MOST_LEAD_S = 2 * HOUR_S  # a request that is made earlier is a reservation
_SHORTEST_PERIOD_S = 300  # times that are finer than this are of single trips


class RowMeanings:
    """This class reads such columns of one table chunk by chunk, and collects notes on what it did."""

    def __init__(self, roles: ColumnRoles) -> None:
        self._roles = roles
        self._names = [as_words(name) for name in roles.header]
        self._note_rows: Counter[str] = Counter()  # how many rows each note applies to
        self._count_cells: dict[int, list[str]] = {column: [] for column in roles.tied("count")}

    @property
    def notes(self) -> list[str]:
        """These are the notes that apply to any row, with the number of rows in place of ``{rows}``."""
        return [note.replace("{rows}", f"{count:,}", 1) for note, count in self._note_rows.items() if count]

    def read(self, chunk: Chunk) -> NDArray[np.bool_]:
        """Mark the operator's own moves in a chunk. Also keep its counts, and tally the rows that deserve a note."""
        is_own_move = np.zeros(chunk.n_rows, bool)
        for column, count_cells in self._count_cells.items():
            count_cells += chunk.columns[column]
        for name, title, cells in zip(self._names, self._roles.header, chunk.columns, strict=True):
            if _OWN_MOVE.search(name):
                is_own_move |= _matching(cells, _TRUE)
            elif _CATEGORY_NAME.fullmatch(name):
                is_own_move |= _matching(cells, _OWN_MOVE)
                note = f"{{rows}} row(s) are cancelled or failed, by {title!r}. They count as requests."
                self._note_rows[note] += int(_matching(cells, _UNFINISHED).sum())
            for pattern, effect in _UNUSED_COLUMNS.items():
                if re.fullmatch(pattern, name) and not self._roles.is_named_by_user("count"):
                    note = f"{{rows}} row(s) have {title!r} above 1. It is not used: {effect}."
                    self._note_rows[note] += int((read_numbers(cells) > 1).sum())
        return is_own_move

    def request_times_s(
        self, start_s: NDArray[np.float64], request_s: NDArray[np.float64], title: str
    ) -> NDArray[np.float64]:
        """Return when each ride was requested, by the column ``title``.

        A reservation keeps its pickup time ``start_s``, and so does a row without a usable request time. The whole
        column is ignored if it holds dates alone.
        """
        if not (np.nan_to_num(request_s) % DAY_S).any():
            return start_s
        lead_s = start_s - request_s
        usable = ((lead_s >= 0) & (lead_s <= MOST_LEAD_S)) | np.isnan(start_s)
        self._note_rows[f"Trips start at their request, {title!r}. --column start_time=NAME takes another time."] = 1
        note = "{rows} row(s) keep their pickup time: the request is missing, later, or over two hours earlier."
        self._note_rows[note] += int((~usable).sum())
        return np.where(usable, request_s, start_s)

    def counts(self, start_s: NDArray[np.float64]) -> tuple[NDArray[np.int32], int]:
        """Return how many trips each row stands for, and the length in seconds of the period that a row covers.

        The period is the largest step that divides a day and all the times of day. It is 0 if each row is a single
        trip. Fractional counts are rounded at random, so 0.3 gives a trip in three rows out of ten.
        """
        ones = np.ones(len(start_s), np.int32)
        if "count" not in self._roles:
            return ones, 0
        rivals = {column: read_quantities(cells) for column, cells in self._count_cells.items()}
        column = min(rivals, key=lambda column: np.isnan(rivals[column]).all())
        title, counts = self._roles.header[column], rivals[column]
        period_s = int(np.gcd.reduce(np.r_[start_s[~np.isnan(start_s)] % DAY_S, DAY_S].astype(np.int64)))
        if np.isnan(counts).all() and not self._roles.is_named_by_user("count"):
            self._note_rows[f"{title!r} holds no number, so each row counts once."] = 1
            return ones, 0
        if period_s < _SHORTEST_PERIOD_S and not self._roles.is_named_by_user("count"):
            note = f"{title!r} is not used, since the times are those of single trips. --column count=NAME uses it."
            self._note_rows[note] = 1
            return ones, 0
        if any(np.isfinite(other).any() and not np.array_equal(other, counts, True) for other in rivals.values()):
            self._roles.unambiguous("count")  # no row can show which of two different counts is meant, so this asks
        if period_s == DAY_S:
            raise InputError(f"{title!r} counts trips by day, with no time of day. Export the counts by hour.")
        if not (is_valid := (counts >= 0) & (counts < 2**31)).all():
            cell = self._count_cells[column][int(is_valid.argmin())]
            raise InputError(f"{title!r} holds {cell[:40]!r}, which is no count. Mend it, or pass --column count=none.")
        if len(np.unique(start_s)) < 2 * DAY_S / period_s:  # a few rows may fall on every third hour by chance
            period_s = min(period_s, HOUR_S)
        self._note_rows[
            f"{len(counts):,} rows stand for {counts.sum():,.0f} trips, by {title!r}. Each row's trips are spread over "
            f"its {period_s / 60:.3g} minutes at random, from a fixed seed. --column count=none takes one per row."
        ] = 1
        return (counts + hashed_units(len(counts))).astype(np.int32), period_s


def _matching(cells: Sequence[str], pattern: re.Pattern[str]) -> NDArray[np.bool_]:
    """Mark the cells in which the pattern occurs, after `as_words`."""
    marks = {cell for cell in set(cells) if re.search(pattern, as_words(cell))}
    return np.fromiter(map(marks.__contains__, cells), bool, len(cells)) if marks else np.zeros(len(cells), bool)
