"""This module holds every use of numba that its manual does not document.

Each use only saves time. If a release of numba lacks a name that one of them needs, the code here falls back to numba's
ordinary behaviour, which gives the same results more slowly.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Self, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_getattr, models, register_model

try:
    from numba.core.cgutils import get_item_pointer, voidptr_t
    from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
    from numba.core.compiler import Compiler
    from numba.core.cpu import CPUContext, CPUTargetOptions
    from numba.core.imputils import impl_ret_borrowed
    from numba.experimental.structref import _Utils
except ImportError:
    JITCodeLibrary = JITCPUCodegen = Compiler = object  # type: ignore[misc, assignment]
    CPUContext = CPUTargetOptions = _Utils = object  # type: ignore[misc, assignment]

T = TypeVar("T")

_NEEDED = [
    (CPUTargetOptions, ["_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper"]),
    (JITCodeLibrary, ["_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals"]),
    (JITCPUCodegen, ["_library_class"]),
    (Compiler, ["compile_extra"]),
    (CPUContext, ["make_array", "subtarget"]),
    (_Utils, ["get_data_struct"]),
]
AVAILABLE = all(hasattr(owner, name) for owner, names in _NEEDED for name in names)


class _LinkOnlyLibrary(JITCodeLibrary):
    """This library holds code that is linked into its callers, and never optimised or loaded by itself.

    numba optimises every function and turns it into machine code together with all that it calls, so the innermost
    functions are worked on again at each level. Leaving that to the outermost saves a third of the time of compiling.
    """

    def _optimize_final_module(self) -> None:
        """Do nothing, because the caller's optimisation covers this code."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @property
    def codegen(self) -> Self:
        """Stand in for the code generator, which numba asks for only to call `set_env`."""
        return self

    def set_env(self, name: str, environment: object) -> None:
        """Do nothing, because only a function that Python calls needs an environment."""


def _with_room_for_frames(work: Callable[[], T]) -> T:
    """Call ``work`` with a megabyte of room for Python's frames, which saves 5 to 15% of the time of compiling.

    CPython keeps frames in chunks of 16 kB, and returns a chunk to the system as soon as it is empty. numba's deep
    calls cross the end of a chunk hundreds of thousands of times. This function declares a frame of just over one
    megabyte, for which CPython takes a chunk of two.
    """
    return work()


_with_room_for_frames.__code__ = _with_room_for_frames.__code__.replace(co_stacksize=2**17)


class _InnerCompiler(Compiler):
    """This is numba's usual pipeline, except that it compiles into a `_LinkOnlyLibrary`."""

    def compile_extra(self, function: Callable[..., object]) -> object:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _OuterCompiler(Compiler):
    """This pipeline compiles a function that Python calls.

    Meanwhile, numba puts its own small functions, such as those behind ``np.empty`` and ``min``, into link-only
    libraries. That saves 5% of the time. numba's lock on compiling keeps other threads from seeing the change.
    """

    def compile_extra(self, function: Callable[..., object]) -> object:
        codegen = self.state.targetctx.codegen()
        self.state.library = JITCodeLibrary(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        before, codegen._library_class = codegen._library_class, _LinkOnlyLibrary
        try:
            return _with_room_for_frames(partial(super().compile_extra, function))
        finally:
            codegen._library_class = before


class _WholeTupleModel(models.TupleModel):
    """A named tuple of this model is one argument of a call, which saves 4% of the time of compiling.

    numba would pass each field of each array apart, which makes hundreds of arguments for a tuple of tables.
    """

    def get_argument_type(self) -> ir.Type:
        return self.get_value_type()

    def as_argument(self, builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        return value

    def from_argument(self, builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        return value


@register_model(types.NamedTuple)
def _model_of_tuple(manager: object, kind: types.NamedTuple) -> models.TupleModel:
    """Choose how a named tuple is passed. Those of other packages keep numba's own way."""
    is_ours = kind.instance_class.__module__.startswith(("mmdp_gym.", "mmdp_policies.", "mmdp_lab."))
    return (_WholeTupleModel if is_ours else models.TupleModel)(manager, kind)


def speed_options(*, allocates: bool, inner: bool = False, inline: bool = False) -> dict[str, Any]:
    """Return the options of ``numba.njit`` that leave out what a function does not need, or none as the fall-back.

    Parameters
    ----------
    allocates
        Whether the function creates arrays. If not, it counts no references to arrays (``_nrt``). For the arrays of a
        named tuple, that counting costs more than the simulation's own work.
    inner
        Whether only compiled code calls the function, which then needs no wrapper for Python and no machine code of
        its own.
    inline
        Whether LLVM must inline the function into its callers.
    """
    if not AVAILABLE:
        return {}
    options: dict[str, Any] = {"_nrt": allocates, "no_cfunc_wrapper": True, "pipeline_class": _OuterCompiler}
    if inner:
        options |= {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
    if inline:
        options["forceinline"] = True
    return options


def allow_uncounted_reading(struct_type: type, field: str) -> None:
    """Let functions that count no references read a field of a ``structref``, which numba would refuse.

    A function that does count changes an atomic counter for every array in the field, and threads that share tables
    slow each other down over those counters. The fall-back needs nothing, because all of its functions count.
    """

    def read(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> ir.Value:
        counting = context.subtarget(enable_nrt=True)
        vars(counting).pop("nrt", None)  # The copy would otherwise keep the original's runtime, which is turned off.
        fields = _Utils(counting, builder, kind).get_data_struct(value)
        return impl_ret_borrowed(context, builder, kind.field_dict[field], getattr(fields, field))

    if AVAILABLE:
        lower_getattr(struct_type, field)(read)


def _prefetch(_: object, array: types.Array, row: types.Integer, column: types.Integer) -> tuple[object, object]:
    """Ask the processor to load ``array[row, column]`` into its cache. An index outside the array does no harm.

    Compiled code calls this as ``prefetch(array, row, column)``. The fall-back does nothing.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]) -> None:
        if AVAILABLE:
            table = context.make_array(array)(context, builder, arguments[0])
            entry = builder.bitcast(get_item_pointer(context, builder, array, table, arguments[1:]), voidptr_t)
            int32 = ir.IntType(32)
            kind = ir.FunctionType(ir.VoidType(), [voidptr_t, int32, int32, int32])
            flags = int32(0), int32(3), int32(1)  # for reading, into all levels of the cache, as data
            builder.call(builder.module.declare_intrinsic("llvm.prefetch", [voidptr_t], kind), [entry, *flags])

    return types.void(array, types.intp, types.intp), generate


prefetch: Any = intrinsic(_prefetch)


def entry_point(function: Callable[..., Any], signature: tuple[object, ...]) -> Callable[..., Any]:
    """Return a compiled function's code for one signature, which skips numba's check of the arguments' types.

    The fall-back is the function itself.
    """
    entry = function.compile(signature) if hasattr(function, "compile") else None
    return entry if callable(entry) else function


def cache_folder(function: object) -> str | None:
    """Return the folder of a compiled function's cache. The result is None without a cache, and as the fall-back."""
    return getattr(getattr(function, "stats", None), "cache_path", None)
