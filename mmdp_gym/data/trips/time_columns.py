"""Read the times of a trip table, and decide what only a whole column can show, such as the order of day and month."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.tables.columns import ColumnRoles, folded, parse_name
from mmdp_gym.data.tables.table import Chunk
from mmdp_gym.data.trips.times import (
    NUMBER,
    SIMULATED_DAYS,
    YEAR_FIRST,
    YEAR_LAST,
    Times,
    are_times_of_day,
    join_date_and_time,
    read_times,
)
from mmdp_gym.errors import InputError
from mmdp_gym.world.demand import DAY_S

_MOST_UNREADABLE = 0.2  # of the start times. More means a damaged column, not stray rows.
_ORDER_FLAGS = ("--month-first", "--day-first")
_PLAIN_SECONDS = 2  # the index of the third reading, after month first (0) and day first (1)
_SHORTEST_SIMULATION_S = 60  # a year of Unix seconds that were taken for microseconds spans half as much
_SPREADSHEET_DAYS = (35_000, 50_000)  # the years 1995 to 2036


@dataclass
class TimeColumns:
    """This class reads one table's times chunk by chunk, in three ways at once, and finally chooses one of the ways.

    A ``side`` is ``"start"``, ``"end"`` or ``"request"``.

    Attributes
    ----------
    zone, day_first
        The user's options.
    in_utc
        Whether every start time so far is on the UTC clock.
    _is_simulated
        Whether the times count from 1970-01-01, as a simulator's do. It is None until a start time was read.
    _n_filled
        How many start cells are not empty.
    _examples
        The first start cell of each kind that `_record_examples` looks for, and of each form of date.
    _days_by_form
        For each form of date, the days since 1970 that are written in it.
    """

    roles: ColumnRoles
    zone: ZoneInfo | None
    day_first: bool | None
    in_utc: bool = True
    notes: list[str] = field(default_factory=list)
    _is_simulated: bool | None = None
    _n_filled: int = 0
    _examples: dict[str | int, str] = field(default_factory=dict)
    _days_by_form: dict[int, set[int]] = field(default_factory=dict)

    def columns(self, side: str) -> list[int]:
        """List the columns that hold a side's time: none, one, or a date and then a time of day.

        Only a tie between two columns for the start is put to the user. `ColumnChooser` settles the others.
        """
        parts = [role for role in (f"{side}_date", f"{side}_time") if role in self.roles]
        if side == "request" and parts == ["request_time"] and "start_date" in self.roles:
            parts.insert(0, "start_date")
        if parts == ["start_date"] and "start_hour" in self.roles:
            parts.append("start_hour")
        return [self.roles.unambiguous(role) if side == "start" else self.roles.best(role) for role in parts]

    @property
    def _label(self) -> str:
        return "Column " + " with ".join(repr(self.roles.header[column]) for column in self.columns("start"))

    def read(self, chunk: Chunk, side: str) -> NDArray[np.float64]:
        """Read a side's times in three ways, as (rows, 3).

        The first two are local seconds since 1970, with the month first and with the day first. The third is the cell
        as a plain number, which may be seconds after midnight.
        """
        columns = [chunk.columns[column] for column in self.columns(side)]
        if not columns:
            return np.full((chunk.n_rows, 3), np.nan)
        if side == "end" and len(columns) == 1 and "start_date" in self.roles and are_times_of_day(columns[0]):
            return self._read_end_on_start_date(chunk, columns[0])
        cells = join_date_and_time(*columns) if len(columns) == 2 else columns[0]
        times = read_times(cells)
        self._drop_placeholders(times, side)
        if "utc" in parse_name(self.roles.header[self.columns(side)[-1]])[0]:
            times.offsets_s[np.isnan(times.offsets_s)] = 0
        if side == "start":
            self._record_examples(cells, times)
            self.in_utc &= bool((times.offsets_s[~np.isnan(times.readings).all(axis=1)] == 0).all())
        return np.column_stack([times.in_zone(self.zone), times.numbers])

    def _read_end_on_start_date(self, chunk: Chunk, clocks: Sequence[str]) -> NDArray[np.float64]:
        """Read ends that have no date. One that lies over half a day before its start is on the next day."""
        starts = [chunk.columns[column] for column in self.columns("start")]
        start_s = read_times(join_date_and_time(*starts) if len(starts) == 2 else starts[0]).in_zone(self.zone)
        end_s = read_times(join_date_and_time(starts[0], clocks)).in_zone(self.zone)
        return np.column_stack([end_s + DAY_S * (start_s - end_s > DAY_S / 2), np.full(len(clocks), np.nan)])

    def _drop_placeholders(self, times: Times, side: str) -> None:
        """Make times in 1970 unreadable, unless they are a simulator's.

        Databases write 1970-01-01 for a missing time. A simulator's start times differ from those in that most of them
        lie in 1970, and in that they vary.
        """
        earliest_s = np.fmin(*times.readings.T)
        in_1970 = earliest_s <= SIMULATED_DAYS * DAY_S
        if self._is_simulated is None and side == "start" and (n_read := np.isfinite(earliest_s).sum()):
            is_most = 2 * in_1970.sum() > n_read
            self._is_simulated = bool(is_most and np.ptp(earliest_s[in_1970]) >= _SHORTEST_SIMULATION_S)
            if self._is_simulated:
                self.notes.append(f"{self._label} counts from 1970-01-01, as simulators do. That day is a Thursday.")
        if not self._is_simulated:
            times.readings[in_1970] = np.nan

    def _record_examples(self, cells: Sequence[str], times: Times) -> None:
        """Keep the first example of each kind of start cell. The examples serve as evidence, and in messages."""
        filled = np.array([bool(cell.strip()) for cell in cells])
        failed = np.isnan(times.readings)
        readable = ~failed[:, 0] | ~failed[:, 1]
        self._n_filled += int(filled.sum())
        kinds: dict[str | int, NDArray[np.bool_]] = {
            "any": filled,
            "unreadable": filled & ~readable,
            "ambiguous": np.abs(times.readings[:, 0] - times.readings[:, 1]) > 0,
            _ORDER_FLAGS[0]: failed[:, 1] & ~failed[:, 0],
            _ORDER_FLAGS[1]: failed[:, 0] & ~failed[:, 1],
        }
        for form in np.unique(times.forms[readable]).tolist():
            kinds[form] = (times.forms == form) & readable
            days = np.unique(np.nanmax(times.readings[kinds[form]], axis=1) // DAY_S)
            self._days_by_form.setdefault(form, set()).update(days.astype(int).tolist())
        for kind, rows in kinds.items():
            if rows.any():
                self._examples.setdefault(kind, cells[int(rows.argmax())].strip()[:60])

    def choose_reading(self, start_s: NDArray[np.float64], end_s: NDArray[np.float64]) -> int:
        """Return the index of the right reading, given the whole table's (rows, 3) readings, or refuse the column."""
        if self._holds_seconds(start_s[:, _PLAIN_SECONDS]):
            self.in_utc = False
            self.notes.append(
                f"{self._label} was read as seconds after midnight. It has no date, so 1970-01-01 stands in."
            )
            return _PLAIN_SECONDS
        readable = start_s[~np.isnan(start_s[:, :2]).all(axis=1), :2]
        if len(readable) < (1 - _MOST_UNREADABLE) * self._n_filled:
            raise InputError(
                f"{self._label} holds {self._examples['unreadable']!r}, which is not a date and a time. A spreadsheet "
                "may have cut it: export the file again, or name another column with --column start_time=NAME."
            )
        if len(readable) > 20 and not (np.nan_to_num(readable) % DAY_S).any():
            raise InputError(
                f"{self._label} has dates such as {self._examples['any']!r} but no time of day. "
                "Name it with --column start_time=NAME."
            )
        self._check_forms()
        return self._date_order(start_s, end_s)

    def _holds_seconds(self, numbers: NDArray[np.float64]) -> bool:
        """Tell whether the start times are seconds after midnight.

        Small numbers are seconds, unless they could be hours, clock times such as 1730, or a spreadsheet's day numbers.
        A name that states the unit settles any doubt. The column is refused if its only fractions are small and have
        three decimals, because 1,250 among whole numbers below 1000 is then likely to mean 1250.
        """
        numbers = numbers[~np.isnan(numbers)]
        name = folded(self.roles.header[self.columns("start")[0]])
        if len(numbers) <= (1 - _MOST_UNREADABLE) * self._n_filled or "start_date" in self.roles:
            return False
        low, high = np.quantile(numbers, [0.05, 0.95])
        if high >= 19_000_000:  # 20240131 is a date
            return False
        fractional = numbers[numbers % 1 > 0]
        are_small = 0 < len(fractional) < 0.99 * len(numbers) and fractional.max() < numbers.max() / 4
        if numbers.max() < 1000 and are_small and np.allclose(fractional, fractional.round(3), rtol=0):
            raise InputError(f"{self._label} seems to have thousands separators, as in 1,250. Save it without them.")
        if name.startswith("rq") or name.rstrip(")]").endswith(("_s", "(s", "[s", "sec", "seconds")):
            return True
        like_a_clock = high <= 24 or (high <= 2400 and (numbers % 100 < 60).all())
        return not like_a_clock and not _SPREADSHEET_DAYS[0] < low <= high < _SPREADSHEET_DAYS[1]

    def _check_forms(self) -> None:
        """Warn about a column that mixes forms of date, and refuse it if a spreadsheet has evidently swapped its dates.

        A spreadsheet with the other date order swaps day and month up to the 12th, and leaves the later days as text.
        """
        if len(self._days_by_form) < 2:
            return
        one, other = (self._examples[form] for form in list(self._days_by_form)[:2])
        mixed = f"{self._label} mixes two forms of date, as in {one!r} and {other!r}."
        converted, left_as_text = (
            np.array([day for form in forms for day in self._days_by_form.get(form, ())], "datetime64[D]").tolist()
            for forms in ((YEAR_FIRST, NUMBER), (YEAR_LAST,))
        )
        split_at_12 = all(day.day <= 12 for day in converted) and all(day.day > 12 for day in left_as_text)
        if left_as_text and split_at_12 and {day.month for day in converted} - {day.month for day in left_as_text}:
            raise InputError(
                f"{mixed} A spreadsheet has swapped day and month in the days up to the 12th. "
                "Use the original export, without saving it from a spreadsheet."
            )
        self.notes.append(f"{mixed} If a spreadsheet saved it, check that day and month were not swapped.")

    def _date_order(self, start_s: NDArray[np.float64], end_s: NDArray[np.float64]) -> int:
        """Return 0 for the month first or 1 for the day first, by the user's option or by a date such as 13/01.

        If the order changes no start time, the result is the order that makes the trips shorter.
        """
        examples = self._examples
        proven = [flag for flag in _ORDER_FLAGS if flag in examples]
        if len(proven) == 2:
            raise InputError(
                f"{self._label} mixes date orders: {examples[proven[0]]!r} and {examples[proven[1]]!r}. "
                "Export it again in one."
            )
        if self.day_first is not None:
            given = _ORDER_FLAGS[self.day_first]
            if proven and proven[0] != given:
                raise InputError(
                    f"{self._label} holds {examples[proven[0]]!r}, which {given} cannot read. Pass {proven[0]}."
                )
            return int(self.day_first)
        if proven:
            return _ORDER_FLAGS.index(proven[0])
        if example := examples.get("ambiguous"):
            raise InputError(
                f"{self._label} holds {example!r}, which reads both ways. Pass --day-first or --month-first."
            )
        return int(np.nansum(np.abs(end_s - start_s)[:, :2], axis=0).argmin())
