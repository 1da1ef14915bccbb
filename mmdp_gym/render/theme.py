"""This module defines the colours, the typeface and the symbols that the map and its legend share.

A symbol is drawn around the point ``at``, and its ``size`` is about its radius. Both are in pixels.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pygame

Colour = tuple[int, int, int]
Point = Sequence[float]

BACKGROUND = (16, 21, 31)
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
    """Return a customer's colour, where ``share`` runs from 0 for a new request to 1 for an overdue one."""
    red, green, blue = (int(np.interp(share, (0, 0.5, 1), channel)) for channel in zip(*WAITS, strict=True))
    return red, green, blue


@cache
def _font_file(bold: bool) -> Path:
    """Return the path of matplotlib's typeface, which makes pictures look the same on every machine."""
    package = Path(find_spec("matplotlib").origin).parent  # type: ignore[union-attr, arg-type]
    return package / "mpl-data" / "fonts" / "ttf" / ("DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf")


@lru_cache(maxsize=512)
def _text_image(text: str, size: int, colour: Colour, bold: bool) -> pygame.Surface:
    """Render a line of text. The image is cached and the font is not, because fonts do not survive ``pygame.quit``."""
    pygame.font.init()
    return pygame.font.Font(_font_file(bold), size).render("".join(filter(str.isprintable, text)), True, colour)


def draw_text(surface: pygame.Surface, text: str, size: int, colour: Colour, bold: bool = False, **at: Point) -> None:
    """Draw a line of text. ``at`` places it by an attribute of `pygame.Rect`, as in ``midleft=(x, y)``."""
    image = _text_image(text, size, colour, bold)
    surface.blit(image, image.get_rect(**at))


def draw_vehicle(surface: pygame.Surface, at: Point, size: float, colour: Colour = VACANT) -> None:
    """Draw a vehicle as a disc."""
    pygame.draw.aacircle(surface, BACKGROUND, at, size + 1.5)
    pygame.draw.aacircle(surface, colour, at, size)


def draw_customer(surface: pygame.Surface, at: Point, size: float, colour: Colour = WAITS[1]) -> None:
    """Draw a waiting customer as a diamond."""
    for radius, fill in ((1.25 * size + 2, BACKGROUND), (1.25 * size, colour)):
        corners = [(at[0], at[1] - radius), (at[0] + radius, at[1]), (at[0], at[1] + radius), (at[0] - radius, at[1])]
        pygame.draw.polygon(surface, fill, corners)
        pygame.draw.aalines(surface, fill, True, corners)


def draw_station(surface: pygame.Surface, at: Point, size: float, full: bool = False) -> None:
    """Draw a station as a square, with a red border if all its places are taken."""
    box = pygame.Rect(0, 0, 2 * round(size) + 1, 2 * round(size) + 1)
    box.center = round(at[0]), round(at[1])
    pygame.draw.rect(surface, STREET if full else BACKGROUND, box, border_radius=round(size / 3))
    pygame.draw.rect(surface, WAITS[2] if full else STATION, box, 2 if size > 7 else 1, round(size / 3))


def draw_battery(surface: pygame.Surface, at: Point, size: float, share: float = 0.7) -> None:
    """Draw a bar that is filled to the ``share`` of the charge that is left."""
    bar = pygame.Rect(at[0] - 1.3 * size, at[1] - 2, 2.6 * size, 4)
    pygame.draw.rect(surface, BACKGROUND, bar.inflate(2, 2))
    pygame.draw.rect(surface, STREET, bar)
    pygame.draw.rect(surface, TEXT if share > 0.25 else WAITS[2], (*bar.topleft, bar.width * share, bar.height))


def draw_line(surface: pygame.Surface, start: Point, end: Point, colour: Colour, bold: bool = False) -> None:
    """Draw a smooth line. A bold line is three thin ones side by side."""
    for east, south in [(0, 0), (0.7, 0), (0, 0.7)] if bold else [(0, 0)]:
        pygame.draw.aaline(surface, colour, (start[0] + east, start[1] + south), (end[0] + east, end[1] + south))


def draw_cross(surface: pygame.Surface, at: Point, size: float) -> None:
    """Draw the cross that marks a vehicle out of service or a closed station."""
    for side in (-size, size):
        draw_line(surface, (at[0] - size, at[1] - side), (at[0] + size, at[1] + side), WAITS[2], bold=True)


def draw_ring(surface: pygame.Surface, at: Point, size: float) -> None:
    """Draw the ring that marks a station with a queue for its plugs."""
    pygame.draw.aacircle(surface, WAITS[0], at, size, 2)
