"""This network gives a score to each allowed pair of a vehicle and a target, with the same weights for all pairs.

It has three steps. First, each vehicle and each target is encoded, together with the fleet's features. Second, a graph
layer lets the vehicles know of each other. A vehicle has a learned *presence* around its present station, which falls
off with the travel time, at several learned radii. A zone's demand is *open* as far as the other vehicles' presence
leaves it so, and a pair's *gain* is the open demand around its station. Third, two layers score each pair from all of
this. A pickup's score also has a linear term in its time, since an exact matching adds scores up as it would add waits.
A pickup that would come after the customer has given up gets no score.

The code uses only what NumPy and torch have in common, so that the network that plays is the one that was trained.
"""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mmdp_policies.rl.assign_v0.spaces import (
    FLEET_FEATURES,
    MOST_PATIENCE,
    PAIR_FEATURES,
    TARGET_FEATURES,
    VEHICLE_FEATURES,
)

Array: TypeAlias = Any  # an array of NumPy or a tensor of torch
RULED_OUT = -1e4  # the score of a pair that is not allowed
# These were set by hand.
_WIDTH = 32
_PAIR_WIDTH = 16  # This is narrower, since the many pairs take most of the time.
_FIRST_RADII = (0.15, 0.4, 1.0)  # in mean trips, before any learning
_SMALL = 0.03  # This is added before a logarithm, so that differences below it count little.
_MOST_LOG = 5.0  # A learned factor stays within exp(5) either way, so that nothing overflows.
_SHARPNESS = 4.0  # This factor lets scores grow decisive at a learning rate that suits the other layers.
_PICKUP_SHARPNESS = 40.0  # It is larger for pickups, where a few seconds decide between two vehicles.
_N_RADII = len(_FIRST_RADII)
_ARRIVAL, _IS_TARGET = map(PAIR_FEATURES.index, ("arrival", "is_target"))
_IS_STATION, _DEMAND, _RECENT, _WAITED, _PATIENCE = map(
    TARGET_FEATURES.index, ("is_station", "demand", "recent_demand", "waited", "patience_left")
)
_N_PAIR_INPUTS = len(PAIR_FEATURES) + 1 + 2 * _N_RADII
# These are the inputs and outputs of each linear layer.
LAYERS = {
    "fleet": (len(FLEET_FEATURES), _WIDTH),
    "context": (_WIDTH, 2 * _WIDTH + _N_RADII),
    "vehicle": (len(VEHICLE_FEATURES), _WIDTH),
    "target": (len(TARGET_FEATURES), _WIDTH),
    "presence": (_WIDTH, _N_RADII),
    "demand": (_WIDTH, 2 * _N_RADII),
    "from_vehicle": (_WIDTH + 2 * _N_RADII, _PAIR_WIDTH),
    "from_target": (_WIDTH, _PAIR_WIDTH),
    "pair": (_N_PAIR_INPUTS, _PAIR_WIDTH),
    "hidden": (_PAIR_WIDTH, _PAIR_WIDTH),
    "score": (_PAIR_WIDTH, 1),
    "shortcut": (_N_PAIR_INPUTS, 1),
    "pickup": (3, 1),
}


class Backend(NamedTuple):
    """This is an array library ``xp``, with the functions for which its quickest form has another name in the other.

    ``layer(name, inputs)`` applies one of `LAYERS`, ``relu`` may work in place, and ``rows(array, numbers)`` takes
    rows.
    """

    xp: ModuleType
    layer: Callable[[str, Array], Array]
    relu: Callable[[Array], Array]
    rows: Callable[[Array, Array], Array]


def numpy_backend(weights: Mapping[str, Array]) -> Backend:
    """Make the backend of weights that have the names and shapes of torch's ``Linear``, such as ``"fleet.weight"``."""
    layers = {name: (np.ascontiguousarray(weights[f"{name}.weight"].T), weights[f"{name}.bias"]) for name in LAYERS}
    if any((matrix.shape, bias.shape) != (LAYERS[name], LAYERS[name][1:]) for name, (matrix, bias) in layers.items()):
        raise ValueError("The weights have other shapes than the network's layers.")

    def layer(name: str, inputs: Array) -> Array:
        return inputs @ layers[name][0] + layers[name][1]

    return Backend(np, layer, lambda values: np.maximum(values, 0, out=values), lambda array, k: array.take(k, axis=0))


def shift_scores(layers: Any, for_moving: float, factor: float) -> None:
    """Change torch's ``layers``: lower the score of each present target, and then multiply all scores."""
    layers["shortcut"].weight.data[0, _IS_TARGET] -= for_moving / _SHARPNESS
    for name in ("score", "shortcut", "pickup"):
        for parameter in layers[name].parameters():
            parameter.data *= factor


def _gains(
    backend: Backend, shown: Mapping[str, Array], vehicles: Array, targets: Array, log_radii: Array
) -> tuple[Array, Array]:
    """Return the gains of all (episode, vehicle, station, radius), and those at each vehicle's present station."""
    xp, layer, *_ = backend
    n_stations = shown["station_times"].shape[1]
    stations = shown["targets"][:, :n_stations]
    is_station = stations[..., _IS_STATION]
    radii = xp.exp(log_radii.clip(-_MOST_LOG, _MOST_LOG)) * xp.asarray(_FIRST_RADII, dtype=xp.float32)
    nearness = xp.exp((shown["station_times"][:, None] / -radii[..., None, None]).clip(min=-20))
    factors = xp.exp(layer("demand", targets[:, :n_stations]).clip(-_MOST_LOG, _MOST_LOG))
    demand = (
        factors[..., :_N_RADII] * stations[..., _DEMAND, None] + factors[..., _N_RADII:] * stations[..., _RECENT, None]
    )
    demand = demand.swapaxes(1, 2)[:, :, None] / is_station.sum(axis=1)[:, None, None, None]
    is_present = (shown["pairs"][:, :, :n_stations, _IS_TARGET] * is_station[:, None])[:, None]
    presence = xp.exp(layer("presence", vehicles).clip(-_MOST_LOG, _MOST_LOG)).swapaxes(1, 2)[..., None]
    around = (presence * is_present) @ nearness
    open_demand = demand * xp.exp((around - around.sum(axis=2)[:, :, None]).clip(min=-20))
    gains = _SHARPNESS * open_demand @ nearness.swapaxes(2, 3)
    return xp.moveaxis(gains, 1, 3), (gains * is_present).sum(axis=3).swapaxes(1, 2)


def pair_scores(backend: Backend, shown: Mapping[str, Array]) -> Array:
    """Return the (batch, vehicles, targets) scores of a batch of observations of ``MMDP-Assign-v0``."""
    xp, layer, relu, rows = backend
    n_rows, n_vehicles, n_targets = shown["action_mask"].shape
    n_stations = shown["station_times"].shape[1]
    context = layer("context", relu(layer("fleet", shown["fleet"])))
    vehicles = relu(layer("vehicle", shown["vehicles"]) + context[:, None, :_WIDTH])
    targets = relu(layer("target", shown["targets"]) + context[:, None, _WIDTH : 2 * _WIDTH])
    gains, own_gains = _gains(backend, shown, vehicles, targets, context[:, 2 * _WIDTH :])
    own_gains = xp.concatenate([own_gains, xp.log(own_gains + _SMALL)], axis=2)
    from_vehicles = layer("from_vehicle", xp.concatenate([vehicles, own_gains], axis=2))

    # Only the allowed pairs are scored, as one long list. They are a small part of the padded table.
    patience_left = shown["targets"][:, None, :, _PATIENCE]
    may_give_up = (shown["targets"][:, None, :, _IS_STATION] == 0) & (patience_left < MOST_PATIENCE)
    is_too_late = may_give_up & (shown["pairs"][..., _ARRIVAL] > patience_left)
    (chosen,) = xp.where(((shown["action_mask"] > 0) & ~is_too_late).reshape(-1))
    vehicle = chosen // n_targets
    column = chosen - vehicle * n_targets
    target = vehicle // n_vehicles * n_targets + column
    pairs = rows(shown["pairs"].reshape(-1, len(PAIR_FEATURES)), chosen)
    about = rows(shown["targets"][..., [_IS_STATION, _WAITED, _PATIENCE]].reshape(-1, 3), target)
    is_station = about[:, :1]
    gain = rows(gains.reshape(-1, _N_RADII), vehicle * n_stations + column.clip(max=n_stations - 1)) * is_station
    more_gain = xp.concatenate([gain, xp.log(gain + _SMALL)], axis=1) - rows(
        own_gains.reshape(-1, 2 * _N_RADII), vehicle
    )
    arrival = pairs[:, _ARRIVAL, None]
    inputs = xp.concatenate([pairs, xp.log(arrival + _SMALL) * is_station, more_gain * is_station], axis=1)
    hidden = layer("pair", inputs) + rows(from_vehicles.reshape(-1, _PAIR_WIDTH), vehicle)
    hidden = relu(hidden + rows(layer("from_target", targets).reshape(-1, _PAIR_WIDTH), target))
    learned = layer("score", relu(layer("hidden", hidden))) + layer("shortcut", inputs)
    pickup = (1 - is_station) * layer("pickup", xp.concatenate([arrival, about[:, 1:]], axis=1))
    scores = xp.full((n_rows * n_vehicles * n_targets,), RULED_OUT, dtype=xp.float32)
    scores[chosen] = (_SHARPNESS * learned + _PICKUP_SHARPNESS * pickup)[:, 0]
    return scores.reshape(n_rows, n_vehicles, n_targets)
