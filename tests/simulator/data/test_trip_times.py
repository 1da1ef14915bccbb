"""Exports with several columns for one meaning, durations in any unit, and the times of simulators."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from helpers import every, said, trip_file
from mmdp_gym import InputError
from mmdp_gym.data import import_scenario, read_stations, read_trips

PICKUPS = pd.DatetimeIndex(every("613s", "2024-05-13 17:00:07", "2024-05-13 23:59:59"))
N_TRIPS = len(PICKUPS)


def later(seconds):
    return PICKUPS + pd.to_timedelta(seconds, "s")


def export(**columns):
    """Write trips that start at `PICKUPS`. A column that is given as None is left out."""
    frame = pd.read_csv(trip_file(PICKUPS, spread=0.03)).assign(**columns)
    frame.drop(columns=[name for name, cells in columns.items() if cells is None]).to_csv("trips.csv", index=False)
    return "trips.csv"


@pytest.fixture
def ride_s():
    """Return the rides' durations at 3 m/s along the straight line, in whole minutes."""
    points = pd.read_csv(export()).to_numpy()[:, :4].astype(float)
    return 60 * np.ceil(Geod(ellps="WGS84").inv(*points.T)[2] / 3 / 60)


@pytest.mark.parametrize("arrival_s", [-40, 100, np.resize([-300, 100, 100], N_TRIPS)], ids=["before", "after", "both"])
@pytest.mark.parametrize(
    ("rival", "end"),
    [
        ("arrived_at", "end_at"),
        ("arrival_time", "dropoff_time"),
        ("arrived_at", "completed_at"),
        ("arrival_time", "actual_dropoff_time"),
        ("driver_arrived_at", "dropped_off_at"),
        ("arrival_date", "Dropoff"),
        ("estimated_dropoff_time", "completed_on"),
    ],
)
def test_the_drop_off_is_the_end(ride_s, rival, end, arrival_s):
    read = read_trips(export(**{rival: later(arrival_s), end: later(ride_s)}))
    assert read.durations_s.tolist() == ride_s.tolist()
    assert f"{end!r} was taken as end_time" in said(read)


def test_an_arrival_is_the_end_if_the_rows_or_the_user_say_so(ride_s):
    assert read_trips(export(arrival_time=later(ride_s))).durations_s.tolist() == ride_s.tolist()
    file = export(arrival_time=later(ride_s), return_time=later(3 * ride_s), duration=ride_s)
    assert read_trips(file).durations_s.tolist() == ride_s.tolist()
    assert read_trips(file, columns={"end_time": "return_time"}).durations_s.tolist() == (3 * ride_s).tolist()
    assert np.isnan(read_trips(file, columns={"end_time": "none", "duration": "none"}).durations_s).all()


@pytest.mark.parametrize(("name", "after_s"), [("arrived_at", -40), ("driver_arrived_at", 100)])
def test_a_drivers_arrival_alone_is_no_end(name, after_s):
    read = read_trips(export(**{name: later(after_s)}))
    assert (len(read), np.isnan(read.durations_s).all()) == (N_TRIPS, True)
    assert "driver's arrival" in said(read)


@pytest.mark.parametrize("pickup", ["pickup_datetime", "picked_up_at", "actual_pickup_time"])
def test_every_time_of_a_hailed_ride(ride_s, pickup):
    before = {"requested_at": later(-400), "booked_at": later(-90_000), "accepted_at": later(-380)}
    ride = {"on_scene_at": later(-50), "arrived_at": later(-50), pickup: PICKUPS, "completed_at": later(ride_s)}
    read = read_trips(export(started_at=None, **before, **ride, trip_time=ride_s))
    assert (read.starts.tolist(), read.durations_s.tolist()) == (list(later(-400)), ride_s.tolist())


def test_a_wait_is_no_part_of_a_ride(ride_s):
    times = {"started_at": None, "request_time": later(-400), "dropoff_time": later(ride_s)}
    assert read_trips(export(**times, duration=ride_s)).durations_s.tolist() == ride_s.tolist()
    assert "include the wait" in said(read_trips(export(**times)))


def test_times_of_day_share_one_date_and_may_end_after_midnight(ride_s):
    clocks = {"pickup_time": PICKUPS, "arrival_time": later(-40), "dropoff_time": later(ride_s + 900)}
    file = export(started_at=None, date="2024-05-13", **{k: times.strftime("%X") for k, times in clocks.items()})
    assert read_trips(file).durations_s.tolist() == (ride_s + 900).tolist()


@pytest.mark.parametrize("ends", ["none", "rounded"])
@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("duration", lambda s: s),
        ("TripDuration", lambda s: s / 60),
        ("Duration", lambda s: s / 3600),
        ("duration", lambda s: s * 1000),
        ("duration", lambda s: s / 86_400),
        ("Duration (hrs)", lambda s: s / 3600),
        ("travel_time", lambda s: s / 60),
        ("Total duration", lambda s: f"{s // 60:.0f}m 0s"),
        ("Duration", lambda s: f"0h {s // 60:.0f}min. 0sec."),
        ("duration", lambda s: f"PT{s // 60:.0f}M"),
        ("Duration (hh:mm:ss)", lambda s: f"0:{s // 60:02.0f}:00"),
        ("duration", lambda s: f"0 days 00:{s // 60:02.0f}:00"),
        ("duration", lambda s: f"{s // 60:.0f}:00"),
        ("duration", lambda s: f"0:{s // 60:02.0f}"),
    ],
)
def test_durations_in_any_unit(ride_s, name, written, ends):
    rounded = {"started_at": PICKUPS.round("15min"), "ended_at": later(ride_s).round("15min")}
    read = read_trips(export(**{name: list(map(written, ride_s))}, **(rounded if ends == "rounded" else {})))
    assert read.durations_s == pytest.approx(ride_s)


def test_an_inferred_unit_and_a_disagreement_are_noted(ride_s):
    fitted = import_scenario(export(duration=ride_s / 60), traffic="fit")
    assert "'duration' was read as minutes" in said(fitted)
    assert "doubtful" not in said(fitted)
    file = export(ended_at=later(4 * ride_s), duration_s=ride_s)
    assert "'duration_s' disagrees" in said(read_trips(file))
    assert read_trips(file, columns={"duration": "duration_s"}).durations_s.tolist() == ride_s.tolist()


@pytest.mark.parametrize("factor", [0.2, 5])
def test_a_senseless_speed_is_questioned(ride_s, factor):
    notes = said(import_scenario(export(ended_at=later(factor * ride_s)), traffic="fit"))
    assert "speed is doubtful" in notes
    assert "'started_at' to 'ended_at'" in notes


def test_other_ties_are_settled_by_the_cells_or_asked(ride_s):
    read = read_trips(export(duration="", trip_minutes=ride_s / 60))
    assert (read.durations_s.tolist(), "'trip_minutes' was taken" in said(read)) == (ride_s.tolist(), True)
    hours = every("h", "2024-05-06", "2024-05-06 23:00")
    assert len(read_trips(trip_file(hours, demand="high", trips=2, rides=2))) == 48
    with pytest.raises(InputError, match="Both 'count' and 'trips'"):
        read_trips(trip_file(hours, count=5, trips=2))
    pd.DataFrame({"start_time": PICKUPS, "route": "A", "shape": "LINESTRING (10 50, 10.1 50)"}).to_csv("lines.csv")
    assert len(read_trips("lines.csv")) == N_TRIPS
    Path("stations.csv").write_text("id,lat,lon,docks,slots,name,nom\n1,50,10,3,8,,Mill\n2,50.1,10,0,9,,Pond\n")
    stations = read_stations("stations.csv")
    assert (stations.capacity.tolist(), stations.names) == ([8, 9], ("Mill", "Pond"))
    assert "'slots' was taken" in said(read_trips(export(), stations))


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%Y-%m-%d %H:%M:%SZ"])
def test_a_simulators_days_begin_in_1970(form):
    starts = every("3001s", "1970-01-01", "1970-01-02 23:00")
    file = trip_file([start.strftime(form) for start in starts])
    assert read_trips(file).starts.tolist() == starts
    assert len(import_scenario(file, replay_from="1970-01-02").trips) == len(starts)


def test_1970_among_real_dates_is_a_missing_time(ride_s):
    starts, ends = ([*map(str, times)] for times in (PICKUPS, later(ride_s)))
    starts[0] = ends[1] = "1970-01-01 01:00:00"
    read = read_trips(export(started_at=starts, ended_at=ends))
    assert (read.dropped, np.isnan(read.durations_s[0])) == ({"no start time": 1}, True)


@pytest.mark.parametrize(
    "starts",
    [
        PICKUPS.strftime("%M:%S.0"),
        PICKUPS.strftime("1899-12-30 %X"),
        PICKUPS.strftime("1900-01-00 %X"),
        "1970-01-01 00:00:00",
        *(pd.to_datetime(PICKUPS.as_unit("s").asi8, unit=unit) for unit in ("ms", "us", "ns")),
    ],
)
def test_damaged_times_are_refused(starts):
    with pytest.raises(InputError, match="not a date and a time"):
        read_trips(export(started_at=starts))


def test_a_start_whose_name_has_the_word_hour():
    Path("stations.csv").write_text("id,lat,lon\n1,40.41,-3.70\n2,40.42,-3.69\n")
    trip = {"idunplug_station": 1, "idplug_station": 2, "travel_time": 420}
    lines = [json.dumps(trip | {"unplug_hourTime": {"$date": f"2019-03-18T0{k}:00:00.000+0100"}}) for k in range(6)]
    Path("trips.json").write_text("\n".join(lines))
    read = read_trips("trips.json", "stations.csv")
    assert (read.starts.tolist(), set(read.durations_s)) == (every("h", "2019-03-18", "2019-03-18 05:00"), {420})


@pytest.mark.parametrize(
    "names", [["start_hour"], ["pickup_hour_ts"], ["booking_start_time", "booking_time"], ["date", "booking_date"]]
)
def test_headers_that_earlier_releases_read(names):
    read = read_trips(export(started_at=None, **dict(zip(names, [PICKUPS, later(-90_000)], strict=False))))
    assert read.starts.tolist() == list(PICKUPS)


def test_day_first_must_be_true_or_false():
    for read in (read_trips, import_scenario):
        with pytest.raises(InputError, match="day_first must be true or false"):
            read(export(), day_first="no")
