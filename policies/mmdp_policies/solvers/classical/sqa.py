"""``sqa``: simulated quantum annealing whose moves keep every Trotter replica a valid plan.

A vehicle's stop is one q-state variable, not q bits. The transverse field mixes its values, which
couples neighbouring replicas as in a Potts model. The constraints are never broken, so their penalties
never stand between two plans.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array, Bundle
from mmdp_gym.errors import check_count, check_number
from mmdp_gym.jit import compiled, inlined
from mmdp_gym.splitmix import GAMMA, scramble, to_unit
from mmdp_policies.formulations.problem import Landscape, Plan, Problem
from mmdp_policies.solvers.common.schedule import Annealer
from mmdp_policies.solvers.common.solution import Solution

_NONE = -1
_TRIES = 4  # moves per vehicle, replica and sweep
_FEW_VEHICLES = 6
_FEW_SWEEPS = 32
_SWEEPS_GROW = 1.5  # as this power of the fleet
_MOST_VEHICLE_SWEEPS = 96 * 2048


class _Replicas(NamedTuple):
    """A route is an optional customer on the way, and a last stop."""

    via: NDArray[np.int64]  # (replicas, N)
    last: NDArray[np.int64]
    load: NDArray[np.int64]  # (replicas, targets): how many routes end there
    random: NDArray[np.uint64]
    numbers: NDArray[np.int64]  # the landscape's


@inlined
def _bits(state: _Replicas) -> Any:
    state.random[0] += GAMMA
    return scramble(state.random[0])


@inlined
def _pick(bits: Any, part: int, count: int) -> int:
    """A number below ``count`` from one of four 16-bit parts of ``bits``."""
    return (int(bits >> np.uint64(16 * part) & np.uint64(0xFFFF)) * count) >> 16


@inlined
def _cost(land: Landscape, i: int, via: int, last: int) -> float:
    if via == _NONE:
        return land.direct[i, last]
    return land.direct[i, via] + land.onward[via - len(land.tau), last]


@inlined
def _agreement(state: _Replicas, p: int, i: int, via: int, last: int) -> int:
    """How many of a route's stops the two neighbouring replicas share."""
    below = p - 1 if p else len(state.via) - 1
    above = p + 1 if p + 1 < len(state.via) else 0
    shared = (state.via[below, i] == via) + (state.via[above, i] == via)
    return shared + (state.last[below, i] == last) + (state.last[above, i] == last)


@inlined
def _gain(land: Landscape, state: _Replicas, p: int, i: int, route: Any, forces: Bundle) -> float:
    """The log of the factor by which the path's weight grows if vehicle ``i`` takes ``route``."""
    via = state.via[p, i]
    last = state.last[p, i]
    beta, coupling = forces
    closer = _agreement(state, p, i, route[0], route[1]) - _agreement(state, p, i, via, last)
    return coupling * closer - beta * (_cost(land, i, route[0], route[1]) - _cost(land, i, via, last))


@inlined
def _coupled(land: Landscape, state: _Replicas, p: int, moved: Bundle, stops: Any) -> float:
    """The couplings that involve two vehicles at these stops. Both may be the same vehicle."""
    i, k = moved
    last = state.last[p]
    one = land.couplings[state.numbers[i, stops[0]]]
    other = land.couplings[state.numbers[k, stops[1]]]
    total = one[state.numbers[k, stops[1]]] * (i != k)
    for m in range(len(last)):
        if m != i and m != k:
            total += one[state.numbers[m, last[m]]] + other[state.numbers[m, last[m]]] * (i != k)
    return total


@inlined
def _trade(land: Landscape, one: Any, other: Any, kind: int) -> Any:
    """Two routes after a swap: of their last stops, of everything, of their vias, or of a via and a last."""
    if kind < 4 or len(land.onward) == 0:
        return (one[0], other[1]), (other[0], one[1])
    if kind == 7 and one[0] != _NONE and other[1] >= len(land.tau):
        return (other[1], one[1]), (other[0], one[0])
    return (other, one) if kind < 6 else ((other[0], one[1]), (one[0], other[1]))


@inlined
def _try_move(land: Landscape, state: _Replicas, p: int, forces: Any) -> None:
    """Swap between two vehicles, send one to another station, or both at once."""
    bits = _bits(state)
    n_stations = len(land.tau)
    i = _pick(bits, 0, state.via.shape[1])
    k = _pick(bits, 1, state.via.shape[1])
    kind = _pick(bits, 2, 24)
    one = (state.via[p, i], state.last[p, i])
    other = (state.via[p, k], state.last[p, k])
    swaps = kind >= 8 and i != k
    gain = 0.0
    if swaps:
        one, other = _trade(land, one, other, kind % 8)
        gain = _gain(land, state, p, k, other, forces)
    elif kind >= 8 and one[0] != _NONE and one[1] >= n_stations:
        one = (one[1], one[0])
    left = entered = one[1]
    if kind < 16 and left < n_stations:
        entered = _pick(bits, 3, n_stations)
    if entered != left:
        if state.load[p, entered] >= land.capacity[entered]:
            return
        surplus = state.load[p, entered] - land.tau[entered] - state.load[p, left] + land.tau[left]
        gain -= forces[0] * land.b1 * 2 * (surplus + 1)
    gain += _gain(land, state, p, i, (one[0], entered), forces)
    if len(land.couplings) and gain > -np.inf:
        k = k if swaps else i
        after = _coupled(land, state, p, (i, k), (entered, other[1] if swaps else entered))
        gain -= forces[0] * (after - _coupled(land, state, p, (i, k), (state.last[p, i], state.last[p, k])))
    if gain >= 0 or (gain > -30 and to_unit(_bits(state)) < np.exp(gain)):
        state.via[p, i] = one[0]
        state.last[p, i] = entered
        state.load[p, left] -= 1
        state.load[p, entered] += 1
        if swaps:
            state.via[p, k], state.last[p, k] = other


@inlined
def _energy(land: Landscape, state: _Replicas, p: int) -> float:
    energy = 0.0
    for i in range(state.via.shape[1]):
        energy += _cost(land, i, state.via[p, i], state.last[p, i])
        for k in range(i * (len(land.couplings) > 0)):
            energy += land.couplings[state.numbers[i, state.last[p, i]], state.numbers[k, state.last[p, k]]]
    for j in range(len(land.tau)):
        energy += land.b1 * (land.tau[j] - state.load[p, j]) ** 2
    return energy


@inlined
def _begin(state: _Replicas, start: NDArray[np.int64]) -> None:
    for p in range(len(state.via)):
        for target in range(state.load.shape[1]):
            state.load[p, target] = 0
        for i in range(len(start)):
            state.via[p, i] = start[i, 0]
            state.last[p, i] = start[i, 1]
            state.load[p, start[i, 1]] += 1


@compiled
def _anneal(land: Landscape, state: _Replicas, start: Array, forces: Array, energies: Array, best: Array) -> None:
    """One anneal for each entry of ``energies``. A read is the lowest replica at the end."""
    lowest = np.inf
    for read in range(len(energies)):
        _begin(state, start)
        for sweep in range(len(forces)):
            for p in range(len(state.via)):
                for _ in range(_TRIES * len(start)):
                    _try_move(land, state, p, (forces[sweep, 0], forces[sweep, 1]))
        for p in range(len(state.via)):
            energy = _energy(land, state, p)
            energies[read] = min(energies[read], energy)
            if energy < lowest:
                lowest = energy
                for i in range(len(start)):
                    best[i, 0] = state.via[p, i]
                    best[i, 1] = state.last[p, i]


def _as_routes(plan: Plan) -> NDArray[np.int64]:
    stops = plan if plan.ndim == 2 else np.column_stack([plan, np.full(len(plan), _NONE)])
    return np.ascontiguousarray(np.where(stops[:, 1:] == _NONE, stops[:, ::-1], stops), np.int64)


def _usual_sweeps(n_vehicles: int) -> int:
    wanted = _FEW_SWEEPS * (n_vehicles / _FEW_VEHICLES) ** _SWEEPS_GROW
    return max(round(min(wanted, _MOST_VEHICLE_SWEEPS / n_vehicles)), _FEW_SWEEPS)


@dataclass(frozen=True)
class Sqa(Annealer):
    """Samples ``s H + (1 - s) Γ H_x`` on ``replicas`` Trotter slices.

    Parameters
    ----------
    sweeps
        Steps of the schedule. Each tries four moves per vehicle in every replica. By default 32 for six vehicles, and
        2,048 for 96. Larger fleets get as many moves in all as that one.
    temperature
        Of one replica, as a share of what a vehicle pays for an average station beyond its nearest.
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

    def _forces(self, land: Landscape, reverse: bool) -> NDArray[np.float64]:
        """For each sweep, a replica's inverse temperature and the coupling between replicas."""
        s = self.course(reverse, self.sweeps or _usual_sweeps(len(land.direct)))
        to_stations = land.direct[:, : len(land.tau)]
        if land.couplings.size:  # as a vehicle feels them while the others could be anywhere
            felt = land.couplings.sum(axis=1) * len(land.direct) / len(land.couplings)
            to_stations = to_stations + felt[land.numbers[:, : len(land.tau)]]
        detours = (to_stations - to_stations.min(axis=1, keepdims=True, initial=1e300))[np.isfinite(to_stations)]
        leg = (len(detours) and detours.mean()) or abs(land.direct[np.isfinite(land.direct)].mean()) or land.b1 or 1.0
        mixing = np.expm1(self.field * np.maximum(1 - s, 1e-6))
        return np.column_stack([s / (self.temperature * leg), np.log1p(land.direct.shape[1] / mixing)])

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        land = problem.landscape
        n_vehicles, n_targets = land.direct.shape
        forces = self._forces(land, start is not None)
        if start is None:  # the valid plan nearest to random bits, not to none, which would be a good one
            start = problem.decode(np.random.default_rng(seed).random(len(problem.variables)))[0]
        routes = _as_routes(start)
        via, last = np.empty((2, self.replicas, n_vehicles), np.int64)
        state = _Replicas(
            via, last, np.empty((self.replicas, n_targets), np.int64), np.array([seed], np.uint64), land.numbers
        )
        energies = np.full(self.reads, np.inf)
        best = np.empty_like(routes)
        _anneal(land, state, routes, forces, energies, best)
        plan = best[:, 1] if start.ndim == 1 else np.where(best[:, :1] == _NONE, best[:, ::-1], best)
        energy = problem.energy(plan)
        offset = (energy - energies.min()) * bool(land.couplings.size)  # a landscape leaves out a term's constant
        return Solution(plan, energy, energy, False, energies + offset)
