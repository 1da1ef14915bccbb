"""From an operator's files to a scenario."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym.data.fitting.cities import in_other_cities, separate_area_notes
from mmdp_gym.data.fitting.days import divide, first_replayed_day, mismatch_notes, past_days
from mmdp_gym.data.fitting.demand import fit_demand, fleet_size, place_stations
from mmdp_gym.data.fitting.snapping import Snapper
from mmdp_gym.data.fitting.traffic import fit_traffic
from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.formats import checked_options, read_streets
from mmdp_gym.data.roads.grid import grid_over
from mmdp_gym.data.roads.osm_download import download_streets
from mmdp_gym.data.roads.streets import NetworkOptions, build_network
from mmdp_gym.data.roads.units import check_speed
from mmdp_gym.data.stations.reading import Stations, read_stations
from mmdp_gym.data.tables.sources import reading as naming
from mmdp_gym.data.trips.reading import Trips, collect_trips
from mmdp_gym.errors import InputError, check_count, check_names, check_number
from mmdp_gym.files import PathLike, atomic_folder
from mmdp_gym.world import limits
from mmdp_gym.world.assumptions import assumptions_of_rules
from mmdp_gym.world.demand import DAY_S
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.provenance import Provenance
from mmdp_gym.world.scenario import Scenario

MAX_DROPPED = 2 / 3
_NOTEWORTHY_LOSS = 0.1
_NO_LOSS = ("duplicate", "in another city", "the operator's own move")
_MOST_VEHICLES_WITHOUT_INTERVAL = 200  # beyond this, decisions come every 30 s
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


def _read_roads(path: PathLike, options: NetworkOptions) -> tuple[RoadNetwork, Stations | None, list[str]]:
    """The network, its nodes as places that requests may name, and notes."""
    with naming(path):
        streets = read_streets(path, options)
        roads, notes = build_network(streets, options)
    ids = tuple(streets.ids)
    blank = ("",) * len(streets.ids)
    nodes = Stations(ids, blank, streets.degrees, np.full(len(ids), np.nan), {}, {"node id": ids}) if ids else None
    return roads, nodes, notes


def _roads_around(trips: Trips, download: bool, options: NetworkOptions, snap_m: float, notes: list[str]) -> Snapper:
    corners = [trips.zones.corners()[:: len(trips) // 100_000 + 1].reshape(-1, 2)] if trips.zones else []
    points = np.vstack([trips.origins, trips.destinations, *corners])
    if download:
        roads, said = build_network(download_streets(points, options.mode or "bicycle"), options)
        notes += said
        return Snapper(roads, snap_m)
    roads, block_m = grid_over(points, options.speed_m_s and check_speed(options.speed_m_s, notes))
    notes.append(
        f"No --network was given, so an invented street grid of {block_m:g} m blocks lies over the trips. "
        "--network osm downloads the real streets."
    )
    return Snapper(roads, max(snap_m, block_m))


def _check_loss(read: Trips, placed: Trips, snapper: Snapper, max_dropped: float, notes: list[str]) -> None:
    """Trips that are lost lower the demand, and with it every wait."""
    lost = {reason: count for reason, count in placed.dropped.items() if reason not in _NO_LOSS}
    share = sum(lost.values()) / (sum(lost.values()) + len(placed))
    if share <= min(max_dropped, _NOTEWORTHY_LOSS):
        return
    advice = {
        "off the map": snapper.advice(np.vstack([read.origins, read.destinations])),
        "unknown station": "The station file lacks their ids: give the one of their city and year.",
        "station has no position": "The station file lists their stations without a position: fill those in.",
    }.get(max(lost, key=lost.__getitem__), "Check the export, and the columns that were chosen (--column).")
    loss = f"{share:.0%} of the trips are dropped ({places.listing(lost)})"
    if share > max_dropped:
        raise InputError(
            f"{loss}, and only {len(placed):,} are left. {advice} "
            f"To go on with these, pass --max-dropped {np.ceil(100 * share) / 100:g}."
        )
    notes.append(f"{loss}, so the demand is that of the rest. {advice}")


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
    mode: str | None = None,
    two_way: bool = False,
    max_dropped: float = MAX_DROPPED,
    traffic: str | None = None,
    **reading: Any,
) -> Imported:
    """Make a scenario of one day an episode.

    Parameters
    ----------
    trips, network, stations
        Files. ``network="osm"`` downloads the streets around the trips, and without a network a street grid is laid
        over them. Without stations, or with zones in their place, stations are put where trips start.
    n_vehicles
        By default, enough for the peak hour.
    max_stations
        Keep the busiest, or place this many.
    replay_from
        Trips from this day on are replayed. Demand, stations and fleet are fitted to the earlier ones alone.
    speed_m_s, mode, two_way
        As in `read_network`.
    snap_m
        A trip or a station farther than this from every node is off the map.
    capacity
        Whether the station file's capacities bind.
    max_dropped
        The share of the trips that may be unusable or off the map. Beyond it, the import is refused.
    traffic
        ``"fit"`` learns a `mmdp_gym.Traffic` from the recorded durations of the history's rides.
    **reading
        The options of `read_trips`.
    """
    check_names("option", reading, [*_STATION_OPTIONS, "timezone", "day_first"])
    for option, value, limit in [
        ("n_vehicles", n_vehicles, limits.MAX_VEHICLES),
        ("max_stations", max_stations, limits.MAX_STATIONS),
    ]:
        check_count(option, 1 if value is None else value, 1, limit)
    check_names("choice of --traffic", [] if traffic is None else [traffic], ["fit"])
    snap_m = check_number("snap_m", snap_m, above=True)
    first_day = first_replayed_day(replay_from)
    max_dropped = check_number("max_dropped", max_dropped, 0, 1)
    options = checked_options(NetworkOptions(reading.get("crs"), speed_m_s, mode, two_way, reading.get("encoding")))
    if capacity and stations is None:
        raise InputError("--capacity needs a station file. Give one with --stations.")
    listed = None if stations is None else read_stations(stations, **{k: reading.get(k) for k in _STATION_OPTIONS})
    download = str(network) == "osm" and not Path("osm").exists()
    roads, nodes, notes = (None, None, []) if network is None or download else _read_roads(network, options)
    read = collect_trips(trips, listed, nodes, **reading)
    if roads is None:
        elsewhere, notes = in_other_cities(read.origins)
        read = read.without(elsewhere, "in another city")
    snapper = _roads_around(read, download, options, snap_m, notes) if roads is None else Snapper(roads, snap_m)
    roads = snapper.network
    placed, requests = snapper.requests(read)
    _check_loss(read, placed, snapper, max_dropped, notes)
    if network is None:
        notes += separate_area_notes(roads.positions, requests.origins, requests.destinations)
    history, recorded, replay, unused = divide(requests, first_day, notes)
    demand = fit_demand(history, recorded, roads.n_nodes, notes)
    notes += mismatch_notes(demand, replay)
    speeds = fit_traffic(roads, history, len(demand.request_rates), notes) if traffic else None
    provenance = Provenance((*read.notes, *notes), tuple(demand.request_rates.tolist()))
    if n_vehicles is None:
        n_vehicles = min(fleet_size(roads, demand, history, speeds), limits.MAX_VEHICLES)
        notes.append(f"The fleet of {n_vehicles:,} is sized for the peak hour. --vehicles changes it.")
    if listed is None or (read.zones and not capacity):
        parts = {"stations": place_stations(roads, history.origins, max_stations or min(max(n_vehicles, 10), 200))}
        cause = (
            "Each trip has random nodes of its zones. Zones are no stations" if listed else "No --stations were given"
        )
        notes.append(f"{cause}, so those stand where trips start most.")
    else:
        most = max_stations or min(limits.MAX_STATIONS, limits.MAX_NODE_STATION_PAIRS // roads.n_nodes)
        parts = snapper.stations(listed, history, most, capacity, notes)
    settings: dict[str, Any] = {
        "horizon_s": DAY_S,
        "decision_interval_s": 30.0 * (n_vehicles > _MOST_VEHICLES_WITHOUT_INTERVAL),
        **parts,
    }
    scenario = Scenario(
        roads,
        demand=demand,
        n_vehicles=n_vehicles,
        name=name,
        replay=replay,
        past=past_days(history, recorded),
        traffic=speeds,
        provenance=provenance,
        timezone=reading.get("timezone") or read._clock,
        **settings,
    )
    notes += assumptions_of_rules(scenario)
    return Imported(scenario, placed.without(unused, "outside the recorded days"), (*read.notes, *notes))
