"""This module fills numba's cache ahead of time, by using each compiled part of the project for a moment.

numba compiles a function for the types of its arguments. Those do not depend on the map or on the size of the fleet,
but the simulator has other types in a scenario with options such as traffic, so the scenarios here are of both kinds.
"""

import gymnasium as gym
import numpy as np

import mmdp_policies
from mmdp_gym import Battery, DispatchEnv, InputError, Scenario, Traffic, load_scenario
from mmdp_gym.data.fitting.needed_streets import on_routes
from mmdp_gym.engine.targets import trip_times_s
from mmdp_gym.jit import has_cache
from mmdp_gym.wrappers import PairFeatures
from mmdp_lab.commands.compare import compare
from mmdp_lab.planning.medians import k_medians
from mmdp_policies.algorithms.transport import LARGE_FLEET
from mmdp_policies.dispatchers.base import Dispatcher
from mmdp_policies.rl.agents.ppo_any.control import N_INPUTS
from mmdp_policies.rl.agents.ppo_any.training_env import TuningEnv
from mmdp_policies.table import make_from_text

_HORIZON_S = 300  # This is long enough for a few requests.
_POLICIES = (
    *("greedy", "random", "dynamic", "pickup", "vrp", "lookahead", "dynamic:solver=sqa", "dynamic:solver=pimc"),
    *("cover", "cover:start=previous", "pavone", "plus-one", "mpc", "constant", "ppo-any", "ppo-assign"),
)
_FORESIGHT = "mmdp_lab.running.foresight:Foresight"
_IDS = ("MMDP-Assign-v0", "MMDP-Rebalance-v1", "MMDP-B1-v0")  # MMDP-Rebalance-v0 has no compiled code of its own.


def _step(env: gym.Env | gym.vector.VectorEnv) -> None:
    env.reset(seed=0)
    env.action_space.seed(0)
    env.step(env.action_space.sample())


def _play(policy: Dispatcher, world: Scenario) -> None:
    env = DispatchEnv(world)
    observation, info = env.reset(seed=0)
    while "metrics" not in info:
        observation, *_, info = env.step(policy.predict(observation)[0])


def _use_environments(world: Scenario) -> None:
    env = DispatchEnv(world)
    env.reset(options={"vehicle_nodes": np.zeros(world.n_vehicles, int)})
    env.fork(0)
    _step(PairFeatures(env))
    for name in _IDS:
        _step(gym.make(name, scenario=world))
        _step(gym.make_vec(name, 2, scenario=world))
    unscaled = {"standard": [[0] * N_INPUTS, [1] * N_INPUTS]}
    _step(TuningEnv([lambda: world], unscaled, 0, {}))


def compile_ahead() -> None:
    """Compile the simulator, the environments, the policies, the solvers, and the helpers of imports and plans."""
    if not has_cache():
        raise InputError("No folder for compiled code can be written. Set NUMBA_CACHE_DIR to one that can.")
    plain = load_scenario("paper", horizon_s=_HORIZON_S)
    for text in _POLICIES:
        _play(make_from_text(text, plain), plain)
    compare([*_POLICIES, _FORESIGHT], plain, episodes=2)  # A comparison plays episodes in batches.

    some_plugs = np.arange(plain.n_stations) % 2  # Policies have a further step where a station has no plug.
    hard = plain.replace(traffic=Traffic(trip_spread=0.1), battery=Battery(), station_plugs=some_plugs)
    compare(["pickup", "lookahead", "cover"], hard, episodes=2)
    _use_environments(plain)
    _use_environments(hard)

    # A large fleet has other algorithms. It borrows the small fleet's history, because its own warm-up takes long.
    large = plain.replace(n_vehicles=2 * LARGE_FLEET)
    _play(mmdp_policies.make("pickup", large, history=mmdp_policies.warm_up(plain)), large)

    mmdp_policies.assign(np.ones((1, 1, 1)), np.ones((1, 1)))
    on_routes(plain.network, plain.stations, plain.network.times_s)
    trip_times_s(plain.network, plain.stations, plain.stations)
    k_medians(np.ones((2, 2), np.float32), np.ones(2), 1, [], 0)
