"""The example that drives SUMO's taxis."""

import re
import runpy
import subprocess
from pathlib import Path

import libsumo
import pytest
import sumo

from helpers import ROOT
from live_fleet import real_grid

CITY, TAXIS = (runpy.run_path(str(ROOT / "examples/sumo" / name)) for name in ("city.py", "taxis.py"))
TRIPS = [(60 + 90 * k, 17 * k % 145, (40 + 31 * k) % 145) for k in range(12)]


def written(world, trips, end_s, sidewalks=False, other_trips=0):
    CITY["write_network"](world, Path(), sidewalks)
    return CITY["write_day"](world, Path(), "day", trips, end_s, other_trips)


@pytest.mark.parametrize(("end_s", "sidewalks"), [(2500, False), (None, True)])
def test_sumos_taxis_carry_every_customer(end_s, sidewalks):
    world = real_grid(n_vehicles=3)
    configuration = written(world, TRIPS, end_s, sidewalks, other_trips=10)
    waits_s = TAXIS["drive"](configuration, world, options=["--tripinfo-output", "rides.xml"])
    recorded_s = [float(wait) for wait in re.findall(r'<ride waitingTime="([\d.]+)"', Path("rides.xml").read_text())]
    assert len(waits_s) == len(recorded_s) == 12
    assert abs(sum(waits_s) - sum(recorded_s)) < 12 * 6
    assert sum(recorded_s) < 12 * 200


def test_a_run_without_an_end_waits_for_a_customer_who_comes_after_a_long_pause():
    world = real_grid(n_vehicles=2)
    assert len(TAXIS["drive"](written(world, [(60, 3, 90), (5000, 90, 3), (6000, 20, 70)], None), world)) == 3


def test_a_taxi_parks_beside_the_sidewalk_and_a_refusal_is_reported():
    world = real_grid(n_vehicles=1)
    libsumo.start(["sumo", "-c", str(written(world, [], 2000, sidewalks=True))])
    try:
        libsumo.simulationStep(5)
        edge, position = CITY["kerbs_of"](world, Path())[70]
        assert libsumo.lane.getAllowed(f"{edge}_0") == ("pedestrian",)
        assert TAXIS["send"]("taxi0", edge, position)
        libsumo.simulationStep(900)
        assert libsumo.vehicle.getRoadID("taxi0") == edge
        with pytest.warns(UserWarning, match="did not send taxi0 to the edge nowhere"):
            assert not TAXIS["send"]("taxi0", "nowhere", 0)
    finally:
        libsumo.close()
        TAXIS["kerb_lane"].cache_clear()


def test_sumos_own_idle_taxis_take_a_stand_near_their_dropoff():
    world = real_grid(n_vehicles=1)
    ends = [12, 4, 8]
    trips = [(60 + 900 * k, 70, world.stations[j]) for k, j in enumerate(ends)]
    options = ["--device.taxi.idle-algorithm=taxistand", "--stop-output=stops.xml", "--stop-output.write-unfinished"]
    subprocess.run([Path(sumo.SUMO_HOME, "bin/sumo"), "-c", written(world, trips, 3000), *options], check=True)
    stands = [int(j) for j in re.findall(r'parkingArea="s(\d+)"', Path("stops.xml").read_text())][-3:]
    places = world.network.positions[world.stations]
    assert abs(places[stands] - places[ends]).max() < 200  # One that has just passed its stand takes the next.
