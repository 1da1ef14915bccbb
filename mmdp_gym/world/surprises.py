"""What befalls a fleet unannounced."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from mmdp_gym.aliases import Unchecked
from mmdp_gym.errors import InputError, check_count, check_number
from mmdp_gym.world.limits import MAX_REQUESTS


def _settle_times(event: Unchecked) -> None:
    kind = type(event).__name__
    start_s = check_number(f"{kind}'s start_s", event.start_s)
    object.__setattr__(event, "end_s", check_number(f"{kind}'s end_s", event.end_s, start_s, above=True))
    object.__setattr__(event, "start_s", start_s)


@dataclass(frozen=True)
class Surge:
    """More requests, at random times from ``start_s`` to ``end_s``. They go where others from there would.

    Parameters
    ----------
    requests
        How many.
    node
        The centre: a node, or a station's name. With None, it is a station that is drawn for each episode.
    radius_m
        They start at any node within this distance of it.
    """

    start_s: float
    end_s: float
    requests: int
    node: int | str | None = None
    radius_m: float = 250.0

    def __post_init__(self) -> None:
        _settle_times(self)
        object.__setattr__(self, "requests", check_count("Surge's requests", self.requests, 0, MAX_REQUESTS))
        object.__setattr__(self, "radius_m", check_number("Surge's radius_m", self.radius_m))
        if self.node is not None and not isinstance(self.node, str):
            object.__setattr__(self, "node", check_count("Surge's node", self.node, 0))


def _chosen(name: str, given: Unchecked) -> int | tuple[int | str, ...]:
    if isinstance(given, Integral) or not hasattr(given, "__iter__"):
        return check_count(f"Outage's {name} (unless a list)", given, 0)
    items = [given] if isinstance(given, str) else given
    names = str if name == "stations" else ()
    return tuple(
        item if isinstance(item, names) else check_count(f"Each of Outage's {name}", item, 0) for item in items
    )


@dataclass(frozen=True)
class Outage:
    """Vehicles leave service, or stations close, from ``start_s`` to ``end_s``.

    A vehicle finishes its ride, or the edge that it is on, and stands there. A closed station charges nothing, and
    sends its vehicles to the nearest open one, but for those whose battery ties them to it.

    Parameters
    ----------
    vehicles
        How many, drawn for each episode from those in service, or a list of their numbers.
    stations
        How many, likewise, or a list of their names or numbers.
    """

    start_s: float
    end_s: float
    vehicles: int | Sequence[int] = 0
    stations: int | Sequence[int | str] = 0

    def __post_init__(self) -> None:
        _settle_times(self)
        for name in ("vehicles", "stations"):
            object.__setattr__(self, name, _chosen(name, getattr(self, name)))
        if not self.vehicles and not self.stations:
            raise InputError("An Outage needs vehicles or stations: how many, or a list of them.")
