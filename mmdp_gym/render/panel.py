"""This module draws the panel beside the map: a title, the clock, running figures and the legend.

A `Legend` maps each label to a function that draws the label's symbol at a given point.
"""

from collections.abc import Callable
from functools import partial

import pygame

from mmdp_gym.render import theme
from mmdp_gym.render.background import SIDE
from mmdp_gym.world.scenario import Scenario

WIDTH = 304
_LEFT = SIDE + 24
_RIGHT = SIDE + WIDTH - 24
_MAX_ROW_HEIGHT = 25

Legend = dict[str, Callable[[pygame.Surface, theme.Point], None]]


def _line_sample(colour: theme.Colour, surface: pygame.Surface, at: theme.Point) -> None:
    """Draw a short line as a symbol of the legend."""
    theme.draw_line(surface, (at[0] - 10, at[1]), (at[0] + 10, at[1]), colour, bold=True)


def _wait_samples(surface: pygame.Surface, at: theme.Point) -> None:
    """Draw three customers side by side, in the colours from a new request to an overdue one."""
    for k, colour in enumerate(theme.WAITS):
        theme.draw_customer(surface, (at[0] + 8 * (k - 1), at[1]), 5, colour)


MAP_LEGEND: Legend = {
    "station": partial(theme.draw_station, size=8),
    "where requests start": partial(theme.draw_vehicle, size=8, colour=theme.HEAT),
}


def fleet_legend(scenario: Scenario, overdue_s: float) -> Legend:
    """Return the legend of the symbols that this scenario can show. A customer is red after ``overdue_s`` seconds."""
    legend: Legend = {
        "vacant vehicle": partial(theme.draw_vehicle, size=7),
        "occupied vehicle": partial(theme.draw_vehicle, size=7, colour=theme.OCCUPIED),
        f"customer, waiting 0–{overdue_s:g} s": _wait_samples,
        "to a customer": partial(_line_sample, theme.WAITS[1]),
        "to a drop-off": partial(_line_sample, theme.TO_DROP_OFF),
        "to a station": partial(_line_sample, theme.TO_STATION),
    }
    if scenario.battery:
        legend["charge"] = partial(theme.draw_battery, size=8)
    if scenario.station_capacity is not None:
        legend["station, all places taken"] = partial(theme.draw_station, size=8, full=True)
    if scenario.station_plugs is not None:
        legend["queue for a plug"] = partial(theme.draw_ring, size=9)
    if scenario.outages:
        legend["out of service, or closed"] = partial(theme.draw_cross, size=6)
    if scenario.destinations_known:
        legend["a booked trip"] = partial(_line_sample, theme.FAINT)
    return legend | MAP_LEGEND


def draw_panel(surface: pygame.Surface, titles: list[str], figures: dict[str, str], legend: Legend) -> None:
    """Draw the panel to the right of the map.

    ``titles`` holds a heading, a subtitle and optionally the clock. ``figures`` maps labels to formatted values.
    """
    surface.fill(theme.PANEL, (SIDE, 0, WIDTH, SIDE))
    styles = [(26, 22, theme.TEXT, True, 19), (58, 14, theme.FAINT, False, 34), (90, 32, theme.TEXT, False, 14)]
    for text, (top, size, colour, bold, max_length) in zip(titles, styles, strict=False):
        shortened = text if len(text) <= max_length else text[: max_length - 1] + "…"
        theme.draw_text(surface, shortened, size, colour, bold, topleft=(_LEFT, top))
    figures_top = 160 if len(titles) > 2 else 110
    row_height = min(_MAX_ROW_HEIGHT, (SIDE - figures_top - 10) // (len(figures) + len(legend) + 1))
    for row, (name, value) in enumerate(figures.items()):
        y = figures_top + row * row_height
        theme.draw_text(surface, name, 15, theme.FAINT, midleft=(_LEFT, y))
        theme.draw_text(surface, value, 15, theme.TEXT, midright=(_RIGHT, y))
    top = SIDE - 10 - len(legend) * row_height
    pygame.draw.line(surface, theme.STREET, (_LEFT, top - row_height), (_RIGHT, top - row_height))
    for row, (name, symbol) in enumerate(legend.items()):
        symbol(surface, (_LEFT + 12, top + row * row_height))
        theme.draw_text(surface, name, 14, theme.FAINT, midleft=(_LEFT + 38, top + row * row_height))
