"""This module defines control samplers, which do no annealing.

An annealer deserves credit only for what it does better than these. `CONTROLS` gives each control's solver and options.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import dimod


class Zeros:
    """This sampler sets every variable to 0, so its result shows what the repair of invalid answers achieves alone."""

    def sample(self, bqm: "dimod.BinaryQuadraticModel") -> "dimod.SampleSet":
        import dimod  # slow to import

        return dimod.SampleSet.from_samples_bqm((np.zeros((1, len(bqm)), np.int8), list(bqm.variables)), bqm)


CONTROLS: dict[str, tuple[Any, dict[str, Any]]] = {
    "steepest descent, 1,000 restarts": ("dwave.samplers:SteepestDescentSolver", {"num_reads": 1000}),
    "only zeros": (Zeros(), {}),
}
