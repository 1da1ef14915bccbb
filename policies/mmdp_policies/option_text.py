"""This module parses a policy that is written as text, such as ``dynamic:b1=0.5,solver=sqa``."""

from collections.abc import Container
from contextlib import suppress
from typing import Any

from mmdp_gym.errors import InputError

PATHS = ("path", "answers", "stats")  # These options name files, so their values stay text.
_WORDS = {"true": True, "false": False, "none": None}


def parse_value(text: str) -> int | float | bool | str | None:
    """Return the number, true, false or none that the text spells, and otherwise the text itself."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.lower(), text)


def parse_policy(text: str, built_in: Container[str]) -> tuple[str, dict[str, Any]]:
    """Split ``name:options`` or ``module:Class:options`` into the policy's name and its options.

    The second form is recognised only if the text does not start with one of the ``built_in`` names. The name is not
    checked.
    """
    name, _, rest = text.strip().partition(":")
    class_name, _, after_class = rest.partition(":")
    if name not in built_in and class_name.isidentifier():
        name = f"{name}:{class_name}"
        rest = after_class
    options = {}
    for pair in filter(None, rest.split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value) or key in options:
            raise InputError(
                f"Cannot read {pair!r} in {text!r}. Give each option once, as in dynamic:b1=0.5,solver=sqa."
            )
        options[key] = value if key in PATHS and value.lower() not in ("false", "none") else parse_value(value)
    return name, options
