"""This module lays out a plan's map: the streets as a picture, and over it the stations with their names and plugs.

The page draws the stations as SVG, since a browser has fonts for every script. All positions here are in the map's own
pixels, from its top left corner.
"""

import base64
import io
from itertools import product
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_lab.results.plan_text import Summary

Floats = NDArray[np.float64]
_WIDTH = 900
_MOST_HEIGHT = 1100
_MARGIN = np.array([90, 45])  # This leaves room for the names of the outermost stations.
_STRAY_SHARE = 0.002  # On each side, so many of the requests may lie off the map, so that strays do not shrink it.
_LETTER = np.array([5.9, 12.0])  # This is about the width and the height of a letter in the labels' font.
_LONGEST_NAME = 26
_LABEL_GAPS = (3, 16, 32, 52)  # A label is tried at these distances from its station, in eight directions.
_MOST_LABELS = 150  # More would not fit, so only the busiest stations are labelled.


def _service_area(world: Scenario) -> tuple[Floats, Floats]:
    """Return the south-west and north-east corners of the stations and the requests."""
    positions = world.network.positions
    weights = world.demand.overall(world.demand.p_origin)
    corners = np.quantile(positions, [_STRAY_SHARE, 1 - _STRAY_SHARE], axis=0, weights=weights, method="inverted_cdf")
    points = np.vstack([corners, positions[world.stations]])
    return points.min(axis=0), points.max(axis=0)


def _streets_png(world: Scenario, pixels: Floats, size: Floats) -> str:
    figure = Figure(tuple(size / 100), dpi=150)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(size[1], 0), facecolor="none")
    streets = pixels[np.column_stack([world.network.tails, world.network.heads])]
    axes.add_collection(LineCollection(list(streets), colors="#d3d8de", linewidths=0.9 if len(streets) < 5000 else 0.5))
    axes.set_axis_off()
    figure.savefig(image := io.BytesIO(), format="png", facecolor="#fafbfc")
    return base64.b64encode(image.getvalue()).decode()


def _label(text: str, centre: Floats, radius: float, boxes: list[Floats], size: Floats) -> dict[str, Any] | None:
    """Find a free place for a label near its station, and add it to ``boxes``. A box is a centre and half a size."""
    half = _LETTER * [len(text), 1] / 2 + 1
    directions = [(1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)]
    taken = np.array(boxes)
    for gap, direction in product(_LABEL_GAPS, map(np.array, directions)):
        nearest = centre + direction * (radius + gap)
        middle = nearest + direction * half
        is_inside = (middle >= half).all() and (middle + half <= size).all()
        if is_inside and not (np.abs(taken[:, :2] - middle) < taken[:, 2:] + half).all(axis=1).any():
            boxes.append(np.r_[middle, half])
            leader = nearest.round(1).tolist() if gap > _LABEL_GAPS[0] else None
            return {"text": text, "at": middle.round(1).tolist(), "leader": leader}
    return None


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1].rstrip()}…"


def station_map(world: Scenario, summary: Summary) -> dict[str, Any]:
    """Return what the page needs to draw the map. A station whose name finds no room is labelled with its number."""
    low, high = _service_area(world)
    extent = np.maximum(high - low, 1.0)
    scale = float(((np.array([_WIDTH, _MOST_HEIGHT]) - 2 * _MARGIN) / extent).min())
    size = np.array([_WIDTH, np.ceil(scale * extent[1] + 2 * _MARGIN[1])])
    pixels = size / 2 + scale * (world.network.positions - (low + high) / 2) * [1, -1]
    radius = float(np.clip(60 / np.sqrt(world.n_stations), 2.5, 7))
    places = summary["history"]["by_place"]
    centres = pixels[world.stations]
    stations = [
        {"at": centre.round(1).tolist(), "title": f"{row['station_id']}: {place['name']}", "plugs": row.get("plugs", 0)}
        | {"is_late": place.get("meets_target") is False}
        for centre, row, place in zip(centres, summary["stations"], places, strict=True)
    ]
    boxes = [np.r_[centre, radius, radius] for centre in centres]
    for j in sorted(range(len(places)), key=lambda j: -places[j]["requests"])[:_MOST_LABELS]:
        for text in (_shortened(places[j]["name"]), str(j)):
            stations[j]["label"] = stations[j].get("label") or _label(text, centres[j], radius, boxes, size)
    bar_m = 10 ** np.floor(np.log10(_WIDTH / 5 / scale))
    return {
        "size": size.tolist(),
        "png": _streets_png(world, pixels, size),
        "radius": radius,
        "stations": stations,
        "bar": {"length": round(bar_m * scale, 1), "text": f"{bar_m:g} m" if bar_m < 1000 else f"{bar_m / 1000:g} km"},
    }
