"""Warn about trips that can be read but look wrong, because their coordinates are swapped or their times rounded."""

import re
from functools import cache
from importlib import resources

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod

from mmdp_gym.data.geo import places

_FEWEST_TIMES = 10  # with fewer, all could fall on a full hour or a quarter by chance
_NEAR_KM = 150
_FAR_KM = 350


@cache
def _known_cities() -> NDArray[np.float64]:
    """Return the cities of the time zone database, to the nearest degree, as a rough map of where people live."""
    table = resources.files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8")
    found = re.findall(r"^\w\w\t([+-]\d\d)\d+([+-]\d\d\d)", table, re.MULTILINE)
    cities = np.array(found, float)[:, ::-1]
    cities += 0.5 * np.sign(cities)
    return cities[(cities[:, 1] > -56) & (cities[:, 1] < 66)]


def _km_to_nearest_city(point: NDArray[np.float64]) -> float:
    cities = _known_cities()
    return float(Geod(ellps="WGS84").inv(*np.broadcast_to(point, cities.shape).T, *cities.T)[2].min() / 1000)


def swap_notes(degrees: NDArray[np.float64]) -> list[str]:
    """Warn if latitude and longitude look swapped.

    They do if the points lie near a pole, or if they lie far from every large city and would lie near one when swapped.
    """
    lon, lat = centre = np.median(degrees, axis=0)
    if abs(lon) > 90:
        return []
    is_polar = not -60 < lat < 72
    if not (is_polar or (_km_to_nearest_city(centre[::-1]) < _NEAR_KM and _km_to_nearest_city(centre) > _FAR_KM)):
        return []
    return [
        f"The trips lie around latitude {lat:.2f}, longitude {lon:.2f}: latitude and longitude look swapped. "
        f"Unless that place is right, mend it. {places.SWAP_FIX}"
    ]


def clock_step_s(times_s: NDArray[np.float64]) -> int:
    """Find the step that the times are rounded to: 3600, 900 or 60 seconds, or else 1."""
    steps_s = (3600, 900, 60) if len(times_s) >= _FEWEST_TIMES else (60,)
    return next((step_s for step_s in steps_s if not (times_s % step_s).any()), 1)


def rounding_notes(times_s: NDArray[np.float64]) -> list[str]:
    """Warn if all the start times are rounded to the hour or to a quarter of an hour."""
    if not (step := {3600: "the hour", 900: "a quarter of an hour"}.get(clock_step_s(times_s))):
        return []
    return [
        f"All start times are rounded to {step}. A replay brings each such batch of requests at once, which makes "
        "waits far too long. Drawn episodes (no --replay-from) are not affected."
    ]
