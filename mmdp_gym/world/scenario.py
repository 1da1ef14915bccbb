"""The scenario: everything that is fixed about an experiment's world."""

import dataclasses
import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, check_count, check_flag, check_indices, check_names, check_number
from mmdp_gym.files import PathLike
from mmdp_gym.world import limits
from mmdp_gym.world.battery import Battery
from mmdp_gym.world.demand import Demand, Replay
from mmdp_gym.world.frozen import Frozen
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.parts import LISTS, with_parts
from mmdp_gym.world.prices import Prices
from mmdp_gym.world.provenance import Provenance
from mmdp_gym.world.surprises import Outage, Surge
from mmdp_gym.world.traffic import FASTEST, SLOWEST, Traffic

_MOST_DEMAND_SCALE = 100
_MOST_SURPRISES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Scenario(Frozen):
    """A checked, immutable world.

    Parameters
    ----------
    network
        The roads.
    stations
        The node of each station.
    demand
        The distributions that policies may learn from. Episodes are drawn from them too, unless
        there is a ``replay``.
    n_vehicles
        The size of the fleet, N.
    horizon_s
        The length of an episode.
    name, station_names
        For tables and pictures.
    replay
        Recorded trips to play in place of drawn ones.
    window
        How many of the oldest waiting customers can be seen and assigned. 2N if left out.
    decision_interval_s
        The least time between two decisions.
    station_capacity
        How many vehicles may stand at or head for a station: one number, or one for each.
    battery
        Without one, range is unlimited.
    patience_s
        Customers cancel after waiting this long.
    boarding_s
        How long a vehicle stands at a pickup.
    past
        Whole days of the history as they were recorded. A plan is made on them, since they vary as real days do.
    traffic
        Speeds by the hour, and how they vary. Without it, every drive takes the network's time.
    speed_scale, demand_scale, surges, outages
        Surprises, of which no policy is told: factors on all speeds and on the number of requests, and lists of
        `Surge` and `Outage`.
    station_plugs
        How many vehicles can charge at a station at once: one number, or one for each. The others queue.
    destinations_known
        Whether a customer names the destination at booking.
    prices
        They add costs, revenue and profit to the metrics.
    timezone
        The clock of the history's hours, such as ``"Europe/Oslo"``. A `mmdp_policies.Controller` needs it.
    provenance
        What an import noted.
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

    _always_hashed = (
        *("network", "stations", "demand", "n_vehicles", "horizon_s", "name", "station_names", "replay", "window"),
        *("decision_interval_s", "station_capacity", "battery", "patience_s", "boarding_s"),
    )
    _hashed_without_name = ("past",)
    _never_hashed = ("timezone", "provenance")

    def __post_init__(self) -> None:
        self._check_parts()
        self._settle(
            n_vehicles=check_count("n_vehicles", self.n_vehicles, 1, limits.MAX_VEHICLES),
            horizon_s=check_number("horizon_s", self.horizon_s, 0, limits.MAX_HORIZON_S, above=True),
            decision_interval_s=check_number("decision_interval_s", self.decision_interval_s),
            boarding_s=check_number("boarding_s", self.boarding_s),
            name=str(self.name),
            speed_scale=check_number("speed_scale", self.speed_scale, SLOWEST, FASTEST),
            demand_scale=check_number("demand_scale", self.demand_scale, 0, _MOST_DEMAND_SCALE),
            destinations_known=check_flag("destinations_known", self.destinations_known),
        )
        if self.window is not None:
            self._settle(window=check_count("window", self.window, 1, 2 * limits.MAX_VEHICLES))
        if self.patience_s is not None:
            self._settle(patience_s=check_number("patience_s", self.patience_s, above=True))
        if self.timezone is not None:
            check_time_zone(self.timezone)
        self._check_stations()
        self._check_plugs()
        self._check_surprises()

    def _check_parts(self) -> None:
        kinds = {"network": RoadNetwork, "demand": Demand, "replay": Replay, "battery": Battery, "past": Replay}
        kinds |= {"traffic": Traffic, "prices": Prices, "provenance": Provenance}
        for name, kind in kinds.items():
            part = getattr(self, name)
            if not isinstance(part, kind) and (part is not None or name in ("network", "demand")):
                raise InputError(f"{name} must be a mmdp_gym.{kind.__name__}, not {part!r}.")
        n_nodes = self.network.n_nodes
        if self.demand.origins.shape[1] != n_nodes:
            raise InputError(f"demand needs a weight for each of the network's {n_nodes:,} nodes.")
        for name in ("replay", "past"):
            if (trips := getattr(self, name)) is not None:
                check_indices(f"{name}.origins", trips.origins, n_nodes)
                check_indices(f"{name}.destinations", trips.destinations, n_nodes)

    def _check_stations(self) -> None:
        stations = check_indices("stations", self.stations, self.network.n_nodes)
        most = min(limits.MAX_STATIONS, limits.MAX_NODE_STATION_PAIRS // self.network.n_nodes)
        check_count("The number of stations on this network", len(stations), 1, most)
        if len(self.station_names) not in (0, len(stations)):
            raise InputError(f"Give {len(stations)} station_names, one for each station, or none.")
        self._settle(stations=stations, station_names=tuple(map(str, self.station_names)))
        if self.station_capacity is None:
            return
        capacity = self._for_each_station("station_capacity")
        if capacity.sum() < self.n_vehicles:
            raise InputError(
                f"The stations hold {capacity.sum()} vehicles, but the fleet has {self.n_vehicles}. "
                "Raise station_capacity or use fewer vehicles."
            )
        self._settle(station_capacity=capacity)

    def _for_each_station(self, name: str) -> NDArray[np.int32]:
        counts = check_indices(name, np.atleast_1d(getattr(self, name)), 2**31)
        if len(counts) not in (1, self.n_stations):
            raise InputError(f"Give one {name}, or {self.n_stations}: one for each station.")
        return np.resize(counts, self.n_stations)

    def _check_plugs(self) -> None:
        if self.station_plugs is None:
            return
        plugs = self._for_each_station("station_plugs")
        if self.battery is None:
            raise InputError("station_plugs needs a battery. Give one, as with --set battery.capacity_kwh=0.5.")
        if not plugs.any():
            raise InputError("station_plugs must give at least one station a plug.")
        self._settle(station_plugs=plugs)

    def _check_surprises(self) -> None:
        for name, kind in LISTS.items():
            events = getattr(self, name) or ()
            if not isinstance(events, list | tuple) or not all(isinstance(event, kind) for event in events):
                raise InputError(f"{name} must be a list of mmdp_gym.{kind.__name__}, not {events!r}.")
            check_count(f"The number of {name}", len(events), 0, _MOST_SURPRISES)
            self._settle(**{name: tuple(events)})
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
        """Whichever stations are drawn to close, the others must hold the fleet."""
        closing = [outage.stations for outage in self.outages if outage.start_s <= time_s < outage.end_s]
        listed = [j for stations in closing if not isinstance(stations, int) for j in station_numbers(self, stations)]
        n_drawn = sum(stations for stations in closing if isinstance(stations, int))
        room = np.full(self.n_stations, self.n_vehicles) if self.station_capacity is None else self.station_capacity
        left = np.sort(np.delete(room, listed))[::-1][n_drawn:]
        if left.sum() < self.n_vehicles:
            raise InputError(
                f"At {time_s:,g} s the stations that stay open may hold only {left.sum()} of the {self.n_vehicles} "
                "vehicles. Close fewer, or raise station_capacity."
            )

    def __repr__(self) -> str:
        return (
            f"Scenario({self.name!r}, {self.n_vehicles:,} vehicles, {self.n_stations:,} stations, "
            f"{self.network.n_nodes:,} nodes, {self.horizon_s:,g} s)"
        )

    @property
    def n_stations(self) -> int:
        return len(self.stations)

    @property
    def n_slots(self) -> int:
        """The size of the window of waiting customers."""
        return self.window or 2 * self.n_vehicles

    @property
    def n_targets(self) -> int:
        """How many choices a vehicle has: the stations, then the window's slots."""
        return self.n_stations + self.n_slots

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. ``request_interval_s`` rescales the demand.

        ``replay=False`` draws episodes from history, and ``replay=True`` insists on the recorded days. A key such as
        ``battery.charge_kw`` changes one value of a part.
        """
        changes = with_parts(self, changes)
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
        """This world with trips drawn from history, and without its surprises: all that a policy may see."""
        calm = {"speed_scale": 1.0, "demand_scale": 1.0, "surges": (), "outages": (), "replay": None, "past": None}
        return self.replace(**{name: value for name, value in calm.items() if getattr(self, name) != value})

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write ``scenario.toml`` and ``arrays.npz``. `load_scenario` reads the folder back."""
        from mmdp_gym.world.storage import save_folder  # pydantic is slow to import

        save_folder(self, folder, overwrite)


def station_numbers(scenario: Scenario, stations: Sequence[int | str]) -> list[int]:
    """From names or numbers. A name stands for every station that has it."""
    numbers = []
    for station in stations:
        if isinstance(station, str):
            if station not in scenario.station_names:
                close = difflib.get_close_matches(station, scenario.station_names, n=1)
                hint = (
                    f"Did you mean {close[0]!r}?" if close else f"Give a name, or a number below {scenario.n_stations}."
                )
                raise InputError(f"Scenario {scenario.name!r} has no station {station!r}. {hint}")
            numbers += [j for j, name in enumerate(scenario.station_names) if name == station]
        else:
            numbers.append(check_count("A station's number", station, 0, scenario.n_stations - 1))
    return numbers


def drawn_from_history(scenario: Scenario) -> Scenario:
    """The world to tune and to train in: it has its surprises, and none of the recorded days."""
    return scenario if scenario.replay is None and scenario.past is None else scenario.replace(replay=None, past=None)


def check_time_zone(name: Any) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise InputError(f"Unknown time zone {name!r}. Give --timezone a name such as Europe/Oslo.") from None
