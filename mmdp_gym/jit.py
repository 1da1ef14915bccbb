"""How this project compiles with numba: cached on disk, safe to thread and fork, and never silent."""

import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.core.runtime.context import NRTContext
from numba.experimental import structref
from numba.extending import intrinsic

from mmdp_gym.linking import InnerCompiler

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# Reference counting of the arrays in a named tuple costs more than the simulation's own work, so code
# that allocates nothing is compiled without it (_nrt).
_INNER: dict[str, Any] = {
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "pipeline_class": InnerCompiler,
}
_OUTER: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
_IMPORT = re.compile(rb"^from (mmdp_[\w.]+) import", re.MULTILINE)


def inlined(function: F) -> F:
    """Compile a step of a kernel into its callers. It allocates nothing, and Python must not call it."""
    return numba.njit(forceinline=True, **_INNER)(function)


def outlined(function: F) -> F:
    """Like `inlined`, for a step that is long or seldom taken."""
    return numba.njit(**_INNER)(function)


def allocating(function: F) -> F:
    """Like `outlined`, for a step that makes arrays."""
    options: Any = _INNER | {"_nrt": True}
    return numba.njit(**options)(function)


def vectorised(function: F) -> F:
    """Like `outlined`, for a sum that may be taken in any order, so that the processor's vector units can take it."""
    return numba.njit(fastmath={"reassoc", "contract"}, **_INNER)(function)


def compiled(function: F) -> F:
    """Compile a function that Python calls."""
    return _cached(function, _nrt=True)


def compiled_in_place(function: F) -> F:
    """Like `compiled`, for a function that allocates nothing."""
    return _cached(function, _nrt=False)


def _prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Ask the processor for an entry that compiled code will soon read. One outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        table = context.make_array(array)(context, builder, arguments[0])
        word = ir.IntType(32)
        entry = cgutils.get_item_pointer(context, builder, array, table, arguments[1:])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [builder.bitcast(entry, cgutils.voidptr_t), word(0), word(3), word(1)])

    return types.void(array, types.intp, types.intp), generate


prefetch: Any = intrinsic(_prefetch)


@structref.register
class _BoxType(types.StructRef):
    """The type of a `Box`."""


class Box(structref.StructRefProxy, Generic[T]):
    """Holds ``contents`` on the compiled side. Unpacking a named tuple of arrays at each call outlasts a small step."""

    contents: T  # Only compiled code can read it.

    def __reduce__(self) -> tuple[Callable[[T], "Box[T]"], tuple[T]]:
        return boxed, (_unboxed(self),)


structref.define_boxing(_BoxType, Box)
structref.define_constructor(Box, _BoxType, ["contents"])


def _borrow(_: Any, box: Any) -> Any:
    """A `Box`'s contents, for an `outlined` function. ``box.contents`` counts a reference to each array in them."""
    payload = box.get_data_type()

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = NRTContext(context, True).meminfo_data(
            builder, context.make_helper(builder, box, arguments[0]).meminfo
        )
        pointer = builder.bitcast(address, context.get_value_type(payload).as_pointer())
        return context.make_helper(builder, payload, ref=pointer).contents

    return box.field_dict["contents"](box), generate


borrow: Any = intrinsic(_borrow)


def bind(function: Any, contents: Any, *examples: Any) -> Callable[..., Any]:
    """Fix a function's first argument as a `Box`. The others must be of the types of ``examples``: none is checked."""
    box = boxed(contents)
    return partial(function.compile(tuple(numba.typeof(value) for value in (box, *examples))), box)


def only_for(function: Any, *examples: Any) -> Callable[..., Any]:
    """A `compiled` function that raises ``TypeError`` for any types but those of ``examples``, and never compiles."""
    return _specialised(function, tuple(map(numba.typeof, examples)))


@cache
def _specialised(function: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    dispatcher = _dispatcher(function.py_func, _nrt=True)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def awaits_compiling(function: Any) -> bool:
    """Whether a `compiled` function has a cache, and nothing in it."""
    folder = function.stats.cache_path
    return bool(folder) and not any(Path(folder).glob(f"*{function.py_func.__qualname__}*.nbi"))


def _cached(function: Any, **options: Any) -> Any:
    # numba only notices edits to a function's own file. It names cache files after the function, so a
    # stamp in the name makes edits to the code and the constants that it uses count too.
    function.__qualname__ += f"_{source_stamp(function.__module__):08x}"
    return _dispatcher(function, **options)


def _dispatcher(function: Any, **options: Any) -> Any:
    dispatcher = numba.njit(**_OUTER, **options)(function)
    with suppress(RuntimeError):  # no folder is writable: compile in every run
        dispatcher.enable_caching()
    return dispatcher


@cache
def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()


@cache
def source_stamp(module: str) -> int:
    """A checksum of a loaded module, and of all the project's modules that it imports, however indirectly."""
    found = [module]
    for importer in found:
        imported = {name.decode() for name in _IMPORT.findall(_source(importer))}
        found += sorted(imported.difference(found).intersection(sys.modules))
    return zlib.crc32(b"".join(map(_source, found)))


@compiled
def boxed(contents: T) -> Box[T]:
    return Box(contents)


@compiled
def _unboxed(box: Box[T]) -> T:
    return box.contents


_SUBJECTS = {
    "mmdp_gym.engine": "the simulator",
    "mmdp_gym.wrappers": "the wrappers",
    "mmdp_gym.data": "the import",
    "mmdp_policies": "the policies and solvers",
    "mmdp_lab": "the studies",
}


class _CompileNotice(event.Listener):
    """Explains a pause. numba raises the event only when its cache has no answer."""

    def __init__(self) -> None:
        self._unsaid = dict(_SUBJECTS)
        self._depth = 0  # a function compiles those that it calls

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        package = next(filter(module.startswith, self._unsaid), None)
        if package and not self._depth:
            subject = self._unsaid.pop(package)
            print(f"mmdp-gym: compiling the parts of {subject} that have not yet run on this machine.", file=sys.stderr)
        self._depth += 1

    def on_end(self, ended: Any) -> None:
        self._depth -= 1


event.register("numba:compile", _CompileNotice())
