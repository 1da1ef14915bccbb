"""Notes on trips that can be read, but look wrong."""

import re
from functools import cache
from importlib import resources

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod

from mmdp_gym.data.geo import places

_FEWEST = 10  # times, for their rounding to be no accident
_NEAR_KM = 150
_FAR_KM = 350


@cache
def _known_cities() -> NDArray[np.float64]:
    """The time zone database's, to the degree: a rough map of where people live."""
    table = resources.files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8")
    found = re.findall(r"^\w\w\t([+-]\d\d)\d+([+-]\d\d\d)", table, re.MULTILINE)
    cities = np.array(found, float)[:, ::-1]
    cities += 0.5 * np.sign(cities)
    return cities[(cities[:, 1] > -56) & (cities[:, 1] < 66)]


def _km_to_a_city(point: NDArray[np.float64]) -> float:
    cities = _known_cities()
    return float(Geod(ellps="WGS84").inv(*np.broadcast_to(point, cities.shape).T, *cities.T)[2].min() / 1000)


def swap_notes(degrees: NDArray[np.float64]) -> list[str]:
    """Points look swapped if they lie at a pole, or far from any large city while their mirror image lies in one."""
    lon, lat = centre = np.median(degrees, axis=0)
    if abs(lon) > 90:
        return []
    if -60 < lat < 72 and not _km_to_a_city(centre[::-1]) < _NEAR_KM < _FAR_KM < _km_to_a_city(centre):
        return []
    return [
        f"The trips lie around latitude {lat:.2f}, longitude {lon:.2f}: latitude and longitude look swapped. "
        f"Unless that place is right, mend it. {places.SWAP_FIX}"
    ]


def clock_step_s(times_s: NDArray[np.float64]) -> int:
    """What the times are rounded to: an hour, a quarter, a minute, or else a second."""
    steps_s = (3600, 900, 60) if len(times_s) >= _FEWEST else (60,)
    return next((step_s for step_s in steps_s if not (times_s % step_s).any()), 1)


def rounding_notes(times_s: NDArray[np.float64]) -> list[str]:
    if not (step := {3600: "the hour", 900: "a quarter of an hour"}.get(clock_step_s(times_s))):
        return []
    return [
        f"All start times are rounded to {step}. A replay brings each such batch of requests at once, which makes "
        "waits far too long. Drawn episodes (no --replay-from) are not affected."
    ]
