"""The scenario: everything that is fixed about an experiment's world."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, check_count, check_indices, check_names, check_number
from mmdp_gym.files import PathLike
from mmdp_gym.world import limits
from mmdp_gym.world.battery import Battery
from mmdp_gym.world.demand import Demand, Replay
from mmdp_gym.world.frozen import Frozen
from mmdp_gym.world.network import RoadNetwork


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

    _always_hashed = (
        *("network", "stations", "demand", "n_vehicles", "horizon_s", "name", "station_names", "replay", "window"),
        *("decision_interval_s", "station_capacity", "battery", "patience_s", "boarding_s"),
    )
    _hashed_without_name = ("past",)

    def __post_init__(self) -> None:
        self._check_parts()
        self._settle(
            n_vehicles=check_count("n_vehicles", self.n_vehicles, 1, limits.MAX_VEHICLES),
            horizon_s=check_number("horizon_s", self.horizon_s, 0, limits.MAX_HORIZON_S, above=True),
            decision_interval_s=check_number("decision_interval_s", self.decision_interval_s),
            boarding_s=check_number("boarding_s", self.boarding_s),
            name=str(self.name),
        )
        if self.window is not None:
            self._settle(window=check_count("window", self.window, 1, 2 * limits.MAX_VEHICLES))
        if self.patience_s is not None:
            self._settle(patience_s=check_number("patience_s", self.patience_s, above=True))
        self._check_stations()

    def _check_parts(self) -> None:
        kinds = {"network": RoadNetwork, "demand": Demand, "replay": Replay, "battery": Battery, "past": Replay}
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
        capacity = check_indices("station_capacity", np.atleast_1d(self.station_capacity), 2**31)
        if len(capacity) not in (1, len(stations)):
            raise InputError(f"Give one station_capacity, or {len(stations)}: one for each station.")
        capacity = np.resize(capacity, len(stations))
        if capacity.sum() < self.n_vehicles:
            raise InputError(
                f"The stations hold {capacity.sum()} vehicles, but the fleet has {self.n_vehicles}. "
                "Raise station_capacity or use fewer vehicles."
            )
        self._settle(station_capacity=capacity)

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

        ``replay=False`` draws episodes from history, and ``replay=True`` insists on the recorded days.
        """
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
                "Import it without --replay-from (or pass replay=False) to draw trips from its history."
            )
        return dataclasses.replace(changed, demand=changed.demand.with_interval(interval_s))

    def without_future(self) -> Self:
        """This world with trips drawn from history: all that a policy or a training run may see."""
        return self if self.replay is None and self.past is None else self.replace(replay=None, past=None)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write ``scenario.toml`` and ``arrays.npz``. `load_scenario` reads the folder back."""
        from mmdp_gym.world.storage import save_folder  # pydantic is slow to import

        save_folder(self, folder, overwrite)
