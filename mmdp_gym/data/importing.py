"""From an operator's files to a scenario."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mmdp_gym.data import fitting, places
from mmdp_gym.data.fitting import Requests
from mmdp_gym.data.networks import network_with_notes
from mmdp_gym.data.stations import Stations, read_stations
from mmdp_gym.data.streets import grid_over
from mmdp_gym.data.times import DAY_S
from mmdp_gym.data.trips import Trips, read_trips
from mmdp_gym.errors import InputError, check_count, check_names, check_number
from mmdp_gym.files import PathLike, atomic_folder
from mmdp_gym.world import limits
from mmdp_gym.world.demand import Replay
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.scenario import Scenario

_LARGE_FLEET = 200  # beyond this, decisions come every 30 s
_STATION_OPTIONS = ("columns", "crs", "encoding")


@dataclass(frozen=True, eq=False)
class Imported:
    """A scenario, the trips that are in it, and notes on every choice that was made for the user."""

    scenario: Scenario
    trips: Trips
    notes: tuple[str, ...]

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the scenario, and ``map.png`` beside it."""
        from mmdp_gym.render.painter import save_map  # loads pygame

        with atomic_folder(folder, overwrite) as draft:
            self.scenario.save(draft)
            save_map(self.scenario, draft / "map.png")


@dataclass
class _Map:
    network: RoadNetwork
    snap_m: float

    def nodes(self, degrees: NDArray[np.float64]) -> NDArray[np.int32]:
        """The nearest node to each point, or -1 if none is near enough."""
        points = np.nan_to_num(places.transform(degrees, places.DEGREES, self.network.crs), posinf=1e12, neginf=1e12)
        nodes = KDTree(self.network.positions).query(points, distance_upper_bound=self.snap_m)[1]
        return np.where(nodes < self.network.n_nodes, nodes, -1).astype(np.int32)

    def missed(self, what: str, degrees: NDArray[np.float64]) -> InputError:
        centre = places.transform(self.network.positions, self.network.crs, places.DEGREES)
        here, there = ("({:.3f}, {:.3f})".format(*np.median(points, axis=0)) for points in (degrees, centre))
        return InputError(
            f"No {what} lies within {self.snap_m:g} m of the network. They are around {here}, and the network is "
            f"around {there}. Check that the files are of one city, and --crs and --snap."
        )

    def requests(self, trips: Trips) -> tuple[Trips, Requests]:
        origins, destinations = self.nodes(trips.origins), self.nodes(trips.destinations)
        off = (origins < 0) | (destinations < 0)
        if off.all():
            raise self.missed("trip", trips.origins)
        days = trips.starts.astype("datetime64[D]")
        requests = Requests(days, (trips.starts - days) / np.timedelta64(1, "s"), origins, destinations)
        return trips.without(off, "off the map"), requests.where(~off)

    def stations(
        self, listed: Stations, history: Requests, most: int, capacity: bool, notes: list[str]
    ) -> dict[str, Any]:
        """Stations at one node become one, with the first name in the alphabet and all their places."""
        nodes = self.nodes(listed.positions)
        if (nodes < 0).all():
            raise self.missed("station", listed.positions)
        distinct = np.unique(nodes[nodes >= 0])
        chosen = distinct[fitting.busiest(self.network, distinct, history.origins, most)]
        left_out = listed.dropped | {
            "off the map": int((nodes < 0).sum()) + listed.dropped.get("off the map", 0),
            "merged with another at one node": int((nodes >= 0).sum()) - len(distinct),
            "less busy than those kept": len(distinct) - len(chosen),
        }
        if any(left_out.values()):
            notes.append(f"Stations left out ({places.listing({k: n for k, n in left_out.items() if n})}).")
        rows = [np.flatnonzero(nodes == node) for node in chosen]
        room = np.array([listed.capacity[at].sum() for at in rows])
        if capacity and not (room >= 0).all():
            raise InputError(
                "--capacity needs a capacity for every station. Name it with --column station_capacity=NAME."
            )
        names = tuple(min(listed.names[k] or listed.ids[k] for k in at) for at in rows)
        return {
            "stations": chosen,
            "station_names": names,
            "station_capacity": room.clip(max=2**30).astype(int) if capacity else None,
        }


def _first_day(replay_from: str | date | None) -> np.datetime64 | None:
    try:
        return None if replay_from is None else np.datetime64(date.fromisoformat(str(replay_from)))
    except ValueError:
        raise InputError(f"Write --replay-from as YYYY-MM-DD, not {replay_from!r}.") from None


def _split(requests: Requests, first_day: np.datetime64 | None) -> tuple[Requests, Replay | None]:
    if first_day is None:
        return requests, None
    later = requests.days >= first_day
    if later.all() or not later.any():
        raise InputError(
            f"--replay-from {first_day} leaves no trips {'before it, for history' if later.all() else 'to replay'}. "
            f"The trips run from {requests.days[0]} to {requests.days[-1]}: "
            "choose a later day than the first, up to the last."
        )
    replayed = requests.where(later)
    dates, days = np.unique(replayed.days, return_inverse=True)
    return requests.where(~later), Replay(tuple(map(str, dates)), days.astype(np.int32), *replayed[1:])


def import_scenario(
    trips: PathLike | Iterable[PathLike],
    *,
    network: PathLike | None = None,
    stations: PathLike | None = None,
    n_vehicles: int | None = None,
    max_stations: int | None = None,
    replay_from: str | date | None = None,
    speed_m_s: float | None = None,
    snap_m: float = 250.0,
    capacity: bool = False,
    name: str = "imported",
    **reading: Any,
) -> Imported:
    """Make a scenario of one day an episode.

    Parameters
    ----------
    trips, network, stations
        Files. Without a network, a street grid is laid over the trips. Without stations, they are placed
        where trips start.
    n_vehicles
        By default, enough for the peak hour.
    max_stations
        Keep the busiest, or place this many.
    replay_from
        Trips from this day on are replayed. Demand, stations and fleet are fitted to the earlier ones alone.
    speed_m_s
        As in `read_network`.
    snap_m
        A trip or a station farther than this from every node is off the map.
    capacity
        Whether the station file's capacities bind.
    **reading
        The options of `read_trips`.
    """
    check_names("option", reading, [*_STATION_OPTIONS, "timezone", "day_first"])
    for option, value, limit in [
        ("n_vehicles", n_vehicles, limits.MAX_VEHICLES),
        ("max_stations", max_stations, limits.MAX_STATIONS),
    ]:
        check_count(option, 1 if value is None else value, 1, limit)
    snap_m, first_day = check_number("snap_m", snap_m, above=True), _first_day(replay_from)
    if capacity and stations is None:
        raise InputError("--capacity needs a station file. Give one with --stations.")
    listed = None if stations is None else read_stations(stations, **{k: reading.get(k) for k in _STATION_OPTIONS})
    roads, notes = (None, []) if network is None else network_with_notes(network, reading.get("crs"), speed_m_s)
    read = read_trips(trips, listed, **reading)
    if roads is None:
        roads, block_m = grid_over(np.vstack([read.origins, read.destinations]), speed_m_s)
        snap_m = max(snap_m, block_m)
        notes.append(f"No --network was given, so a street grid of {block_m:g} m blocks lies over the trips.")
    area = _Map(roads, snap_m)
    read, requests = area.requests(read)
    history, replay = _split(requests, first_day)
    demand = fitting.fit_demand(history, roads.n_nodes)
    if n_vehicles is None:
        n_vehicles = min(fitting.fleet_size(roads, demand, history), limits.MAX_VEHICLES)
        notes.append(f"The fleet of {n_vehicles:,} is sized for the peak hour. --vehicles changes it.")
    if listed is None:
        parts = {
            "stations": fitting.place_stations(roads, history.origins, max_stations or min(max(n_vehicles, 10), 200))
        }
        notes.append("No --stations were given, so they stand where trips start most.")
    else:
        most = max_stations or min(limits.MAX_STATIONS, limits.MAX_NODE_STATION_PAIRS // roads.n_nodes)
        parts = area.stations(listed, history, most, capacity, notes)
    settings: dict[str, Any] = {"horizon_s": DAY_S, "decision_interval_s": 30.0 * (n_vehicles > _LARGE_FLEET), **parts}
    scenario = Scenario(roads, demand=demand, n_vehicles=n_vehicles, name=name, replay=replay, **settings)
    return Imported(scenario, read, (*read.notes, *notes))
