"""This module turns an audit's snapshots into a scenario, whose replayed days hold the requests that the fleet met."""

from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.world.demand import HOUR_S, Replay
from mmdp_policies.live.locating import NOISE_M, Locator
from mmdp_policies.live.snapshot import Id, Position

_DRAIN_S = HOUR_S  # An episode goes on for so long after the last request, so that its customers are served.
_FASTEST_M_PER_S = 20.0  # This is faster than any drive through a town, and limits who can have taken a customer.
_UNKNOWN = -1


@dataclass
class _Trip:
    """This is one customer. ``vehicle`` has the latest order to fetch them, and ``fleet`` is the size that they met."""

    due: datetime
    fleet: int
    is_booked: bool = False
    origin: Position | None = None
    destination: Position | None = None
    vehicle: Id | None = None


def _moment(text: str) -> datetime:
    moment = datetime.fromisoformat(text.upper())
    if moment.tzinfo is None:
        raise ValueError(f"the time {text} has no offset")
    return moment


def _place(item: dict[str, Any] | None) -> Position | None:
    if not item or item.get("lat") is None or item.get("lon") is None:
        return None
    return {"lat": float(item["lat"]), "lon": float(item["lon"])}


class TripLog:
    """A trip log follows the customers through the snapshots, which must be added in the order of the audit."""

    def __init__(self, world: Scenario) -> None:
        self._world = world
        self._locator = Locator(world)
        self._trips: dict[tuple[Id, datetime], _Trip] = {}  # A caller may use an id again for a later request.
        self._open: dict[Id, _Trip] = {}
        self._dropoffs: dict[Id, Position | None] = {}
        self._first = self._previous = self._last = datetime.min

    def add(self, snapshot: dict[str, Any], orders: list[dict[str, Any]]) -> None:
        """Note a snapshot's requests, and find who has taken those that are gone since the snapshot before."""
        now = _moment(snapshot["time"])
        if self._first == datetime.min:
            self._first = self._previous = self._last = now
        self._first = min(self._first, now)
        self._last = max(self._last, now)
        fleet = sum(_place(vehicle) is not None for vehicle in snapshot["vehicles"])
        listed = {request["id"]: self._trip(request, now, fleet) for request in snapshot["requests"]}
        gone = [trip for name, trip in self._open.items() if listed.get(name) is not trip]
        dropoffs = {vehicle["id"]: _place(vehicle.get("dropoff")) for vehicle in snapshot["vehicles"]}
        boarded = {
            vehicle["id"]: vehicle
            for vehicle in snapshot["vehicles"]
            if dropoffs[vehicle["id"]] not in (None, self._dropoffs.get(vehicle["id"]))
        }
        self._find_rides(gone, boarded, abs((now - self._previous).total_seconds()))
        for order in orders:
            if order.get("request") in listed:
                listed[order["request"]].vehicle = order["vehicle"]
        self._open = listed
        self._dropoffs = dropoffs
        self._previous = now

    def _trip(self, request: dict[str, Any], now: datetime, fleet: int) -> _Trip:
        """Return a request's trip, brought up to date. A request counts as made no earlier than the audit began."""
        asked = _moment(request["requested_at"])
        trip = self._trips.setdefault((request["id"], asked), _Trip(max(min(asked, now), self._first), fleet))
        if request.get("pickup_at"):
            trip.due = max(_moment(request["pickup_at"]), asked, self._first)
            trip.is_booked = True
        trip.origin = _place(request) or trip.origin
        trip.destination = _place(request.get("dropoff")) or trip.destination
        return trip

    def _find_rides(self, gone: list[_Trip], boarded: dict[Id, dict[str, Any]], elapsed_s: float) -> None:
        """Give trips the drop-offs of the vehicles that have just begun a ride.

        The vehicle that had the order comes first. The other trips and vehicles are paired by their distance, the
        nearest first, since another vehicle may have taken the customer, or a vehicle may get a new id with each ride.
        """
        others = []
        for trip in gone:
            if trip.vehicle is not None and trip.vehicle in boarded:
                dropoff = _place(boarded.pop(trip.vehicle)["dropoff"])
                trip.destination = trip.destination or dropoff
            elif trip.origin:
                others.append((trip, trip.origin))
        riding = [(place, _place(vehicle["dropoff"])) for vehicle in boarded.values() if (place := _place(vehicle))]
        if not (others and riding):
            return
        origins = self._locator.metres([origin for _, origin in others])
        apart_m = np.linalg.norm(origins[:, None] - self._locator.metres([place for place, _ in riding]), axis=2)
        while apart_m.min() <= 2 * NOISE_M + _FASTEST_M_PER_S * elapsed_s:
            k, i = divmod(int(apart_m.argmin()), len(riding))
            trip = others[k][0]
            trip.destination = trip.destination or riding[i][1]
            apart_m[k] = apart_m[:, i] = np.inf

    def _nodes(self, places: list[Position | None]) -> NDArray[np.int64]:
        """Return the node of each place, or `_UNKNOWN` if there is no place on the map."""
        nodes = np.full(len(places), _UNKNOWN)
        if given := [place for place in places if place]:
            points = self._locator.metres(given)
            found = np.where(self._locator.is_on_map(points), self._locator.nodes(points), _UNKNOWN)
            nodes[[place is not None for place in places]] = found
        return nodes

    def _playable(self, notes: list[str]) -> list[_Trip]:
        trips = [trip for trip in self._trips.values() if trip.due <= self._last]
        if n_late := len(self._trips) - len(trips):
            notes.append(f"{n_late:,} booking(s) for a time after the audit's end are left out.")
        origins = self._nodes([trip.origin for trip in trips])
        if n_outside := np.count_nonzero(origins == _UNKNOWN):
            notes.append(f"{n_outside:,} request(s) without a place on the map are left out.")
        trips = [trip for trip, origin in zip(trips, origins, strict=True) if origin != _UNKNOWN]
        if not trips:
            raise InputError("The audit has no request on the map, so there is nothing to compare the policies on.")
        if n_booked := sum(trip.is_booked for trip in trips):
            notes.append(f"{n_booked:,} booking(s) are played as requests made at their pickup_at, without notice.")
        return trips

    def _replay(self, trips: list[_Trip], notes: list[str]) -> Replay:
        """Put the trips on the clock of the scenario's history, and draw the destinations that are not known."""
        zone = ZoneInfo(self._world.timezone) if self._world.timezone else None
        walls = [(trip.due.astimezone(zone) if zone else trip.due).replace(tzinfo=None) for trip in trips]
        dates, days = np.unique([wall.date().isoformat() for wall in walls], return_inverse=True)
        times_s = np.array([(wall - datetime.combine(wall.date(), time())).total_seconds() for wall in walls])
        destinations = self._nodes([trip.destination for trip in trips])
        if len(unknown := np.flatnonzero(destinations == _UNKNOWN)):
            notes.append(
                f"{len(unknown):,} of the {len(trips):,} requests have no known destination on the map, as when a "
                "customer gave up. They are played too, with destinations drawn from the history."
            )
            demand = self._world.demand
            shares = demand.p_destination
            generator = np.random.default_rng(0)
            for k in unknown:
                period = demand.period_at(walls[k].weekday(), times_s[k])
                destinations[k] = generator.choice(shares.shape[1], p=shares[period])
        origins = self._nodes([trip.origin for trip in trips])
        return Replay(
            tuple(dates), days.astype(np.int32), times_s, origins.astype(np.int32), destinations.astype(np.int32)
        )

    def scenario(self, changes: dict[str, Any], notes: list[str]) -> Scenario:
        """Return the scenario that plays the requests, with ``changes``, and add to ``notes`` all that it assumes."""
        trips = self._playable(notes)
        replay = self._replay(trips, notes)
        fleets = sorted(trip.fleet for trip in trips)
        played = {
            "replay": replay,
            "horizon_s": float(np.ceil(replay.times_s.max())) + _DRAIN_S,
            "n_vehicles": max(fleets[len(fleets) // 2], 1),
            # Of the surprises, a controller follows only these. The snapshots show what else really happened.
            "outages": [
                replace(outage, vehicles=0)
                for outage in self._world.outages
                if outage.stations and not isinstance(outage.stations, int)
            ],
        }
        world = self._world.without_future().replace(**played | changes)
        sizes = f"{fleets[0]:,}" if fleets[0] == fleets[-1] else f"{fleets[0]:,} to {fleets[-1]:,}"
        source = "as was set" if "n_vehicles" in changes else "the median of the fleets that the requests met"
        notes.append(
            f"The audit's {len(trips):,} request(s) on {len(replay.dates):,} day(s) are played with "
            f"{world.n_vehicles:,} vehicle(s) all day, {source}. The audit has {sizes}."
        )
        notes.append(
            "Each day starts at midnight, with the vehicles at stations and any batteries full. Hours that the audit "
            "does not cover have no requests, which a policy that learns the day's demand takes for a quiet day."
        )
        notes.append(
            "Drives take the map's times. The snapshots' travel times, firm orders and states of stations, and the "
            "navigation service's answers, are not played."
        )
        return world
