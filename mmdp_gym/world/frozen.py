"""Immutability for dataclasses that hold arrays."""

import dataclasses
import hashlib
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from mmdp_gym.aliases import Unchecked


def _content(value: Unchecked) -> bytes:
    if isinstance(value, np.ndarray):
        return repr(value.shape).encode() + value.tobytes()
    return repr(value.fingerprint if isinstance(value, Frozen) else value).encode()


class Frozen:
    """Base of frozen dataclasses whose arrays are read-only and that compare by content.

    A field enters the fingerprint by its name, and only when it differs from its default, so a new one changes no
    fingerprint that users have stored. The two lists hold the fields that were released otherwise, and never grow.
    """

    _always_hashed: ClassVar[tuple[str, ...]] = ()
    _hashed_without_name: ClassVar[tuple[str, ...]] = ()  # when set
    _never_hashed: ClassVar[tuple[str, ...]] = ()  # fields that change no episode

    def _settle(self, **checked: Any) -> None:
        """Store the checked form of fields. Only ``__post_init__`` calls this."""
        for name, value in checked.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def _fields(self: Any) -> tuple[dataclasses.Field[Any], ...]:
        return dataclasses.fields(self)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the content, the same in every process. Stored models and episodes are known by it."""
        digest = hashlib.sha256()
        for field in self._fields():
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
        return type(self), tuple(getattr(self, field.name) for field in self._fields())  # leaves cached tables behind
