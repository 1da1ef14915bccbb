"""What the single and the vector environment share: their keyword arguments and their checks."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike, Unchecked
from mmdp_gym.engine.kernel.draws import PRIVATE_KEYS
from mmdp_gym.engine.kernel.state import OUTCOME
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.engine.targets import reach
from mmdp_gym.errors import InputError, check_count, check_indices, unknown
from mmdp_gym.world.builtin import ScenarioLike, load_scenario
from mmdp_gym.world.scenario import Scenario

INFO_KEYS = tuple(name for name in OUTCOME.names or () if name not in ("reward", "truncated"))
RESET_INFO = {name: 0.0 if OUTCOME[name].kind == "f" else 0 for name in INFO_KEYS}
_REWARD_OPTIONS = ("reward_scale", "distance_cost", "cancel_cost")


class UnexpectedKeyword(InputError, TypeError):
    """An environment has no such option."""


def make_simulation(scenario: ScenarioLike, options: dict[str, Any], n_worlds: int = 1, **how: Any) -> Simulation:
    """Sort an environment's keyword arguments into changes to the scenario and reward settings."""
    fields = [field.name for field in dataclasses.fields(Scenario)]
    known = ["scenario", *fields, "request_interval_s", "action_mask", *_REWARD_OPTIONS]
    for name in options:
        if (
            name.partition(".")[0] not in known
        ):  # TorchRL looks for Python's own words before it tries again without the keyword
            raise UnexpectedKeyword(
                f"{unknown('option', name, known)} (It is an unexpected keyword argument {name!r}.)"
            )
    changes = {name: value for name, value in options.items() if name not in _REWARD_OPTIONS}
    reward = {name: value for name, value in options.items() if name in _REWARD_OPTIONS}
    return Simulation(load_scenario(scenario, **changes), n_worlds, **reward, **how)


def episode_key(seed: int | None, started: bool, generator: np.random.Generator) -> int | None:
    """The key for a reset. None goes on to the next episode of the stream that the last seed began."""
    if seed is not None:
        return check_count("seed", seed, 0) % PRIVATE_KEYS
    return None if started else int(generator.integers(PRIVATE_KEYS))


def start_nodes(scenario: Scenario, given: Unchecked) -> NDArray[np.int32]:
    nodes = check_indices("vehicle_nodes", given, scenario.network.n_nodes)
    if len(nodes) != scenario.n_vehicles:
        raise InputError(f"vehicle_nodes needs {scenario.n_vehicles} nodes, one for each vehicle, not {len(nodes)}.")
    return nodes


def check_action(action: ArrayLike, shape: tuple[int, ...]) -> NDArray[Any]:
    """Check an action's type and shape. The kernel checks its values."""
    array = np.asarray(action)
    if array.shape != shape or array.dtype.kind not in "iu":
        raise InputError(
            f"An action is one whole-number target for each vehicle, with shape {shape}. "
            f"This one is outside the action space: it has shape {array.shape} and type {array.dtype}."
        )
    return array


def action_masks(simulation: Simulation) -> NDArray[np.bool_]:
    """(worlds, N × targets): the layout that MaskablePPO expects."""
    allowed = reach(simulation.scenario, simulation.seen, simulation.scenario.n_slots)[1]
    return allowed.reshape(len(allowed), -1)


def sampling_masks(simulation: Simulation) -> NDArray[np.int8]:
    """(worlds, N, targets): as a tuple, one world's is what Gymnasium's ``action_space.sample(mask=)`` takes."""
    return action_masks(simulation).reshape(*simulation.shape, -1).astype(np.int8)
