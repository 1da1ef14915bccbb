"""The window, and its keys."""

import numpy as np
import pygame
from numpy.typing import NDArray

from mmdp_gym.errors import InputError
from mmdp_gym.render import theme
from mmdp_gym.render.painter import SIZE

FPS = 30
_FASTER = (pygame.K_UP, pygame.K_PLUS, pygame.K_EQUALS, pygame.K_KP_PLUS)
_SLOWER = (pygame.K_DOWN, pygame.K_MINUS, pygame.K_KP_MINUS)
_KEYS = "space pause    → next decision    ↑ ↓ speed    Q quit"


class Window:
    """Shows frames at a steady rate. ``speed`` is simulated seconds per second."""

    def __init__(self, speed: float) -> None:
        try:
            pygame.display.init()
            self._screen = pygame.display.set_mode(SIZE)
        except pygame.error as error:
            raise InputError(
                f'Cannot open a window ({error}). Use mmdp watch --save, or render_mode="rgb_array".'
            ) from None
        pygame.display.set_caption("mmdp-gym")
        self._clock = pygame.time.Clock()
        self._pen = theme.Pen()
        self.speed = speed
        self.is_open = True
        self.paused = False
        self._stepping = False

    def frame_s(self) -> float:
        """Simulated seconds from one frame to the next."""
        return self.speed / FPS

    def show(self, frame: NDArray[np.uint8]) -> None:
        """Returns once the frame has had its time, and the user is not pausing."""
        while self.is_open:
            self._screen.blit(pygame.image.frombuffer(frame.tobytes(), SIZE, "RGB"), (0, 0))
            state = "paused" if self.paused else f"{self.speed:g}×"
            self._pen.write(self._screen, f"{state}      {_KEYS}", 12, theme.FAINT, topleft=(48, 8))
            pygame.display.flip()
            self._clock.tick(FPS)
            for event in pygame.event.get():
                self._handle(event)
            if not self.paused:
                return

    def reach_decision(self) -> bool:
        """Whether the step key has now done its work, so that the window pauses again."""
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
