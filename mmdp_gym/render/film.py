"""Pictures between two decisions. The last step is run again, on the same kernel, as far as each frame."""

import copy
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.render.painter import Painter
from mmdp_gym.render.window import Window

SPEED = 60.0


class Film:
    """Follows world 0 of a simulation. Call `cut` with the actions before each step, and after each reset."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._rerun = Simulation(simulation.scenario)
        self.painter = Painter(simulation.scenario)
        self.window: Window | None = None
        self.cut()

    def cut(self, actions: ArrayLike = None) -> None:
        self._before, self._actions = copy.deepcopy((self._simulation.arrays, actions))
        self._start_s = self._simulation.state.episode["now_s"][0]

    def still(self) -> NDArray[np.uint8]:
        return self.painter.paint(self._simulation)

    def frames(
        self, every_s: Callable[[], float], from_s: float = 0, to_s: float = np.inf
    ) -> Iterator[NDArray[np.uint8]]:
        """The last step at each multiple of ``every_s``, which may change as the frames are taken."""
        time_s = max(from_s, self._start_s)
        end_s = min(to_s, self._simulation.state.episode["now_s"][0])
        while (time_s := (np.floor(time_s / every_s() + 1e-9) + 1) * every_s()) <= end_s:
            for array, saved in zip(self._rerun.arrays, self._before, strict=True):
                array[...] = saved
            self._rerun.state.episode["end_s"] = time_s
            self._rerun.step(self._actions)
            yield self.painter.paint(self._rerun)

    def play(self, speed: float = SPEED) -> bool:
        """Show the last step in a window, which opens at ``speed``. False once the user has closed it."""
        if self.window is None:
            self.window = Window(speed)
        window = self.window
        for frame in self.frames(window.frame_s) if window.is_open else ():
            window.show(frame)
            if not window.is_open:
                break
        if window.reach_decision() or self._actions is None:
            window.show(self.still())
        if not window.is_open:
            window.close()
        return window.is_open

    def close(self) -> None:
        if self.window:
            self.window.close()
