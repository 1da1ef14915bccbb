"""Compile functions with numba so that they are cached on disk, are safe with threads and forks, and announce a pause.

Choose a decorator by who calls the function, and by whether it creates arrays:

=============  ===================================  ==============
Called from    Creates no arrays                    Creates arrays
=============  ===================================  ==============
Python         `compiled_in_place`                  `compiled`
Compiled code  `inlined`, `outlined`, `vectorised`  `allocating`
=============  ===================================  ==============

Python must never call a function of the second row. Compiled code can call those of the first row, but they are then
optimised twice, so a long function that both need belongs in the second row, with a short wrapper in the first. The
functions of the first row release the GIL. In all of them, division by zero gives infinity or NaN, as in NumPy. `Box`,
`bind`, `unchecked` and `only_for` cut the cost of a call from Python.
"""

import re
import sys
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import numba
from numba.experimental import structref

from mmdp_gym.compile_events import listen_to_compiling
from mmdp_gym.numba_internals import allow_uncounted_reading, cache_folder, entry_point, speed_options

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(rb"^from (mmdp_[\w.]+) import", re.MULTILINE)
_njit: Callable[..., Callable[[Any], Any]] = partial(numba.njit, error_model="numpy")
listen_to_compiling()


def inlined(function: F) -> F:
    """Compile a function that creates no arrays into the compiled functions that call it."""
    return _njit(**speed_options(allocates=False, inner=True, inline=True))(function)


def outlined(function: F) -> F:
    """Compile like `inlined`, but keep the call. This suits a function that is long or seldom runs."""
    return _njit(**speed_options(allocates=False, inner=True))(function)


def allocating(function: F) -> F:
    """Compile like `outlined`, for a function that creates arrays."""
    return _njit(**speed_options(allocates=True, inner=True))(function)


def vectorised(function: F) -> F:
    """Compile like `outlined`, and allow sums to be taken in any order, so that they can use vector instructions."""
    return _njit(fastmath={"reassoc", "contract"}, **speed_options(allocates=False, inner=True))(function)


def compiled(function: F) -> F:
    """Compile a function that Python calls, on its first use, and cache the result on disk."""
    return _cached(_stamped(function), allocates=True)


def compiled_in_place(function: F) -> F:
    """Compile like `compiled`, for a function that creates no arrays and takes no `Box`."""
    return _cached(_stamped(function), allocates=False)


def _cached(function: F, signature: tuple[object, ...] | None = None, *, allocates: bool) -> F:
    """Compile with a cache if possible. With a ``signature``, compile for those types at once, and for no others."""
    options = {"nogil": True, **speed_options(allocates=allocates)}
    try:
        return _njit(signature, cache=True, **options)(function)
    except RuntimeError:  # no folder is writable, so every run compiles
        return _njit(signature, **options)(function)


def _stamped(function: F) -> F:
    """Add `source_stamp` to a function's name, after which numba names its cache files.

    numba only notices edits to the function's own file. The stamp makes edits to what that file imports count too.
    """
    function.__qualname__ += f"_{source_stamp(function.__module__):08x}"
    return function


@cache
def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()


@cache
def source_stamp(module: str) -> int:
    """Return a checksum of a loaded module, and of all the project's modules that it imports, however indirectly."""
    found = [module]
    for importer in found:
        imported = {name.decode() for name in _IMPORT.findall(_source(importer))}
        found += sorted(imported.difference(found).intersection(sys.modules))
    return zlib.crc32(b"".join(map(_source, found)))


def has_cache() -> bool:
    """Return whether numba finds a folder in which it can cache this package's compiled code."""
    try:
        _njit(cache=True)(has_cache)
    except RuntimeError:
        return False
    return True


def awaits_compiling(function: Any) -> bool:
    """Return whether a `compiled` function is known to have a cache on disk, and nothing in it."""
    folder = cache_folder(function)
    return folder is not None and not any(Path(folder).glob(f"*{function.py_func.__qualname__}*.nbi"))


@structref.register
class _BoxType(numba.types.StructRef):
    """This is the type that numba gives a `Box`."""


class Box(structref.StructRefProxy, Generic[T]):
    """A box keeps a value in numba's own form. `boxed` makes one, and only compiled code can read its ``contents``.

    numba converts every array of a named tuple at each call from Python, which takes longer than a small step of the
    simulation. A box is converted once. Its arrays share their memory with the arrays that were put in.
    """

    contents: T
    original: T  # Python can read this, which is what was put in.

    def __reduce__(self) -> tuple[Callable[[T], "Box[T]"], tuple[T]]:
        return boxed, (self.original,)


structref.define_proxy(Box, _BoxType, ["contents"])
allow_uncounted_reading(_BoxType, "contents")


def boxed(contents: T) -> Box[T]:
    """Put a value, such as a tuple of arrays, into a `Box`."""
    box = _box_maker(_class_names(contents))(contents)
    box.original = contents
    return box


def _class_names(value: object) -> str:
    return f"{type(value)}{''.join(map(_class_names, value))}" if isinstance(value, tuple) else ""


@cache
def _box_maker(class_names: str) -> Callable[[T], Box[T]]:
    """Give each set of classes its own cache, since numba cannot open a cache that names a class that has moved."""

    def make_box(contents: T) -> Box[T]:
        return Box(contents)

    make_box.__qualname__ = f"make_box_{zlib.crc32(class_names.encode()):08x}"
    return compiled(make_box)


def bind(function: Callable[..., T], contents: object, *examples: object) -> Callable[..., T]:
    """Fix the first argument of a `compiled` function as a `Box` of ``contents``.

    The other arguments of each call must have the types of ``examples``. Nothing checks that they do.
    """
    box = boxed(contents)
    return partial(unchecked(function, box, *examples), box)


def unchecked(function: Callable[..., T], *examples: object) -> Callable[..., T]:
    """Return a `compiled` function for the types of ``examples``. Nothing checks that later arguments have them."""
    return entry_point(function, tuple(map(numba.typeof, examples)))


def only_for(function: Callable[..., T], *examples: object) -> Callable[..., T]:
    """Compile a `compiled` function for the types of ``examples`` alone. Other types then raise ``TypeError``."""
    return _specialised(function, tuple(map(numba.typeof, examples)))


@cache
def _specialised(function: Any, signature: tuple[object, ...]) -> Callable[..., Any]:
    return _cached(function.py_func, signature, allocates=True)
