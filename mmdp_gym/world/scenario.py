"""This module defines the scenario, which holds everything that stays the same from one episode to the next."""

import dataclasses
import difflib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, check_count, check_flag, check_indices, check_names, check_number
from mmdp_gym.files import PathLike
from mmdp_gym.world import limits
from mmdp_gym.world.battery import Battery
from mmdp_gym.world.demand import DAY_S, Demand, Replay, check_durations, days_in
from mmdp_gym.world.frozen import Frozen, store_fields
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.parts import EVENT_TYPES, PART_TYPES, resolve_dotted_keys
from mmdp_gym.world.prices import Prices
from mmdp_gym.world.provenance import Provenance
from mmdp_gym.world.surprises import Outage, Surge
from mmdp_gym.world.traffic import FASTEST, SLOWEST, Traffic

_MAX_DEMAND_SCALE = 100
_MAX_EVENTS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Scenario(Frozen):
    """A scenario describes the world that an environment simulates: roads, stations, demand, fleet and rules.

    A scenario is checked when it is made, and cannot change afterwards. `replace` returns a changed copy, and
    `load_scenario` returns a built-in or a saved scenario. Two scenarios are equal if their fingerprints are.

    The fields ``speed_scale``, ``demand_scale``, ``surges`` and ``outages`` are surprises: they change what happens in
    an episode, and no policy is told of them in advance.

    Parameters
    ----------
    network : RoadNetwork
        The roads.
    stations : int array of shape (stations,)
        The node of each station. There may be 1 to 5,000 stations, and at most 100,000,000 / nodes.
    demand : Demand
        The request rates and places, with a weight for each node of the network. Policies may know them. Episodes are
        drawn from them unless there is a ``replay``.
    n_vehicles : int
        The size of the fleet, N, from 1 to 20,000.
    horizon_s : float, default 10,000
        The length of an episode, in seconds. It must be above 0 and at most 366 days.
    name : str, default "custom"
        The name that tables and pictures show.
    station_names : sequence of str, default ()
        A name for each station, or no names. Surges and outages can refer to a station by its name.
    replay : Replay, optional
        Recorded days that episodes play. By default, requests are drawn from ``demand``.
    window : int, optional
        How many of the longest-waiting customers a policy can see and assign, from 1 to 40,000. The default is 2N.
    decision_interval_s : float, default 0
        The least time between two decisions, in seconds. With 0, every request, pickup and cancellation brings a
        decision.
    station_capacity : int or int array of shape (stations,), optional
        How many vehicles may stand at or head for a station, as one number for all stations or one for each. Together
        the stations must hold the fleet. By default, there is no limit.
    battery : Battery, optional
        The battery of every vehicle. By default, range is unlimited.
    patience_s : float, optional
        A customer cancels after waiting this many seconds, which must be above 0. By default, nobody cancels.
    boarding_s : float, default 0
        How long a vehicle stands at a pickup, in seconds, from 0 to 1e12.
    past : Replay, optional
        Whole recorded days from the history to which ``demand`` was fitted. Ordinary episodes do not play them.
        ``mmdp plan`` sizes a fleet on them, because real days vary more than drawn ones.
    traffic : Traffic, optional
        Speeds by the hour, and their random variation. By default, speeds are those of the network.
    speed_scale : float, default 1
        A factor on all speeds, from 0.05 to 20.
    demand_scale : float, default 1
        A factor on the number of requests, from 0 to 100. A replay is thinned, or gets copies of its own trips.
    surges : sequence of Surge, default ()
        Up to 1,000 bursts of extra requests.
    outages : sequence of Outage, default ()
        Up to 1,000 outages of vehicles or stations. The stations that stay open must be able to hold the fleet.
    station_plugs : int or int array of shape (stations,), optional
        How many vehicles can charge at a station at once, as one number for all stations or one for each. Further
        vehicles queue. It needs a ``battery``, and at least one plug. By default, there is no limit.
    destinations_known : bool, default False
        Whether customers name their destination when they book. Otherwise it is hidden until the pickup.
    prices : Prices, optional
        Costs and fares, which add cost, revenue and profit to the metrics.
    timezone : str, optional
        The time zone of the demand's hours, such as ``"Europe/Oslo"``. A `mmdp_policies.Controller` needs it. It is not
        part of the fingerprint.
    provenance : Provenance, optional
        The record that an import of real data leaves. It is not part of the fingerprint.
    round_trips_s : array of shape (round trips,), optional
        The durations of the history's round trips, in seconds. A ride that ends where it starts then occupies its
        vehicle for one of them, unless a `Replay` gives its own. It covers no distance and uses no charge. By default,
        it takes no time.

    Raises
    ------
    InputError
        If a value has the wrong type or is outside its range, or if the parts do not fit together.
    """

    network: RoadNetwork
    stations: NDArray[np.int32]
    demand: Demand
    n_vehicles: int
    horizon_s: float = 10_000.0
    name: str = "custom"
    station_names: tuple[str, ...] = ()
    replay: Replay | None = None
    window: int | None = None
    decision_interval_s: float = 0.0
    station_capacity: NDArray[np.int32] | None = None
    battery: Battery | None = None
    patience_s: float | None = None
    boarding_s: float = 0.0
    past: Replay | None = None
    traffic: Traffic | None = None
    speed_scale: float = 1.0
    demand_scale: float = 1.0
    surges: Sequence[Surge] = ()
    outages: Sequence[Outage] = ()
    station_plugs: NDArray[np.int32] | None = None
    destinations_known: bool = False
    prices: Prices | None = None
    timezone: str | None = None
    provenance: Provenance | None = None
    round_trips_s: NDArray[np.float64] | None = None

    _always_hashed = (
        *("network", "stations", "demand", "n_vehicles", "horizon_s", "name", "station_names", "replay", "window"),
        *("decision_interval_s", "station_capacity", "battery", "patience_s", "boarding_s"),
    )
    _hashed_without_name = ("past",)
    _never_hashed = ("timezone", "provenance")

    def __post_init__(self) -> None:
        self._check_parts()
        store_fields(
            self,
            n_vehicles=check_count("n_vehicles", self.n_vehicles, 1, limits.MAX_VEHICLES),
            horizon_s=check_number("horizon_s", self.horizon_s, 0, limits.MAX_HORIZON_S, above=True),
            decision_interval_s=check_number("decision_interval_s", self.decision_interval_s),
            boarding_s=check_number("boarding_s", self.boarding_s, 0, limits.MAX_AMOUNT),
            name=str(self.name),
            speed_scale=check_number("speed_scale", self.speed_scale, SLOWEST, FASTEST),
            demand_scale=check_number("demand_scale", self.demand_scale, 0, _MAX_DEMAND_SCALE),
            destinations_known=check_flag("destinations_known", self.destinations_known),
        )
        if self.window is not None:
            store_fields(self, window=check_count("window", self.window, 1, 2 * limits.MAX_VEHICLES))
        if self.patience_s is not None:
            store_fields(self, patience_s=check_number("patience_s", self.patience_s, above=True))
        if self.round_trips_s is not None:
            store_fields(self, round_trips_s=np.sort(check_durations("round_trips_s", self.round_trips_s)))
        if self.timezone is not None:
            check_time_zone(self.timezone)
        self._check_stations()
        self._check_plugs()
        self._check_surprises()

    def _check_parts(self) -> None:
        """Check the type of each part, and that the parts refer only to nodes of this network."""
        kinds = {"network": RoadNetwork, "demand": Demand, "replay": Replay, "battery": Battery, "past": Replay}
        kinds |= {"traffic": Traffic, "prices": Prices}
        for name, kind in kinds.items():
            part = getattr(self, name)
            if not isinstance(part, kind) and (part is not None or name in ("network", "demand")):
                hint = ""
                if name in PART_TYPES:
                    hint = f" Or set one of its keys, such as {name}.{dataclasses.fields(kind)[0].name}."
                raise InputError(f"{name} must be a mmdp_gym.{kind.__name__}, not {part!r}.{hint}")
        if not isinstance(self.provenance, Provenance | None):
            raise InputError(f"provenance is the record that an import leaves, not {self.provenance!r}. Leave it out.")
        n_nodes = self.network.n_nodes
        if self.demand.origins.shape[1] != n_nodes:
            raise InputError(f"demand needs a weight for each of the network's {n_nodes:,} nodes.")
        for name in ("replay", "past"):
            if (trips := getattr(self, name)) is not None:
                check_indices(f"{name}.origins", trips.origins, n_nodes)
                check_indices(f"{name}.destinations", trips.destinations, n_nodes)

    def _check_stations(self) -> None:
        stations = check_indices("stations", self.stations, self.network.n_nodes)
        max_stations = min(limits.MAX_STATIONS, limits.MAX_NODE_STATION_PAIRS // self.network.n_nodes)
        check_count("The number of stations on this network", len(stations), 1, max_stations)
        names = () if self.station_names is None else self.station_names
        if not isinstance(names, Collection) or len(names) not in (0, len(stations)):
            raise InputError(f"Give {len(stations)} station_names in a list, one for each station, or none.")
        store_fields(self, stations=stations, station_names=tuple(map(str, names)))
        if self.station_capacity is None:
            return
        capacity = self._per_station("station_capacity")
        if capacity.sum() < self.n_vehicles:
            raise InputError(
                f"The stations hold {capacity.sum()} vehicles, but the fleet has {self.n_vehicles}. "
                "Raise station_capacity or use fewer vehicles."
            )
        store_fields(self, station_capacity=capacity)

    def _per_station(self, name: str) -> NDArray[np.int32]:
        """Return the field ``name``, which holds one count for all stations or one for each, as a count for each."""
        given = getattr(self, name)
        counts = check_indices(name, given if isinstance(given, Sequence) else np.atleast_1d(given), 2**31)
        if len(counts) not in (1, self.n_stations):
            raise InputError(f"Give one {name}, or {self.n_stations}: one for each station.")
        return np.resize(counts, self.n_stations)

    def _check_plugs(self) -> None:
        if self.station_plugs is None:
            return
        plugs = self._per_station("station_plugs")
        if self.battery is None:
            raise InputError("station_plugs needs a battery. Give one, as with --set battery.capacity_kwh=0.5.")
        if not plugs.any():
            raise InputError("station_plugs must give at least one station a plug.")
        store_fields(self, station_plugs=plugs)

    def _check_surprises(self) -> None:
        for name, kind in EVENT_TYPES.items():
            events = getattr(self, name)
            events = events.tolist() if isinstance(events, np.ndarray) else events or ()
            if not isinstance(events, list | tuple) or not all(isinstance(event, kind) for event in events):
                raise InputError(f"{name} must be a list of mmdp_gym.{kind.__name__}, not {events!r}.")
            check_count(f"The number of {name}", len(events), 0, _MAX_EVENTS)
            store_fields(self, **{name: tuple(events)})
        for surge in self.surges:
            if isinstance(surge.node, str):
                station_numbers(self, [surge.node])
            elif surge.node is not None:
                check_count("Surge's node", surge.node, 0, self.network.n_nodes - 1)
        for outage in self.outages:
            if isinstance(outage.vehicles, int):
                check_count("Outage's vehicles", outage.vehicles, 0, self.n_vehicles)
            else:
                check_indices("Outage's vehicles", outage.vehicles, self.n_vehicles)
            self._check_room_at(outage.start_s)

    def _check_room_at(self, time_s: float) -> None:
        """Check that the stations open at ``time_s`` hold the fleet, even if the largest ones are drawn to close."""
        closing = [outage.stations for outage in self.outages if outage.start_s <= time_s < outage.end_s]
        listed = [j for stations in closing if not isinstance(stations, int) for j in station_numbers(self, stations)]
        n_drawn = sum(stations for stations in closing if isinstance(stations, int))
        room = np.full(self.n_stations, self.n_vehicles) if self.station_capacity is None else self.station_capacity
        places = np.sort(np.delete(room, listed))[::-1][n_drawn:].sum()
        if places < self.n_vehicles:
            raise InputError(
                f"At {time_s:,g} s the stations that stay open may hold only {places} of the {self.n_vehicles} "
                "vehicles. Close fewer, or raise station_capacity."
            )

    def __repr__(self) -> str:
        return (
            f"Scenario({self.name!r}, {self.n_vehicles:,} vehicles, {self.n_stations:,} stations, "
            f"{self.network.n_nodes:,} nodes, {self.horizon_s:,g} s)"
        )

    @property
    def n_stations(self) -> int:
        """This is the number of stations."""
        return len(self.stations)

    @property
    def n_slots(self) -> int:
        """This is the number of waiting customers that an observation can show: ``window``, or else 2N."""
        return self.window or 2 * self.n_vehicles

    @property
    def n_targets(self) -> int:
        """This is the number of targets that an action can give a vehicle: the stations, then the customer slots."""
        return self.n_stations + self.n_slots

    def replace(self, **changes: Any) -> Self:
        """Return a copy of the scenario with some fields changed.

        Changing the network, the demand or the request interval drops ``past``, unless ``past`` is given too.

        Parameters
        ----------
        **changes
            New values for any of the scenario's fields. Four further forms are understood:

            - ``request_interval_s`` scales the demand to this mean time between requests, in seconds.
            - ``replay=False`` draws episodes from ``demand``, and ``replay=True`` insists on the recorded days.
            - A key such as ``"battery.charge_kw"`` changes one value of ``battery``, ``traffic`` or ``prices``.
            - A dictionary of its fields stands for one of those parts, for a surge or for an outage.

        Returns
        -------
        Scenario
            The changed scenario, or this scenario itself if there are no changes.

        Raises
        ------
        InputError
            If a name is unknown or the result is not a valid scenario, if ``replay=True`` finds no recorded days, or if
            ``request_interval_s`` is given for a scenario that replays recorded days.
        """
        changes = resolve_dotted_keys(self, changes)
        fields = [field.name for field in dataclasses.fields(self)]
        check_names("option", changes, [*fields, "request_interval_s"])
        if changes.get("replay") is True and self.replay is None:
            raise InputError(f"Scenario {self.name!r} has no recorded days to replay. Import it with --replay-from.")
        if isinstance(changes.get("replay"), bool):
            changes["replay"] = self.replay if changes["replay"] else None
        interval_s = changes.pop("request_interval_s", None)
        if self.past and (interval_s is not None or "demand" in changes or "network" in changes):
            changes.setdefault("past", None)
        changed = dataclasses.replace(self, **changes) if changes else self
        if interval_s is None:
            return changed
        if changed.replay is not None:
            raise InputError(
                f"Scenario {self.name!r} replays recorded trips, so their rate cannot be set. "
                "demand_scale adds or removes trips. Or import it without --replay-from (or pass replay=False) to draw "
                "trips from its history."
            )
        return dataclasses.replace(changed, demand=changed.demand.with_interval(interval_s))

    def without_future(self) -> Self:
        """Return the part of the scenario that a policy is allowed to know.

        Returns
        -------
        Scenario
            The scenario without its surprises and its recorded days, so that its episodes are drawn from ``demand``.
        """
        defaults = {"speed_scale": 1.0, "demand_scale": 1.0, "surges": (), "outages": (), "replay": None, "past": None}
        return self.replace(**{name: value for name, value in defaults.items() if getattr(self, name) != value})

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the scenario to a folder, as ``scenario.toml`` and ``arrays.npz``. `load_scenario` reads it back.

        Parameters
        ----------
        folder : str or path
            The folder, which is created if it does not exist.
        overwrite : bool, default False
            Whether to write into a folder that already holds files. Files of other names stay there.

        Raises
        ------
        InputError
            If the folder holds files and ``overwrite`` is false, or if it cannot be written.
        """
        from mmdp_gym.world.storage import save_folder  # pydantic is slow to import

        save_folder(vars(self), folder, overwrite)


def station_numbers(scenario: Scenario, stations: Sequence[int | str]) -> list[int]:
    """Check a list of stations' names or numbers, and return numbers. A name stands for every station that has it."""
    numbers = []
    for station in stations:
        if not isinstance(station, str):
            numbers.append(check_count("A station's number", station, 0, scenario.n_stations - 1))
        elif station in scenario.station_names:
            numbers += [j for j, name in enumerate(scenario.station_names) if name == station]
        else:
            close = difflib.get_close_matches(station, scenario.station_names, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Give a name, or a number below {scenario.n_stations}."
            raise InputError(f"Scenario {scenario.name!r} has no station {station!r}. {hint}")
    return numbers


def drawn_from_history(scenario: Scenario) -> Scenario:
    """Return the scenario for tuning and training, which keeps the surprises but has no recorded days."""
    return scenario if scenario.replay is None and scenario.past is None else scenario.replace(replay=None, past=None)


def replayed_s(scenario: Scenario) -> float:
    """Return how many seconds of an episode its recorded days cover. Without a replay, that is the horizon."""
    if (replay := scenario.replay) is None:
        return scenario.horizon_s
    return max(len(replay.spans(scenario.horizon_s)[0]) * DAY_S, float(replay.times_s.max()))


def service_s(scenario: Scenario) -> float:
    """Return the seconds of an episode for which daily prices are charged.

    That is the horizon, unless it has days without trips after the replayed days and after the last surge.
    """
    if days_in(scenario.horizon_s) == 1:
        return scenario.horizon_s
    surge_ends_s = [surge.end_s for surge in scenario.surges if surge.start_s < scenario.horizon_s]
    end_s = max([replayed_s(scenario), *surge_ends_s])
    return end_s if days_in(end_s) < days_in(scenario.horizon_s) else scenario.horizon_s


def check_time_zone(name: str) -> ZoneInfo:
    """Return the time zone of an IANA name such as ``Europe/Oslo``, or raise `InputError`."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise InputError(f"Unknown time zone {name!r}. Give --timezone a name such as Europe/Oslo.") from None
