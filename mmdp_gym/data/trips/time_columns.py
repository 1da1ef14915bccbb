"""A trip table's times. What only a whole column can settle, such as the order of day and month, is settled here."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.tables.columns import Found, meanings, plain
from mmdp_gym.data.tables.table import Chunk
from mmdp_gym.data.trips.times import NUMBER, YEAR_FIRST, YEAR_LAST, Times, join_date_and_time, read_times
from mmdp_gym.errors import InputError
from mmdp_gym.world.demand import DAY_S

_MOST_UNREADABLE = 0.2  # of the start times. More means a damaged column, not stray rows.
_ORDERS = ("--month-first", "--day-first")
_SECONDS = 2  # the third reading, after month first and day first
_SPREADSHEET_DAYS = (35_000, 50_000)  # the years 1995 to 2036


@dataclass
class TimeColumns:
    found: Found
    zone: ZoneInfo | None
    day_first: bool | None
    in_utc: bool = True  # whether every start is on the UTC clock
    notes: list[str] = field(default_factory=list)
    _written: int = 0  # start cells that are not empty
    _examples: dict[Any, str] = field(default_factory=dict)  # of each kind of start cell, and of each form of date
    _dates: dict[int, set[int]] = field(default_factory=dict)  # for each form, the days since 1970 that have it

    def places(self, side: str) -> list[int]:
        """An end time only weeds out rows, so a tie between two such columns is not worth a question."""
        roles = [role for role in (f"{side}_date", f"{side}_time") if role in self.found]
        if side == "request" and roles == ["request_time"] and "start_date" in self.found:
            roles.insert(0, "start_date")
        if roles == ["start_date"] and "start_hour" in self.found:
            roles.append("start_hour")
        return [self.found[role] if side == "start" else self.found.first(role) for role in roles]

    @property
    def _name(self) -> str:
        return "Column " + " with ".join(repr(self.found.header[place]) for place in self.places("start"))

    def read(self, chunk: Chunk, side: str) -> NDArray[np.float64]:
        """(rows, 3) local seconds since 1970: with the month first, with the day first, and as plain seconds."""
        columns = [chunk.columns[place] for place in self.places(side)]
        if not columns:
            return np.full((len(chunk.columns[0]), 3), np.nan)
        cells = join_date_and_time(*columns) if len(columns) == 2 else columns[0]
        times = read_times(cells)
        if "utc" in meanings(self.found.header[self.places(side)[-1]])[0]:
            times.offsets_s[np.isnan(times.offsets_s)] = 0
        if side == "start":
            self._note_starts(cells, times)
            self.in_utc &= bool((times.offsets_s[~np.isnan(times.readings).all(axis=1)] == 0).all())
        return np.column_stack([times.local(self.zone), times.numbers])

    def _note_starts(self, cells: Sequence[str], times: Times) -> None:
        """Keep an example of each kind of cell, for messages."""
        written = np.array([bool(cell.strip()) for cell in cells])
        failed = np.isnan(times.readings)
        self._written += int(written.sum())
        kinds: dict[Any, Any] = {
            "any": written,
            "unreadable": written & failed.all(axis=1),
            "two-way": np.abs(times.readings[:, 0] - times.readings[:, 1]) > 0,
            _ORDERS[0]: failed[:, 1] & ~failed[:, 0],
            _ORDERS[1]: failed[:, 0] & ~failed[:, 1],
        }
        for form in np.unique(times.forms[~failed.all(axis=1)]).tolist():
            kinds[form] = (times.forms == form) & ~failed.all(axis=1)
            days = np.unique(np.nanmax(times.readings[kinds[form]], axis=1) // DAY_S)
            self._dates.setdefault(form, set()).update(days.astype(int).tolist())
        for kind, rows in kinds.items():
            if rows.any():
                self._examples.setdefault(kind, cells[rows.argmax()].strip()[:60])

    def settle(self, start_s: NDArray[np.float64], end_s: NDArray[np.float64]) -> int:
        """Which of the three readings holds."""
        if self._holds_seconds(start_s[:, _SECONDS]):
            self.in_utc = False
            self.notes.append(
                f"{self._name} was read as seconds after midnight. It has no date, so 1970-01-01 stands in."
            )
            return _SECONDS
        readable = start_s[~np.isnan(start_s[:, :2]).all(axis=1), :2]
        if len(readable) < (1 - _MOST_UNREADABLE) * self._written:
            raise InputError(
                f"{self._name} holds {self._examples['unreadable']!r}, which is not a date and a time. A spreadsheet "
                "may have cut it: export the file again, or name another column with --column start_time=NAME."
            )
        if len(readable) > 20 and not (np.nan_to_num(readable) % DAY_S).any():
            raise InputError(
                f"{self._name} has dates such as {self._examples['any']!r} but no time of day. "
                "Name it with --column start_time=NAME."
            )
        self._check_forms()
        if (order := self._date_order()) is not None:
            return order
        # The starts are the same either way, so the ends follow the order that makes trips shorter.
        return int(np.nansum(np.abs(end_s - start_s)[:, :2], axis=0).argmin())

    def _holds_seconds(self, numbers: NDArray[np.float64]) -> bool:
        """Small numbers are seconds, unless they could be hours, times such as 1730, or a spreadsheet's days."""
        numbers = numbers[~np.isnan(numbers)]
        name = self.found.header[self.places("start")[0]]
        if len(numbers) <= (1 - _MOST_UNREADABLE) * self._written or "start_date" in self.found:
            return False
        low, high = np.quantile(numbers, [0.05, 0.95])
        if high >= 19_000_000:  # 20240131 is a date
            return False
        split = numbers[numbers % 1 > 0]
        if (
            numbers.max() < 1000
            and 0 < len(split) < 0.99 * len(numbers)
            and np.allclose(split, split.round(3), rtol=0)
            and split.max() < numbers.max() / 4
        ):
            raise InputError(f"{self._name} seems to have thousands separators, as in 1,250. Save it without them.")
        if plain(name).startswith("rq") or plain(name).rstrip(")]").endswith(("_s", "(s", "[s", "sec", "seconds")):
            return True
        like_a_clock = high <= 24 or (high <= 2400 and (numbers % 100 < 60).all())
        return not like_a_clock and not _SPREADSHEET_DAYS[0] < low <= high < _SPREADSHEET_DAYS[1]

    def _check_forms(self) -> None:
        """A spreadsheet with the other date order swaps day and month where it can, and leaves the rest as text."""
        if len(self._dates) < 2:
            return
        one, other = (self._examples[form] for form in list(self._dates)[:2])
        mixed = f"{self._name} mixes two forms of date, as in {one!r} and {other!r}."
        converted, left = (
            np.array([day for form in forms for day in self._dates.get(form, ())], "datetime64[D]").tolist()
            for forms in ((YEAR_FIRST, NUMBER), (YEAR_LAST,))
        )
        split_at_12 = all(day.day <= 12 for day in converted) and all(day.day > 12 for day in left)
        if left and split_at_12 and {day.month for day in converted} - {day.month for day in left}:
            raise InputError(
                f"{mixed} A spreadsheet has swapped day and month in the days up to the 12th. "
                "Use the original export, without saving it from a spreadsheet."
            )
        self.notes.append(f"{mixed} If a spreadsheet saved it, check that day and month were not swapped.")

    def _date_order(self) -> int | None:
        """1 for the day first. None if the order changes no start."""
        examples = self._examples
        day_first = self.day_first
        proven = [order for order in _ORDERS if order in examples]
        if len(proven) == 2:
            raise InputError(
                f"{self._name} mixes date orders: {examples[proven[0]]!r} and {examples[proven[1]]!r}. "
                "Export it again in one."
            )
        if day_first is not None and proven not in ([], [_ORDERS[day_first]]):
            raise InputError(
                f"{self._name} holds {examples[proven[0]]!r}, which {_ORDERS[day_first]} cannot read. Pass {proven[0]}."
            )
        if day_first is not None or proven:
            return int(day_first) if day_first is not None else _ORDERS.index(proven[0])
        if "two-way" in examples:
            raise InputError(
                f"{self._name} holds {examples['two-way']!r}, which reads both ways. Pass --day-first or --month-first."
            )
        return None
