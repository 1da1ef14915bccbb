"""What every formulation offers a solver."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import dimod

# A valid answer: (N,) targets or, where a vehicle plans two stops, (N, 2) with -1 for no second stop.
Plan = NDArray[np.int64]


class Landscape(NamedTuple):
    """The energy of valid plans, for a solver that never leaves them.

    A vehicle pays ``direct[i, first stop]`` and, after a customer ``c``, ``onward[c, second stop]``.
    Station ``j`` pays ``b1 * (tau[j] - load)**2``.
    """

    direct: NDArray[np.float64]
    onward: NDArray[np.float64]  # has no rows where vehicles plan one stop
    tau: NDArray[np.float64]
    b1: float
    capacity: NDArray[np.int64]


class Problem(Protocol):
    """A QUBO, and the valid plans among its bit strings."""

    @property
    def variables(self) -> list[Hashable]:
        """The labels of the bits, in the order that `encode` and `decode` use."""

    @property
    def landscape(self) -> Landscape: ...

    def to_bqm(self) -> "dimod.BinaryQuadraticModel": ...

    def energy(self, plan: Any) -> float:
        """The energy of a valid plan. Any other raises `InputError`."""

    def encode(self, plan: Any) -> NDArray[np.int8]: ...

    def decode(self, bits: Any) -> tuple[Plan, bool]:
        """The valid plan that keeps most of the bits, and whether it had to be repaired."""

    def optimum(self) -> Plan:
        """The valid plan of least energy."""
