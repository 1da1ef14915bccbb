"""This module saves a scenario to a folder and loads it again.

The folder holds the settings, which users may edit, in ``scenario.toml``, and the large arrays in ``arrays.npz``. The
module deals in a scenario's fields and does not import `Scenario`, because `Scenario.save` imports this module.

All versions of the format can be read. Version 2 added ``demand_trips``, the past days, and the digest that ties the
two files together. Version 3 added further options of the world, such as traffic, surprises and prices. Version 4
added the price ``battery_kwh_day``, and the durations of round trips.
"""

import hashlib
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import tomli_w
from pydantic import BaseModel, ConfigDict, ValidationError

from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike, atomic_folder, finish_saving, read_arrays, write_arrays
from mmdp_gym.text import unicode_encoding
from mmdp_gym.world.demand import Demand, Replay
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.parts import EVENT_TYPES, PART_TYPES, as_table, from_table
from mmdp_gym.world.provenance import Provenance

T = TypeVar("T")
FORMAT_VERSION = 4
_ARRAYS = {
    "network": ("positions", "tails", "heads", "lengths_m", "times_s"),
    "demand": ("origins", "destinations"),
    "replay": ("days", "times_s", "origins", "destinations"),
    "past": ("days", "times_s", "origins", "destinations"),
}
_SCALARS: tuple[str, ...] = ("name", "n_vehicles", "horizon_s", "window", "decision_interval_s", "patience_s")
_SCALARS += ("boarding_s", "speed_scale", "demand_scale", "destinations_known", "timezone")
_STATION_FIELDS = {"capacity": "station_capacity", "plugs": "station_plugs"}
_HEADER = """\
# You may edit this file. Keep it with its arrays.npz.
# request_rates are what policies expect, and what drawn episodes follow. They do not change the requests of replayed
# days: demand_scale does. replay_dates and past_dates only name the days whose trips are in arrays.npz.
"""


class _Table(BaseModel):
    """This base class makes a TOML table refuse unknown keys and values of the wrong type."""

    model_config = ConfigDict(extra="forbid", strict=True)


class _Station(_Table):
    """This class is the schema of one ``[[stations]]`` table."""

    node: int
    name: str | None = None
    capacity: int | None = None
    plugs: int | None = None


class _Settings(_Table):
    """This class is the schema of ``scenario.toml``. The keys are written in the order of these fields."""

    format_version: int
    arrays_digest: str | None = None
    name: str
    n_vehicles: int
    horizon_s: float
    window: int | None = None
    decision_interval_s: float = 0.0
    patience_s: float | None = None
    boarding_s: float = 0.0
    speed_scale: float = 1.0
    demand_scale: float = 1.0
    destinations_known: bool = False
    station_capacity: int | list[int] | None = None
    station_plugs: int | list[int] | None = None
    timezone: str | None = None
    crs: str = ""
    credit: str = ""
    request_rates: list[float]
    replay_dates: list[str] | None = None
    past_dates: list[str] | None = None
    import_notes: list[str] | None = None
    battery: dict[str, Any] | None = None
    traffic: dict[str, Any] | None = None
    prices: dict[str, Any] | None = None
    surges: list[dict[str, Any]] | None = None
    outages: list[dict[str, Any]] | None = None
    stations: list[_Station]


def _digest(arrays: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()[:16]


def _check_saved_together(settings: _Settings, arrays: dict[str, Any]) -> None:
    """Check that the settings and the arrays come from one save, and remove ``format_version`` from the arrays.

    The node numbers and dates in one scenario's settings would be meaningless with the arrays of another scenario.
    """
    version = arrays.pop("format_version", np.array(1)).tolist()
    if version != settings.format_version or (version > 1 and settings.arrays_digest != _digest(arrays)):
        raise InputError(
            "It was not saved together with the arrays.npz beside it. Copy both files from one scenario, "
            "or import it again."
        )


def _arrays_to_save(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arrays of a scenario's fields, under their names in ``arrays.npz``."""
    parts = [part for part in _ARRAYS if fields[part] is not None]
    arrays = {f"{part}_{name}": getattr(fields[part], name) for part in parts for name in _ARRAYS[part]}
    if fields["demand"].trips is not None:
        arrays["demand_trips"] = fields["demand"].trips
    for part in ("replay", "past"):
        if fields[part] is not None and fields[part].durations_s is not None:
            arrays[f"{part}_durations_s"] = fields[part].durations_s
    if fields["round_trips_s"] is not None:
        arrays["round_trips_s"] = fields["round_trips_s"]
    if fields["provenance"]:
        arrays["fitted_rates"] = np.array(fields["provenance"].fitted_rates)
    return arrays


def save_folder(fields: Mapping[str, Any], folder: PathLike, overwrite: bool) -> None:
    """Write a scenario, given as its fields by name, in the current format."""
    arrays = _arrays_to_save(fields)
    stations = [_Station(node=node) for node in fields["stations"].tolist()]
    for key, field in {"name": "station_names", **_STATION_FIELDS}.items():
        if fields[field] is not None:
            for station, value in zip(stations, np.array(fields[field], object).tolist(), strict=False):
                setattr(station, key, value)
    tables: dict[str, Any] = {name: as_table(fields[name]) for name in PART_TYPES if fields[name]}
    tables |= {name: list(map(as_table, fields[name])) for name in EVENT_TYPES if fields[name]}
    settings = _Settings(
        format_version=FORMAT_VERSION,
        arrays_digest=_digest(arrays),
        **{name: fields[name] for name in _SCALARS},
        crs=fields["network"].crs,
        credit=fields["network"].credit,
        request_rates=fields["demand"].request_rates.tolist(),
        replay_dates=list(fields["replay"].dates) if fields["replay"] else None,
        past_dates=list(fields["past"].dates) if fields["past"] else None,
        import_notes=list(fields["provenance"].notes) if fields["provenance"] else None,
        **tables,
        stations=stations,
    )
    text = _HEADER + tomli_w.dumps(settings.model_dump(exclude_none=True))
    with atomic_folder(folder, overwrite) as draft:
        write_arrays(draft / "arrays.npz", arrays | {"format_version": FORMAT_VERSION})
        (draft / "scenario.toml").write_bytes(text.encode())


def load_folder(path: PathLike, build: Callable[..., T]) -> T:
    """Read a scenario's fields from its folder or its TOML file, and return ``build(**fields)``.

    Every `InputError`, including those that ``build`` raises, is given the name of the file.
    """
    file = Path(path, "scenario.toml") if Path(path).is_dir() else Path(path)
    finish_saving(file.parent)
    if not file.is_file() or file.suffix.lower() != ".toml":
        raise InputError(f"{path} holds no scenario.toml. Make a scenario with mmdp import or Scenario.save.")
    try:
        settings = _read_settings(file)
        damaged = "arrays.npz beside it is missing or damaged. Copy the whole folder again."
        return build(**_scenario_fields(settings, read_arrays(file.with_name("arrays.npz"), damaged)))
    except KeyError as error:
        raise InputError(f"{file}: arrays.npz lacks {error}. Save or import the scenario again.") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _read_settings(file: Path) -> _Settings:
    """Parse and validate ``scenario.toml``, whichever Unicode encoding and line ends an editor gave it."""
    raw = file.read_bytes()
    try:
        text = raw.decode(unicode_encoding(raw) or "utf-8")
        table = tomllib.loads("\n".join(text.splitlines()) if "\n" not in text else text)
    except UnicodeDecodeError:
        raise InputError("This is not Unicode text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"Mend the TOML syntax: {error}.") from None
    version = table.get("format_version")
    if isinstance(version, int) and not 1 <= version <= FORMAT_VERSION:
        raise InputError(f"This release reads format_version 1 to {FORMAT_VERSION}, not {version}. Upgrade mmdp-gym.")
    try:
        return _Settings.model_validate(table)
    except ValidationError as error:
        errors = error.errors()
        faults = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in errors[:4])
        misplaced = any(len(fault["loc"]) > 1 and fault["loc"][-1] in _Settings.model_fields for fault in errors)
        hint = " A setting of the whole scenario belongs at the top, above the first [table]." if misplaced else ""
        raise InputError(f"Mend these settings. {faults}.{hint}") from None


def _station_values(settings: _Settings, key: str, field: str) -> Any:
    """Return each station's own ``key`` as a list, or else the top-level setting ``field``, which may be None."""
    own = [value for station in settings.stations if (value := getattr(station, key)) is not None]
    if own and getattr(settings, field) is not None:
        raise InputError(f"It has {field}, and a {key} in [[stations]] too. Keep one of the two.")
    if 0 < len(own) < len(settings.stations):
        raise InputError(f"Give every station its {key}, or none.")
    return own or getattr(settings, field)


def _check_projection(crs: str) -> None:
    """Check that ``crs`` names a projected coordinate system."""
    import pyproj  # slow to import

    with suppress(pyproj.exceptions.CRSError):
        if pyproj.CRS.from_user_input(crs).is_projected:
            return
    raise InputError(f'crs = "{crs}" is no projection in metres. Put back what the import wrote, or remove the line.')


def _scenario_fields(settings: _Settings, arrays: dict[str, Any]) -> dict[str, Any]:
    """Assemble the keyword arguments of `Scenario` from the contents of the two files."""

    def arrays_of(part: str) -> dict[str, Any]:
        return {name: arrays[f"{part}_{name}"] for name in _ARRAYS[part]}

    def days_of(part: str, dates: list[str] | None) -> Replay | None:
        return Replay(tuple(dates), **arrays_of(part), durations_s=arrays.get(f"{part}_durations_s")) if dates else None

    _check_saved_together(settings, arrays)
    stations = settings.stations
    if settings.crs:
        _check_projection(settings.crs)
    provenance = None
    if settings.import_notes is not None or "fitted_rates" in arrays:
        provenance = Provenance(tuple(settings.import_notes or ()), tuple(map(float, arrays.get("fitted_rates", ()))))
    named = any(station.name is not None for station in stations)
    return dict(
        network=RoadNetwork(**arrays_of("network"), crs=settings.crs, credit=settings.credit),
        stations=np.array([station.node for station in stations]),
        station_names=tuple(station.name or "" for station in stations) if named else (),
        **{field: _station_values(settings, key, field) for key, field in _STATION_FIELDS.items()},
        demand=Demand(np.array(settings.request_rates), **arrays_of("demand"), trips=arrays.get("demand_trips")),
        replay=days_of("replay", settings.replay_dates),
        past=days_of("past", settings.past_dates),
        round_trips_s=arrays.get("round_trips_s"),
        provenance=provenance,
        **{name: from_table(name, getattr(settings, name)) for name in PART_TYPES | EVENT_TYPES},
        **{name: getattr(settings, name) for name in _SCALARS},
    )
