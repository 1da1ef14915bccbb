"""Files as operators publish them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import dijkstra

import mmdp_lab
from helpers import REAL_DATA, drawn_trips, needs_real_data
from mmdp_gym import load_scenario
from mmdp_gym.data import import_scenario, read_network, read_stations, read_trips

pytestmark = needs_real_data
OSLO = REAL_DATA / "oslo"


def real(pattern):
    (path,) = REAL_DATA.glob(pattern)
    return path


@pytest.mark.parametrize(
    ("pattern", "stations", "rows", "dropped", "first"),
    [
        ("oslo/21_12.csv", None, 15_230, {}, "2021-12-01"),
        ("oslo/22_01.csv", None, 15_378, {}, "2022-01-01"),
        ("trips/JC-201604*", None, 3000, {}, "2016-04-01"),
        ("trips/JC-202103*", None, 17_123, {"no position": 77, "ends before it starts": 9}, "2021-03-01"),
        ("trips/Divvy*", "stations/Divvy*", 200, {}, "2016-12-31"),
        ("trips/2021-05*", "stations/helsinki.csv", 14_676, {"unknown station": 2}, "2021-05-01"),
        ("trips/Dockless*", None, 1000, {}, "2019-08-01"),
        ("trips/yellow*", None, 999, {"at (0, 0)": 20}, "2015-01-01"),
        ("trips/la_metro*", None, 200, {"no position": 2}, "2017-01-01"),
    ],
)
def test_trip_files_are_read(mmdp, pattern, stations, rows, dropped, first):
    status, printed, _ = mmdp("trips", real(pattern), *(["--stations", real(stations)] if stations else []), "--json")
    summary = json.loads(printed)
    assert (status, summary["rows"], summary["dropped"], summary["first_start"][:10]) == (0, rows, dropped, first)
    assert summary["trips"] == rows - sum(dropped.values())


@pytest.mark.parametrize(
    ("pattern", "causes"),
    [
        ("oslo/20_01.csv", ["no rows"]),
        ("trips/*excel-damaged*", ["'starttime'", "'09:09.7'"]),
        ("trips/taxi_sample.csv", ["--crs"]),
        ("trips/01aJourney*", ["--stations", "--day-first"]),
    ],
)
def test_trip_files_are_refused(mmdp, pattern, causes):
    status, printed, said = mmdp("trips", real(pattern))
    assert (status, printed) == (2, "")
    assert all(cause in said for cause in causes)


def test_a_file_without_rows_is_a_warning_beside_others():
    assert "20_01.csv has a header and no rows" in read_trips([OSLO / "20_01.csv", OSLO / "21_12.csv"]).notes[0]


@pytest.mark.parametrize(
    ("pattern", "count", "name"),
    [
        ("oslo/*.json", 254, "Sogn Studentby"),
        ("stations/rouen*", 122, "131 - CALENDE"),
        ("stations/fixture*", 23, "2 ROUES"),
        ("stations/velib.json", 1438, "Benjamin Godard - Victor Hugo"),
        ("stations/helsinki.csv", 457, "Hanasaari"),
    ],
)
def test_station_files_are_read(pattern, count, name):
    stations = read_stations(real(pattern))
    assert (len(stations), stations.names[0]) == (count, name)


def test_korean_columns_are_known():
    stations = read_stations(real("stations/stops*"))
    assert stations.dropped == {"at (0, 0)": 77}
    assert np.median(stations.positions, axis=0) == pytest.approx([127, 37.55], abs=0.1)


@pytest.mark.parametrize(
    ("pattern", "nodes", "one_way"),
    [
        ("oslo/*.graphml", 724, False),
        ("networks/lower*", 2113, True),
        ("networks/Noot*", 533, True),
        ("networks/West*", 53, True),
        ("networks/Hels*", 1032, True),
        ("networks/fleetpy", 7233, True),
    ],
)
def test_networks_are_read(pattern, nodes, one_way):
    network = read_network(real(pattern))
    edges = set(zip(network.tails.tolist(), network.heads.tolist(), strict=True))
    assert (network.n_nodes, any((head, tail) not in edges for tail, head in edges)) == (nodes, one_way)
    straight_m = np.hypot(*(network.positions[network.tails] - network.positions[network.heads]).T)
    assert 0.99 < np.median(network.lengths_m / np.maximum(straight_m, 0.1)) < 1.2
    assert (np.ptp(network.lengths_m / network.times_s) > 5) == ("fleetpy" in pattern)


def test_web_mercator_trips_meet_manhattan():
    made = import_scenario(real("trips/taxi_sample.csv"), network=real("networks/lower*"), crs="EPSG:3857")
    assert len(made.trips) / 10_000 == pytest.approx(0.47, abs=0.02)


def test_requests_at_one_instant_are_all_served(mmdp):
    assert mmdp("import", real("trips/Dockless*"), "--out", "louisville")[0] == 0
    assert len(read_trips(real("trips/Dockless*"))) == 1000
    assert mmdp("compare", "--scenario", "louisville", "--policy", "greedy", "--episodes", 1)[0] == 0


def test_oslo_from_files_to_a_comparison(mmdp):
    files = [
        OSLO / "21_12.csv",
        OSLO / "22_01.csv",
        "--network",
        OSLO / "oslo.graphml",
        "--stations",
        OSLO / "station_information.json",
    ]
    status, printed, _ = mmdp(
        "import", *files, "--vehicles", 20, "--max-stations", 40, "--replay-from", "2022-01-01", "--out", "oslo"
    )
    assert status == 0
    assert "6,215 off the map" in printed
    assert Path("oslo/map.png").exists()
    oslo = load_scenario("oslo")
    december = import_scenario(files[0], network=files[3], stations=files[5], n_vehicles=20, max_stations=40).scenario
    assert (oslo.demand, oslo.stations.tolist(), len(oslo.replay.dates)) == (
        december.demand,
        december.stations.tolist(),
        31,
    )
    printed = mmdp("compare", "--scenario", "oslo", "--policy", "greedy", "--policy", "pickup", "--json")[1]
    greedy, pickup = json.loads(printed)["results"]
    assert sum(greedy["episodes"]["requests"]) == len(oslo.replay.days)
    assert pickup["wait_vs_first_s"]["high"] < 0


def test_local_time_adds_no_sliver_to_oslos_replay_and_drawn_trips_are_as_long_as_recorded():
    made = import_scenario(
        [OSLO / "21_12.csv", OSLO / "22_01.csv"],
        network=OSLO / "oslo.graphml",
        replay_from="2022-01-01",
        timezone="Europe/Oslo",
    )
    assert len(made.scenario.replay.dates) == 31
    assert "The replay leaves out 2022-02-01" in " ".join(made.notes)
    _, origins, destinations = made.scenario.demand.trips.T
    times_s = dijkstra(made.scenario.network.graph())
    assert times_s[drawn_trips(made.scenario, 70)].mean() == pytest.approx(
        times_s[origins, destinations].mean(), rel=0.02
    )


def test_fleetpys_requests_name_the_nodes_of_its_network():
    made = import_scenario(real("fleetpy-runs/requests_100.csv"), network=real("networks/fleetpy"))
    assert (len(made.trips), str(made.trips.starts[0])) == (100, "1970-01-01T00:03:14.000")


def test_fitted_traffic_gives_the_green_taxis_rides_their_recorded_times():
    taxis = REAL_DATA / "green-taxis"
    places = {"stations": taxis / "taxi_zones.zip", "network": REAL_DATA / "networks/manhattan"}
    made = import_scenario(sorted(taxis.glob("*.parquet")), **places, replay_from="2020-10-01", traffic="fit")
    starts = pd.DatetimeIndex(made.trips.starts)
    recorded = pd.Series(made.trips.durations_s, starts.hour // 4)[starts.month == 10]
    recorded = recorded[recorded.between(1, 3 * 3600)]  # beyond, the meter was left running
    mmdp_lab.compare(["greedy"], made.scenario, n_vehicles=60, traces=False, log="logs")
    log = pd.read_csv("logs/requests.csv")
    played = (log.dropoff_s - log.pickup_s).groupby(log.time_s // (4 * 3600)).mean()
    assert played.tolist() == pytest.approx(recorded.groupby(level=0).mean().tolist(), rel=0.1)
