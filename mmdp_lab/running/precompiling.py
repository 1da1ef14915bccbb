"""On a first run, ``cover`` takes as long to compile as all the rest. A second process does that meanwhile."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

import mmdp_policies
from mmdp_gym import DispatchEnv, load_scenario
from mmdp_gym.engine import observation_space
from mmdp_gym.jit import awaits_compiling
from mmdp_policies.dispatchers.cover.policy import descend_all


def compile_cover() -> None:
    """On a blank observation, since a real one would compile the simulator too."""
    world = load_scenario("paper")
    blank = {key: np.maximum(space.low, -1) for key, space in observation_space(world).items()}
    mmdp_policies.make("cover", world).predict(blank)


@contextmanager
def cover_compiling_aside(is_needed: bool) -> Iterator[Callable[[], None]]:
    """Gives a function that waits until it is in numba's cache. If the other process fails, this one compiles it."""
    if not is_needed or not awaits_compiling(descend_all) or os.cpu_count() == 1:
        yield lambda: None
        return
    code = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import compile_cover; compile_cover()"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as helper:

        def wait() -> None:
            if helper.poll() is None:
                DispatchEnv().reset(seed=0)  # the simulator is needed too
                helper.wait()

        try:
            yield wait
        finally:
            helper.kill()
