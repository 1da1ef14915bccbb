"""A policy's options, written as text: ``b1=0.5,solver=sqa``."""

from contextlib import suppress
from typing import Any

from mmdp_gym.errors import InputError

PATHS = ("path", "answers", "stats")  # options that name files
_WORDS = {"true": True, "false": False, "none": None}


def parse_value(text: str) -> Any:
    """A number, true, false or none if the text is one, and otherwise the text."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.lower(), text)


def parse_options(text: str, policy: str) -> dict[str, Any]:
    options = {}
    for pair in filter(None, text.split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value) or key in options:
            raise InputError(
                f"Cannot read {pair!r} in {policy!r}. Give each option once, as in dynamic:b1=0.5,solver=sqa."
            )
        options[key] = value if key in PATHS and value.lower() not in ("false", "none") else parse_value(value)
    return options
