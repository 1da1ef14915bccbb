"""This module describes surges of demand and outages, which are surprises.

A surprise is something that happens during an episode and that no policy is told of in advance. The other two surprises
are the fields ``speed_scale`` and ``demand_scale`` of a scenario. Whatever a surprise leaves open, such as which
vehicles break down, is drawn from the episode's seed.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mmdp_gym.errors import InputError, check_count, check_number
from mmdp_gym.world.frozen import store_fields
from mmdp_gym.world.limits import MAX_REQUESTS


def _check_times(event: "Surge | Outage") -> None:
    """Check that an event starts at 0 or later and ends after it starts, and store both times as floats."""
    kind = type(event).__name__
    start_s = check_number(f"{kind}'s start_s", event.start_s)
    store_fields(event, start_s=start_s, end_s=check_number(f"{kind}'s end_s", event.end_s, start_s, above=True))


@dataclass(frozen=True)
class Surge:
    """A surge adds requests around one place for a limited time. No policy is told of it in advance.

    The requests arrive at uniformly random times. Their destinations are drawn like those of ordinary requests from the
    same origins.

    Parameters
    ----------
    start_s : float
        When the surge begins, in seconds since the start of the episode. It must be at least 0.
    end_s : float
        When the surge ends, in seconds since the start of the episode. It must be above ``start_s``.
    requests : int
        The number of extra requests, from 0 to 50,000,000.
    node : int or str, optional
        The centre of the surge, as a node's number or a station's name. By default, a station is drawn for each
        episode.
    radius_m : float, default 250
        Each request starts at a random node within this many metres of the centre. It must be at least 0.

    Raises
    ------
    InputError
        If a value is outside its range. `Scenario` checks that the centre exists.
    """

    start_s: float
    end_s: float
    requests: int
    node: int | str | None = None
    radius_m: float = 250.0

    def __post_init__(self) -> None:
        _check_times(self)
        store_fields(self, requests=check_count("Surge's requests", self.requests, 0, MAX_REQUESTS))
        store_fields(self, radius_m=check_number("Surge's radius_m", self.radius_m))
        if self.node is not None and not isinstance(self.node, str):
            store_fields(self, node=check_count("Surge's node", self.node, 0))


def _check_selection(name: str, given: object) -> int | tuple[int | str, ...]:
    """Check an outage's ``vehicles`` or ``stations``, and return either a count or a tuple of numbers and names."""
    if not isinstance(given, Iterable):
        return check_count(f"Outage's {name} (unless a list)", given, 0)
    items = [given] if isinstance(given, str) else given
    return tuple(
        item if name == "stations" and isinstance(item, str) else check_count(f"Each of Outage's {name}", item, 0)
        for item in items
    )


@dataclass(frozen=True)
class Outage:
    """An outage takes vehicles out of service or closes stations for a time. No policy is told of it in advance.

    A vehicle finishes its ride, or the edge that it is on, and then stands still. A closed station charges no vehicle.
    It sends its vehicles to the nearest open station, except those whose battery is too low for them to leave.

    Parameters
    ----------
    start_s : float
        When the outage begins, in seconds since the start of the episode. It must be at least 0.
    end_s : float
        When the outage ends, in seconds since the start of the episode. It must be above ``start_s``.
    vehicles : int or sequence of int, default 0
        Either a count of vehicles, which are drawn for each episode from those in service, or a list of the vehicles'
        numbers. Numbers start at 0.
    stations : int or sequence of int or str, default 0
        Either a count of stations, which are drawn for each episode, or a list of the stations' numbers or names.

    Raises
    ------
    InputError
        If a value is outside its range, or the outage affects neither a vehicle nor a station. `Scenario` checks that
        the vehicles and stations exist.
    """

    start_s: float
    end_s: float
    vehicles: int | Sequence[int] = 0
    stations: int | Sequence[int | str] = 0

    def __post_init__(self) -> None:
        _check_times(self)
        for name in ("vehicles", "stations"):
            object.__setattr__(self, name, _check_selection(name, getattr(self, name)))
        if not self.vehicles and not self.stations:
            raise InputError("An Outage needs vehicles or stations: how many, or a list of them.")
