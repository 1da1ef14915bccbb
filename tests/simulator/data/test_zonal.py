"""Zonal cities: RL4AMOD's files, and counts between zones with their travel times."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist, pdist
from typer.testing import CliRunner

from helpers import REAL_DATA, needs_real_data
from mmdp_gym import InputError, load_scenario
from mmdp_gym.data import import_scenario
from mmdp_gym.render.background import _drawn_edges
from mmdp_lab.cli import app

MINUTES = np.array([[0, 5, 7], [6, 0, 4], [8, 3, 0]])
TRIPS = np.array([[0, 30, 10], [20, 0, 0], [0, 40, 0]])
LONG_TIMES = "from,to,minutes\nA,B,5\nA,C,7\nB,A,6\nB,C,4\nC,A,8\nC,B,3\n"
LONG_COUNTS = "origin,destination,trips_per_hour\nA,B,30\nA,C,10\nB,A,20\nC,B,40\n"
SQUARE_COUNTS = "trips per hour,A,B,C\nA,0,30,10\nB,20,0,0\nC,0,40,0\n"


def imported(counts=LONG_COUNTS, times=LONG_TIMES, **options):
    Path("od.csv").write_text(counts)
    Path("times.csv").write_text(times)
    return import_scenario("od.csv", network="times.csv", **options)


def minutes(made):
    return shortest_path(made.scenario.network.graph()) / 60


def hourly_trips(made, period=0):
    """Return the requests per hour between each two zones, as the simulator draws them."""
    demand = made.scenario.demand
    pairs = np.zeros((made.scenario.n_stations,) * 2)
    np.add.at(pairs, tuple(demand.trips[demand.trips[:, 0] == period, 1:].T), 1)
    shares = pairs / np.maximum(pairs.sum(axis=1, keepdims=True), 1)
    return 3600 * demand.request_rates[period] * demand.p_origin[period][:, None] * shares


def said(made, text):
    return any(text in note for note in made.notes)


@pytest.mark.parametrize(
    ("counts", "times"),
    [
        (LONG_COUNTS, LONG_TIMES),
        (SQUARE_COUNTS, ",C,A,B\nB,4,6,2\nC,2,8,3\nA,7,2,5\n"),
        (SQUARE_COUNTS, "Drives\n\n;a;b;c\nA;0,0;5,0;7,0\nB;6,0;0,0;4,0\nC;8,0;3,0;0,0\nSource: a model\n"),
        ("trips/h,A,B,C,Total\nA,-,30,10,40\nB,20,,,20\nC,,40,,40\nTotal,20,70,10,100\n", LONG_TIMES),
        (LONG_COUNTS, "to/from,A,B,C\nA,,6 min,8 min\nB,5 min,,3 min\nC,7 min,4 min,\n"),
        (LONG_COUNTS, "zone,A,B,C\nA,0,300,420\nB,360,0,240\nC,480,180,0\n"),
        (
            "o,d,hourly_flow\n2.0,10,30\n2.0,33,10\n10,2,20\n33,10,40\n",
            ";33;10;02\n2;7,0;5,0;0,0\n10;4,0;0,0;6,0\n33;0,0;3,0;8,0\n",
        ),
        (
            "trips per hour,Start Park,West End\nEast,30,10\nWest End,40,0\n",
            "from,East,Start Park,West End\nEast,0,5,7\nStart Park,6,0,4\nWest End,8,3,0\n",
        ),
    ],
)
def test_long_and_square_tables_give_the_same_city(counts, times):
    made = imported(counts, times)
    expected = TRIPS * [[1], [0], [1]] if "East" in counts else TRIPS
    assert minutes(made) == pytest.approx(MINUTES)
    assert hourly_trips(made) == pytest.approx(expected, abs=0.01)
    assert made.scenario.network.lengths_m == pytest.approx(6 * made.scenario.network.times_s)
    assert made.trips is None
    assert said(made, "are taken as 0") == ("Total" in counts)


def test_the_fleet_follows_littles_law():
    assert imported().scenario.n_vehicles == np.ceil((TRIPS * MINUTES).sum() / 60 / 0.4)


@pytest.mark.parametrize(
    ("title", "unit", "factor", "note"),
    [
        ("time_s", None, 1 / 60, "seconds, as 'time_s' says"),
        ("Travel time (h)", None, 60, "hours, as"),
        ("minutes", "seconds", 1 / 60, "as --time-unit says"),
        ("time", None, 1, "minutes, which is assumed"),
        ("time_peak_hour", None, 1, "assumed"),
        ("time_8h", None, 1, "assumed"),
    ],
)
def test_the_unit_is_stated_or_assumed_and_always_said(title, unit, factor, note):
    made = imported(times=LONG_TIMES.replace("minutes", title), time_unit=unit)
    assert minutes(made) == pytest.approx(factor * MINUTES)
    assert said(made, note)


@pytest.mark.parametrize(
    ("title", "period", "hours", "note"),
    [
        ("trips", None, 24, "24 hour(s), which is assumed"),
        ("WeeklyTrips", None, 168, "as 'WeeklyTrips' says"),
        ("trips per 15 min", None, 0.25, "0.25 hour(s)"),
        ("daily_trips", "3h", 3, "as --period says"),
    ],
)
def test_the_period_is_stated_or_assumed_and_always_said(title, period, hours, note):
    made = imported(LONG_COUNTS.replace("trips_per_hour", title), period=period)
    assert made.scenario.demand.mean_rate * 3600 == pytest.approx(100 / hours)
    assert said(made, note)


def test_counts_by_the_hour_keep_their_hours():
    counts = "origin,destination,hour,trips\nA,B,08:00,14\nB,C,5 PM,21\nB,B,17,7\n"
    made = imported(counts, period="week")
    assert made.scenario.demand.request_rates * 3600 == pytest.approx(np.bincount([8, 17], [2, 4], 24))
    assert hourly_trips(made, 17)[1] == pytest.approx([0, 1, 3])
    assert said(made, "16.7% of the rides stay within one zone")
    times = "from,to,hour,minutes\nA,B,8,1\nB,C,8,1\nA,B,17,2\nB,C,17,3\n"
    evening = imported(counts, times, hour=17)
    assert (evening.scenario.demand.mean_rate * 3600, minutes(evening)[0, 2]) == pytest.approx((28, 5))


def test_unknown_times_are_no_shortcuts():
    made = imported(times=",A,B,C,D\nA,0,5,0,\nB,,0,4,\nC,0,3,0,\nD,,,,0\n")
    assert minutes(made) == pytest.approx(np.array([[0, 5, 9], [5, 0, 4], [8, 3, 0]]))
    assert all(said(made, text) for text in ("2 time(s) of 0", "opposite direction", "left out: 'D'"))


def test_a_zone_without_trips_is_kept_and_named():
    made = imported(times=LONG_TIMES + "D,A,2\n")
    assert made.scenario.station_names == ("A", "B", "C", "D")
    assert said(made, "still get a station: 'D'")


def test_a_quicker_route_through_another_zone_is_noted():
    assert said(imported(times=LONG_TIMES.replace("A,C,7", "A,C,18")), "1 of the 6 pairs. It is 50% quicker")


@pytest.mark.parametrize(
    ("counts", "times", "options", "message"),
    [
        (LONG_COUNTS + "A,B,1\n", LONG_TIMES, {}, "2 values from 'A' to 'B'"),
        (LONG_COUNTS + "A,Z,1\n", LONG_TIMES, {}, "trips of 'Z'"),
        (LONG_COUNTS + "B,C,<5\n", LONG_TIMES, {}, "from 'B' to 'C' is '<5'"),
        (LONG_COUNTS + ",C,5\n", LONG_TIMES, {}, "lacks its origin"),
        (LONG_COUNTS + 'B,C,"25,200"\n', LONG_TIMES, {}, "thousands or decimals"),
        (LONG_COUNTS, LONG_TIMES.replace("7", "-1"), {}, "is '-1'"),
        (LONG_COUNTS, "from,to,minutes\nA,B,5\nC,C,1\n", {}, "No travel time links 'C'"),
        (LONG_COUNTS, LONG_TIMES.replace("minutes", "length"), {}, "recognised as duration"),
        (LONG_COUNTS, "km,A,B\nA,0,1\nB,1,0\n", {}, "distances"),
        (LONG_COUNTS, ",A,B,Cc\nA,0,5,7\nB,6,0,4\nC,8,3,0\n", {}, "do not both have 'Cc'"),
        (LONG_TIMES, LONG_COUNTS, {}, "The counts come first"),
        (LONG_COUNTS, "0,5,7\n5,0,3\n7,3,0\n", {}, "no number in its corner"),
        ("start_time,from,to\n2024-01-01 08:00,A,B\n", LONG_TIMES, {}, "and not trips"),
        ("from,to,hour,trips\nA,B,24,1\n", LONG_TIMES, {}, "not an hour"),
        (LONG_COUNTS, "from,to,hour,minutes\nA,B,8,1\nA,C,9,1\n", {}, "Choose one with --hour"),
        (LONG_COUNTS, LONG_TIMES, {"hour": 8}, "Neither table"),
        (LONG_COUNTS, LONG_TIMES, {"period": "0h"}, "Unknown period"),
        (LONG_COUNTS, LONG_TIMES, {"time_unit": "m"}, "Unknown unit"),
        (LONG_COUNTS, LONG_TIMES, {"columns": {"count": "cars"}}, "cars"),
        (LONG_COUNTS, LONG_TIMES, {"traffic": "fit"}, "--traffic does not apply"),
    ],
)
def test_what_could_be_misread_is_refused(counts, times, options, message):
    with pytest.raises(InputError, match=message):
        imported(counts, times, **options)


@pytest.mark.parametrize("counts", [LONG_COUNTS, "origin,destination,trips\n1,2,30\n2,1,10\n", SQUARE_COUNTS])
def test_counts_without_times_are_not_taken_for_trips(counts):
    Path("od.csv").write_text(counts)
    with pytest.raises(InputError, match="counts between zones"):
        import_scenario("od.csv")


def test_a_station_file_gives_the_positions_and_checks_the_unit():
    Path("zones.csv").write_text("name,lat,lon\nC,60.01,10.02\nA,60,10\nB,60.01,10\n")
    made = imported(times=LONG_TIMES.replace("minutes", "time"), stations="zones.csv")
    assert pdist(made.scenario.network.positions) == pytest.approx([1114, 1576, 1116], abs=3)
    assert said(made, "minutes, which fits the distances")
    with pytest.raises(InputError, match="typical speed"):
        imported(stations="zones.csv", time_unit="seconds")
    Path("zones.csv").write_text("name,lat,lon\nA,60,10\nB,60.01,10\n")
    with pytest.raises(InputError, match=r"no position for 1 zone\(s\): 'C'"):
        imported(stations="zones.csv")


def city_of(times_s):
    counts = pd.DataFrame(np.ones_like(times_s)).to_csv()
    return imported(counts, pd.DataFrame(times_s).to_csv(), time_unit="seconds")


def test_invented_positions_fit_the_times_and_only_neighbours_are_drawn():
    points = np.random.default_rng(0).uniform(0, 5000, (20, 2))
    network = city_of(cdist(points, points) / 6).scenario.network
    assert pdist(network.positions) == pytest.approx(pdist(points), abs=5)
    assert 2 * 19 <= _drawn_edges(network).sum() <= 6 * 20


@pytest.mark.parametrize("n_zones", [2, 9])
def test_zones_that_are_all_equally_far_apart_get_distinct_positions(n_zones):
    assert pdist(city_of(np.full((n_zones, n_zones), 300.0)).scenario.network.positions).min() > 300


def test_more_zones_than_edges_may_leave_a_node():
    points = np.random.default_rng(0).uniform(0, 5000, (270, 2))
    times_s = cdist(points, points) / 6
    assert minutes(city_of(times_s)) * 60 == pytest.approx(times_s, rel=0.03, abs=0.01)


def benchmark_file(**changes):
    """Write three zones for hours 8 and 9. Hour 8 has 30 requests from 0 to 1, and hour 9 has 60 from 1 to 2."""
    demand = [
        {"time_stamp": minute, "origin": k, "destination": k + 1, "demand": (k + 1) / 2, "travel_time": 9, "price": 1}
        for k in (0, 1)
        for minute in range(480 + 60 * k, 540 + 60 * k)
    ]
    drives = [
        {"time_stamp": hour, "origin": i, "destination": j, "reb_time": int(MINUTES[i, j] * (hour - 7)) or 1}
        for hour in (8, 9)
        for i, j in np.ndindex(3, 3)
    ]
    fleets = [{"hour": 8, "acc": 12}, {"hour": 9, "acc": 15}]
    document = {"nlat": 3, "nlon": 1, "demand": demand, "totalAcc": fleets, "rebTime": drives}
    document |= {key: change(document[key]) for key, change in changes.items()}
    Path("scenario_town.json").write_text(json.dumps(document))
    return "scenario_town.json"


def test_the_calibration_gives_the_hour_and_the_factor():
    made = import_scenario(benchmark_file())
    assert (made.scenario.n_vehicles, hourly_trips(made)[1, 2]) == pytest.approx((15, 60))
    assert minutes(made) == pytest.approx(2 * MINUTES)
    assert said(made, "hour 9, which is the busiest")
    Path("calibrated_parameters.json").write_text('{"town": {"json_hr": 8, "demand_ratio": 3}}')
    made = import_scenario(benchmark_file())
    assert (made.scenario.n_vehicles, hourly_trips(made)[0, 1]) == pytest.approx((12, 90))
    assert minutes(made) == pytest.approx(MINUTES)
    assert said(made, "3 times the file's, as calibrated_parameters.json says")
    assert hourly_trips(import_scenario(benchmark_file(), hour=9))[1, 2] == pytest.approx(180)


def test_gaps_in_a_benchmark_file_are_filled_and_noted():
    file = benchmark_file(
        demand=lambda records: records[:90],
        rebTime=lambda records: [record | {"reb_time": 0} if k == 10 else record for k, record in enumerate(records)],
        totalAcc=lambda records: records[:1],
    )
    made = import_scenario(file, hour=9)
    assert (made.scenario.n_vehicles, hourly_trips(made).sum(), minutes(made)[0, 1]) == pytest.approx((12, 60, 5))
    assert all(said(made, text) for text in ("only 30 minute(s)", "take that of hour 8", "no fleet for hour 9"))
    bare = import_scenario(benchmark_file(rebTime=lambda _: [], totalAcc=lambda _: []))
    assert (bare.scenario.n_vehicles, minutes(bare)[2, 0]) == (23, 18)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"hour": 3}, "--hour one of 8, 9"),
        ({}, {"period": "day"}, "--period does not apply"),
        ({"demand": lambda _: []}, {}, "no requests"),
        ({"demand": lambda records: [records[0] | {"origin": 0.5}]}, {}, "origin 0.5"),
        ({"demand": lambda records: [records[0] | {"origin": 10**9}]}, {}, "limit is 1,000"),
        ({"rebTime": lambda _: [{"origin": 1}]}, {}, "Each record of 'rebTime'"),
    ],
)
def test_a_bad_benchmark_file_is_refused(changes, options, message):
    with pytest.raises(InputError, match=message):
        import_scenario(benchmark_file(**changes), **options)


def test_the_command_saves_a_zonal_city():
    result = CliRunner().invoke(app, ["import", benchmark_file(), "--hour", "8", "--vehicles", "5", "--out", "town"])
    assert "3 zones, 6 edges, 5 vehicles\nDemand: 30.0 requests" in result.output
    assert load_scenario("town") == import_scenario(benchmark_file(), hour=8, n_vehicles=5, name="town").scenario
    assert Path("town/map.png").is_file()


@needs_real_data
def test_rome_has_the_requests_of_its_file():
    file = REAL_DATA / "zones" / "scenario_rome.json"
    records = pd.DataFrame(json.loads(file.read_text())["demand"]).query("480 <= time_stamp < 540")
    expected = np.zeros((13, 13))
    np.add.at(expected, (records.origin, records.destination), 1.8 * records.demand)
    made = import_scenario(file)
    assert hourly_trips(made) == pytest.approx(expected, abs=0.01)
    assert made.scenario.n_vehicles == 79
