"""This module makes dataclasses that hold arrays immutable, hashable and comparable by their content."""

import dataclasses
import hashlib
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np


def store_fields(instance: object, **checked: object) -> None:
    """Replace fields of a frozen dataclass by their checked values, and make the arrays among them read-only."""
    for name, value in checked.items():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(instance, name, value)


def _content(value: object) -> bytes:
    """Return the bytes that stand for a field's value in a fingerprint."""
    if isinstance(value, np.ndarray):
        return repr(value.shape).encode() + value.tobytes()
    return repr(value.fingerprint if isinstance(value, Frozen) else value).encode()


class Frozen:
    """This base class gives a frozen dataclass a fingerprint, by which its instances are compared and hashed.

    A field enters the fingerprint together with its name, and only if it differs from its default. Adding a field
    therefore changes no fingerprint that users have stored. A subclass lists the exceptions to this rule.

    Attributes
    ----------
    _always_hashed
        Fields that enter without their name, even at their default. Stored fingerprints depend on this list.
    _hashed_without_name
        Fields that enter without their name, if they differ from their default. This list must not change either.
    _never_hashed
        Fields that change no episode, and so never enter.
    """

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]  # tells mypy that subclasses are dataclasses
    _always_hashed: ClassVar[tuple[str, ...]] = ()
    _hashed_without_name: ClassVar[tuple[str, ...]] = ()
    _never_hashed: ClassVar[tuple[str, ...]] = ()

    @cached_property
    def fingerprint(self) -> str:
        """The fingerprint is a digest of the content in 16 hexadecimal digits, and is the same in every process.

        Stored models and episodes identify their scenario by its fingerprint.
        """
        digest = hashlib.sha256()
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            is_set = _content(value) != _content(field.default)
            if field.name in self._always_hashed or (is_set and field.name in self._hashed_without_name):
                digest.update(_content(value))
            elif is_set and field.name not in self._never_hashed:
                digest.update(f"{field.name}=".encode() + _content(value))
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields alone, and leave cached values behind."""
        return type(self), tuple(getattr(self, field.name) for field in dataclasses.fields(self))
