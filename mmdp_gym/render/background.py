"""This module draws the static part of the map: a heat map of demand, the streets, a scale bar and the map's credit."""

import numpy as np
import pygame
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from mmdp_gym.render import theme
from mmdp_gym.world.network import RoadNetwork

SIDE = 720  # pixels
_MARGIN = 48
_CELLS = 120  # along each side of the heat map
_MOST_EDGES_PER_NODE = 6  # no network that lies flat in the plane has more, on average


def _drawn_edges(network: RoadNetwork) -> NDArray[np.bool_]:
    """Mark the edges to draw: all streets, but only the edges between neighbours if each two zones have one.

    Two nodes are neighbours if no other node lies in the circle that has their edge as its diameter.
    """
    if len(network.tails) <= _MOST_EDGES_PER_NODE * network.n_nodes:
        return np.ones(len(network.tails), bool)
    starts, ends = network.positions[network.tails], network.positions[network.heads]
    nearest = KDTree(network.positions).query((starts + ends) / 2)[1]
    are_neighbours = (nearest == network.tails) | (nearest == network.heads)
    return are_neighbours if are_neighbours.any() else ~are_neighbours


class Background:
    """The background fits a road network into a square of `SIDE` pixels, and draws what lies under the fleet.

    Attributes
    ----------
    pixels
        The position of each node in the picture, with shape (nodes, 2).
    """

    def __init__(self, network: RoadNetwork) -> None:
        low = network.positions.min(axis=0)
        high = network.positions.max(axis=0)
        px_per_m = (SIDE - 2 * _MARGIN) / max((high - low).max(), 1.0)
        self.pixels = SIDE / 2 + (network.positions - (low + high) / 2) * (px_per_m, -px_per_m)
        drawn = _drawn_edges(network)
        edge_px = float(np.median(network.lengths_m[drawn])) * px_per_m
        self._blur = float(np.clip(1.2 * edge_px, 14, 42)) * _CELLS / SIDE
        edges = np.column_stack([network.tails, network.heads])[drawn]
        self._streets = self._draw_streets(edges, round(np.clip(edge_px / 4, 1, 9)))
        if drawn.sum() * edge_px > SIDE**2 / 4:  # a dense grid would drown everything else
            self._streets.fill((255, 255, 255, 110), special_flags=pygame.BLEND_RGBA_MULT)
        self._draw_scale_bar(px_per_m)
        theme.draw_text(self._streets, network.credit, 12, theme.FAINT, midright=(SIDE - 16, SIDE - 18))

    def _draw_scale_bar(self, px_per_m: float) -> None:
        """Draw the longest round distance that fits into 130 pixels."""
        round_lengths_m = (step * 10.0**power for power in range(-2, 8) for step in (1, 2, 5))
        metres = max(length_m for length_m in round_lengths_m if length_m * px_per_m <= 130)
        pygame.draw.line(self._streets, theme.FAINT, (_MARGIN, SIDE - 18), (_MARGIN + metres * px_per_m, SIDE - 18), 2)
        label = f"{metres:g} m" if metres < 1000 else f"{metres / 1000:g} km"
        theme.draw_text(self._streets, label, 12, theme.FAINT, midleft=(_MARGIN + metres * px_per_m + 8, SIDE - 18))

    def _draw_streets(self, edges: NDArray[np.int32], width: int) -> pygame.Surface:
        """Draw the streets on a transparent layer. Drawing at twice the size and then shrinking smooths their edges."""
        large = pygame.Surface((2 * SIDE, 2 * SIDE), pygame.SRCALPHA)
        large.fill((*theme.STREET, 0))
        for start, end in (2 * self.pixels[edges]).tolist():
            pygame.draw.line(large, theme.STREET, start, end, width)
        return pygame.transform.smoothscale(large, (SIDE, SIDE))

    def draw(self, weights: NDArray[np.float64]) -> pygame.Surface:
        """Return a picture of the streets over a heat map of ``weights``, which has one value for each node."""
        cells, _ = np.histogramdd(self.pixels, _CELLS, [(0, SIDE)] * 2, weights=weights)
        heat = gaussian_filter(cells, self._blur, mode="constant")
        share = (heat / heat.max())[..., None] ** 0.8
        colours = np.array(theme.BACKGROUND) + share * np.subtract(theme.HEAT, theme.BACKGROUND)
        small = pygame.Surface((_CELLS, _CELLS), depth=32)
        pygame.surfarray.blit_array(small, colours.astype(np.uint8))
        picture = pygame.transform.smoothscale(small, (SIDE, SIDE))
        picture.blit(self._streets, (0, 0))
        return picture
