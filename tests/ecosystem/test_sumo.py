"""The example that drives SUMO's taxis."""

import re
import runpy
from pathlib import Path

from helpers import ROOT
from live_fleet import real_grid


def test_sumos_taxis_carry_every_customer():
    city, taxis = (runpy.run_path(str(ROOT / "examples/sumo" / name)) for name in ("city.py", "taxis.py"))
    world = real_grid(n_vehicles=3)
    city["write_network"](world, Path())
    trips = [(60 + 90 * k, 17 * k % 145, (40 + 31 * k) % 145) for k in range(12)]
    configuration = city["write_day"](world, Path(), "day", trips, 2500, other_trips=10)
    waits_s = taxis["drive"](configuration, world, options=["--tripinfo-output", "rides.xml"])
    recorded_s = [float(wait) for wait in re.findall(r'<ride waitingTime="([\d.]+)"', Path("rides.xml").read_text())]
    assert len(waits_s) == len(recorded_s) == 12
    assert abs(sum(waits_s) - sum(recorded_s)) < 12 * 6
    assert sum(recorded_s) < 12 * 200
