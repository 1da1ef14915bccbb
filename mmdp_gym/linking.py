"""A numba pipeline for functions that only other compiled functions call.

numba optimises every function and turns it into machine code, together with all that it calls. So the innermost are
worked on again at each level. Leaving all of that to the outermost function saves a third of the time of compiling.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_SKIPPED = ("_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals")


class _ForLinking(JITCodeLibrary):
    """Code that is never loaded by itself."""

    def _optimize_final_module(self) -> None:
        """The caller's optimisation takes it in."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """numba asks for it only to call `set_env`."""
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Nothing is loaded that could hold it, and only a function that Python calls needs one."""


class InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        if all(hasattr(JITCodeLibrary, name) for name in _SKIPPED):  # or numba has changed, and takes its own way
            self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
