"""The score judges a dispatcher by one figure, in seconds per request. Lower is better.

``score_s = (Σ waits + KM_COST_S × km driven + CANCEL_COST_S × customers who gave up) / requests``

The two prices define the score. Stored results, the suite and the reward of ``MMDP-Rebalance-v1`` depend on them, so
they never change.
"""

from collections.abc import Mapping, Sequence

import numpy as np

KM_COST_S = 4.0
CANCEL_COST_S = 600.0


def scores_s(metrics: Mapping[str, Sequence[float]], n_vehicles: int) -> list[float]:
    """Compute each episode's score from its metrics. The score of an episode without a request is NaN."""
    figures = {name: np.array(values, float) for name, values in metrics.items()}
    others_s = KM_COST_S * n_vehicles * figures["travel_distance_km"] + CANCEL_COST_S * figures["cancelled"]
    return (figures["wait_time_s"] + others_s / np.maximum(figures["requests"], 1)).tolist()
