"""The error that bad input raises, and the checks that raise it."""

import difflib
import importlib
import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike, Unchecked


class InputError(ValueError):
    """Something the caller gave cannot be used. The message names the cause and the fix."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say in one line how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra ({error.name} is missing): "
            f'run pip install ".[{extra}]" in your clone of mmdp-gym'
        ) from None


def import_named(text: str, kind: str, load: Callable[[str], ModuleType] = importlib.import_module) -> Any:
    """What ``module:name`` stands for."""
    module, _, name = text.partition(":")
    try:
        return getattr(load(module.removesuffix(".py")), name)
    except Exception as error:  # anything can go wrong in a user's module
        raise InputError(
            f"Cannot load the {kind} {text}: {type(error).__name__}: {error}. "
            f"Give module:{'function' if kind == 'term' else 'Class'}, with the module in this folder or installed."
        ) from error


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among ``known``, with the closest one suggested."""
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listing = f" Choose from: {', '.join(choices)}." if choices else " There are none."
    return InputError(f"Unknown {kind} {name!r}.{hint}{listing}")


def check_names(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first of ``names`` that is not known."""
    choices = list(known)
    for name in names:
        if name not in choices:
            raise unknown(kind, name, choices)


def check_number(name: str, value: Unchecked, low: float = 0, high: float = math.inf, *, above: bool = False) -> float:
    """Return ``value`` as a finite float from ``low`` (excluded if ``above``) to ``high``."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not low <= value <= high or (above and value == low):
        bounds = f"above {low:g}" if above else f"of at least {low:g}"
        bounds += f" and at most {high:g}" if high < math.inf else ""
        raise InputError(f"{name} must be a finite number {bounds}, not {value!r}.")
    return float(value)


def check_count(name: str, value: Unchecked, low: int = 1, high: float = math.inf) -> int:
    """Return ``value`` as an int from ``low`` to ``high``."""
    is_whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if not is_whole or not low <= int(value) <= high:
        bounds = f"from {low:,} to {high:,}" if high < math.inf else f"of at least {low:,}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(value)


def check_flag(name: str, value: Unchecked) -> bool:
    """Return ``value`` as a bool. Text such as ``"no"`` would otherwise count as true."""
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def check_floats(name: str, values: ArrayLike, ndim: int, *, signed: bool = False) -> NDArray[np.float64]:
    """Return a float copy of ``values``, all finite, and not negative unless ``signed``."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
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


def check_indices(name: str, values: ArrayLike, limit: int) -> NDArray[np.int32]:
    """Return an int copy of the list ``values``, each from 0 to ``limit - 1``."""
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a list of whole numbers.")
    outside = array[(array < 0) | (array >= limit)]
    if outside.size:
        raise InputError(f"{name} must lie from 0 to {limit - 1}, but it holds {outside[0]}.")
    return array.astype(np.int32)
