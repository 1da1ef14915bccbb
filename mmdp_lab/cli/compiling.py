"""This module defines the command ``mmdp compile``."""


def compile_everything() -> None:
    """Compile all parts of the project now, so that no later run has to wait for the compiler.

    Run it once after installing, as when you build a container image or set up a cluster's workers. The compiled code
    is cached beside the package, or in the folder that NUMBA_CACHE_DIR names. It suits only the kind of processor on
    which it was compiled, unless NUMBA_CPU_NAME names one.
    """
    from mmdp_lab.commands.compiling import compile_ahead

    compile_ahead()
    print("The simulator, the policies and the solvers are compiled and cached.")
