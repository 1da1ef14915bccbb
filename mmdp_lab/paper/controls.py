"""Samplers that anneal nothing. What they reach is no merit of an annealer's."""

from typing import Any

import numpy as np

from mmdp_gym.aliases import Bqm


class Zeros:
    """It answers with zeros, which leaves everything to our repair."""

    def sample(self, bqm: Bqm) -> Any:
        import dimod  # slow to import

        return dimod.SampleSet.from_samples_bqm((np.zeros((1, len(bqm)), np.int8), list(bqm.variables)), bqm)


CONTROLS: dict[str, tuple[Any, dict[str, Any]]] = {
    "steepest descent, 1,000 restarts": ("dwave.samplers:SteepestDescentSolver", {"num_reads": 1000}),
    "only zeros": (Zeros(), {}),
}
