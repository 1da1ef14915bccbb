"""This module defines what a caller sends and gets back, and checks a snapshot. The API's schema shows its classes."""

from datetime import datetime
from typing import Annotated, Any, Literal, NotRequired

from pydantic import (
    AllowInfNan,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
    with_config,
)
from pydantic_core import ErrorDetails
from typing_extensions import TypedDict

from mmdp_gym.errors import InputError

_LONGEST_S = 86_400.0
_FAULTS_SHOWN = 3
_STRICT = ConfigDict(extra="forbid", strict=True)


def read_moment(value: Any) -> datetime:
    """Parse a time of a snapshot. Raise ValueError with the fix if it is no time with an offset."""
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(value.upper())
    except (ValueError, TypeError, AttributeError):
        raise ValueError("write it as in 2026-03-02T08:15:00+01:00") from None
    if moment.utcoffset() is None:
        raise ValueError("give its offset, as in 2026-03-02T08:15:00+01:00")
    if not 1970 <= moment.year < 3000:
        raise ValueError(f"the year {moment.year} cannot be meant")
    return moment


def _name(value: object) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
        raise ValueError("give a text or a whole number")
    return value


Moment = Annotated[datetime, PlainValidator(read_moment), WithJsonSchema({"type": "string", "format": "date-time"})]
Id = Annotated[str | int, PlainValidator(_name), WithJsonSchema({"type": ["string", "integer"], "minLength": 1})]
Degrees = Annotated[float, AllowInfNan(False)]
Count = Annotated[int, Field(ge=0, le=1_000_000)]
Reason = Literal["booked", "no_vehicle", "no_range", "beyond_patience", "policy"]
Seconds = Annotated[float, Field(ge=0, le=_LONGEST_S)]


@with_config(_STRICT)
class Position(TypedDict):
    """This is a place that may be unknown. What has a null here is left out, and is named in the warnings."""

    lat: Degrees | None
    lon: Degrees | None


@with_config(_STRICT)
class Place(TypedDict):
    """This is where the customer of a quote is. A ``dropoff`` lets vehicles with little charge count too."""

    lat: Degrees
    lon: Degrees
    dropoff: NotRequired[Position | None]


@with_config(_STRICT)
class Dropoff(Position):
    """This is where an occupied vehicle is going, and ``eta_s`` says in how many seconds it will be there."""

    eta_s: NotRequired[Seconds | None]


@with_config(_STRICT)
class PresentOrder(TypedDict):
    """An order names either a request or a station. A firm order is never changed."""

    request: NotRequired[Id | None]
    station: NotRequired[Id | None]
    firm: NotRequired[bool]


@with_config(_STRICT)
class Vehicle(Position):
    """This vehicle is in service. Its ``charge`` is the share of its battery that is left."""

    id: Id
    dropoff: NotRequired[Dropoff | None]
    charge: NotRequired[Annotated[float, Field(ge=0, le=1)] | None]
    order: NotRequired[PresentOrder | None]


@with_config(_STRICT)
class Request(Position):
    """This customer has not been picked up yet. With ``pickup_at``, the request is a booking for that time."""

    id: Id
    requested_at: Moment
    dropoff: NotRequired[Position | None]
    pickup_at: NotRequired[Moment | None]


@with_config(_STRICT)
class TravelTime(TypedDict):
    """This says how soon a vehicle could be at a request, after any ride that it is on."""

    vehicle: Id
    request: Id
    seconds: Seconds | None


@with_config(_STRICT)
class Station(TypedDict):
    """This is a station's state now. What is left out is as in the scenario.

    ``free_places`` are those in which nothing stands, and ``plugs`` are those that work, in use or not.
    """

    id: Id
    open: NotRequired[bool | None]
    free_places: NotRequired[Count | None]
    plugs: NotRequired[Count | None]


@with_config(_STRICT)
class Snapshot(TypedDict):
    """A snapshot holds all vehicles in service and all open requests at one moment."""

    time: Moment
    vehicles: list[Vehicle]
    requests: list[Request]
    travel_times: NotRequired[list[TravelTime] | None]
    stations: NotRequired[list[Station] | None]


class Order(TypedDict):
    """An order sends a vehicle to a request or a station. ``eta_s`` is null only for a firm order off the map."""

    vehicle: Id
    request: NotRequired[Id]
    station: NotRequired[Id]
    eta_s: float | None
    lat: float | None
    lon: float | None


class Answer(TypedDict):
    orders: list[Order]
    waiting: list[Id]
    reasons: dict[str, Reason]
    warnings: list[str]


class Quote(TypedDict):
    """A quote says how soon a vehicle could be at a place, or gives the reason why none could."""

    eta_s: float | None
    reason: NotRequired[Literal["off_map", "no_vehicle", "no_range"]]


SNAPSHOT = TypeAdapter(Snapshot)
_PLACE = TypeAdapter(Place)


class SnapshotError(InputError):
    """This error is raised for a snapshot that cannot be used at all."""


def _path(location: tuple[Any, ...]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".") or "snapshot"


def _described(fault: ErrorDetails) -> str:
    words = {"extra_forbidden": "unknown key", "missing": "this field is missing"}.get(fault["type"], fault["msg"])
    return f"{_path(fault['loc'])[:120]}: {words.removeprefix('Value error, ')}"


def _check_distinct(keys: list[Any], path: str, fault: str) -> None:
    first: dict[Any, int] = {}
    for k, key in enumerate(keys):
        if key is not None and first.setdefault(key, k) != k:
            raise SnapshotError(f"{path.format(k)}: {key!r} {fault} {path.format(first[key])}. Give it once.")


def read_place(given: object) -> Place:
    """Check the place of a quote. Raise `SnapshotError` with the path of a bad field."""
    try:
        return _PLACE.validate_python(given)
    except ValidationError as error:
        fault = error.errors()[0]
        raise SnapshotError(_described(fault | {"loc": ("place", *fault["loc"])}) + ".") from None


def read_snapshot(given: object) -> Snapshot:
    """Check a snapshot, and return it with its times parsed. Raise `SnapshotError` with the path of a bad field."""
    try:
        snapshot = SNAPSHOT.validate_python(given)
    except ValidationError as error:
        raise SnapshotError("; ".join(map(_described, error.errors()[:_FAULTS_SHOWN])) + ".") from None
    _check_distinct([vehicle["id"] for vehicle in snapshot["vehicles"]], "vehicles[{}].id", "repeats")
    _check_distinct([request["id"] for request in snapshot["requests"]], "requests[{}].id", "repeats")
    _check_distinct([station["id"] for station in snapshot.get("stations") or ()], "stations[{}].id", "repeats")
    pairs = [(given["vehicle"], given["request"]) for given in snapshot.get("travel_times") or ()]
    _check_distinct(pairs, "travel_times[{}]", "repeats")
    orders = [vehicle.get("order") for vehicle in snapshot["vehicles"]]
    for k, order in enumerate(orders):
        if order is not None and (order.get("request") is None) == (order.get("station") is None):
            raise SnapshotError(f"vehicles[{k}].order: give either a request or a station.")
    firm = [order.get("request") if order and order.get("firm") else None for order in orders]
    _check_distinct(firm, "vehicles[{}].order.request", "is also the firm order in")
    return snapshot
