"""Read a scenario file of the RL4AMOD benchmark (https://github.com/StanfordASL/RL4AMOD), for one hour of its day.

The file is a JSON object with three lists. ``demand`` has the mean requests between two zones in one minute of the day,
with the minutes of that ride. ``rebTime`` has the minutes of an empty drive in each hour, and ``totalAcc`` has the
fleet of each hour. Zones are numbered from 0.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.tables.sources import list_sources, naming_file
from mmdp_gym.data.zonal.city import ZonalCity, check_zone_count
from mmdp_gym.errors import InputError, check_count, check_number
from mmdp_gym.files import PathLike
from mmdp_gym.world.demand import HOUR_S

_CALIBRATION = "calibrated_parameters.json"
_START = rb'(?s)\s*\{.*?"(demand|rebTime|totalAcc|topology_graph)"\s*:\s*\['
_LAST_HOUR = 47  # a file may run on past midnight


def _columns(document: dict[str, Any], name: str, keys: tuple[str, ...], value: str) -> NDArray[np.float64]:
    """Read one of the file's lists, with a row for each of ``keys`` and a last row for ``value``.

    The keys must be whole numbers. The value is NaN in a record that lacks it.
    """
    try:
        rows = [[*(record[key] for key in keys), record.get(value)] for record in document.get(name) or ()]
        columns = np.array(rows, float).reshape(len(rows), len(keys) + 1).T
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"Each record of {name!r} needs numbers for {', '.join(keys)} and {value}.") from None
    for key, numbers in zip(keys, columns, strict=False):
        if (wrong := ~np.isfinite(numbers) | (numbers < 0) | (numbers != numbers.round())).any():
            raise InputError(f"{name!r} has the {key} {numbers[wrong][0]:g}. Make it a whole number from 0.")
    if (columns[-1] < 0).any():
        raise InputError(f"{name!r} has the {value} {np.nanmin(columns[-1]):g}. Remove the records below 0.")
    columns[-1, np.isinf(columns[-1])] = np.nan
    return columns


def _calibration(path: Path, notes: list[str]) -> tuple[int | None, float]:
    """Return the benchmark's hour and its factor on demand for this city, or None and 1 if they are not known."""
    city = path.name.partition(".")[0].removeprefix("scenario_")
    file = path.with_name(_CALIBRATION)
    with naming_file(file):
        try:
            cities = json.loads(file.read_bytes()) if file.is_file() else {}
        except (ValueError, RecursionError) as error:
            raise InputError(f"This is not valid JSON ({error}). Mend it, or remove it.") from None
        if not isinstance(cities, dict) or not isinstance(entry := cities.get(city, {}), dict):
            raise InputError("It must map each city to its json_hr and demand_ratio. Mend it, or remove it.")
        hour = check_count("json_hr", entry["json_hr"], 0, _LAST_HOUR) if "json_hr" in entry else None
        factor = check_number("demand_ratio", entry.get("demand_ratio", 1), above=True)
    if "demand_ratio" in entry:
        notes.append(f"The demand is {factor:g} times the file's, as {_CALIBRATION} says for {city!r}.")
    else:
        notes.append(
            f"No {_CALIBRATION} beside the file has a demand_ratio for {city!r}, so the demand is the file's own. "
            "The benchmark multiplies it by that factor, and keeps the fleet."
        )
    return hour, factor


def _choose_hour(requests: dict[int, float], named: int | None, calibrated: int | None, notes: list[str]) -> int:
    """Choose the user's hour, or else the benchmark's, or else the hour with the most ``requests``."""
    listing = ", ".join(map(str, requests))
    if named is not None:
        if named not in requests:
            raise InputError(f"It has no requests in hour {named}. Give --hour one of {listing}.")
        hour, why = named, "as --hour says"
    elif calibrated is not None and calibrated in requests:
        hour, why = calibrated, f"as {_CALIBRATION} says"
    else:
        hour, why = max(requests, key=requests.__getitem__), "which is the busiest"
        if calibrated is not None:
            why += f", because the file has no requests in hour {calibrated} of {_CALIBRATION}"
    notes.append(
        f"Demand, times and fleet are those of hour {hour}, {why}. They stay constant, and an episode lasts an hour. "
        f"The file has the hour(s) {listing}, of which --hour chooses one."
    )
    return hour


def _covered_minutes(minutes: NDArray[np.float64], hour: int, notes: list[str]) -> float:
    """Count the minutes of the hour that lie between the file's first record and the end of its last."""
    stamps = np.unique(minutes).astype(int)
    step = max(int(np.gcd.reduce(np.diff(stamps))), 1)
    covered = min(stamps[-1] + step, 60 * hour + 60) - max(stamps[0], 60 * hour)
    if covered < 60:
        notes.append(f"The file covers only {covered} minute(s) of hour {hour}, and the demand has their rate.")
    return float(covered)


def _sums(records: NDArray[np.float64], n_zones: int) -> NDArray[np.float64]:
    """Add up the values of (stamp, origin, destination, value) records for each pair of zones."""
    _, origins, destinations, values = records
    pairs = (origins * n_zones + destinations).astype(int)
    return np.bincount(pairs, values, n_zones**2).reshape(n_zones, n_zones).astype(float)


def _mean_times_s(records: NDArray[np.float64], n_zones: int) -> NDArray[np.float64]:
    """Average the records' minutes above 0 for each pair of zones, in seconds. A pair without any gets NaN."""
    timed = records[:, records[-1] > 0]
    counts = _sums(np.vstack([timed[:-1], np.ones(timed.shape[1])]), n_zones)
    return 60 * _sums(timed, n_zones) / np.where(counts > 0, counts, np.nan)


def _times_s(
    drives: NDArray[np.float64], rides: NDArray[np.float64], hour: int, n_zones: int, notes: list[str]
) -> NDArray[np.float64]:
    """Return the hour's times of empty drives. A pair without one takes the nearest hour's, or else its rides'."""
    hours = drives[0]
    if hours.max(initial=0) > _LAST_HOUR:
        hours = hours // 60
        notes.append("The time stamps of 'rebTime' are too large for hours, and were read as minutes of the day.")
    times_s = _mean_times_s(drives[:, hours == hour], n_zones)
    others = sorted(set(hours.tolist()) - {hour}, key=lambda other: (abs(other - hour), other))
    stand_ins = {f"that of hour {other:g}": drives[:, hours == other] for other in others} | {
        "their rides' time": rides
    }
    for what, records in stand_ins.items():
        other_s = _mean_times_s(records, n_zones)
        if (filled := np.isnan(times_s) & (other_s > 0) & ~np.eye(n_zones, dtype=bool)).any():
            times_s[filled] = other_s[filled]
            notes.append(f"{filled.sum():,} pair(s) of zones have no time above 0 in hour {hour}, and take {what}.")
    notes.append("A ride takes as long as an empty drive, and the file's fares are not used.")
    return times_s


def _fleet(document: dict[str, Any], hour: int, notes: list[str]) -> int | None:
    """Return the fleet of the hour, or of the nearest hour that has one."""
    hours, sizes = _columns(document, "totalAcc", ("hour",), "acc")
    if not (known := sizes >= 1).any():
        return None
    nearest = np.abs(hours[known] - hour).argmin()
    if hours[known][nearest] != hour:
        notes.append(f"The file has no fleet for hour {hour}, so that of hour {hours[known][nearest]:g} stands in.")
    return round(float(sizes[known][nearest]))


def _read_city(document: dict[str, Any], path: Path, named_hour: int | None, notes: list[str]) -> ZonalCity:
    keys = ("time_stamp", "origin", "destination")
    demand = _columns(document, "demand", keys, "demand")
    rides = _columns(document, "demand", keys, "travel_time")
    drives = _columns(document, "rebTime", keys, "reb_time")
    if np.isnan(demand[-1]).any():
        raise InputError("A record of 'demand' has no number for its demand. Mend it, or remove it.")
    if not demand[-1].any():
        raise InputError("It holds no requests. Check the file.")
    n_zones = int(np.hstack([demand, drives])[1:3].max()) + 1
    check_zone_count(n_zones)
    hours = demand[0] // 60
    requests = {int(hour): demand[-1, hours == hour].sum() for hour in np.unique(hours[demand[-1] > 0])}
    calibrated_hour, factor = _calibration(path, notes)
    hour = _choose_hour(requests, named_hour, calibrated_hour, notes)
    covered_s = 60 * _covered_minutes(demand[0], hour, notes)
    rates = factor * _sums(demand[:, hours == hour], n_zones) / covered_s
    times_s = _times_s(drives, rides, hour, n_zones, notes)
    return ZonalCity(list(map(str, range(n_zones))), times_s, rates[None], HOUR_S, _fleet(document, hour, notes))


def read_rl4amod(path: PathLike, hour: int | None, notes: list[str]) -> ZonalCity | None:
    """Read one hour of a scenario file, or return None if the file is of another kind."""
    with naming_file(path):
        sources = list_sources(path)
        if len(sources) != 1 or not re.match(_START, sources[0].ascii_head()):
            return None
        try:
            document = json.loads(sources[0].read_whole("JSON", "Keep fewer hours."))
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
            return None  # the reader of trips knows more forms of JSON, and explains a broken file
        if "demand" not in document or not {"rebTime", "totalAcc", "nlat"} & document.keys():
            return None
        return _read_city(document, Path(path), hour, notes)
