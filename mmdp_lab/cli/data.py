"""This module defines the commands ``mmdp trips`` and ``mmdp import``, which read an operator's files."""

import json
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Context, Option

from mmdp_lab.cli import options as shared

if TYPE_CHECKING:
    from mmdp_gym import Scenario
    from mmdp_gym.data import Imported

Files = Annotated[
    list[Path], Argument(metavar="TRIPS...", help="CSV (also zipped or gzipped), Parquet, xlsx or MDS JSON.")
]
Stations = Annotated[Path | None, shared.file_option(help="Stations, zones or nodes: GBFS, a GIS layer or a table.")]
Column = Annotated[
    list[str] | None,
    Option(metavar="ROLE=NAME", help="Name a column: start_time, start_lat, end_station, station_lon, ..."),
]
Crs = Annotated[str | None, Option(help="The projection, such as EPSG:3857, if not degrees.")]
Timezone = Annotated[str | None, Option(help="Local time, such as Europe/Oslo.")]
DayFirst = Annotated[bool, Option("--day-first", help="10/01 is 10 January.")]
MonthFirst = Annotated[bool, Option("--month-first", help="10/01 is October 1.")]
Encoding = Annotated[str | None, Option(help="A legacy code page, if it is not detected.")]
# These parameters of `import_files` go with --update. The others would change what an update keeps.
_UPDATE_OPTIONS = {"stations", "replay_from", "snap_m", "max_dropped", "traffic", "round_trips"}
_UPDATE_OPTIONS |= {"crs", "timezone", "encoding"}
_COMMAND_OPTIONS = ("files", "update", "column", "day_first", "month_first")


def _reading(column: list[str] | None, day_first: bool, month_first: bool) -> dict[str, Any]:
    """Turn the options about columns and the order of dates into arguments of `read_trips`."""
    if day_first and month_first:
        raise BadParameter("Pass --day-first or --month-first, not both.")
    order = day_first if day_first or month_first else None
    return {"columns": shared.pairs(column, "--column start_time=Departure"), "day_first": order}


def _print_trips(summary: dict[str, Any]) -> None:
    print(f"{summary['rows']:,} rows: {summary['trips']:,} trips, {summary['rows'] - summary['trips']:,} dropped")
    for reason, count in summary["dropped"].items():
        print(f"  {count:,} {reason}")
    print(f"From {summary['first_start']} to {summary['last_start']}")
    print("Longitude {0:.4f} to {2:.4f}, latitude {1:.4f} to {3:.4f}".format(*summary["bounds"]))


def _print_notes(notes: tuple[str, ...]) -> None:
    from mmdp_gym.text import printable

    sys.stdout.flush()
    for note in notes:
        print(f"Note: {printable(note)}", file=sys.stderr)


def trips(
    files: Files,
    stations: Stations = None,
    column: Column = None,
    crs: Crs = None,
    timezone: Timezone = None,
    day_first: DayFirst = False,
    month_first: MonthFirst = False,
    encoding: Encoding = None,
    as_json: shared.Json = False,
) -> None:
    """Say what trip files hold, and what is unusable."""
    from mmdp_gym.data import read_trips

    reading = _reading(column, day_first, month_first)
    read = read_trips(files, stations, crs=crs, timezone=timezone, encoding=encoding, **reading)
    if as_json:
        print(json.dumps(read.summary()))
    else:
        _print_trips(read.summary())
    _print_notes(read.notes)


def _history(world: "Scenario") -> str:
    past = f", with whole days from {world.past.dates[0]} to {world.past.dates[-1]}" if world.past else ""
    return f"{world.demand.mean_rate * 86_400:,.0f} trips per day{past}"


def _replay(world: "Scenario") -> str:
    dates = world.replay.dates if world.replay else ()
    return f"{len(dates):,} day(s) from {dates[0]} to {dates[-1]}" if dates else "none"


def _print_update(old: "Scenario", made: "Imported") -> None:
    new = made.scenario
    if made.trips is not None:
        _print_trips(made.trips.summary())
    print(f"Replaced the history: {_history(new)}. Before: {_history(old)}")
    if old.replay or new.replay:
        print(f"Replaced the replay: {_replay(new)}. Before: {_replay(old)}")
    if old.traffic != new.traffic:
        print("Replaced the traffic by that of the new trips")
    if old.timezone != new.timezone:
        print(f"Set the time zone to {new.timezone}")
    print(f"Kept the streets, {new.n_stations:,} stations, {new.n_vehicles:,} vehicles and all other settings")


def _update(context: Context, files: list[Path], folder: Path, reading: dict[str, Any]) -> None:
    """Carry out ``mmdp import --update``."""
    from mmdp_gym import InputError, load_scenario
    from mmdp_gym.data.updating import update_scenario
    from mmdp_gym.files import check_writable
    from mmdp_lab.commands.importing import save_and_keep_previous

    arguments = {
        key: value for key, value in shared.arguments(context, *_COMMAND_OPTIONS).items() if value is not False
    }
    refused = arguments.keys() - _UPDATE_OPTIONS
    if flags := [option.opts[0] for option in context.command.params if option.name in refused]:
        raise InputError(
            f"--update replaces only the history, in the scenario's own folder, so it takes no {' or '.join(flags)}. "
            "Change settings in its scenario.toml, or import anew with --out in place of --update."
        )
    if not (folder / "scenario.toml").is_file():
        raise InputError(f"{folder} is not a scenario's folder. Give --update one, or make a new one with --out.")
    check_writable(folder, True, folder=True)
    old = load_scenario(folder)
    made = update_scenario(old, files, **arguments, **reading)
    notes = save_and_keep_previous(made, folder)
    _print_update(old, made)
    _print_notes((*made.notes, *notes))
    print(f"Updated {folder}. A running server goes on with the previous history until it is restarted.")


def import_files(
    context: Context,
    files: Annotated[
        list[Path],
        Argument(
            metavar="TRIPS...",
            help="CSV (also zipped or gzipped), Parquet, xlsx or MDS JSON. Or counts between zones, or RL4AMOD's JSON.",
        ),
    ],
    out: Annotated[Path | None, shared.folder_option(help="The new scenario's folder.")] = None,
    update: Annotated[
        Path | None,
        shared.folder_option(help="In place of --out: replace this scenario's history, and keep all its settings."),
    ] = None,
    network: Annotated[
        Path | None,
        shared.file_option(
            help="GraphML, OSM, SUMO, MATSim, street lines, or a folder of node and edge tables. osm downloads them. "
            "With counts between zones, a table of travel times."
        ),
    ] = None,
    stations: Stations = None,
    n_vehicles: shared.Vehicles = None,
    max_stations: Annotated[int | None, Option(help="Keep this many stations, the busiest, or place them.")] = None,
    replay_from: Annotated[
        str | None, Option(metavar="DATE", help="Replay from this day on; fit history to the days before.")
    ] = None,
    speed_m_s: Annotated[float | None, Option("--speed", help="In m/s. By default the network's times, or 4.")] = None,
    snap_m: Annotated[float, Option("--snap", help="Metres from a node at which a trip is off the map.")] = 250,
    capacity: Annotated[bool, Option("--capacity", help="Let the stations' capacities bind.")] = False,
    mode: Annotated[str | None, Option(help="Whose rules of access apply to the streets: bicycle or car.")] = None,
    two_way: Annotated[bool, Option("--two-way", help="Let every street be driven both ways.")] = False,
    max_dropped: Annotated[
        float, Option(metavar="SHARE", show_default="2/3", help="Refuse if more of the trips are unusable.")
    ] = 2 / 3,
    traffic: Annotated[
        str | None, Option(metavar="fit", help="Learn speeds by the hour from the recorded durations.")
    ] = None,
    service_area: Annotated[
        str | None,
        Option(metavar="FILE|auto", help="Keep the streets within these polygons, or those that the trips need."),
    ] = None,
    round_trips: Annotated[
        str | None, Option(metavar="keep", help="Let a ride that ends where it began take its recorded time.")
    ] = None,
    hour: Annotated[int | None, Option(help="Import only this hour of a zonal city, from 0 to 23.")] = None,
    time_unit: Annotated[str | None, Option(help="Of travel times between zones: seconds, minutes or hours.")] = None,
    period: Annotated[str | None, Option(help="What counts between zones cover: hour, day, week, 3h, 30d, ...")] = None,
    column: Column = None,
    crs: Crs = None,
    timezone: Timezone = None,
    day_first: DayFirst = False,
    month_first: MonthFirst = False,
    encoding: Encoding = None,
    overwrite: shared.Force = False,
) -> None:
    """Make a scenario from an operator's files, or update its history."""
    from mmdp_gym.data import import_scenario
    from mmdp_gym.files import check_writable
    from mmdp_lab.commands.importing import save_import

    reading = _reading(column, day_first, month_first)
    if update is not None:
        _update(context, files, update, reading)
        return
    if out is None:
        raise BadParameter("Give --out for a new scenario's folder, or --update for an existing one.")
    check_writable(out, overwrite, folder=True)
    arguments = shared.arguments(context, *_COMMAND_OPTIONS, "out", "overwrite")
    made = import_scenario(files, name=out.resolve().name, **arguments, **reading)
    notes = save_import(made, out, overwrite)
    world = made.scenario
    replay = made.scenario.replay
    if made.trips is None:
        print(f"{world.n_stations:,} zones, {len(world.network.tails):,} edges, {world.n_vehicles:,} vehicles")
        print(f"Demand: {world.demand.request_rates.max() * 3600:,.1f} requests in the peak hour")
    else:
        _print_trips(made.trips.summary())
        print(f"{world.network.n_nodes:,} nodes, {world.n_stations:,} stations, {world.n_vehicles:,} vehicles")
        n_earlier = len(made.trips) - (len(replay.days) if replay else 0)
        print(f"History: {n_earlier:,} trips, {world.demand.mean_rate * 86_400:,.0f} per day in a mean week")
    if replay:
        print(f"Replay: {len(replay.days):,} trips on {len(replay.dates)} day(s), one day an episode")
    _print_notes((*made.notes, *notes))
    print(f"Wrote {out}, with a picture in {out / 'map.png'}. Next: mmdp compare --scenario {shlex.quote(str(out))}")
