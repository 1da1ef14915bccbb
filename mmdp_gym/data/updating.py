"""Fit a scenario's history to new trips, and keep its streets, stations, fleet and rules."""

from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np

from mmdp_gym.data.fitting.days import first_replayed_day, mismatch_notes, past_days, split_days
from mmdp_gym.data.fitting.demand import fit_demand
from mmdp_gym.data.fitting.round_trips import fit_round_trips, round_trip_advice
from mmdp_gym.data.fitting.snapping import Snapper
from mmdp_gym.data.fitting.traffic import fit_traffic
from mmdp_gym.data.importing import MAX_DROPPED, STATION_OPTIONS, Imported, check_loss
from mmdp_gym.data.stations.reading import read_stations
from mmdp_gym.data.trips.reading import Trips, collect_trips
from mmdp_gym.errors import InputError, check_names, check_number
from mmdp_gym.files import PathLike
from mmdp_gym.world.assumptions import cautions, rate_change
from mmdp_gym.world.demand import DAY_S
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.provenance import Provenance
from mmdp_gym.world.scenario import Scenario


def _read_in_local_time(
    files: Iterable[PathLike], stations: PathLike | None, timezone: str | None, reading: dict[str, Any]
) -> Trips:
    """Read the trips on the clock of a scenario that has ``timezone``. Its traffic and surprises follow that clock."""
    given = reading.get("timezone")
    if timezone and given and given != timezone:
        raise InputError(
            f"The scenario's hours are those of {timezone}, and not of {given}. Leave --timezone out, or first change "
            "timezone in its scenario.toml."
        )
    listed = None if stations is None else read_stations(stations, **{k: reading.get(k) for k in STATION_OPTIONS})
    trips = collect_trips(files, listed, None, **reading | {"timezone": timezone or given})
    if trips._clock and not (timezone or given):
        raise InputError(
            "The new trips are in UTC, and the scenario has local hours without a time zone. Name its zone with "
            "--timezone, such as Europe/Oslo."
        )
    return trips


def _snapper(network: RoadNetwork, snap_m: float) -> Snapper:
    """Make the snapper that an import would use. On an invented grid, it reaches at least as far as a block."""
    is_grid = np.ptp(network.lengths_m) == 0
    return Snapper(network, max(snap_m, float(network.lengths_m[0])) if is_grid else snap_m)


def _change_notes(old: Scenario, new: Scenario, has_station_file: bool) -> list[str]:
    """Name the effects of an update that a user may not expect."""
    notes = []
    if has_station_file:
        notes.append("--stations only placed the trips. The scenario's stations stay as they were.")
    if (ratio := rate_change(old)) is not None:
        notes.append(
            f"The request rates had been changed, to {ratio:.2f} times the history's. They now follow the new trips."
        )
    if old.replay and not new.replay:
        notes.append("No days are replayed now, so episodes are drawn. --replay-from holds new days back for a replay.")
    if new.horizon_s < DAY_S:
        notes.append(f"An episode still covers only the first {new.horizon_s:,g} s after midnight (horizon_s).")
    return notes


def update_scenario(
    scenario: Scenario,
    files: Iterable[PathLike],
    *,
    stations: PathLike | None = None,
    replay_from: str | date | None = None,
    snap_m: float = 250.0,
    max_dropped: float = MAX_DROPPED,
    traffic: str | None = None,
    round_trips: str | None = None,
    **reading: Any,
) -> Imported:
    """Replace the scenario's demand, recorded days and import notes by those of the trips in ``files``.

    The options are those of `import_scenario`, but ``stations`` only places trips that have ids, and the scenario's
    traffic stays unless ``traffic`` is ``"fit"``. The old replay never stays, because a history that includes or
    follows the replayed days would tell policies their future. A scenario whose round trips take time keeps that rule.
    """
    check_names("option", reading, [*STATION_OPTIONS, "timezone", "day_first"])
    if traffic is not None:
        check_names("choice of --traffic", [traffic], ["fit"])
    if round_trips is not None:
        check_names("choice of --round-trips", [round_trips], ["keep"])
    timed = round_trips is not None or scenario.round_trips_s is not None
    roads = scenario.network
    snapper = _snapper(roads, check_number("snap_m", snap_m, above=True))
    max_dropped = check_number("max_dropped", max_dropped, 0, 1)
    first_day = first_replayed_day(replay_from)
    if not roads.crs:
        raise InputError("The scenario's map is no real place, so no trips lie on it. Import them anew with --out.")

    read = _read_in_local_time(files, stations, scenario.timezone, reading)
    notes = list(read.notes)
    try:
        placed, requests = snapper.snap_trips(read)
        check_loss(read, placed, snapper, max_dropped, notes)
    except InputError as error:
        raise InputError(f"{error} --update keeps the streets: for other ones, import anew with --out.") from None
    history, recorded, replay, unused = split_days(requests, first_day, notes, timed)
    round_trips_s = fit_round_trips(history, notes) if timed else None
    notes += [] if timed else round_trip_advice(history)
    demand = fit_demand(history, recorded, roads.n_nodes, notes)
    notes += mismatch_notes(demand, replay)
    speeds = scenario.traffic
    if traffic:
        speeds = fit_traffic(roads, history, len(demand.request_rates), read._duration_source, notes)
    notes.append(
        f"The history was updated from the trips of {history.days[0]} to {history.days[-1]}. "
        "The rest of the scenario is older, and the notes of its import are not repeated here."
    )
    updated = scenario.replace(
        demand=demand,
        replay=replay,
        past=past_days(history, recorded, timed),
        round_trips_s=round_trips_s,
        traffic=speeds,
        provenance=Provenance(tuple(notes), tuple(demand.request_rates.tolist())),
        timezone=scenario.timezone or reading.get("timezone"),
    )
    notes += _change_notes(scenario, updated, stations is not None) + cautions(updated)
    return Imported(updated, placed.without(unused, "outside the recorded days"), tuple(notes))
