"""The score: one figure for a dispatcher, in seconds per request."""

from typing import Any

import numpy as np

KM_COST_S = 4.0
CANCEL_COST_S = 600.0


def scores_s(metrics: dict[str, list[float]], n_vehicles: int) -> list[float]:
    """Each episode's. It is NaN without a request."""
    figures: dict[str, Any] = {name: np.array(values, float) for name, values in metrics.items()}
    others_s = KM_COST_S * n_vehicles * figures["travel_distance_km"] + CANCEL_COST_S * figures["cancelled"]
    return (figures["wait_time_s"] + others_s / np.maximum(figures["requests"], 1)).tolist()
