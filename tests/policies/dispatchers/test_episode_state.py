"""A policy's memory: its own for each thread, or a state that the caller keeps."""

import pickle
import re

import numpy as np
import pytest

import mmdp_policies
from helpers import ROOT
from mmdp_gym import DispatchEnv, DispatchVectorEnv, InputError, Surge, load_scenario
from mmdp_policies.dispatchers.cover.policy import CoverDispatcher
from mmdp_policies.dispatchers.rebalancers.plus_one import _latest_zones

WORLD = load_scenario("paper-low", horizon_s=12_000, n_vehicles=12, speed_scale=0.8, surges=[Surge(500, 3000, 20)])
REMEMBERING = [
    ("cover", {}),
    ("plus-one", {}),
    ("pavone", {"period_s": 5000}),
    ("ppo-any", {}),
    ("dynamic", {"adapt": True}),
]
each_remembering_policy = pytest.mark.parametrize(("name", "options"), REMEMBERING, ids=[n for n, _ in REMEMBERING])


def episode(name, options, seed):
    """The observations and the actions of a new policy that plays one episode alone."""
    policy = mmdp_policies.make(name, WORLD, **options)
    env = DispatchEnv(WORLD)
    observation, info = env.reset(seed=seed)
    steps = []
    while "metrics" not in info:
        action, state = policy.predict(observation)
        assert state is None
        steps.append((observation, action.tolist()))
        observation, *_, info = env.step(action)
    return steps


def replayed(policy, steps):
    return [policy.predict(observation)[0].tolist() for observation, _ in steps]


@each_remembering_policy
@pytest.mark.parametrize("announced", [True, False])
def test_two_episodes_in_turn_play_as_each_does_alone(name, options, announced):
    policy = mmdp_policies.make(name, WORLD, **options)
    states = [None, None]
    for step, pair in enumerate(zip(episode(name, options, 0), episode(name, options, 1), strict=False)):
        for k, (observation, expected) in enumerate(pair):
            action, states[k] = policy.predict(observation, states[k], np.array([step == 0]) if announced else None)
            assert action.tolist() == expected


@each_remembering_policy
def test_a_state_holds_everything_and_is_never_changed(name, options):
    steps = episode(name, options, 0)
    policy = mmdp_policies.make(name, WORLD, **options)
    middle = None
    for observation, _ in steps[:60]:
        _, middle = policy.predict(observation, middle)
    stored = pickle.dumps(middle)
    for state in (middle, middle, pickle.loads(stored)):
        other = mmdp_policies.make(name, WORLD, **options)
        for observation, expected in steps[60:]:
            action, state = other.predict(observation, state)
            assert action.tolist() == expected
    assert pickle.dumps(middle) == stored


@each_remembering_policy
@pytest.mark.parametrize("how", ["reset", "episode_start"])
def test_an_episode_can_start_at_a_later_time_than_the_last_decision(name, options, how):
    early, late = episode(name, options, 0)[:60], episode(name, options, 1)[120:]
    assert early[-1][0]["time_s"] < late[0][0]["time_s"]
    fresh, used, cleared = (mmdp_policies.make(name, WORLD, **options) for _ in range(3))
    replayed(used, early), replayed(cleared, early)
    if how == "reset":
        cleared.reset()
    first = cleared.predict(late[0][0], episode_start=[how == "episode_start"])[0].tolist()
    assert [first, *replayed(cleared, late[1:])] == replayed(fresh, late) != replayed(used, late)


def test_episode_start_clears_only_its_own_rows():
    env = DispatchVectorEnv(2, WORLD)
    policy = mmdp_policies.make("plus-one", WORLD)
    observations, state = env.reset(seed=[3, 3])[0], None
    for _ in range(61):
        actions, state = policy.predict(observations, state)
        observations = env.step(actions)[0]
    kept, cleared, mixed = (
        policy.predict(observations, state, starts)[1].memory(_latest_zones, WORLD.n_vehicles).tolist()
        for starts in ([False, False], [True, True], [False, True])
    )
    assert mixed == [kept[0], cleared[1]] != kept
    with pytest.raises(InputError, match="another number of episodes"):
        policy.predict(DispatchEnv(WORLD).reset(seed=0)[0], state)


def test_a_policy_without_memory_has_no_state():
    observation, _ = DispatchEnv().reset(seed=0)
    for name in ("greedy", "dynamic", "constant"):
        assert mmdp_policies.make(name, "paper").predict(observation, None, [True])[1] is None


def test_a_subclass_that_wraps_decide_gets_the_callers_state():
    class Wrapping(CoverDispatcher):
        def decide(self, seen):
            self.tally["calls"] += 1
            return super().decide(seen)

    policy = Wrapping(WORLD)
    states = [None, None]
    for pair in zip(episode("cover", {}, 0), episode("cover", {}, 1), strict=False):
        for k, (observation, expected) in enumerate(pair):
            action, states[k] = policy.predict(observation, states[k])
            assert action.tolist() == expected
    assert policy.tally["calls"] > 100


def test_policies_get_travel_times_from_the_engine_and_keep_no_memory_by_thread():
    files = list((ROOT / "policies").rglob("*.py"))

    def containing(pattern):
        return sorted(file.name for file in files if re.search(pattern, file.read_text("utf-8")))

    assert containing(r"\.to_station_s|\.places\[|routes\.times_s") == []
    assert containing(r"seen\.travel_factor") == ["features.py"]  # which shows it to an agent
    # The budget notes who pays for the solvers that a thread is making, and Gurobi needs a session for each thread.
    # The copies of MMDP-Assign-v0 are simulations and no policies. They note whose routes they hold.
    assert containing(r"get_ident|ContextVar|threading\.local") == ["base.py", "budget.py", "copies.py", "gurobi.py"]
