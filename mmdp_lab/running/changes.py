"""This module reads changes to a scenario from a text such as ``n_vehicles=18,battery.charge_kw=1``."""

import dataclasses
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from mmdp_gym import InputError, Scenario
from mmdp_gym.errors import check_names
from mmdp_gym.world.parts import from_table
from mmdp_policies.option_text import parse_value

Changes = str | Mapping[str, Any]
_NAMES = [*(field.name for field in dataclasses.fields(Scenario)), "request_interval_s"]
_NAMED = re.compile(r"([^=]*):([^=:]*=.*)", re.DOTALL)  # A name ends at the last colon before the first "=".


def _split(text: str) -> Iterator[str]:
    """Split a text at the commas that are outside brackets and quotes."""
    depth = 0
    quote = ""
    first = 0
    for k, letter in enumerate(text):
        if quote:
            quote = "" if letter == quote else quote
        elif letter in "\"'" and text[k - 1] in "=[, ":
            quote = letter
        elif letter in "[{]}":
            depth += 1 if letter in "[{" else -1
        elif letter == "," and not depth:
            yield text[first:k]
            first = k + 1
    yield text[first:]


def _value(name: str, text: str) -> Any:
    """Read a field's value as TOML, or else as ``none`` or plain text."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError) as error:
        if text[0] in "[{":
            raise InputError(
                f"Cannot read the value of {name} ({error}). Write it as in TOML: [1, 2], or "
                "{start_s=0, end_s=3600, vehicles=2}."
            ) from None
        return parse_value(text)
    return from_table(name, value)


def parse_changes(texts: Iterable[str]) -> dict[str, Any]:
    """Turn ``field=value`` texts into the arguments of `Scenario.replace`."""
    changes = {}
    for pair in (pair for text in texts for pair in _split(text)):
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals and value):
            raise InputError(f"Cannot read {pair!r}. Write it as in patience_s=300 or battery.capacity_kwh=0.5.")
        check_names("field of a scenario", [name.partition(".")[0]], _NAMES)
        if name in changes:
            raise InputError(f"{name} is given twice. Give it once; several surges or outages go in one list.")
        changes[name] = _value(name, value)
    return changes


class WhatIf(NamedTuple):
    """A what-if is a set of ``changes`` to a scenario. ``text`` says what they are, as the user wrote it."""

    text: str
    changes: dict[str, Any]


def _read_what_if(given: object) -> tuple[str, WhatIf]:
    """Return a what-if with its label, which is its name if it has one, and otherwise its text."""
    if isinstance(given, str):
        name, text = match.groups() if (match := _NAMED.fullmatch(given)) else ("", given)
        return name.strip() or text.strip(), WhatIf(text.strip(), parse_changes([text]))
    if isinstance(given, Mapping) and given:
        text = ",".join(f"{name}={value}" for name, value in given.items())
        return text, WhatIf(text, dict(given))
    raise InputError(
        f'A what-if is a text such as "Busy: demand_scale=1.3", or a dictionary of changes, not {given!r}.'
    )


def what_ifs(given: Changes | Iterable[Changes]) -> dict[str, WhatIf]:
    """Read one what-if or several, such as ``"Rain: speed_scale=0.7"``, and return them by their labels."""
    found: dict[str, WhatIf] = {}
    for label, what_if in map(_read_what_if, [given] if isinstance(given, str | Mapping) else given):
        if found.setdefault(label, what_if).text != what_if.text:
            raise InputError(f"Two what-ifs are named {label!r}. Give each a name of its own.")
    return found
