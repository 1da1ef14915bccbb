"""The part of the map that does not move: demand heat, streets, a scale bar and the map's credit."""

import numpy as np
import pygame
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from mmdp_gym.render import theme
from mmdp_gym.world.network import RoadNetwork

SIDE = 720
_MARGIN = 48
_CELLS = 120


class Backdrop:
    """``pixels`` is where each node is drawn."""

    def __init__(self, network: RoadNetwork, pen: theme.Pen) -> None:
        low = network.positions.min(axis=0)
        high = network.positions.max(axis=0)
        scale = (SIDE - 2 * _MARGIN) / max((high - low).max(), 1.0)
        self.pixels = SIDE / 2 + (network.positions - (low + high) / 2) * (scale, -scale)
        edge_px = float(np.median(network.lengths_m)) * scale
        self._blur = float(np.clip(1.2 * edge_px, 14, 42)) * _CELLS / SIDE
        self._streets = self._draw_streets(network, round(np.clip(edge_px / 4, 1, 9)))
        if len(network.tails) * edge_px > SIDE**2 / 4:  # a dense grid would drown everything else
            self._streets.fill((255, 255, 255, 110), special_flags=pygame.BLEND_RGBA_MULT)
        metres = max(
            step * 10.0**power for power in range(-2, 8) for step in (1, 2, 5) if step * 10.0**power * scale <= 130
        )
        pygame.draw.line(self._streets, theme.FAINT, (_MARGIN, SIDE - 18), (_MARGIN + metres * scale, SIDE - 18), 2)
        label = f"{metres:g} m" if metres < 1000 else f"{metres / 1000:g} km"
        pen.write(self._streets, label, 12, theme.FAINT, midleft=(_MARGIN + metres * scale + 8, SIDE - 18))
        pen.write(self._streets, network.credit, 12, theme.FAINT, midright=(SIDE - 16, SIDE - 18))

    def _draw_streets(self, network: RoadNetwork, width: int) -> pygame.Surface:
        """Drawn at twice the size and shrunk, which smooths the edges."""
        large = pygame.Surface((2 * SIDE, 2 * SIDE), pygame.SRCALPHA)
        large.fill((*theme.STREET, 0))
        for start, end in (2 * self.pixels[np.column_stack([network.tails, network.heads])]).tolist():
            pygame.draw.line(large, theme.STREET, start, end, width)
        return pygame.transform.smoothscale(large, (SIDE, SIDE))

    def draw(self, weights: NDArray[np.float64]) -> pygame.Surface:
        """The streets over the heat of the nodes' weights."""
        cells, _ = np.histogramdd(self.pixels, _CELLS, [(0, SIDE)] * 2, weights=weights)
        heat = gaussian_filter(cells, self._blur, mode="constant")
        share = (heat / heat.max())[..., None] ** 0.8
        colours = np.array(theme.NIGHT) + share * np.subtract(theme.HEAT, theme.NIGHT)
        small = pygame.Surface((_CELLS, _CELLS), depth=32)
        pygame.surfarray.blit_array(small, colours.astype(np.uint8))
        picture = pygame.transform.smoothscale(small, (SIDE, SIDE))
        picture.blit(self._streets, (0, 0))
        return picture
