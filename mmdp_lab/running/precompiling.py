"""This module compiles ``cover`` in a second process, while the first process compiles the simulator.

On a first run, ``cover`` takes as long to compile as all the rest.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

import mmdp_policies
from mmdp_gym import DispatchEnv, load_scenario
from mmdp_gym.compile_events import announce
from mmdp_gym.engine import observation_space
from mmdp_gym.jit import awaits_compiling
from mmdp_lab.running.workers import end_with_parent
from mmdp_policies.dispatchers.cover.policy import descend_all


def compile_cover(parent_id: int) -> None:
    """Compile ``cover`` by calling it on a blank observation. A real observation would compile the simulator too."""
    end_with_parent(parent_id)
    world = load_scenario("paper")
    blank = {key: np.maximum(space.low, -1) for key, space in observation_space(world).items()}
    mmdp_policies.make("cover", world).predict(blank)


@contextmanager
def precompiling_cover(is_needed: bool) -> Iterator[Callable[[], None]]:
    """Start compiling ``cover`` if that is needed, and yield a function that waits until it is in numba's cache.

    If the second process fails, this process compiles ``cover`` when it first calls it.
    """
    if not is_needed or not awaits_compiling(descend_all) or os.cpu_count() == 1:
        yield lambda: None
        return
    code = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import compile_cover; compile_cover({os.getpid()})"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as compiler:

        def wait() -> None:
            if compiler.poll() is None:
                DispatchEnv().reset(seed=0)  # Compile the simulator meanwhile.
                announce(descend_all.__module__)
                compiler.wait()

        try:
            yield wait
        finally:
            compiler.kill()
