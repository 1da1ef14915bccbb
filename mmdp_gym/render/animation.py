"""This module animates the time between two decisions.

The simulator jumps from event to event, and keeps no states in between. To draw a moment within the last step, a second
simulation is set to the state before that step, and run with the same actions as far as that moment.
"""

import copy
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.render.frame import FrameRenderer
from mmdp_gym.render.window import Window

Frame = NDArray[np.uint8]  # RGB pixels of shape (height, width, 3)
SPEED = 60.0  # the default, in simulated seconds per real second


class Animation:
    """This class animates the first episode of a simulation's batch, one step at a time.

    Call `cut` after each reset and before each step. Then `frames` yields the step's pictures, or `play` shows them.

    Attributes
    ----------
    painter
        The renderer that draws each frame.
    window
        The window, which the first call of `play` opens.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._rerun = Simulation(simulation.scenario)
        self.renderer = FrameRenderer(simulation.scenario)
        self.window: Window | None = None
        self.begin_step()

    def begin_step(self, actions: NDArray[np.int64] | None = None) -> None:
        """Save the present state and the (1, N) ``actions`` of the coming step. After a reset there are no actions."""
        self._before, self._actions = copy.deepcopy((self._simulation.arrays, actions))
        self._start_s = self._simulation.state.episode["now_s"][0]

    def current_frame(self) -> Frame:
        """Return a picture of the simulation's present moment."""
        return self.renderer.draw(self._simulation)

    def frames(self, every_s: Callable[[], float], from_s: float = 0, to_s: float = np.inf) -> Iterator[Frame]:
        """Yield a picture at each multiple of ``every_s()`` seconds in the last step, after ``from_s`` and to ``to_s``.

        The interval is a function, because the user can change the speed while the frames are being shown.
        """
        if self._actions is None:
            return
        time_s = max(from_s, self._start_s)
        end_s = min(to_s, self._simulation.state.episode["now_s"][0])
        while (time_s := (np.floor(time_s / every_s() + 1e-9) + 1) * every_s()) <= end_s:
            for array, saved in zip(self._rerun.arrays, self._before, strict=True):
                array[...] = saved
            self._rerun.state.episode["end_s"] = time_s
            self._rerun.step(self._actions)
            yield self.renderer.draw(self._rerun)

    def play(self, speed: float = SPEED) -> bool:
        """Show the last step in the window, and return whether it is still open. A new window starts at ``speed``."""
        if self.window is None:
            self.window = Window(speed)
        window = self.window
        frames = self.frames(window.frame_interval_s)
        while window.is_open and (frame := next(frames, None)) is not None:
            window.show(frame)
        if window.pause_if_stepping() or self._actions is None:
            window.show(self.current_frame())
        if not window.is_open:
            window.close()
        return window.is_open

    def close(self) -> None:
        if self.window:
            self.window.close()
