"""Choose among columns whose names could mean the same, by what the first rows of the table hold.

A ride-hailing export shows the need. It has the times of the request, the driver's arrival, the pickup and the
drop-off, and "arrival" is also what other exports call the end of a trip. The user's own choice is never changed.
"""

import re
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.tables.columns import ColumnRoles, as_words, parse_name
from mmdp_gym.data.tables.table import Chunk
from mmdp_gym.data.trips.durations import agrees, read_durations
from mmdp_gym.data.trips.row_meanings import MOST_LEAD_S
from mmdp_gym.data.trips.time_columns import TimeColumns
from mmdp_gym.world.demand import DAY_S

_EVENT = r"((actual|trip|ride|passenger|customer) )*({})( (actual|at|on|date|time|datetime|timestamp|ts|local|utc))*"
_PICKUP = re.compile(_EVENT.format("pick(ed)? ?up|board(ed|ing)|start(ed)?"))
_DROP_OFF = re.compile(_EVENT.format("drop(ped)? ?off|alight(ed|ing)|complet(ed?|ion)|end(ed)?"))
_ARRIVAL = re.compile(r"arriv|\barr\b|ankunft|arribo")
_DRIVERS_ARRIVAL = re.compile(r"^(?!.*(dest|drop))(?=.*arriv).*(driver|scene)")
_PLANNED = re.compile(r"\b(est|eta|estimated|expected|planned|scheduled|promised|requested|earliest|latest)\b")
_BOOKING = re.compile(r"book|order|called|hailed")
_MOST_EARLY_ENDS = 0.1  # real exports have under 1% of trips that end before they start
_LEAST_DISTINCT_IDS = 0.9  # as a share of the best column's, which allows for a few duplicate rows

_TimeChoice = dict[str, int]  # the columns of one side's date and time, by role


class ColumnChooser:
    """The chooser narrows ``roles`` to one column for each role that has rivals, and says what it chose in ``notes``.

    Two equal names for the start time or for a coordinate are left alone, so the reader asks the user about them.
    """

    def __init__(self, roles: ColumnRoles, sample: Chunk, zone: ZoneInfo | None) -> None:
        self.roles = roles
        self.notes: list[str] = []
        self._sample = sample
        self._zone = zone
        self._names = [as_words(name) for name in roles.header]

    def choose(self) -> None:
        """Make all the choices. Each may use the earlier ones."""
        self._choose_start()
        self._choose_request()
        self._choose_duration()
        self._choose_end()
        self._choose_route()
        self._choose_ride_id()

    def _take(self, role: str, column: int, rivals: list[int]) -> None:
        self.roles = self.roles.narrowed({role: column})
        self.notes += self.roles.choice_notes(role, [column], rivals)

    def _is_fixed(self, side: str) -> bool:
        return self.roles.is_fixed(f"{side}_time") or self.roles.is_fixed(f"{side}_date")

    def _named_like(self, pattern: re.Pattern[str]) -> list[int]:
        """List the columns with such a name that hold times of day."""
        named = (column for column, name in enumerate(self._names) if pattern.fullmatch(name))
        return [k for k in named if any(re.search(r"\d:\d\d|^\d{10}", cell) for cell in self._sample.columns[k])]

    def _after_start_s(self, side: str, choice: _TimeChoice) -> NDArray[np.float64]:
        """Return how long after the start a side's time is in each row, in the reading that makes trips shortest."""
        roles = self.roles.without(f"{side}_date", f"{side}_time").narrowed(choice)
        times = TimeColumns(roles, self._zone, None)
        start_s = times.read(self._sample, "start")
        gaps_s = times.read(self._sample, side) - start_s
        known = np.isfinite(gaps_s).sum(axis=0)
        return gaps_s[:, min(range(3), key=lambda k: (-known[k], np.nansum(np.abs(gaps_s[:, k]))))]

    @staticmethod
    def _pairs(side: str, dates: list[int], times: list[int]) -> list[_TimeChoice]:
        """List the ways to take a date, a time or both. Those with both come first, and so win a tie."""
        pairs = [{f"{side}_date": date, f"{side}_time": time} for date, time in product(dates, times)]
        return pairs + [{f"{side}_time": time} for time in times] + [{f"{side}_date": date} for date in dates]

    def _choose_start(self) -> None:
        """Where only a request's or a booking's time was recognised as the start, look for a better column."""
        if self._is_fixed("start"):
            return
        for role in ("start_date", "start_time"):
            tied = self.roles.tied(role)
            if not any("request" in parse_name(self.roles.header[column])[0] for column in tied):
                continue
            pickups = self._named_like(_PICKUP) if role == "start_time" else []
            not_booked = [column for column in tied if not _BOOKING.search(self._names[column])]
            if len(pickups) == 1:
                self._take(role, pickups[0], [])
            elif len(not_booked) == 1:
                self._take(role, not_booked[0], tied)

    def _choose_request(self) -> None:
        """Take the column that most often lies shortly before the pickup, and of those the earliest."""
        dates, times = self.roles.tied("request_date"), self.roles.tied("request_time")
        if max(len(dates), len(times)) < 2:
            return

        def merit(choice: _TimeChoice) -> tuple[int, float]:
            lead_s = -self._after_start_s("request", choice)
            usable = (lead_s >= 0) & (lead_s <= MOST_LEAD_S)
            return int(usable.sum()), float(lead_s[usable].sum())

        starts = TimeColumns(self.roles, None, None).columns("start")
        choices = self._pairs("request", dates, times)
        best = max(choices, key=lambda choice: (list(choice.values())[-1] in starts, merit(choice)))
        self.roles = self.roles.without("request_date", "request_time").narrowed(best)
        self.notes += self.roles.choice_notes("request_time", list(best.values()), times or dates)

    def _choose_duration(self) -> None:
        """Take a column that holds durations, if possible with a stated unit, and of those the most finely recorded."""
        rivals = self.roles.tied("duration")
        if not rivals and not self.roles.is_fixed("duration"):  # "trip_time" is a duration unless it is the start
            starts = self.roles.tied("start_time")
            named = (column for column, name in enumerate(self._names) if name in ("trip time", "ride time"))
            rivals = [column for column in named if column not in starts]

        def merit(column: int) -> tuple[bool, bool, int]:
            values, unit = read_durations(self.roles.header[column], self._sample.columns[column])
            return bool(np.mean(values > 0) > 0.5), unit is not None, len(np.unique(values))

        if rivals:
            self._take("duration", max(rivals, key=merit), rivals)

    def _end_merit(self, choice: _TimeChoice, drop_offs: list[int]) -> tuple[float, ...]:
        """Rate columns as the end of the trips. The first entry tells whether they can be the end at all.

        The rows count first: an end follows its start, and matches any stated duration. Then come the names: a record
        beats a plan, and a drop-off beats an arrival. The later time wins what is left.
        """
        gaps_s = self._after_start_s("end", choice)
        known_s = gaps_s[np.isfinite(gaps_s)]
        if not len(known_s):
            return (False,)
        names = " ".join(self._names[column] for column in choice.values())
        matches = False
        is_suspect = bool(_DRIVERS_ARRIVAL.search(names))
        if "duration" in self.roles:
            column = self.roles.best("duration")
            values, unit = read_durations(self.roles.header[column], self._sample.columns[column])
            matches = agrees(values, unit, gaps_s)
            is_suspect |= bool(_ARRIVAL.search(names) and (values > 0).any())
        n_early = int((known_s < 0).sum())
        is_in_order = n_early <= _MOST_EARLY_ENDS * len(known_s) or (n_early == 1 and len(known_s) > 2)
        is_possible = is_in_order and np.median(known_s) < DAY_S and (matches or not is_suspect)
        is_known = all(k in drop_offs or not parse_name(self.roles.header[k])[1] for k in choice.values())
        rank = max(self.roles.ranks.get(role, {}).get(column, np.inf) for role, column in choice.items())
        by_name = (not _PLANNED.search(names), is_known, not _ARRIVAL.search(names), -rank)
        return bool(is_possible), matches, *by_name, 2 * len(known_s) > len(gaps_s), float(np.median(known_s))

    def _choose_end(self) -> None:
        """Take the drop-off's time. A driver's arrival is not the end, even if no other column could be."""
        if self._is_fixed("end") and len(self.roles.tied("end_date")) < 2 and len(self.roles.tied("end_time")) < 2:
            return
        starts = TimeColumns(self.roles, None, None).columns("start")
        drop_offs = [column for column in self._named_like(_DROP_OFF) if column not in starts]
        dates, times = (list(self.roles.ranks.get(role, ())) for role in ("end_date", "end_time"))
        if not self.roles.is_fixed("end_time"):
            times += [column for column in drop_offs if column not in dates + times]
        named = {role: self.roles.best(role) for role in ("end_date", "end_time") if self.roles.is_named_by_user(role)}
        choices = [choice for choice in self._pairs("end", dates, times) if named.items() <= choice.items()]
        rated = [(self._end_merit(choice, drop_offs), choice) for choice in choices]
        rated = [(merit, choice) for merit, choice in rated if len(merit) > 1]
        if not rated:
            return
        merit, best = max(rated, key=lambda pair: pair[0])
        if merit[0] or named:
            self.roles = self.roles.without("end_date", "end_time").narrowed(best)
            rivals = {list(choice.values())[-1] for _, choice in rated}
            self.notes += self.roles.choice_notes(list(best)[-1], list(best.values()), sorted(rivals))
            return
        arrivals = [column for column in dates + times if _ARRIVAL.search(self._names[column])]
        for role, columns in (("end_date", dates), ("end_time", times)):
            if set(columns) & set(arrivals):
                others = [column for column in self.roles.candidates(role) if column not in arrivals]
                self.roles = self.roles.narrowed({role: others[0]}) if others else self.roles.without(role)
        self.notes += [
            f"{self.roles.header[column]!r} is not taken as the trip's end, since it looks like the driver's arrival "
            "at the pickup. --column end_time=NAME names the end."
            for column in arrivals[-1:]
        ]

    def _choose_route(self) -> None:
        """Take the column that holds most lines. Another may hold the routes' names."""
        if len(rivals := self.roles.tied("route")) > 1:
            n_lines = {k: sum(bool(places.LINE.search(cell)) for cell in self._sample.columns[k]) for k in rivals}
            self._take("route", max(rivals, key=n_lines.__getitem__), rivals if any(n_lines.values()) else [])

    def _choose_ride_id(self) -> None:
        """Pass over a column whose ids repeat. Among unique ids the choice does not matter, and gets no note."""
        if len(rivals := self.roles.tied("ride_id")) > 1 and self.roles.is_understood("ride_id"):
            counts = [len(set(self._sample.columns[column])) for column in rivals]
            unique = [k for k, count in zip(rivals, counts, strict=True) if count >= _LEAST_DISTINCT_IDS * max(counts)]
            self._take("ride_id", unique[0], [column for column in rivals if column not in unique])
