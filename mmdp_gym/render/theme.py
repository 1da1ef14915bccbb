"""Colours, type and the symbols that both the map and its legend use."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pygame

Colour = tuple[int, int, int]
Point = Any

NIGHT = (16, 21, 31)
PANEL = (25, 32, 45)
STREET = (84, 97, 122)
TEXT = (232, 237, 245)
FAINT = (143, 156, 178)
HEAT = (104, 52, 146)
STATION = (176, 188, 208)
VACANT = (74, 184, 255)
OCCUPIED = (84, 222, 148)
TO_STATION = (62, 134, 188)
TO_DROP_OFF = (60, 152, 112)
WAITS = ((255, 240, 170), (255, 166, 54), (255, 66, 76))  # from just arrived to long overdue


def wait_colour(share: float) -> Colour:
    red, green, blue = (int(np.interp(share, (0, 0.5, 1), channel)) for channel in zip(*WAITS, strict=True))
    return red, green, blue


@cache
def _font_file(bold: bool) -> Path:
    """matplotlib's typeface, so that pictures are the same on every machine."""
    package = Path(find_spec("matplotlib").origin).parent  # type: ignore[union-attr, arg-type]
    return package / "mpl-data" / "fonts" / "ttf" / f"DejaVuSans{'-Bold' * bold}.ttf"


class Pen:
    """Writes text. Fonts die with ``pygame.quit``, so each picture's maker keeps its own."""

    def __init__(self) -> None:
        pygame.font.init()
        self._fonts: dict[tuple[int, bool], pygame.font.Font] = {}

    def write(
        self,
        surface: pygame.Surface,
        text: str,
        size: int = 15,
        colour: Colour = TEXT,
        bold: bool = False,
        **anchor: Point,
    ) -> None:
        if not pygame.font.get_init():
            self.__init__()  # type: ignore[misc]
        if (size, bold) not in self._fonts:
            self._fonts[size, bold] = pygame.font.Font(_font_file(bold), size)
        image = self._fonts[size, bold].render("".join(filter(str.isprintable, text)), True, colour)
        surface.blit(image, image.get_rect(**anchor))


def vehicle(surface: pygame.Surface, at: Point, size: float, colour: Colour = VACANT) -> None:
    pygame.draw.aacircle(surface, NIGHT, at, size + 1.5)
    pygame.draw.aacircle(surface, colour, at, size)


def customer(surface: pygame.Surface, at: Point, size: float, colour: Colour = WAITS[1]) -> None:
    for radius, fill in ((1.25 * size + 2, NIGHT), (1.25 * size, colour)):
        corners = [
            (at[0] + radius * east, at[1] + radius * south) for east, south in ((0, -1), (1, 0), (0, 1), (-1, 0))
        ]
        pygame.draw.polygon(surface, fill, corners)
        pygame.draw.aalines(surface, fill, True, corners)


def station(surface: pygame.Surface, at: Point, size: float, full: bool = False) -> None:
    box = pygame.Rect(0, 0, 2 * round(size) + 1, 2 * round(size) + 1)
    box.center = round(at[0]), round(at[1])
    pygame.draw.rect(surface, STREET if full else NIGHT, box, border_radius=round(size / 3))
    pygame.draw.rect(surface, WAITS[2] if full else STATION, box, 1 + (size > 7), round(size / 3))


def battery(surface: pygame.Surface, at: Point, size: float, share: float = 0.7) -> None:
    bar = pygame.Rect(at[0] - 1.3 * size, at[1] - 2, 2.6 * size, 4)
    pygame.draw.rect(surface, NIGHT, bar.inflate(2, 2))
    pygame.draw.rect(surface, STREET, bar)
    pygame.draw.rect(surface, TEXT if share > 0.25 else WAITS[2], (*bar.topleft, bar.width * share, bar.height))


def line(surface: pygame.Surface, start: Point, end: Point, colour: Colour, bold: bool = False) -> None:
    for east, south in ((0, 0), (0.7, 0), (0, 0.7))[: 1 + 2 * bold]:
        pygame.draw.aaline(surface, colour, (start[0] + east, start[1] + south), (end[0] + east, end[1] + south))


def cross(surface: pygame.Surface, at: Point, size: float) -> None:
    for side in (-size, size):
        line(surface, (at[0] - size, at[1] - side), (at[0] + size, at[1] + side), WAITS[2], bold=True)


def ring(surface: pygame.Surface, at: Point, size: float) -> None:
    pygame.draw.aacircle(surface, WAITS[0], at, size, 2)
