"""The units of a network's lengths, times and speeds: as stated, and checked against the geometry and against sense."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, check_number

# For each quantity: a unit's name, its size in metres and seconds, and its spellings.
UNITS = {
    "length": {
        "metres": (1.0, "m meter meters metre metres"),
        "kilometres": (1000.0, "km kms kilometer kilometers kilometre kilometres"),
        "feet": (0.3048, "ft foot feet"),
        "miles": (1609.344, "mi mile miles"),
        "yards": (0.9144, "yd yard yards"),
        "centimetres": (0.01, "cm"),
    },
    "time": {
        "seconds": (1.0, "s sec secs second seconds"),
        "minutes": (60.0, "min mins minute minutes"),
        "hours": (3600.0, "h hr hrs hour hours"),
        "milliseconds": (0.001, "ms msec millis millisecond milliseconds"),
    },
    "speed": {
        "m/s": (1.0, "mps ms m_s meter_per_second"),
        "km/h": (1 / 3.6, "kph kmh kmph km_h km_hr km_per_hour"),
        "mph": (0.44704, "mph mi_h mi_hr mile_per_hour miles_per_hour"),
    },
}
_UNSTATED = {"length": ("metres", "kilometres", "feet", "miles"), "time": tuple(UNITS["time"])}
# A quarter of any real network's edges are about straight, so their lengths are near the distance between their ends.
_TELLING = (0.9, 1.35)
_BELIEVABLE = (0.7, 2.0)
_SPEEDS_M_S = (0.7, 40.0)  # narrower than a factor of 60, so that one unit of time fits at most
_FAST_M_S = 15.0


class Measure(NamedTuple):
    values: NDArray[np.float64]  # NaN where the file gives none
    unit: str | None = None  # a name in UNITS, if the file states one
    column: str = ""


def unmeasured(n_edges: int) -> Measure:
    return Measure(np.full(n_edges, np.nan))


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def unit_in(text: str, quantity: str) -> str | None:
    """The unit that a column's name, or a setting, ends with or holds."""
    joined = f"_{'_'.join(words(text))}_"
    found = [
        (joined.rindex(f"_{spelling}_"), unit)
        for unit, (_, spellings) in UNITS[quantity].items()
        for spelling in spellings.split()
        if f"_{spelling}_" in joined
    ]
    return max(found)[1] if found else None


def metres(lengths: Measure, straight_m: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """The edges' lengths. One that the file lacks is the straight line."""
    telling = (lengths.values > 0) & (straight_m > 1) & np.isfinite(straight_m)
    unit = lengths.unit or "metres"
    if telling.any():
        ratio = float(np.quantile(lengths.values[telling] / straight_m[telling], 0.25))
        fits = [name for name in _UNSTATED["length"] if _TELLING[0] < ratio * UNITS["length"][name][0] < _TELLING[1]]
        if lengths.unit is None and fits:
            unit = fits[0]
        if not _BELIEVABLE[0] < (times := ratio * UNITS["length"][unit][0]) < _BELIEVABLE[1]:
            raise InputError(
                f"Read as {unit}, {lengths.column!r} is {times:.3g} times the distance between an edge's nodes."
                + (f" It fits {fits[0]}." if fits else " Check the nodes' projection (--crs).")
                + " State its unit in its name, as in length_ft, or remove it to use straight lines."
            )
        if unit != "metres":
            why = "" if lengths.unit else ", which fits the distances between the nodes"
            notes.append(f"{lengths.column!r} was read as {unit}{why}.")
    lengths_m = lengths.values * UNITS["length"][unit][0]
    if n_short := int((lengths_m < 0.5 * straight_m - 10).sum()):
        notes.append(f"{n_short:,} edge(s) are less than half as long as the distance between their nodes.")
    return np.where(lengths_m >= 0, lengths_m, straight_m)


def seconds(
    times: Measure, speeds: Measure | None, lengths_m: NDArray[np.float64], notes: list[str]
) -> NDArray[np.float64]:
    """The edges' travel times, from their own or else from their speeds. NaN where the file gives neither."""
    times_s = _in_seconds(times, lengths_m, notes)
    if speeds is None or not (lacking := ~(times_s > 0) & (speeds.values > 0) & (lengths_m > 0)).any():
        return times_s
    if speeds.unit is None:
        notes.append(f"{speeds.column!r} states no unit, so it is not used. Name it as in speed_kph or speed_mph.")
        return times_s
    speeds_m_s = np.where(lacking, speeds.values, np.nan) * UNITS["speed"][speeds.unit][0]
    from_speeds = Measure(lengths_m / speeds_m_s, "seconds", speeds.column)
    return np.where(lacking, _in_seconds(from_speeds, lengths_m, notes), times_s)


def _in_seconds(times: Measure, lengths_m: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    if not (telling := (times.values > 0) & (lengths_m > 0)).any():
        return times.values
    speed = float(np.median(lengths_m[telling] / times.values[telling]))
    tried = [times.unit] if times.unit else _UNSTATED["time"]
    unit = next((name for name in tried if _SPEEDS_M_S[0] <= speed / UNITS["time"][name][0] <= _SPEEDS_M_S[1]), None)
    if unit is None:
        raise InputError(
            f"{times.column!r} gives a typical speed of {speed / UNITS['time'][tried[0]][0]:.3g} m/s, which no street "
            "has. State its unit in its name, as in travel_time_min or speed_kph, or set one speed with --speed."
        )
    if unit != "seconds":
        why = "" if times.unit else f", since seconds would mean {speed:.3g} m/s"
        notes.append(f"{times.column!r} was read as {unit}{why}.")
    return times.values * UNITS["time"][unit][0]


def check_speed(speed_m_s: float, notes: list[str]) -> float:
    if check_number("speed_m_s", speed_m_s, above=True) >= _FAST_M_S:
        notes.append(f"--speed is in m/s: {speed_m_s:g} m/s is {3.6 * speed_m_s:.0f} km/h.")
    return speed_m_s
