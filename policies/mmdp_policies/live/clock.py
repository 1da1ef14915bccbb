"""This module puts a caller's times on the clock of a scenario's history."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from mmdp_gym import Scenario

_FIX = 'Name the zone of the imported times in scenario.toml, as in timezone = "Europe/Oslo".'


class Clock:
    """An episode runs on across midnight for ``days``, so that a policy keeps what it has learned."""

    def __init__(self, scenario: Scenario, days: int) -> None:
        self._zone = ZoneInfo(scenario.timezone) if scenario.timezone else None
        n_speeds = len(scenario.traffic.speed_factors) if scenario.traffic else 1
        has_hours = len(scenario.demand.request_rates) > 1 or n_speeds > 1
        self._needs_zone = has_hours and self._zone is None
        self._is_local = scenario.provenance is not None  # An import names its zone if its times were in UTC.
        self._days = days
        self._first_day: date | None = None

    def read(self, moment: datetime, warnings: list[str]) -> tuple[int, float]:
        """Return the weekday on which the episode began, and the seconds that the wall clock has moved since."""
        if self._needs_zone and not self._is_local:
            warnings.append(f"The scenario does not record its clock, so the time is taken as it is written. {_FIX}")
        elif self._needs_zone and not moment.utcoffset():
            warnings.append(f"The history is in local time, and this time is in UTC. Send the local offset. {_FIX}")
        wall = (moment.astimezone(self._zone) if self._zone else moment).replace(tzinfo=None)
        if self._first_day is None or not 0 <= (wall.date() - self._first_day).days < self._days:
            self._first_day = wall.date()
        return self._first_day.weekday(), (wall - datetime.combine(self._first_day, time())).total_seconds()
