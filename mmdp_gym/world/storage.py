"""The scenario folder: settings in ``scenario.toml``, large tables in ``arrays.npz``."""

import hashlib
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import tomli_w
from pydantic import BaseModel, ConfigDict, ValidationError

from mmdp_gym.aliases import ScenarioOrEnv
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike, atomic_folder, read_arrays, write_arrays
from mmdp_gym.text import unicode_encoding
from mmdp_gym.world.demand import Demand, Replay
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.parts import LISTS, PARTS, as_table, from_table
from mmdp_gym.world.provenance import Provenance

T = TypeVar("T")
# 1 has no `demand_trips`, no past, and no digest that ties the two files together. 2 has none of the later options.
FORMAT_VERSION = 3
_ARRAYS = {
    "network": ("positions", "tails", "heads", "lengths_m", "times_s"),
    "demand": ("origins", "destinations"),
    "replay": ("days", "times_s", "origins", "destinations"),
    "past": ("days", "times_s", "origins", "destinations"),
}
_PLAIN: tuple[str, ...] = (
    "name",
    "n_vehicles",
    "horizon_s",
    "window",
    "decision_interval_s",
    "patience_s",
    "boarding_s",
)
_PLAIN += ("speed_scale", "demand_scale", "destinations_known", "timezone")
_BY_STATION = {"capacity": "station_capacity", "plugs": "station_plugs"}
_HEADER = """\
# You may edit this file. Keep it with its arrays.npz.
# request_rates are what policies expect, and what drawn episodes follow. They do not change the requests of replayed
# days: demand_scale does. replay_dates and past_dates only name the days whose trips are in arrays.npz.
"""


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Station(_Table):
    node: int
    name: str | None = None
    capacity: int | None = None
    plugs: int | None = None


class _Settings(_Table):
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


def _check_pair(settings: _Settings, arrays: dict[str, Any]) -> None:
    """Node numbers and dates in one file mean nothing with the other file of another scenario."""
    version = arrays.pop("format_version", np.array(1)).tolist()
    if version != settings.format_version or (version > 1 and settings.arrays_digest != _digest(arrays)):
        raise InputError(
            "It was not saved together with the arrays.npz beside it. Copy both files from one scenario, "
            "or import it again."
        )


def save_folder(scenario: ScenarioOrEnv, folder: PathLike, overwrite: bool) -> None:
    """Write a `Scenario` in the current format."""
    arrays = {
        f"{part}_{name}": getattr(getattr(scenario, part), name)
        for part, fields in _ARRAYS.items()
        if getattr(scenario, part) is not None
        for name in fields
    }
    arrays |= {} if scenario.demand.trips is None else {"demand_trips": scenario.demand.trips}
    provenance = scenario.provenance
    arrays |= {"fitted_rates": np.array(provenance.fitted_rates)} if provenance else {}
    stations = [{"node": node} for node in scenario.stations.tolist()]
    for key, field in {"name": "station_names", **_BY_STATION}.items():
        values = getattr(scenario, field)
        for station, value in zip(stations, [] if values is None else np.array(values, object).tolist(), strict=False):
            station[key] = value
    tables: dict[str, Any] = {name: as_table(part) for name in PARTS if (part := getattr(scenario, name))}
    tables |= {name: list(map(as_table, events)) for name in LISTS if (events := getattr(scenario, name))}
    settings = _Settings(
        format_version=FORMAT_VERSION,
        arrays_digest=_digest(arrays),
        **{name: getattr(scenario, name) for name in _PLAIN},
        crs=scenario.network.crs,
        credit=scenario.network.credit,
        request_rates=scenario.demand.request_rates.tolist(),
        replay_dates=list(scenario.replay.dates) if scenario.replay else None,
        past_dates=list(scenario.past.dates) if scenario.past else None,
        import_notes=list(provenance.notes) if provenance else None,
        **tables,
        stations=[_Station(**station) for station in stations],
    )
    with atomic_folder(folder, overwrite) as draft:
        write_arrays(draft / "arrays.npz", arrays | {"format_version": FORMAT_VERSION})
        (draft / "scenario.toml").write_bytes(
            (_HEADER + tomli_w.dumps(settings.model_dump(exclude_none=True))).encode()
        )


def load_folder(path: PathLike, build: Callable[..., T]) -> T:
    """``build`` a scenario from the fields in its folder. ``path`` may be the TOML file in it."""
    file = Path(path, "scenario.toml") if Path(path).is_dir() else Path(path)
    if not file.is_file() or file.suffix.lower() != ".toml":
        raise InputError(f"{path} holds no scenario.toml. Make a scenario with mmdp import or Scenario.save.")
    try:
        settings = _read_settings(file)
        damaged = "arrays.npz beside it is missing or damaged. Copy the whole folder again."
        return _build(settings, read_arrays(file.with_name("arrays.npz"), damaged), build)
    except KeyError as error:
        raise InputError(f"{file}: arrays.npz lacks {error}. Save or import the scenario again.") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _read_settings(file: Path) -> _Settings:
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
        faults = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors()[:4])
        astray = any(len(fault["loc"]) > 1 and fault["loc"][-1] in _Settings.model_fields for fault in error.errors())
        hint = " A setting of the whole scenario belongs at the top, above the first [table]." if astray else ""
        raise InputError(f"Mend these settings. {faults}.{hint}") from None


def _by_station(settings: _Settings, key: str, field: str) -> Any:
    """From each station's own ``key``, or from ``field`` for all."""
    own = [value for station in settings.stations if (value := getattr(station, key)) is not None]
    if own and getattr(settings, field) is not None:
        raise InputError(f"It has {field}, and a {key} in [[stations]] too. Keep one of the two.")
    if 0 < len(own) < len(settings.stations):
        raise InputError(f"Give every station its {key}, or none.")
    return own or getattr(settings, field)


def _check_projection(crs: str) -> None:
    if not crs:
        return
    from pyproj import CRS  # slow to import
    from pyproj.exceptions import CRSError

    with suppress(CRSError):
        if CRS.from_user_input(crs).is_projected:
            return
    raise InputError(f'crs = "{crs}" is no projection in metres. Put back what the import wrote, or remove the line.')


def _build(settings: _Settings, arrays: dict[str, Any], build: Callable[..., T]) -> T:
    def tables(part: str) -> dict[str, Any]:
        return {name: arrays[f"{part}_{name}"] for name in _ARRAYS[part]}

    _check_pair(settings, arrays)
    stations = settings.stations
    _check_projection(settings.crs)
    provenance = None
    if settings.import_notes is not None or "fitted_rates" in arrays:
        provenance = Provenance(tuple(settings.import_notes or ()), tuple(map(float, arrays.get("fitted_rates", ()))))
    named = any(station.name is not None for station in stations)
    return build(
        network=RoadNetwork(**tables("network"), crs=settings.crs, credit=settings.credit),
        stations=np.array([station.node for station in stations]),
        station_names=tuple(station.name or "" for station in stations) if named else (),
        **{field: _by_station(settings, key, field) for key, field in _BY_STATION.items()},
        demand=Demand(np.array(settings.request_rates), **tables("demand"), trips=arrays.get("demand_trips")),
        replay=Replay(tuple(settings.replay_dates), **tables("replay")) if settings.replay_dates else None,
        past=Replay(tuple(settings.past_dates), **tables("past")) if settings.past_dates else None,
        provenance=provenance,
        **{name: from_table(name, getattr(settings, name)) for name in PARTS | LISTS},
        **{name: getattr(settings, name) for name in _PLAIN},
    )
