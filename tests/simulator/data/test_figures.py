"""An import gives the right demand, or says why it may not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import drawn_trips, every, said, trip_file
from mmdp_gym import Demand, InputError, RoadNetwork, Scenario, ServiceArea, load_scenario
from mmdp_gym.data import import_scenario, read_trips
from mmdp_gym.data.fitting.recorded_hours import recorded_hours

THREE_DAYS = every("30min", "2024-01-15 00:07", "2024-01-17 23:59")


def a_day(made):
    return (made.scenario.demand.request_rates.reshape(-1, 24).sum(axis=1) * 3600).tolist()


def test_a_saved_scenario_still_says_that_its_stations_are_invented():
    made = import_scenario(trip_file(THREE_DAYS))
    made.scenario.save("kept")
    kept = " ".join(load_scenario("kept").provenance.notes)
    assert "invented stations" in kept
    assert "sized for the peak hour" in said(made)
    assert "sized for the peak hour" not in kept


def test_drawn_trips_keep_the_link_between_their_ends():
    starts = every("5min", "2024-01-15 00:01", "2024-01-19 23:59")
    frame = pd.read_csv(trip_file(starts, spread=0.05))
    frame.assign(end_lon=frame.start_lon + 0.004, end_lat=frame.start_lat).to_csv("trips.csv", index=False)
    world = import_scenario("trips.csv").scenario
    world.save("kept")
    times_s = ServiceArea(world).times_between(*[range(world.network.n_nodes)] * 2)
    recorded_s = times_s[tuple(world.demand.trips.T[1:])].mean()
    assert times_s[drawn_trips(load_scenario("kept"), 20)].mean() == pytest.approx(recorded_s, rel=0.02)
    assert world.demand.p_origin[0] @ times_s @ world.demand.p_destination[0] > 5 * recorded_s


def test_a_destination_follows_the_hour_and_an_unseen_origin_draws_any():
    trips = [(0, 0, 1)] * 9000 + [(1, 0, 2)] * 9000
    demand = Demand(np.full(24, 0.5), [1, 0, 0, 1], [0, 0, 1, 0], trips)
    origins, ends = drawn_trips(Scenario(RoadNetwork.grid(3, 0), [0], demand, 1, 3600), 2)
    assert (ends[origins == 0] == 1).mean() > 0.99
    assert set(ends[origins == 3]) == {2}
    with pytest.raises(InputError, match="nodes of trips"):
        Demand(1, [1, 1], [1, 1], [(0, 0, 2)])


@pytest.mark.parametrize(
    ("starts", "note"),
    [
        ([*THREE_DAYS, pd.Timestamp("2024-01-14 23:58"), pd.Timestamp("2024-01-18 00:01")], "stray"),
        (THREE_DAYS + every("97D", "2009-01-01 09:00", "2015-01-01"), "stray"),
        (THREE_DAYS[24:-20], "only the hours"),
        (THREE_DAYS[30:78], "only the hours"),
        (THREE_DAYS[:60] + THREE_DAYS[96:], "only the hours"),
        (THREE_DAYS[:48] + THREE_DAYS[96:], "not recorded: 2024-01-16"),
    ],
    ids=["midnights", "years", "both ends cut", "two halves", "a hole", "a missing day"],
)
def test_only_the_recorded_hours_count(starts, note):
    made = import_scenario(trip_file(starts))
    assert a_day(made) == pytest.approx([48], abs=0.3)
    assert note in said(made)


def test_an_hour_of_saturday_is_no_weekend():
    starts = [f"{start:%Y-%m-%dT%H:%M}Z" for start in every("30min", "2024-01-15 00:07", "2024-01-19 23:59")]
    made = import_scenario(trip_file(starts), timezone="Europe/Oslo")
    assert a_day(made) == pytest.approx([48])
    assert "No weekend was recorded" in said(made)


def test_quiet_days_are_no_strays():
    busy = [start for start in every("3min", "2024-01-15 00:01", "2024-01-28 23:59") if start.weekday() < 5]
    quiet = [start for start in every("1h", "2024-01-15 00:20", "2024-01-28 23:59") if start.weekday() >= 5]
    assert a_day(import_scenario(trip_file(busy + quiet))) == pytest.approx([480, 24])
    assert a_day(import_scenario(trip_file(every("48h", "2024-01-01 09:10", "2024-01-29 10:00")))) == pytest.approx(
        [0.5, 0.5], abs=0.03
    )


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.floats(0, 1), st.floats(0, 1))
def test_a_file_cut_anywhere_gives_the_rate_of_the_whole(seed, first, last):
    generator = np.random.default_rng(seed)
    days = np.sort(generator.integers(4, size=8000) + generator.beta(4, 3, 8000))
    days = days[(days > first) & (days < 3 + last)]
    coverage = recorded_hours(np.datetime64("2024-01-15") + days.astype(int), days % 1 * 86_400)
    assert np.nansum(coverage.trips_per_hour(~coverage.stray)) == pytest.approx(2000, rel=0.06)


def test_slivers_stay_out_of_a_replay_and_a_busier_replay_is_noted():
    later = every("10min", "2024-01-18 00:01", "2024-01-20 05:00")
    made = import_scenario(trip_file(THREE_DAYS + later), replay_from="2024-01-18")
    assert made.scenario.replay.dates == ("2024-01-18", "2024-01-19")
    assert all(text in said(made) for text in ("leaves out 2024-01-20", "far busier", "144 trips per day against 48"))
    with pytest.raises(InputError, match=r"only stray trips.*2024-01-17"):
        import_scenario(trip_file([*THREE_DAYS, pd.Timestamp("2024-01-18 00:01")]), replay_from="2024-01-18")


def test_overlapping_exports_count_each_ride_once():
    frame = pd.read_csv(trip_file(THREE_DAYS, ride_id=[f"r{k}" for k in range(144)]))
    frame.to_csv("a.csv"), frame[48:].reset_index(drop=True).assign(plan="member").round(5).to_csv("b.csv")
    assert read_trips(["a.csv", "b.csv"]).dropped == {"duplicate": 96}
    timed = frame.drop(columns="ride_id").assign(started_at=[start + pd.Timedelta("9s") for start in THREE_DAYS])
    timed.to_csv("a.csv"), timed[100:].assign(plan="member").to_csv("b.csv")
    assert read_trips(["a.csv", "b.csv"]).dropped == {"duplicate": 44}


def test_ids_that_start_again_in_each_file_are_no_duplicates():
    files = [trip_file(THREE_DAYS, f"{seed}.csv", seed=seed, spread=0.2, id=range(144)) for seed in range(2)]
    assert len(read_trips(files)) == 288


def test_an_import_that_loses_most_trips_is_refused_with_a_fix_that_works(mmdp):
    Path("net").mkdir()
    Path("net/nodes.csv").write_text("id,x,y\n0,10.74,59.915\n1,10.742,59.915\n2,10.74,59.916")
    Path("net/edges.csv").write_text("from,to,oneway\n0,1,no\n0,2,no")
    command = ["import", trip_file(THREE_DAYS), "--network", "net", "--out", "out"]
    status, _, error = mmdp(*command)
    assert (status, Path("out").exists(), "only a part of their area" in error) == (2, False, True)
    status, _, notes = mmdp(*command, *error.rstrip(".\n").split()[-2:])
    assert (status, "of the trips are dropped" in notes) == (0, True)


def test_the_largest_of_several_cities_is_kept():
    cities = [((8.76, 50.8), 144), ((13.39, 52.5), 100), ((16.36, 48.2), 90)]
    made = import_scenario([trip_file(THREE_DAYS[:n], f"{n}.csv", at) for at, n in cities])
    assert (len(made.trips), made.trips.dropped) == (144, {"in another city": 190})
    assert "3 cities" in said(made)


@pytest.mark.parametrize("at", [(-74.0, 40.7), (10.74, 59.91), (-0.1, 51.5), (2.35, 48.85), (77.6, 12.97)])
def test_swapped_coordinates_are_noted_and_right_ones_are_not(at):
    assert "swapped" not in said(read_trips(trip_file(THREE_DAYS, at=at)))
    assert "look swapped" in said(read_trips(trip_file(THREE_DAYS, at=at[::-1])))


def test_an_impossible_latitude_names_the_swap_and_its_fix_works():
    file = trip_file(THREE_DAYS, at=(34.05, -118.25))
    with pytest.raises(InputError, match="look swapped"):
        read_trips(file)
    swap = {f"{side}_{a}": f"{side}_{b}" for side in ("start", "end") for a, b in (("lat", "lon"), ("lon", "lat"))}
    assert read_trips(file, columns=swap).origins[0] == pytest.approx([-118.25, 34.05], abs=0.01)


def test_rounded_times_and_mixed_forms_of_date():
    assert "rounded to the hour" in said(read_trips(trip_file([start.floor("h") for start in THREE_DAYS])))
    month = every("6h", "2024-01-01 00:07", "2024-01-31 23:00")
    with pytest.raises(InputError, match=r"two forms of date.*swapped day and month"):
        read_trips(trip_file([f"{t:%Y-%d-%m %H:%M}" if t.day <= 12 else f"{t:%d/%m/%Y %H:%M}" for t in month]))
    read = read_trips(trip_file([f"{t:%Y-%m-%d %H:%M}" if t.day <= 20 else f"{t:%d/%m/%Y %H:%M}" for t in month]))
    assert (read.starts.tolist(), "two forms of date" in said(read)) == (month, True)


def test_degrees_are_decided_for_the_whole_file(monkeypatch):
    monkeypatch.setattr("mmdp_gym.data.tables.table.CHUNK_ROWS", 144)
    file = Path(trip_file(THREE_DAYS))
    file.write_text(file.read_text() + "9999,9999,9999,9999,2024-01-17 12:00\n")
    assert read_trips(file).dropped == {"off the map": 1}
