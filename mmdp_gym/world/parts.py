"""A scenario's options as plain tables, which is how ``scenario.toml`` and ``--set`` give them."""

import dataclasses
from typing import Any

from mmdp_gym.aliases import ScenarioOrEnv, Unchecked
from mmdp_gym.errors import InputError, check_names
from mmdp_gym.world.battery import Battery
from mmdp_gym.world.prices import Prices
from mmdp_gym.world.surprises import Outage, Surge
from mmdp_gym.world.traffic import Traffic

PARTS: dict[str, Any] = {"battery": Battery, "traffic": Traffic, "prices": Prices}
LISTS: dict[str, Any] = {"surges": Surge, "outages": Outage}


def _made(name: str, kind: Any, table: Unchecked) -> Any:
    if not isinstance(table, dict):
        return table
    fields = dataclasses.fields(kind)
    check_names(f"key of {name}", table, [field.name for field in fields])
    if lacking := [field.name for field in fields if field.default is dataclasses.MISSING and field.name not in table]:
        raise InputError(f"Each of {name} needs {' and '.join(lacking)}.")
    return kind(**table)


def from_table(name: str, value: Unchecked) -> Any:
    """The option ``name`` from a table or a list of tables. Any other value stays as it is."""
    if name in LISTS and isinstance(value, dict | list):
        return [_made(name, LISTS[name], table) for table in ([value] if isinstance(value, dict) else value)]
    return _made(name, PARTS[name], value) if name in PARTS else value


def as_table(part: Any) -> dict[str, Any]:
    return {name: value for name, value in dataclasses.asdict(part).items() if value is not None}


def with_parts(scenario: ScenarioOrEnv, changes: dict[str, Any]) -> dict[str, Any]:
    """``changes`` with each key such as ``battery.charge_kw`` applied to the scenario's part, or to a default one."""
    whole = {name: value for name, value in changes.items() if "." not in name}
    for dotted, value in changes.items():
        name, _, key = dotted.partition(".")
        if key:
            check_names("option with keys", [name], PARTS)
            part = whole.get(name, getattr(scenario, name))
            whole[name] = _made(name, PARTS[name], (as_table(part) if part else {}) | {key: value})
    return whole
