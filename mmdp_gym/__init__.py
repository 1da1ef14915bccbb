"""This package simulates the dispatch of shared single-seat vehicles, as a Gymnasium environment.

Importing the package registers the id ``MMDP-v0``. The package contains no policies: those are in `mmdp_policies`.

- `world` describes what is simulated. Its central class is `Scenario`, which `load_scenario` returns.
- `engine` simulates episodes of a scenario, and `render` draws them.
- `envs` puts the engine behind the interfaces of Gymnasium and PettingZoo.
- `wrappers` turns observations into features for a neural network.
- `data` builds a scenario from an operator's trip records and maps.
"""

import gymnasium

from mmdp_gym.engine import Observation, ServiceArea
from mmdp_gym.engine.targets import target_times
from mmdp_gym.envs.agents import parallel_env
from mmdp_gym.envs.single import DispatchEnv
from mmdp_gym.envs.vector import DispatchVectorEnv
from mmdp_gym.errors import InputError
from mmdp_gym.world.battery import Battery
from mmdp_gym.world.builtin import load_scenario
from mmdp_gym.world.demand import Demand, Replay
from mmdp_gym.world.history import History
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.prices import Prices
from mmdp_gym.world.scenario import Scenario
from mmdp_gym.world.surprises import Outage, Surge
from mmdp_gym.world.tasks import task_towns
from mmdp_gym.world.towns import random_city
from mmdp_gym.world.traffic import Traffic

__all__ = [
    "Battery",
    "Demand",
    "DispatchEnv",
    "DispatchVectorEnv",
    "History",
    "InputError",
    "Observation",
    "Outage",
    "Prices",
    "Replay",
    "RoadNetwork",
    "Scenario",
    "ServiceArea",
    "Surge",
    "Traffic",
    "load_scenario",
    "parallel_env",
    "random_city",
    "target_times",
    "task_towns",
]

gymnasium.register(
    "MMDP-v0",
    entry_point="mmdp_gym.envs.single:DispatchEnv",
    vector_entry_point="mmdp_gym.envs.vector:DispatchVectorEnv",
)
