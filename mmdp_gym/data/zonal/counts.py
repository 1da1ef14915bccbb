"""Make a zonal city from a table of counts between zones and a table of travel times.

The table of times defines the zones. The unit of the times and the period of the counts come from the user's options,
or else from the tables' headers, or else they are assumed. A note always says which.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo.places import loose_key
from mmdp_gym.data.roads.units import BELIEVABLE_M_S, UNITS, unit_in, words
from mmdp_gym.data.stations.reading import Stations
from mmdp_gym.data.tables.columns import CAMEL_CASE_BOUNDARY, ColumnFinder, named_columns, trip_roles
from mmdp_gym.data.tables.sources import naming_file
from mmdp_gym.data.zonal.city import ZonalCity, check_zone_count, locate_zones, some_of, typical_speed_m_s
from mmdp_gym.data.zonal.matrices import MATRIX_ROLES, Matrix, read_matrix
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike
from mmdp_gym.world.demand import DAY_S, HOUR_S

_MOST_MINUTES = 100  # a median time above this is likelier to be seconds: few cities take 100 minutes to cross
_PERIODS_S = {
    "s|secs?|seconds?": 1,
    "mins?|minutes?": 60,
    "h|hrs?|hours?|hourly": HOUR_S,
    "d|days?|daily|weekday": DAY_S,
    "weeks?|weekly": 7 * DAY_S,
    "months?|monthly": 30 * DAY_S,
    "years?|yearly|annual": 365 * DAY_S,
}
_PERIOD_IN_TITLE = re.compile(
    r"(?:\bper |/ ?|\bpeak (?=hour))([\d.]* ?[a-z]+)|\b(hourly|daily|weekly|monthly|yearly|annual)\b"
)


class CountOptions(NamedTuple):
    """These are the user's options for the two tables. `import_scenario` explains them."""

    hour: int | None = None
    time_unit: str | None = None
    period: str | None = None
    columns: Mapping[str, str] | None = None
    encoding: str | None = None


def _zones_of(times: Matrix) -> list[str]:
    """List the zones in an order that does not depend on the file's: numbers by their size, and then names."""
    spellings = {loose_key(cell): cell.strip() for cell in sorted({*times.origins, *times.destinations}, reverse=True)}
    check_zone_count(len(spellings))
    keys = sorted(spellings, key=lambda key: (not key.isdecimal(), len(key) if key.isdecimal() else 0, key))
    return [key if re.fullmatch(r"\d+\.0", spellings[key]) else spellings[key] for key in keys]


def _as_array(matrix: Matrix, zones: Sequence[str]) -> NDArray[np.float64]:
    """Arrange the entries as (1 or 24 hours, zones, zones), with NaN for a pair that has none."""
    number = {loose_key(zone): k for k, zone in enumerate(zones)}
    found = {cell: number.get(loose_key(cell), -1) for cell in {*matrix.origins, *matrix.destinations}}
    origins, destinations = (np.array([found[cell] for cell in side]) for side in (matrix.origins, matrix.destinations))
    known = (origins >= 0) & (destinations >= 0)
    if lost := np.flatnonzero(~known & (matrix.values > 0)).tolist():
        ends = {side[entry] for entry in lost for side in (matrix.origins, matrix.destinations)}
        raise InputError(
            f"It has trips of {some_of(sorted(cell for cell in ends if found[cell] < 0))}, but the zones of the travel "
            f"times are {some_of(zones)}. Give both tables the same ids, or remove those trips."
        )
    hours = np.zeros(len(known), int) if matrix.hours is None else matrix.hours
    array = np.full((1 if matrix.hours is None else 24, len(zones), len(zones)), np.nan)
    cells = np.ravel_multi_index((hours[known], origins[known], destinations[known]), array.shape)
    distinct, repeats = np.unique(cells, return_counts=True)
    if (repeats > 1).any():
        hour, origin, destination = np.unravel_index(distinct[repeats.argmax()], array.shape)
        when = "" if matrix.hours is None else f" in hour {hour}"
        raise InputError(
            f"It has {repeats.max()} values from {zones[origin]!r} to {zones[destination]!r}{when}. Keep one for each "
            "pair of zones. If they are for different hours, call that column 'hour'."
        )
    array.flat[cells] = matrix.values[known]
    return array


def _times_of_hour(times: Matrix, zones: Sequence[str], hour: int | None) -> NDArray[np.float64]:
    """Return the (zones, zones) times without the diagonal. Times for several hours need the user's ``hour``."""
    by_hour = _as_array(times, zones)
    hours = [0] if times.hours is None else np.unique(times.hours).tolist()
    if times.hours is not None and hour not in hours and (hour is not None or len(hours) > 1):
        raise InputError(f"It has times for the hour(s) {', '.join(map(str, hours))}. Choose one with --hour.")
    values = by_hour[hours[0] if len(hours) == 1 else hour].copy()
    np.fill_diagonal(values, np.nan)
    if not (values > 0).any():
        raise InputError("It has no time above 0 between two different zones. Check the export.")
    return values


def _stated_unit(times: Matrix, named: str | None) -> tuple[str | None, str]:
    """Return the unit of the times that the user or the table states, and the words that say which of them did.

    Only the last word of a title counts, since ``min_time`` is a minimum. ``time_peak_hour`` states no unit either.
    """
    if named is not None:
        if (unit := unit_in(str(named), "time")) is None:
            raise InputError(f"Unknown unit {named!r}. Give --time-unit seconds, minutes or hours.")
        return unit, "as --time-unit says"
    if times.cell_unit:
        return times.cell_unit, "as the cells say"
    last = "".join(words(times.title)[-1:])
    is_clock = last == "hour" or re.search(r"\d ?h\W*$", times.title)
    return None if is_clock else unit_in(last, "time"), f"as {times.title!r} says"


def _in_seconds(
    times: Matrix,
    values: NDArray[np.float64],
    named: str | None,
    positions: NDArray[np.float64] | None,
    notes: list[str],
) -> NDArray[np.float64]:
    """Convert the times by their stated unit, or else by the unit that fits the zones' positions or the times' size."""
    unit, why = _stated_unit(times, named)
    median = float(np.median(values[values > 0]))
    if positions is not None:
        speed = typical_speed_m_s(positions, values)
        tried = [unit] if unit else ["seconds", "minutes", "hours"]
        fits = [name for name in tried if BELIEVABLE_M_S[0] <= speed / UNITS["time"][name][0] <= BELIEVABLE_M_S[1]]
        if not fits:
            raise InputError(
                f"Read as {tried[0]}, the times give a typical speed of {speed / UNITS['time'][tried[0]][0]:.3g} m/s "
                "between the positions of --stations. Check the unit (--time-unit) and the positions."
            )
        why = why if unit else "which fits the distances between the zones"
        unit = fits[0]
    elif unit is None:
        unit = "minutes" if median <= _MOST_MINUTES else "seconds"
        why = "which is assumed from their size, since the table states no unit"
    size_s = UNITS["time"][unit][0]
    notes.append(
        f"The times were read as {unit}, {why}. The median drive then takes {median * size_s / 60:,.1f} minutes, and "
        f"the longest {np.nanmax(values) * size_s / 60:,.1f}. --time-unit sets the unit."
    )
    return values * size_s


def _period_s(text: str) -> float | None:
    """Read a period such as ``day``, ``3h`` or ``15 min``, or return None."""
    for spellings, size_s in _PERIODS_S.items():
        if match := re.fullmatch(rf"(\d+(?:\.\d+)?)? ?(?:{spellings})", text.strip().casefold()):
            return float(match[1] or 1) * size_s or None
    return None


def _counted_period_s(title: str, named: str | None) -> tuple[float, str]:
    """Return the time over which the trips were counted, and the words that say how it is known."""
    if named is not None:
        if (period_s := _period_s(str(named))) is None:
            raise InputError(f"Unknown period {named!r}. Write --period as in hour, day, week, 15min, 3h or 30d.")
        return period_s, "as --period says"
    for match in _PERIOD_IN_TITLE.finditer(CAMEL_CASE_BOUNDARY.sub(" ", title).casefold().replace("_", " ")):
        if match[1] != "d" and (period_s := _period_s(match[1] or match[2])):  # "O/D" is no period
            return period_s, f"as {title!r} says"
    return DAY_S, "which is assumed, since the table states no period"


def _rates(
    counts: Matrix, zones: Sequence[str], options: CountOptions, notes: list[str]
) -> tuple[NDArray[np.float64], float]:
    """Return the requests per second, as `ZonalCity` holds them, and the length of an episode."""
    trips = np.nan_to_num(_as_array(counts, zones))
    if not trips.any():
        raise InputError("It holds no trips. Check the export.")
    period_s, why = _counted_period_s(counts.title, options.period)
    if counts.hours is None:
        horizon_s = float(np.clip(period_s, HOUR_S, DAY_S))
        notes.append(
            f"The {trips.sum():,.0f} trips were read as those of {period_s / HOUR_S:g} hour(s), {why}. --period sets "
            f"it. Requests come at that constant rate, and an episode lasts {horizon_s / HOUR_S:g} hour(s)."
        )
        return trips / period_s, horizon_s
    if period_s != HOUR_S and period_s % DAY_S:
        raise InputError("Counts by the hour are sums over whole days. Give --period as in day, week or 30d.")
    n_days = max(period_s / DAY_S, 1)
    notes.append(f"The {trips.sum():,.0f} trips were read as those of {n_days:g} day(s), {why}. --period sets it.")
    rates = trips / (n_days * HOUR_S)
    hours = np.flatnonzero(trips.any(axis=(1, 2))).tolist()
    listing = ", ".join(map(str, hours))
    if options.hour is not None:
        if options.hour not in hours:
            raise InputError(f"It has no trips in hour {options.hour}. Give --hour one of {listing}.")
        notes.append(f"Requests come at the constant rate of hour {options.hour}, and an episode lasts an hour.")
        return rates[[options.hour]], HOUR_S
    if len(hours) < 24:
        notes.append(f"An episode is a day from midnight, with requests only in the hour(s) {listing}.")
    return rates, DAY_S


def read_counts(
    count_file: PathLike, time_file: PathLike, listed: Stations | None, options: CountOptions, notes: list[str]
) -> ZonalCity:
    """Read the two tables. The zones' positions in ``listed`` help to find the unit of the times."""
    named = named_columns(options.columns, MATRIX_ROLES)
    with naming_file(time_file):
        times = read_matrix(time_file, "duration", named, options.encoding, (), notes)
        zones = _zones_of(times)
    with naming_file(count_file):
        counts = read_matrix(count_file, "count", named, options.encoding, zones, notes)
        rates, horizon_s = _rates(counts, zones, options, notes)
    ColumnFinder(trip_roles, named).check_named([*counts.header, *times.header])
    if options.hour is not None and counts.hours is None and times.hours is None:
        raise InputError("Neither table has a column called 'hour'. Add one, or leave --hour out.")
    positions = None if listed is None else locate_zones(zones, listed)[0]
    with naming_file(time_file):
        times_s = _in_seconds(times, _times_of_hour(times, zones, options.hour), options.time_unit, positions, notes)
    return ZonalCity(zones, times_s, rates, horizon_s)
