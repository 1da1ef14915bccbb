"""This module builds a scenario's optional parts, such as its battery, from tables.

A table is a dictionary of a part's fields. ``scenario.toml`` and the command line's ``--set`` give parts in this form.
"""

import dataclasses
from typing import Any

from mmdp_gym.errors import InputError, check_names
from mmdp_gym.world.battery import Battery
from mmdp_gym.world.prices import Prices
from mmdp_gym.world.surprises import Outage, Surge
from mmdp_gym.world.traffic import Traffic

PART_TYPES: dict[str, type] = {"battery": Battery, "traffic": Traffic, "prices": Prices}
EVENT_TYPES: dict[str, type] = {"surges": Surge, "outages": Outage}


def _build_part(name: str, kind: type, table: object) -> object:
    """Build the dataclass ``kind`` from the table of the option ``name``. A value that is no table stays as it is."""
    if not isinstance(table, dict):
        return table
    fields = dataclasses.fields(kind)
    check_names(f"key of {name}", table, [field.name for field in fields])
    if missing := [field.name for field in fields if field.default is dataclasses.MISSING and field.name not in table]:
        raise InputError(f"Each of {name} needs {' and '.join(missing)}.")
    return kind(**table)


def from_table(name: str, value: object) -> Any:
    """Build the scenario's field ``name`` from a table or a list of tables. Any other value stays as it is."""
    if name in EVENT_TYPES and isinstance(value, dict | list):
        tables = [value] if isinstance(value, dict) else value
        return [_build_part(name, EVENT_TYPES[name], table) for table in tables]
    return _build_part(name, PART_TYPES[name], value) if name in PART_TYPES else value


def as_table(part: Any) -> dict[str, Any]:
    """Return the fields of a part, leaving out those that are None, which TOML cannot hold."""
    return {name: value for name, value in dataclasses.asdict(part).items() if value is not None}


def resolve_dotted_keys(scenario: object, changes: dict[str, Any]) -> dict[str, Any]:
    """Return ``changes`` with each key such as ``battery.charge_kw`` replaced by a change of the whole part.

    The part's other values come from ``changes``, or else from the scenario, or else from the part's defaults. Parts
    that are given as tables are built.
    """
    resolved = {name: from_table(name, value) for name, value in changes.items() if "." not in name}
    for dotted, value in changes.items():
        name, dot, key = dotted.partition(".")
        if dot:
            check_names("option with keys", [name], PART_TYPES)
            part = resolved.get(name, getattr(scenario, name))
            if not (part is None or part is False or isinstance(part, PART_TYPES[name])):
                raise InputError(f"{name} must be a table of its keys, not {part!r}. Leave it out, and keep {dotted}.")
            resolved[name] = _build_part(name, PART_TYPES[name], (as_table(part) if part else {}) | {key: value})
    return resolved
