"""This module shows frames in a window, and handles the keys that pause, step, change the speed and quit."""

import numpy as np
import pygame
from numpy.typing import NDArray

from mmdp_gym.errors import InputError
from mmdp_gym.render import theme
from mmdp_gym.render.frame import SIZE

FPS = 30
_FASTER = (pygame.K_UP, pygame.K_PLUS, pygame.K_EQUALS, pygame.K_KP_PLUS)
_SLOWER = (pygame.K_DOWN, pygame.K_MINUS, pygame.K_KP_MINUS)
_KEY_HELP = "space pause    → next decision    ↑ ↓ speed    Q quit"


class Window:
    """A window shows frames at a steady rate.

    Attributes
    ----------
    speed
        The simulated seconds that pass in one real second.
    is_open
        False once the user has quit, or `close` has been called.
    paused
        Whether `show` holds the present frame until the user goes on.
    """

    def __init__(self, speed: float) -> None:
        try:
            pygame.display.init()
            self._screen = pygame.display.set_mode(SIZE)
        except pygame.error as error:
            advice = 'Use mmdp watch --save, or render_mode="rgb_array".'
            raise InputError(f"Cannot open a window ({error}). {advice}") from None
        pygame.display.set_caption("mmdp-gym")
        self._clock = pygame.time.Clock()
        self.speed = speed
        self.is_open = True
        self.paused = False
        self._stepping = False

    def frame_interval_s(self) -> float:
        """Return the simulated seconds from one frame to the next."""
        return self.speed / FPS

    def show(self, frame: NDArray[np.uint8]) -> None:
        """Show a frame for 1 / `FPS` seconds, or for as long as the user pauses."""
        while self.is_open:
            self._screen.blit(pygame.image.frombuffer(frame.tobytes(), SIZE, "RGB"), (0, 0))
            state = "paused" if self.paused else f"{self.speed:g}×"
            theme.draw_text(self._screen, f"{state}      {_KEY_HELP}", 12, theme.FAINT, topleft=(48, 8))
            pygame.display.flip()
            self._clock.tick(FPS)
            for event in pygame.event.get():
                self._handle(event)
            if not self.paused:
                return

    def pause_if_stepping(self) -> bool:
        """Pause if the user asked to run only as far as this decision, and return whether the window is paused."""
        self.paused = self._stepping
        self._stepping = False
        return self.paused

    def _handle(self, event: pygame.event.Event) -> None:
        key = event.key if event.type == pygame.KEYDOWN else None
        if event.type == pygame.QUIT or key in (pygame.K_q, pygame.K_ESCAPE):
            self.is_open = False
        elif key == pygame.K_SPACE:
            self.paused = not self.paused
            self._stepping = False
        elif key in (pygame.K_RIGHT, pygame.K_n):
            self.paused = False
            self._stepping = True
        elif key in _FASTER + _SLOWER:
            self.speed = float(np.clip(self.speed * (2 if key in _FASTER else 0.5), 0.5, 1e5))

    def close(self) -> None:
        self.is_open = False
        pygame.display.quit()
