"""This module holds the weights of the paper's QUBO, and the policies that differ only in them."""

from typing import Any, NamedTuple

from mmdp_policies.formulations.costs import PAPERS_B1, LegWeights

# The options that each name changes. Those of `pickup` were tuned once, on the paper's grid and on a real city's
# history together. docs/results.md has the method.
PRESETS: dict[str, dict[str, Any]] = {
    "static": {"blend": 0.0},
    "dynamic": {"blend": 1.0},
    "hybrid": {"blend": 0.5},
    "pickup": {
        "b1": 1.0,
        "blend": 0.5,
        "tau_scale": 0.7,
        "customer_weight": 240.0,
        "cover": 60.0,
        "taper": 1.0,
        "penalty": "auto",
    },
}


class Weights(NamedTuple):
    """`QuboDispatcher` describes these weights. The defaults are the paper's ``dynamic``."""

    legs: LegWeights = LegWeights()
    b1: float = PAPERS_B1
    blend: float = 1.0
    tau_scale: float = 1.0
    switch_cost_s: float = 0.0
