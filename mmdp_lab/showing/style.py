"""All charts and maps get their look here. Neither pyplot's settings nor the user's are changed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from mmdp_gym import Scenario
from mmdp_gym.files import atomic_file

ChartFile = Path | BinaryIO
Floats = NDArray[np.float64]
_COLOURS = ["#5b6472", "#e69f00", "#56b4e9", "#0072b2", "#cc79a7", "#009e73", "#d55e00", "#7b52ab", "#a8a000"]
_COLOURS += ["#8c510a", "#000000", "#c2185b"]  # The suite's eight references leave room for four policies of the user.
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "grid.color": "#e6e8ec",
    "legend.frameon": False,
    "text.parse_math": False,  # A user's $ is a dollar sign.
    "axes.formatter.use_mathtext": False,
}


def colour(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


@contextmanager
def chart(
    file: ChartFile, rows: int = 1, columns: int = 1, size: tuple[float, float] = (5, 3.6), **shared: Any
) -> Iterator[Any]:
    """Yield a flat array of axes, each of ``size`` inches, and then write the PNG to a path or a stream."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure((size[0] * columns, size[1] * rows), dpi=130, layout="constrained")
        yield figure.subplots(rows, columns, squeeze=False, **shared).ravel()
        if isinstance(file, Path):
            with atomic_file(file, overwrite=True) as draft:
                figure.savefig(draft)
        else:
            figure.savefig(file, format="png")


def log_axis(axis: Axis) -> None:
    """Give a logarithmic axis plain tick labels. The default labels are mathematical text, which is switched off."""
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(lambda value, _: "")


def map_size(scenario: Scenario, inches: float) -> tuple[float, float]:
    """Return the width and height, in inches, of a chart that has about the shape of the scenario's map."""
    east, north = np.ptp(scenario.network.positions, axis=0) + 1
    return inches, inches * float(np.clip(north / east, 0.5, 1.4))


def _blurred(scenario: Scenario, weights: Floats, cells: float) -> tuple[Floats, dict[str, Any]]:
    """Blur the nodes' weights into a picture, with a Gaussian of ``cells`` pixels. Also return ``imshow``'s options."""
    places = scenario.network.positions
    side = np.ptp(places, axis=0).max()
    low = places.min(axis=0) - 0.07 * side
    high = places.max(axis=0) + 0.07 * side
    bins = np.ceil((high - low) / side * 120).astype(int)
    sums = np.histogramdd(places, bins, np.column_stack([low, high]).tolist(), weights=weights)[0]
    placing = {"origin": "lower", "extent": (low[0], high[0], low[1], high[1]), "interpolation": "bilinear"}
    return gaussian_filter(sums, cells, mode="constant").T, placing


def _draw_streets(axes: Axes, scenario: Scenario, station_colour: str) -> None:
    places = scenario.network.positions
    streets = list(places[np.column_stack([scenario.network.tails, scenario.network.heads])])
    width = 0.5 if len(streets) < 5000 else 0.15
    axes.add_collection(LineCollection(streets, colors="#59616e", linewidths=width, alpha=0.3))
    size = np.clip(500 / scenario.n_stations, 2.5, 14)
    east, north = places[scenario.stations].T
    axes.scatter(east, north, s=size, marker="s", color=station_colour, linewidths=0, zorder=3)
    axes.set_axis_off()


def draw_heat(axes: Axes, scenario: Scenario, weights: Floats) -> None:
    """Draw the nodes' weights under the streets and stations, scaled to their own peak."""
    heat, placing = _blurred(scenario, weights, 3)
    axes.imshow(heat**0.6, cmap="Blues", **placing)
    _draw_streets(axes, scenario, "#d55e00")


def draw_waits(axes: Axes, scenario: Scenario, requests: Floats, waits_s: Floats) -> None:
    """Draw the mean wait around each place, from each node's number of requests and their total wait.

    The colour fades where a handful of requests would decide it.
    """
    cells = float(np.clip(50 / np.sqrt(np.count_nonzero(requests) + 1), 1.5, 5))
    (counts, placing), (sums_s, _) = (_blurred(scenario, weights, cells) for weights in (requests, waits_s))
    opacity = (counts * 2 * np.pi * cells**2 / max(5, requests.sum() / np.count_nonzero(requests) / 4)).clip(0, 1)
    means_s = sums_s / counts.clip(min=1e-12)
    low_s, high_s = np.quantile(means_s[opacity >= min(0.5, opacity.max())], [0.01, 0.98])
    shown = axes.imshow(means_s, cmap="YlOrRd", alpha=opacity, vmin=low_s, vmax=high_s, **placing)
    axes.figure.colorbar(shown, label="mean wait (s)", location="bottom", shrink=0.7, aspect=30, pad=0.01)
    _draw_streets(axes, scenario, "#1c2330")
