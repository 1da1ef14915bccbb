"""The solver ``sqa`` is simulated quantum annealing whose moves keep every Trotter replica a valid plan.

A vehicle's stop is one variable with q values, in place of q bits. The transverse field mixes those values, which
couples neighbouring replicas as in a Potts model. The constraints are never broken, so their penalties never stand
between two plans. Throughout, ``land`` is the problem's `Landscape`, ``p`` is a replica, and ``i`` and ``k`` are
vehicles.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import check_count, check_number
from mmdp_gym.jit import compiled, inlined
from mmdp_gym.splitmix import GAMMA, scramble, to_unit
from mmdp_policies.formulations.problem import Landscape, Plan, Problem, require
from mmdp_policies.solvers.common.schedule import Annealer
from mmdp_policies.solvers.common.solution import Solution

_Route = tuple[int, int]  # the customer on the way or `_NONE`, and the last stop
_Weights = tuple[float, float]  # a replica's inverse temperature, and the coupling between replicas
_NONE = -1
_TRIES = 4  # moves per vehicle, replica and sweep
_FEW_VEHICLES = 6
_FEW_SWEEPS = 32
_SWEEPS_POWER = 1.5  # as this power of the fleet
_MAX_VEHICLE_SWEEPS = 96 * 2048


class _Replicas(NamedTuple):
    """Every replica holds a route for each vehicle: an optional customer on the way, and a last stop.

    Attributes
    ----------
    via, last
        (replicas, N) the customer on the way or `_NONE`, and the last stop.
    load
        (replicas, targets) how many routes end at each target.
    random
        (1,) the state of the random stream.
    pairs
        The landscape's ``pair_indices``.
    """

    via: NDArray[np.int64]
    last: NDArray[np.int64]
    load: NDArray[np.int64]
    random: NDArray[np.uint64]
    pairs: NDArray[np.int64]


@inlined
def _random_bits(state: _Replicas) -> np.uint64:
    state.random[0] += GAMMA
    return scramble(state.random[0])


@inlined
def _pick(bits: np.uint64, part: int, count: int) -> int:
    """Draw a number below ``count`` from one of the four 16-bit parts of ``bits``."""
    return (int(bits >> np.uint64(16 * part) & np.uint64(0xFFFF)) * count) >> 16


@inlined
def _cost(land: Landscape, i: int, via: int, last: int) -> float:
    if via == _NONE:
        return land.direct[i, last]
    return land.direct[i, via] + land.onward[via - len(land.tau), last]


@inlined
def _agreement(state: _Replicas, p: int, i: int, via: int, last: int) -> int:
    """Count how many of a route's two entries the same vehicle has in the two neighbouring replicas."""
    below = p - 1 if p else len(state.via) - 1
    above = p + 1 if p + 1 < len(state.via) else 0
    shared = (state.via[below, i] == via) + (state.via[above, i] == via)
    return shared + (state.last[below, i] == last) + (state.last[above, i] == last)


@inlined
def _gain(land: Landscape, state: _Replicas, p: int, i: int, route: _Route, weights: _Weights) -> float:
    """Return the log of the factor by which the path's weight grows if vehicle ``i`` takes ``route``.

    The change in the quadratic terms is left to the caller.
    """
    via = state.via[p, i]
    last = state.last[p, i]
    beta, coupling = weights
    closer = _agreement(state, p, i, route[0], route[1]) - _agreement(state, p, i, via, last)
    return coupling * closer - beta * (_cost(land, i, route[0], route[1]) - _cost(land, i, via, last))


@inlined
def _couplings_of(land: Landscape, state: _Replicas, p: int, moved: tuple[int, int], stops: tuple[int, int]) -> float:
    """Add up the couplings that involve the two ``moved`` vehicles at ``stops``. Both may be the same vehicle."""
    i, k = moved
    one = land.couplings[state.pairs[i, stops[0]]]
    other = land.couplings[state.pairs[k, stops[1]]]
    total = one[state.pairs[k, stops[1]]] if i != k else 0.0
    for m in range(state.last.shape[1]):
        if m != i and m != k:
            pair = state.pairs[m, state.last[p, m]]
            total += one[pair] + other[pair] if i != k else one[pair]
    return total


@inlined
def _swapped(land: Landscape, one: _Route, other: _Route, kind: int) -> tuple[_Route, _Route]:
    """Return two routes after a swap, whose ``kind`` is from 0 to 7.

    Kinds 0 to 3, and all kinds in a one-stop problem, swap the last stops. Kinds 4 and 5 swap the whole routes. Kind 7
    swaps the first route's customer on the way with the second's last customer, if there are both. Otherwise the
    customers on the way are swapped.
    """
    if kind < 4 or len(land.onward) == 0:
        return (one[0], other[1]), (other[0], one[1])
    if kind == 7 and one[0] != _NONE and other[1] >= len(land.tau):
        return (other[1], one[1]), (other[0], one[0])
    return (other, one) if kind < 6 else ((other[0], one[1]), (one[0], other[1]))


@inlined
def _try_move(land: Landscape, state: _Replicas, p: int, weights: _Weights) -> None:
    """Propose one random move in a replica, and accept it by the Metropolis rule.

    The move's ``kind`` is from 0 to 23. Below 8 it sends a vehicle to another station, from 16 it swaps stops between
    two vehicles, and in between it does both. A swap of a vehicle with itself reverses its two customers.
    """
    bits = _random_bits(state)
    n_stations = len(land.tau)
    i = _pick(bits, 0, state.via.shape[1])
    k = _pick(bits, 1, state.via.shape[1])
    kind = _pick(bits, 2, 24)
    one = (state.via[p, i], state.last[p, i])
    other = (state.via[p, k], state.last[p, k])
    swaps = kind >= 8 and i != k
    gain = 0.0
    if swaps:
        one, other = _swapped(land, one, other, kind % 8)
        gain = _gain(land, state, p, k, other, weights)
    elif kind >= 8 and one[0] != _NONE and one[1] >= n_stations:
        one = (one[1], one[0])
    left = entered = one[1]
    if kind < 16 and left < n_stations:
        entered = _pick(bits, 3, n_stations)
    if entered != left:
        if state.load[p, entered] >= land.capacity[entered]:
            return
        surplus = state.load[p, entered] - land.tau[entered] - state.load[p, left] + land.tau[left]
        gain -= weights[0] * land.b1 * 2 * (surplus + 1)
    gain += _gain(land, state, p, i, (one[0], entered), weights)
    if len(land.couplings) and gain > -np.inf:
        k = k if swaps else i
        after = _couplings_of(land, state, p, (i, k), (entered, other[1] if swaps else entered))
        gain -= weights[0] * (after - _couplings_of(land, state, p, (i, k), (state.last[p, i], state.last[p, k])))
    if gain >= 0 or (gain > -30 and to_unit(_random_bits(state)) < np.exp(gain)):
        state.via[p, i] = one[0]
        state.last[p, i] = entered
        state.load[p, left] -= 1
        state.load[p, entered] += 1
        if swaps:
            state.via[p, k], state.last[p, k] = other


@inlined
def _energy(land: Landscape, state: _Replicas, p: int) -> float:
    """Return the energy of one replica's plan, as the landscape gives it."""
    energy = 0.0
    for i in range(state.via.shape[1]):
        energy += _cost(land, i, state.via[p, i], state.last[p, i])
        if len(land.couplings):
            for k in range(i):
                energy += land.couplings[state.pairs[i, state.last[p, i]], state.pairs[k, state.last[p, k]]]
    for j in range(len(land.tau)):
        energy += land.b1 * (land.tau[j] - state.load[p, j]) ** 2
    return energy


@compiled
def _anneal(
    land: Landscape, state: _Replicas, start: Plan, weights: NDArray[np.float64], reads: int
) -> tuple[Plan, NDArray[np.float64]]:
    """Anneal ``reads`` times from the (N, 2) routes ``start``, with (sweeps, 2) `_Weights`.

    Return the best routes and each read's energy. A read is the lowest replica at the end of an anneal.
    """
    energies = np.full(reads, np.inf)
    best = start.copy()
    lowest = np.inf
    for read in range(reads):
        state.load[:] = 0
        for p in range(len(state.via)):
            for i in range(len(start)):
                state.via[p, i], state.last[p, i] = start[i, 0], start[i, 1]
                state.load[p, start[i, 1]] += 1
        for sweep in range(len(weights)):
            for p in range(len(state.via)):
                for _ in range(_TRIES * len(start)):
                    _try_move(land, state, p, (weights[sweep, 0], weights[sweep, 1]))
        for p in range(len(state.via)):
            energy = _energy(land, state, p)
            energies[read] = min(energies[read], energy)
            if energy < lowest:
                lowest = energy
                for i in range(len(start)):
                    best[i, 0], best[i, 1] = state.via[p, i], state.last[p, i]
    return best, energies


def _as_routes(plan: Plan) -> NDArray[np.int64]:
    """Turn a plan into (N, 2) routes, in which a vehicle with one stop has `_NONE` first."""
    stops = plan if plan.ndim == 2 else np.column_stack([plan, np.full(len(plan), _NONE)])
    return np.ascontiguousarray(np.where(stops[:, 1:] == _NONE, stops[:, ::-1], stops), np.int64)


def _default_sweeps(n_vehicles: int) -> int:
    wanted = _FEW_SWEEPS * (n_vehicles / _FEW_VEHICLES) ** _SWEEPS_POWER
    return max(round(min(wanted, _MAX_VEHICLE_SWEEPS / n_vehicles)), _FEW_SWEEPS)


@dataclass(frozen=True)
class Sqa(Annealer):
    """This solver samples ``s H + (1 - s) Γ H_x``, where H_x is the transverse field and Γ its strength.

    Parameters
    ----------
    sweeps
        The steps of the schedule. Each step tries four moves per vehicle in every replica. The default is 32 for six
        vehicles and 2,048 for 96. Larger fleets get as many moves in all as 96 vehicles do, but at least 32 sweeps.
    replicas
        The number of Trotter slices, at least 2.
    temperature
        A replica's temperature, as a share of what a vehicle pays for an average station beyond its cheapest.
    field
        Γ times the number of targets, over that temperature.
    """

    reads: int = 1
    sweeps: int | None = None
    replicas: int = 8
    temperature: float = 0.035
    field: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("sweeps", 1 if self.sweeps is None else self.sweeps, 1, 10_000_000)
        check_count("replicas", self.replicas, 2, 1024)
        check_number("temperature", self.temperature, above=True)
        check_number("field", self.field, 0, 500, above=True)

    def _weights(self, land: Landscape, reverse: bool) -> NDArray[np.float64]:
        """Return (sweeps, 2) a replica's inverse temperature and the coupling between replicas."""
        s = self.s_by_sweep(reverse, self.sweeps or _default_sweeps(len(land.direct)))
        to_stations = land.direct[:, : len(land.tau)]
        if land.couplings.size:  # add their mean, as if the other vehicles could be anywhere
            mean_field = land.couplings.sum(axis=1) * len(land.direct) / len(land.couplings)
            to_stations = to_stations + mean_field[land.pair_indices[:, : len(land.tau)]]
        detours = (to_stations - to_stations.min(axis=1, keepdims=True, initial=1e300))[np.isfinite(to_stations)]
        mean_detour = detours.mean() if len(detours) else 0.0
        cost_scale = mean_detour or abs(land.direct[np.isfinite(land.direct)].mean()) or land.b1 or 1.0
        mixing = np.expm1(self.field * np.maximum(1 - s, 1e-6))
        return np.column_stack([s / (self.temperature * cost_scale), np.log1p(land.direct.shape[1] / mixing)])

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        require(problem, "sqa", "variables", "landscape")
        land = problem.landscape
        n_vehicles, n_targets = land.direct.shape
        weights = self._weights(land, start is not None)
        if start is None:  # random bits, since the repair of no bits would already be a good plan
            start = problem.decode(np.random.default_rng(seed).random(len(problem.variables)))[0]
        via, last = np.empty((2, self.replicas, n_vehicles), np.int64)
        load = np.empty((self.replicas, n_targets), np.int64)
        state = _Replicas(via, last, load, np.array([seed], np.uint64), land.pair_indices)
        best, energies = _anneal(land, state, _as_routes(start), weights, int(self.reads))
        plan = best[:, 1] if start.ndim == 1 else np.where(best[:, :1] == _NONE, best[:, ::-1], best)
        energy = problem.energy(plan)
        offset = energy - energies.min() if land.couplings.size else 0.0  # a landscape leaves out a term's constant
        return Solution(plan, energy, energy, False, energies + offset)
