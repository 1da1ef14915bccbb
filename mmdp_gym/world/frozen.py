"""Immutability for dataclasses that hold arrays."""

import dataclasses
import hashlib
from functools import cached_property
from typing import Any, Self

import numpy as np


class Frozen:
    """Base of frozen dataclasses whose arrays are read-only and that compare by content."""

    def _settle(self, **checked: Any) -> None:
        """Store the checked form of fields. Only ``__post_init__`` calls this."""
        for name, value in checked.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def _values(self: Any) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the content, the same in every process."""
        digest = hashlib.sha256()
        for value in self._values():
            if isinstance(value, np.ndarray):
                digest.update(repr(value.shape).encode() + value.tobytes())
            else:
                digest.update(repr(value.fingerprint if isinstance(value, Frozen) else value).encode())
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._values()  # leaves cached tables behind
