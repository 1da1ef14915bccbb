"""What every formulation offers a solver."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike
from mmdp_gym.errors import InputError

if TYPE_CHECKING:
    import dimod

# A valid answer: (N,) targets or, where a vehicle plans two stops, (N, 2) with -1 for no second stop.
Plan = NDArray[np.int64]


class Landscape(NamedTuple):
    """The energy of valid plans, for a solver that never leaves them.

    A vehicle pays ``direct[i, first stop]`` and, after a customer ``c``, ``onward[c, second stop]``.
    Station ``j`` pays ``b1 * (tau[j] - load)**2``. Two vehicles pay ``couplings`` at their pairs' `numbers`.
    """

    direct: NDArray[np.float64]
    onward: NDArray[np.float64]  # has no rows where vehicles plan one stop
    tau: NDArray[np.float64]
    b1: float
    capacity: NDArray[np.int64]
    couplings: NDArray[np.float64] = np.zeros((0, 0))  # symmetric, or empty

    @property
    def numbers(self) -> NDArray[np.int64]:
        """(N, targets) each allowed pair's place among the variables."""
        return np.isfinite(self.direct).cumsum().reshape(self.direct.shape) - 1

    def plus(self, linear: NDArray[np.float64], couplings: NDArray[np.float64]) -> "Landscape":
        """With more terms over the allowed pairs."""
        direct = self.direct.copy()
        direct[np.isfinite(direct)] += linear
        return self._replace(direct=direct, couplings=couplings + self.couplings if self.couplings.size else couplings)


class Coverage(NamedTuple):
    """``Σ_x (wants[x] - Σ_i reaches[i, slots[i, its station], x])²``. The points' weights are in both already."""

    slots: NDArray[np.int16]  # (N, n_s) a station's place in the vehicle's short list, or -1
    stations: NDArray[np.int64]  # (N, listed) the short lists, filled up with -1
    reaches: NDArray[np.float32]  # (N, listed, points)
    wants: NDArray[np.float32]


def as_bits(variables: list[Hashable], sample: ArrayLike) -> NDArray[Any]:
    """One value for each variable, from such a list, from a dict, or from a dimod sample set's lowest read."""
    if hasattr(sample, "record"):
        sample = sample.first.sample if len(sample) else {}
    if isinstance(sample, Mapping):
        if missing := [label for label in variables if label not in sample]:
            raise InputError(f"The sample lacks the variable {missing[0]!r}. Use the labels of problem.to_bqm().")
        sample = [sample[label] for label in variables]
    bits = np.asarray(sample)
    if bits.ndim != 1 or bits.dtype.kind not in "biuf":
        raise InputError("Give one value for each variable as a list or a dict, or give a dimod SampleSet.")
    return bits.clip(min=0) if bits.dtype.kind != "b" else bits  # a spin of -1 is a bit of 0


class Problem(Protocol):
    """A QUBO, and the valid plans among its bit strings."""

    @property
    def variables(self) -> list[Hashable]:
        """The labels of the bits, in the order that `encode` and `decode` use."""

    @property
    def landscape(self) -> Landscape: ...

    def to_bqm(self) -> "dimod.BinaryQuadraticModel": ...

    def to_cqm(self) -> "dimod.ConstrainedQuadraticModel": ...

    def energy(self, plan: ArrayLike) -> float:
        """The energy of a valid plan. Any other raises `InputError`."""

    def encode(self, plan: ArrayLike) -> NDArray[np.int8]: ...

    def decode(self, bits: ArrayLike) -> tuple[Plan, bool]:
        """The valid plan that keeps most of the bits, and whether it had to be repaired."""

    def optimum(self) -> Plan:
        """The valid plan of least energy."""
