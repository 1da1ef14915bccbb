"""This module says what a formulation offers a solver.

A plan is a valid answer to a problem. It holds (N,) targets or, where a vehicle plans two stops, (N, 2) targets with -1
for no second stop.
"""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.errors import InputError

if TYPE_CHECKING:
    import dimod

Bqm: TypeAlias = "dimod.BinaryQuadraticModel"
Cqm: TypeAlias = "dimod.ConstrainedQuadraticModel"
SampleSet: TypeAlias = "dimod.SampleSet"
Plan = NDArray[np.int64]


class Landscape(NamedTuple):
    """These tables give the energy of valid plans, up to a constant, to a solver that never leaves those plans.

    Attributes
    ----------
    direct
        (N, targets) what a vehicle pays for its first stop. It is infinite for a pair that is ruled out.
    onward
        (n_c, targets) what a vehicle pays to go on from a customer. It has no rows where vehicles plan one stop.
    tau, b1
        Station j pays ``b1 * (tau[j] - load)**2``, where its load is the number of vehicles that end there.
    capacity
        (n_s,) the largest load of each station.
    couplings
        (pairs, pairs) what two allowed (vehicle, target) pairs pay if both are chosen. It is symmetric, or empty.
    """

    direct: NDArray[np.float64]
    onward: NDArray[np.float64]
    tau: NDArray[np.float64]
    b1: float
    capacity: NDArray[np.int64]
    couplings: NDArray[np.float64] = np.zeros((0, 0))

    @property
    def pair_indices(self) -> NDArray[np.int64]:
        """(N, targets) each allowed pair's index among the variables, and so in ``couplings``."""
        return np.isfinite(self.direct).cumsum().reshape(self.direct.shape) - 1

    def plus(self, linear: NDArray[np.float64], couplings: NDArray[np.float64]) -> "Landscape":
        """Return this landscape with (pairs,) linear terms and (pairs, pairs) couplings added."""
        direct = self.direct.copy()
        direct[np.isfinite(direct)] += linear
        return self._replace(direct=direct, couplings=couplings + self.couplings if self.couplings.size else couplings)


class Coverage(NamedTuple):
    """These arrays hold the term ``Σ_x (wants[x] - Σ_i reaches[i, slots[i, station of i], x])²``.

    Each vehicle has a short list of the stations that it may take. ``reaches`` and ``wants`` are already multiplied by
    the square root of each point's weight.

    Attributes
    ----------
    slots
        (N, n_s) a station's index in the vehicle's short list, or -1.
    stations
        (N, listed) the short lists, padded with -1.
    reaches
        (N, listed, points) how well a vehicle that is sent to a listed station covers each point.
    wants
        (points,) the cover that each point should get.
    """

    slots: NDArray[np.int16]
    stations: NDArray[np.int64]
    reaches: NDArray[np.float32]
    wants: NDArray[np.float32]


def binary_model(linear: Any, quadratic: Any, offset: float = 0.0) -> Bqm:
    """Make a dimod model over bits. Only this call imports dimod, which is slow and which `exact` does without."""
    import dimod

    return dimod.BinaryQuadraticModel(linear, quadratic, offset, "BINARY")


def as_bits(variables: list[Hashable], sample: Any) -> NDArray[Any]:
    """Return one value for each variable, from such a list, from a dict, or from a dimod sample set's lowest read."""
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
    """A formulation with variables of its own offers these members to the solvers.

    A problem is a QUBO, together with the valid plans among its bit strings. If your variables are (vehicle, target)
    pairs, subclass `OneStopProblem`, which writes all of this for you. Otherwise write a class, which need not inherit
    from this one, with `energy`, `decode` and what your solvers need. A solver that misses a member raises an
    `InputError` that names the member.

    ================================================  ==============================================
    Solver                                            Needs, besides `energy` and `decode`
    ================================================  ==============================================
    neal, pimc, gurobi, qpu, chip, a sampler of BQMs  `variables`, `to_bqm`; with a start, `encode`
    A sampler of CQMs                                 `variables`, `to_cqm`
    sqa                                               `variables`, `landscape`
    exact                                             `optimum`
    ================================================  ==============================================

    ``relax`` and ``max_variables`` need a `OneStopProblem`, and ``local`` needs a `CoverProblem`. If the problem has an
    attribute ``penalty``, the cost of breaking a constraint, neal and pimc scale their temperatures by it. It is 1
    otherwise.
    """

    @property
    def variables(self) -> list[Hashable]:
        """The labels of the bits, in the order that `encode` and `decode` use."""

    @property
    def landscape(self) -> Landscape:
        """The energy of valid plans as the tables of a `mmdp_policies.formulations.problem.Landscape`."""

    def to_bqm(self) -> Bqm:
        """Build the QUBO, in which the constraints are penalties.

        Returns
        -------
        dimod.BinaryQuadraticModel
            H with its offset, over the binary `variables`.
        """

    def to_cqm(self) -> Cqm:
        """Build the model with real constraints, which has no penalties and no slack bits.

        Returns
        -------
        dimod.ConstrainedQuadraticModel
            A model in which every valid plan has its energy H.
        """

    def energy(self, plan: ArrayLike) -> float:
        """Compute the energy H of a valid plan.

        Parameters
        ----------
        plan : array_like of int
            (N,) each vehicle's target, or (N, stops) with the next target first.

        Returns
        -------
        float
            The energy, to which the penalties add nothing.

        Raises
        ------
        InputError
            If the plan is not valid.
        """

    def encode(self, plan: ArrayLike) -> NDArray[np.int8]:
        """Turn a valid plan into bits.

        Parameters
        ----------
        plan : array_like of int
            (N,) each vehicle's target, or (N, stops) with the next target first.

        Returns
        -------
        numpy.ndarray
            0 or 1 for each of `variables`.

        Raises
        ------
        InputError
            If the plan is not valid.
        """

    def decode(self, bits: ArrayLike) -> tuple[Plan, bool]:
        """Find the valid plan that keeps most of a sample's bits.

        Parameters
        ----------
        bits : array_like
            One value for each of `variables`, in their order. ``sqa`` passes random numbers from 0 to 1, to get a
            random plan.

        Returns
        -------
        plan : numpy.ndarray
            (N,) each vehicle's target, or (N, stops) with the next target first.
        repaired : bool
            Whether the bits broke a constraint.
        """

    def optimum(self) -> Plan:
        """Find the valid plan of least energy, by an algorithm of the formulation's own.

        Returns
        -------
        numpy.ndarray
            The plan.
        """


def require(problem: Problem, solver: str, *names: str) -> None:
    """Refuse a problem that lacks one of these members of `Problem`, or has only inherited the empty one."""
    for name in names:
        member = getattr(type(problem), name, None) or getattr(problem, name, None)  # the class's runs no property
        if member is None or member is vars(Problem)[name]:
            raise InputError(
                f"{solver} needs the problem's {name}, which {type(problem).__name__} lacks. "
                "Add it, or see help(mmdp_policies.qubo.Problem) for what each solver needs."
            )
