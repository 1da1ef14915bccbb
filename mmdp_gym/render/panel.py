"""The side panel: a title, the clock, running figures and the legend."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pygame

from mmdp_gym.render import theme
from mmdp_gym.render.backdrop import SIDE
from mmdp_gym.world.scenario import Scenario

WIDTH = 304
_LEFT = SIDE + 24
_RIGHT = SIDE + WIDTH - 24
_ROW = 25

Legend = dict[str, Callable[[pygame.Surface, Any], None]]


def _stroke(colour: theme.Colour, surface: pygame.Surface, at: Any) -> None:
    theme.line(surface, (at[0] - 10, at[1]), (at[0] + 10, at[1]), colour, bold=True)


def _waits(surface: pygame.Surface, at: Any) -> None:
    for k, colour in enumerate(theme.WAITS):
        theme.customer(surface, (at[0] + 8 * (k - 1), at[1]), 5, colour)


MAP_LEGEND: Legend = {
    "station": partial(theme.station, size=8),
    "where requests start": lambda surface, at: theme.vehicle(surface, at, 8, theme.HEAT),
}


def fleet_legend(scenario: Scenario, overdue_s: float) -> Legend:
    legend: Legend = {
        "vacant vehicle": partial(theme.vehicle, size=7),
        "occupied vehicle": partial(theme.vehicle, size=7, colour=theme.OCCUPIED),
        f"customer, waiting 0–{overdue_s:g} s": _waits,
        "to a customer": partial(_stroke, theme.WAITS[1]),
        "to a drop-off": partial(_stroke, theme.TO_DROP_OFF),
        "to a station": partial(_stroke, theme.TO_STATION),
    }
    if scenario.battery:
        legend["charge"] = partial(theme.battery, size=8)
    if scenario.station_capacity is not None:
        legend["station, all places taken"] = partial(theme.station, size=8, full=True)
    if scenario.station_plugs is not None:
        legend["queue for a plug"] = partial(theme.ring, size=9)
    if scenario.outages:
        legend["out of service, or closed"] = partial(theme.cross, size=6)
    if scenario.destinations_known:
        legend["a booked trip"] = partial(_stroke, theme.FAINT)
    return legend | MAP_LEGEND


def draw_panel(
    surface: pygame.Surface, pen: theme.Pen, titles: list[str], figures: dict[str, str], legend: Legend
) -> None:
    """``titles`` is a heading, a line under it, and the clock."""
    surface.fill(theme.PANEL, (SIDE, 0, WIDTH, SIDE))
    styles = [(26, 22, theme.TEXT, True, 19), (58, 14, theme.FAINT, False, 34), (90, 32, theme.TEXT, False, 14)]
    for text, (top, size, colour, bold, most) in zip(titles, styles, strict=False):
        pen.write(
            surface, text if len(text) <= most else text[: most - 1] + "…", size, colour, bold, topleft=(_LEFT, top)
        )
    first = 160 if len(titles) > 2 else 110
    pitch = min(_ROW, (SIDE - first - 10) // (len(figures) + len(legend) + 1))
    for row, (name, value) in enumerate(figures.items()):
        y = first + row * pitch
        pen.write(surface, name, 15, theme.FAINT, midleft=(_LEFT, y))
        pen.write(surface, value, midright=(_RIGHT, y))
    top = SIDE - 10 - len(legend) * pitch
    pygame.draw.line(surface, theme.STREET, (_LEFT, top - pitch), (_RIGHT, top - pitch))
    for row, (name, symbol) in enumerate(legend.items()):
        symbol(surface, (_LEFT + 12, top + row * pitch))
        pen.write(surface, name, 14, theme.FAINT, midleft=(_LEFT + 38, top + row * pitch))
