"""Make a scenario from an operator's files: read them, put the trips on a network, and fit the rest to the trips."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym.data.fitting.cities import in_other_cities, separate_area_notes
from mmdp_gym.data.fitting.days import first_replayed_day, mismatch_notes, past_days, split_days
from mmdp_gym.data.fitting.demand import fit_demand, fleet_size, place_stations
from mmdp_gym.data.fitting.round_trips import fit_round_trips, round_trip_advice
from mmdp_gym.data.fitting.service_area import (
    OUTSIDE,
    Cut,
    busiest_sites,
    cut_to_outline,
    cut_to_routes,
    stations_inside,
    trips_inside,
)
from mmdp_gym.data.fitting.snapping import Snapper
from mmdp_gym.data.fitting.traffic import fit_traffic
from mmdp_gym.data.geo import places
from mmdp_gym.data.geo.outline import Outline, read_outline
from mmdp_gym.data.roads.formats import NoStreetsError, checked_options, read_streets
from mmdp_gym.data.roads.grid import grid_over
from mmdp_gym.data.roads.osm_download import download_streets
from mmdp_gym.data.roads.streets import NetworkOptions, build_network
from mmdp_gym.data.roads.units import check_speed
from mmdp_gym.data.stations.reading import Stations, read_stations
from mmdp_gym.data.tables.sources import naming_file
from mmdp_gym.data.trips.reading import Trips, collect_trips
from mmdp_gym.data.zonal.city import ZonalCity, zonal_scenario
from mmdp_gym.data.zonal.counts import CountOptions, read_counts
from mmdp_gym.data.zonal.matrices import NotAMatrixError, holds_trips
from mmdp_gym.data.zonal.rl4amod import read_rl4amod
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
_NOT_LOST = ("duplicate", "in another city", "the operator's own move", OUTSIDE)
_MOST_VEHICLES_WITHOUT_INTERVAL = 200  # beyond this, decisions come every 30 s
STATION_OPTIONS = ("columns", "crs", "encoding")


@dataclass(frozen=True, eq=False)
class Imported:
    """This record is the result of `import_scenario`.

    Parameters
    ----------
    scenario : Scenario
        The scenario. One that is made from trips has one day in each episode.
    trips : Trips or None
        The trips that the scenario was made from. Their ``dropped`` counts all the others, by reason. A zonal
        city has no single trips, and gets None.
    notes : tuple of str
        Every choice that was made for the user, and whatever looks wrong.
    """

    scenario: Scenario
    trips: Trips | None
    notes: tuple[str, ...]

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the scenario to a folder, with a picture of it in ``map.png``.

        Parameters
        ----------
        folder : str or Path
            The folder, which `mmdp_gym.load_scenario` can then open.
        overwrite : bool
            Whether to write into a folder that already holds files.

        Raises
        ------
        InputError
            If the folder holds files and ``overwrite`` is false, or if it cannot be written.
        """
        from mmdp_gym.render.frame import save_map  # loads pygame

        with atomic_folder(folder, overwrite) as draft:
            self.scenario.save(draft)
            save_map(self.scenario, draft / "map.png")


def _read_roads(path: PathLike, options: NetworkOptions, notes: list[str]) -> tuple[RoadNetwork, Stations | None]:
    """Read a network file. If its nodes have ids, also return the nodes as stations, so that trips can name them."""
    with naming_file(path):
        streets = read_streets(path, options)
        roads = build_network(streets, options, notes)
    if not (ids := tuple(streets.ids)):
        return roads, None
    return roads, Stations(ids, ("",) * len(ids), streets.degrees, np.full(len(ids), np.nan), {}, {"node id": ids})


def _roads_around(trips: Trips, download: bool, options: NetworkOptions, snap_m: float, notes: list[str]) -> Snapper:
    """Download the streets around the trips and their zones, or else invent a grid there."""
    points = np.vstack([trips.origins, trips.destinations])
    if trips.zones:
        points = np.vstack([points, trips.zones.corners()[:: len(trips) // 100_000 + 1].reshape(-1, 2)])
    if download:
        return Snapper(build_network(download_streets(points, options.mode or "bicycle"), options, notes), snap_m)
    if options.speed_m_s:
        check_speed(options.speed_m_s, notes)
    roads, block_m = grid_over(points, options.speed_m_s)
    notes.append(
        f"No --network was given, so an invented street grid of {block_m:g} m blocks lies over the trips. "
        "--network osm downloads the real streets."
    )
    return Snapper(roads, max(snap_m, block_m))


def check_loss(read: Trips, placed: Trips, snapper: Snapper, max_dropped: float, notes: list[str]) -> None:
    """Warn if many trips were dropped, and refuse more than ``max_dropped``. Lost demand makes waits too short."""
    lost = {reason: count for reason, count in placed.dropped.items() if reason not in _NOT_LOST}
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


def _cut_to_area(
    whole: Cut,
    outline: Outline | None,
    first_day: np.datetime64 | None,
    sites: Stations | None,
    max_stations: int | None,
    notes: list[str],
) -> tuple[Cut, Stations | None]:
    """Cut an import to the outline, or else to the routes that it needs. Also return the stations that are left."""
    if outline:
        sites = sites and stations_inside(sites, outline)
        return cut_to_outline(whole, outline, first_day, sites, notes), sites
    sites = sites and busiest_sites(whole, first_day, sites, max_stations)
    return cut_to_routes(whole, first_day, sites, notes), sites


def _decision_interval_s(n_vehicles: int) -> float:
    return 30.0 if n_vehicles > _MOST_VEHICLES_WITHOUT_INTERVAL else 0.0


def _refuse_options(given: dict[str, object], kind: str) -> None:
    """Refuse the options that the user gave although they mean nothing for this ``kind`` of input."""
    for option, value in given.items():
        if value is not None and value is not False:
            raise InputError(f"{option} does not apply to {kind}. Leave it out.")


def _read_benchmark_city(
    files: list[PathLike], network: PathLike | None, options: CountOptions, notes: list[str]
) -> ZonalCity | None:
    """Read a scenario file of RL4AMOD, or return None if the files are something else."""
    if len(files) != 1 or (city := read_rl4amod(files[0], options.hour, notes)) is None:
        return None
    given: dict[str, object] = {"--network": network, "--time-unit": options.time_unit, "--period": options.period}
    _refuse_options(given, "a scenario file of RL4AMOD")
    return city


def _read_network_or_counts(
    files: list[PathLike],
    network: PathLike,
    listed: Stations | None,
    options: NetworkOptions,
    count_options: CountOptions,
    notes: list[str],
) -> tuple[RoadNetwork, Stations | None] | ZonalCity:
    """Read the streets as `_read_roads` does. Only a file that holds none is tried as travel times between zones."""
    try:
        return _read_roads(network, options, notes)
    except NoStreetsError as no_streets:
        if Path(network).is_dir():
            raise
        if len(files) != 1 or holds_trips(files[0], options.encoding):
            raise InputError(
                f"{no_streets} A table of times between zones needs one file of counts without dates, and not trips."
            ) from None
        try:
            return read_counts(files[0], network, listed, count_options, notes)
        except NotAMatrixError as no_matrix:
            raise InputError(f"{no_matrix} Nor are there streets in {no_streets}") from None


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
    hour: int | None = None,
    time_unit: str | None = None,
    period: str | None = None,
    service_area: PathLike | None = None,
    round_trips: str | None = None,
    **reading: Any,
) -> Imported:
    """Make a scenario from an operator's files: trips and streets, or the demand and the times of a zonal city.

    Parameters
    ----------
    trips : str, Path, or an iterable of them
        The trip files, as for `read_trips`. For a zonal city, one scenario file of RL4AMOD, or one long or square table
        of counts between zones.
    network : str or Path, optional
        A network, as for `read_network`. ``"osm"`` downloads the streets around the trips. By default an invented
        street grid is laid over them. With counts between zones, it is a long or square table of travel times.
    stations : str or Path, optional
        A file of stations or zones, as for `read_stations`. Without one, or with zones, stations are put where trips
        start. For a zonal city, it gives the zones' positions.
    n_vehicles : int, optional
        The size of the fleet, from 1 to 20,000. By default it is enough for the peak hour.
    max_stations : int, optional
        How many of the file's busiest stations to keep, or how many stations to place, from 1 to 5,000.
    replay_from : str or date, optional
        The first day to replay, as ``YYYY-MM-DD``. Demand, stations and fleet are fitted to the earlier days alone. By
        default all days are history, and episodes are drawn from the fitted demand.
    speed_m_s : float, optional
        One speed for all streets, in m/s and above 0. By default the network's travel times count, or else 4 m/s.
        In a zonal city, it only turns the times into lengths.
    snap_m : float
        A trip or a station farther than this many metres from every node is off the map. It must be above 0.
    capacity : bool
        Whether the capacities in the station file limit the vehicles at each station.
    name : str
        The scenario's name in tables and pictures.
    mode : {"bicycle", "car"}, optional
        Whose rules of access apply to the streets, as in `read_network`.
    two_way : bool
        Whether every street may be driven both ways, whatever the network says.
    max_dropped : float
        The share of the trips, from 0 to 1, that may be unusable or off the map.
    traffic : {"fit"}, optional
        ``"fit"`` learns a `mmdp_gym.Traffic` from the recorded durations of the history's rides.
    hour : int, optional
        The one hour of a zonal city to import, from 0 to 23. By default it is the benchmark's hour for a file of
        RL4AMOD, or else its busiest, and counts keep all their hours.
    time_unit : {"seconds", "minutes", "hours"}, optional
        The unit of a table of travel times. By default the table states it, or else it is assumed and noted.
    period : str, optional
        The time over which a table's trips were counted, such as ``"hour"``, ``"week"``, ``"3h"`` or ``"30d"``. By
        default the table states it, or else a day is assumed and noted.
    service_area : str or Path, optional
        A file of polygons, in any format of zones. Trips, stations and streets outside them are left out, apart from
        streets that connect the places inside. ``"auto"`` keeps the fastest routes between the stations and the places
        where the history's trips start and end. By default the whole network stays.
    round_trips : {"keep"}, optional
        With ``"keep"``, a trip that ends where it began occupies its vehicle for the recorded time. The files must have
        durations. By default such a trip takes no time.
    **reading
        The options ``columns``, ``crs``, ``timezone``, ``day_first`` and ``encoding`` of `read_trips`.

    Returns
    -------
    Imported
        The scenario, its trips, and notes on every choice that was made.

    Raises
    ------
    InputError
        If an option is invalid, a file or the download cannot be used, more than ``max_dropped`` of the trips are
        dropped, or ``replay_from`` leaves no history or nothing to replay.
    """
    check_names("option", reading, [*STATION_OPTIONS, "timezone", "day_first"])
    if n_vehicles is not None:
        check_count("n_vehicles", n_vehicles, 1, limits.MAX_VEHICLES)
    if max_stations is not None:
        check_count("max_stations", max_stations, 1, limits.MAX_STATIONS)
    if traffic is not None:
        check_names("choice of --traffic", [traffic], ["fit"])
    if round_trips is not None:
        check_names("choice of --round-trips", [round_trips], ["keep"])
    if not isinstance(service_area, str | os.PathLike | None):
        raise InputError(f'service_area must be "auto" or a file of polygons, not {service_area!r}.')
    if hour is not None:
        check_count("hour", hour, 0, 23)
    snap_m = check_number("snap_m", snap_m, above=True)
    first_day = first_replayed_day(replay_from)
    max_dropped = check_number("max_dropped", max_dropped, 0, 1)
    options = checked_options(NetworkOptions(reading.get("crs"), speed_m_s, mode, two_way, reading.get("encoding")))
    if capacity and stations is None:
        raise InputError("--capacity needs a station file. Give one with --stations.")

    listed = None if stations is None else read_stations(stations, **{k: reading.get(k) for k in STATION_OPTIONS})
    notes: list[str] = []
    download = str(network) == "osm" and not Path("osm").exists()
    files = [trips] if isinstance(trips, str | os.PathLike) else list(trips)
    count_options = CountOptions(hour, time_unit, period, reading.get("columns"), reading.get("encoding"))
    area: tuple[RoadNetwork, Stations | None] | ZonalCity | None
    area = _read_benchmark_city(files, network, count_options, notes)
    if area is None and network is not None and not download:
        area = _read_network_or_counts(files, network, listed, options, count_options, notes)
    if isinstance(area, ZonalCity):
        for_trips: dict[str, object] = {
            "--replay-from": replay_from,
            "--traffic": traffic,
            "--max-stations": max_stations,
        }
        for_trips |= {"--service-area": service_area, "--round-trips": round_trips}
        _refuse_options({**for_trips, "--capacity": capacity, "--mode": mode, "--two-way": two_way}, "a zonal city")
        scenario = zonal_scenario(area, listed, n_vehicles, speed_m_s, notes)
        interval_s = _decision_interval_s(scenario.n_vehicles)
        scenario = scenario.replace(name=name, timezone=reading.get("timezone"), decision_interval_s=interval_s)
        return Imported(scenario, None, (*notes, *assumptions_of_rules(scenario)))

    for_zones = "trips. It is for RL4AMOD's files, or for counts with a table of travel times as --network"
    _refuse_options({"--hour": hour, "--time-unit": time_unit, "--period": period}, for_zones)
    outline = None
    if service_area is not None and service_area != "auto":
        outline = read_outline(service_area, reading.get("crs"), reading.get("encoding"), notes)
    read = collect_trips(files, listed, area[1] if area else None, **reading)
    if outline:
        read = trips_inside(read, outline)
    if area is None:
        read = read.without(in_other_cities(read.origins, notes), "in another city")
        snapper = _roads_around(read, download, options, snap_m, notes)
    else:
        snapper = Snapper(area[0], snap_m)
    placed, requests = snapper.snap_trips(read)
    check_loss(read, placed, snapper, max_dropped, notes)
    sites = None if read.zones and not capacity else listed
    if service_area is not None:
        whole = Cut(snapper, placed, requests)
        (snapper, placed, requests), sites = _cut_to_area(whole, outline, first_day, sites, max_stations, notes)
    roads = snapper.network
    if network is None:
        notes += separate_area_notes(roads.positions, requests.origins, requests.destinations)

    timed = round_trips is not None
    history, recorded, replay, unused = split_days(requests, first_day, notes, timed)
    round_trips_s = fit_round_trips(history, notes) if timed else None
    notes += [] if timed else round_trip_advice(history)
    demand = fit_demand(history, recorded, roads.n_nodes, notes)
    notes += mismatch_notes(demand, replay)
    speeds = fit_traffic(roads, history, len(demand.request_rates), read._duration_source, notes) if traffic else None
    fleet_notes = []  # The scenario does not keep this note, because users often change the fleet.
    if n_vehicles is None:
        n_vehicles = min(fleet_size(roads, demand, history, speeds, round_trips_s), limits.MAX_VEHICLES)
        fleet_notes.append(f"The fleet of {n_vehicles:,} is sized for the peak hour. --vehicles changes it.")
    if sites is None:
        count = max_stations or min(max(n_vehicles, 10), 200)
        station_options: dict[str, Any] = {"stations": place_stations(roads, history.origins, count)}
        why = "Each trip has random nodes of its zones. Zones are no stations" if listed else "No --stations were given"
        notes.append(f"{why}, so the import invented stations where most trips start.")
    else:
        count = max_stations or min(limits.MAX_STATIONS, limits.MAX_NODE_STATION_PAIRS // roads.n_nodes)
        station_options = snapper.snap_stations(sites, history, count, capacity, notes)

    scenario = Scenario(
        roads,
        demand=demand,
        n_vehicles=n_vehicles,
        name=name,
        replay=replay,
        past=past_days(history, recorded, timed),
        round_trips_s=round_trips_s,
        traffic=speeds,
        provenance=Provenance((*read.notes, *notes), tuple(demand.request_rates.tolist())),
        timezone=reading.get("timezone") or read._clock,
        horizon_s=DAY_S,
        decision_interval_s=_decision_interval_s(n_vehicles),
        **station_options,
    )
    notes += fleet_notes + assumptions_of_rules(scenario)
    return Imported(scenario, placed.without(unused, "outside the recorded days"), (*read.notes, *notes))
