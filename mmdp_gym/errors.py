"""This module defines the error that bad input raises, and the checks that raise it.

A check takes the ``name`` under which the user knows a value, for the error message. Most checks return the value in a
standard type, so that a caller can check and convert in one step.
"""

import difflib
import importlib
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError):
    """This error reports input that cannot be used. Its message names the cause and the fix."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or raise an error that says which ``extra`` to install for this ``purpose``."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra ({error.name} is missing): "
            f'run pip install --editable ".[{extra}]" in your clone of mmdp-gym'
        ) from None


def import_named(text: str, kind: str, load: Callable[[str], ModuleType] = importlib.import_module) -> Any:
    """Import the object that ``text`` names as ``module:name``.

    ``kind`` says what the object is for the error message, such as ``"policy"``. ``load`` imports a module by its name.
    """
    module, _, name = text.partition(":")
    try:
        return getattr(load(module.removesuffix(".py")), name)
    except Exception as error:  # anything can go wrong in a user's module
        raise InputError(
            f"Cannot load the {kind} {text}: {type(error).__name__}: {error}. "
            f"Give module:{'function' if kind == 'term' else 'Class'}, with the module in this folder or installed."
        ) from error


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among ``known``. Its message suggests the closest known name."""
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listing = f" Choose from: {', '.join(choices)}." if choices else " There are none."
    return InputError(f"Unknown {kind} {name!r}.{hint}{listing}")


def check_names(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Raise `InputError` for the first of ``names`` that is not among ``known``."""
    choices = list(known)
    for name in names:
        if name not in choices:
            raise unknown(kind, name, choices)


def check_number(name: str, value: object, low: float = 0, high: float = math.inf, *, above: bool = False) -> float:
    """Return ``value`` as a finite float from ``low`` to ``high``. With ``above``, ``low`` itself is refused."""
    with suppress(OverflowError):  # a whole number can be too large for a float
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            too_low = value <= low if above else value < low
            if not too_low and value <= high:
                return float(value)
    lower = f"above {low:g}" if above else f"of at least {low:g}"
    upper = f" and at most {high:g}" if high < math.inf else ""
    raise InputError(f"{name} must be a finite number {lower}{upper}, not {value!r}.")


def check_count(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    """Return ``value`` as an int from ``low`` to ``high``, both included."""
    if not isinstance(value, Integral) or isinstance(value, bool) or not low <= int(value) <= high:
        bounds = f"from {low:,} to {high:,}" if high < math.inf else f"of at least {low:,}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(value)


def check_flag(name: str, value: object) -> bool:
    """Return ``value`` as a bool. Text such as ``"no"`` would otherwise count as true."""
    if (isinstance(value, np.ndarray) and value.size != 1) or value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def check_floats(name: str, values: object, ndim: int, *, signed: bool = False) -> NDArray[np.float64]:
    """Return a float copy of an array with ``ndim`` axes. Its values must be finite, and at least 0 unless signed."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but its shape is {array.shape}.")
    good = np.isfinite(array) if signed else (array >= 0) & (array < np.inf)
    if not good.all():
        where = np.argwhere(~good)[0].tolist()
        found = "NaN" if np.isnan(array[*where]) else array[*where]
        need = "finite" if signed else "finite and not negative"
        raise InputError(f"{name} must be {need}, but {name}{where} is {found}.")
    return array


def check_indices(name: str, values: object, limit: int) -> NDArray[np.int32]:
    """Return an int32 copy of a list of whole numbers, each of which must lie from 0 to ``limit - 1``."""
    try:
        array = np.asarray(values)
    except ValueError:  # nested lists of different lengths
        raise InputError(f"{name} must be a list of whole numbers.") from None
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a list of whole numbers.")
    outside = array[(array < 0) | (array >= limit)]
    if outside.size:
        raise InputError(f"{name} must lie from 0 to {limit - 1}, but it holds {outside[0]}.")
    return array.astype(np.int32)
