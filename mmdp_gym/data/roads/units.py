"""Convert a network's lengths, times and speeds to metres and seconds.

`UNITS` gives each unit's size in metres and seconds, and its spellings. A unit that the file states is checked, and one
that it omits is guessed. Both use the same evidence:

- A quarter of any real network's edges are about straight. So the lower quartile of the *detour*, an edge's length over
  the distance between its nodes, must be near 1.
- The median speed must be believable for a street.
"""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.tables.columns import CAMEL_CASE_BOUNDARY
from mmdp_gym.errors import InputError, check_number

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
_GUESSABLE_UNITS = {"length": ("metres", "kilometres", "feet", "miles"), "time": tuple(UNITS["time"])}
_FITTING_DETOUR = (0.9, 1.35)
_BELIEVABLE_DETOUR = (0.7, 2.0)
BELIEVABLE_M_S = (0.7, 40.0)  # narrower than a factor of 60, so that one unit of time fits at most
_FAST_M_S = 15.0


class Measure(NamedTuple):
    """A measure is the length, the time or the speed of every edge, as the file gives it.

    Attributes
    ----------
    values
        One number for each edge, or NaN where the file gives none.
    unit
        A unit's name in `UNITS`, if the file states one.
    column
        The name of the column, for messages.
    """

    values: NDArray[np.float64]
    unit: str | None = None
    column: str = ""

    def select(self, edges: NDArray[np.bool_] | NDArray[np.intp]) -> "Measure":
        return self._replace(values=self.values[edges])


def unmeasured(n_edges: int) -> Measure:
    return Measure(np.full(n_edges, np.nan))


def words(name: str) -> list[str]:
    """Split a name into lower-case words of letters."""
    return re.findall(r"[^\W\d_]+", CAMEL_CASE_BOUNDARY.sub(" ", name).casefold())


def unit_in(text: str, quantity: str) -> str | None:
    """Find the unit of a quantity that a column's name or a setting holds. Of several, the last counts."""
    joined = f"_{'_'.join(words(text))}_"
    found = [
        (joined.rindex(f"_{spelling}_"), unit)
        for unit, (_, spellings) in UNITS[quantity].items()
        for spelling in spellings.split()
        if f"_{spelling}_" in joined
    ]
    return max(found)[1] if found else None


def lengths_in_metres(lengths: Measure, straight_m: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """Return the edges' lengths in metres. An edge without one gets ``straight_m``, the distance between its nodes."""
    usable = (lengths.values > 0) & (straight_m > 1) & np.isfinite(straight_m)
    unit = lengths.unit or "metres"
    if usable.any():
        ratio = float(np.quantile(lengths.values[usable] / straight_m[usable], 0.25))
        detours = {name: ratio * size_m for name, (size_m, _) in UNITS["length"].items()}
        fits = [name for name in _GUESSABLE_UNITS["length"] if _FITTING_DETOUR[0] < detours[name] < _FITTING_DETOUR[1]]
        if lengths.unit is None and fits:
            unit = fits[0]
        if not _BELIEVABLE_DETOUR[0] < (detour := detours[unit]) < _BELIEVABLE_DETOUR[1]:
            raise InputError(
                f"Read as {unit}, {lengths.column!r} is {detour:.3g} times the distance between an edge's nodes."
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


def travel_times_s(
    times: Measure, speeds: Measure | None, lengths_m: NDArray[np.float64], notes: list[str]
) -> NDArray[np.float64]:
    """Return each edge's travel time in seconds, from its time or else its speed, or NaN if the file gives neither."""
    times_s = _in_seconds(times, lengths_m, notes)
    if speeds is None or not (lacking := ~(times_s > 0) & (speeds.values > 0) & (lengths_m > 0)).any():
        return times_s
    if speeds.unit is None:
        advice = "To use it, rename it to speed_kph or speed_mph in the network's file."
        notes.append(f"{speeds.column!r} states no unit, so it is not used. {advice}")
        return times_s
    speeds_m_s = np.where(lacking, speeds.values, np.nan) * UNITS["speed"][speeds.unit][0]
    from_speeds = Measure(lengths_m / speeds_m_s, "seconds", speeds.column)
    return np.where(lacking, _in_seconds(from_speeds, lengths_m, notes), times_s)


def _in_seconds(times: Measure, lengths_m: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """Convert times to seconds, by the stated unit or else by the unit that gives a believable median speed."""
    if not (usable := (times.values > 0) & (lengths_m > 0)).any():
        return times.values
    speed = float(np.median(lengths_m[usable] / times.values[usable]))
    tried = [times.unit] if times.unit else _GUESSABLE_UNITS["time"]
    slowest, fastest = BELIEVABLE_M_S
    unit = next((name for name in tried if slowest <= speed / UNITS["time"][name][0] <= fastest), None)
    if unit is None:
        raise InputError(
            f"{times.column!r} gives a typical speed of {speed / UNITS['time'][tried[0]][0]:.3g} m/s, which no street "
            "has. State its unit in its name, as in travel_time_min or speed_kph, or set one speed with --speed."
        )
    if unit != "seconds":
        why = "" if times.unit else f", since seconds would mean {speed:.3g} m/s"
        notes.append(f"{times.column!r} was read as {unit}{why}.")
    return times.values * UNITS["time"][unit][0]


def check_speed(speed_m_s: float, notes: list[str]) -> None:
    """Refuse a speed that is not positive, and note one that is so high that it may be meant as km/h."""
    if check_number("speed_m_s", speed_m_s, above=True) >= _FAST_M_S:
        notes.append(f"--speed is in m/s: {speed_m_s:g} m/s is {3.6 * speed_m_s:.0f} km/h.")
