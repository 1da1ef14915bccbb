"""Check what callers pass to the single and to the vector environment: keywords, seeds, start nodes and actions."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.engine.kernel.randomness import PRIVATE_KEYS
from mmdp_gym.engine.kernel.state import OUTCOME
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.errors import InputError, check_count, check_indices, unknown
from mmdp_gym.world.builtin import ScenarioLike, load_scenario
from mmdp_gym.world.scenario import Scenario

INFO_KEYS = tuple(name for name in OUTCOME.names or () if name not in ("reward", "truncated"))
_REWARD_OPTIONS = ("reward_scale", "distance_cost", "cancel_cost")


class UnexpectedKeyword(InputError, TypeError):
    """This error is raised when an environment has no such option."""


def check_keywords(given: Iterable[str], own: Iterable[str]) -> None:
    """Refuse a keyword that is neither a change to the scenario nor one of the environment's ``own``."""
    known = ["scenario", *(field.name for field in dataclasses.fields(Scenario)), "request_interval_s", *own]
    for name in given:
        if name.partition(".")[0] in known:
            continue
        cause = str(unknown("option", name, known))
        if name == "autoreset_mode":
            cause = (
                "autoreset_mode is an option of the vector environment, but it was passed to a single one. Where "
                'make_vec joins single environments, give it vector_kwargs={"autoreset_mode": ...}.'
            )
        # TorchRL looks for Python's own wording before it tries again without the keyword.
        raise UnexpectedKeyword(f"{cause} (It is an unexpected keyword argument {name!r}.)")


def make_simulation(scenario: ScenarioLike, options: dict[str, Any], n_worlds: int = 1, **batching: Any) -> Simulation:
    """Build a simulation from an environment's ``options``, which change the scenario or set the reward.

    ``batching`` is passed on to `Simulation`.
    """
    check_keywords(options, ["action_mask", *_REWARD_OPTIONS])
    changes = {name: value for name, value in options.items() if name not in _REWARD_OPTIONS}
    reward = {name: value for name, value in options.items() if name in _REWARD_OPTIONS}
    return Simulation(load_scenario(scenario, **changes), n_worlds, **reward, **batching)


def episode_key(seed: int | None, started: bool, generator: np.random.Generator) -> int | None:
    """Return the key of the episode that a reset starts.

    Without a seed, the first reset draws a key from ``generator``. Later ones get None, which stands for the episode
    after the last.
    """
    if seed is not None:
        return check_count("seed", seed, 0) % PRIVATE_KEYS
    return None if started else int(generator.integers(PRIVATE_KEYS))


def start_nodes(scenario: Scenario, given: ArrayLike) -> NDArray[np.int32]:
    """Check the reset option ``vehicle_nodes``, and return it as an (N,) array."""
    nodes = check_indices("vehicle_nodes", given, scenario.network.n_nodes)
    if len(nodes) != scenario.n_vehicles:
        raise InputError(f"vehicle_nodes needs {scenario.n_vehicles} nodes, one for each vehicle, not {len(nodes)}.")
    return nodes


def check_action(action: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Check an action's type and shape. The kernel checks its values."""
    array = np.asarray(action)
    if array.shape != shape or array.dtype.kind not in "iu":
        raise InputError(
            f"An action is one whole-number target for each vehicle, with shape {shape}. "
            f"This one is outside the action space: it has shape {array.shape} and type {array.dtype}."
        )
    return array
