"""MMDP-v0 against Gymnasium's conventions, and against cases worked by hand."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import mmdp_policies
from helpers import metrics_of, play, same, street
from mmdp_gym import DispatchEnv, InputError, target_times

IDS = ["MMDP-v0", "MMDP-B1-v0"]


@pytest.mark.parametrize("scenario", ["paper", "constrained"])
@pytest.mark.parametrize("env_id", IDS)
def test_check_env_has_no_warning(env_id, scenario):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(gym.make(env_id, scenario=scenario).unwrapped)
    assert [str(w.message) for w in caught if not issubclass(w.category, DeprecationWarning)] == []


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("env_id", IDS)
def test_a_copy_mid_episode_goes_on_alike_and_apart(env_id, clone):
    env = gym.make(env_id, scenario="constrained")
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(60)]
    env.reset(seed=1)
    for action in actions[:30]:
        env.step(action)
    twin = clone(env)
    ahead = [env.step(action) for action in actions[30:]]
    np.testing.assert_equal([twin.step(action) for action in actions[30:]], ahead)


def test_one_ride_by_hand():
    env = DispatchEnv(street([(5, 3, 7)]))
    env.reset(seed=0)
    observation, reward, _, _, info = env.step([0])
    assert (info["dt"], reward, observation["customer_node"].tolist()) == (5, 0, [3, -1])
    assert target_times(env.scenario, observation).tolist() == [[0, 30, np.inf]]
    observation, reward, _, _, info = env.step([1])
    assert (info["dt"], reward) == (30, pytest.approx(-0.3))
    assert (observation["vehicle_free_node"], observation["vehicle_free_in_s"]) == (7, 40)
    metrics = env.step([0])[4]["metrics"]
    assert (metrics["wait_time_s"], metrics["customer_dispatch_time_s"]) == (30, 30)
    assert metrics["station_dispatch_time_s"] == 40 + 70
    assert (metrics["travel_distance_km"], metrics["empty_distance_km"]) == pytest.approx((0.56, 0.4))


def test_a_vehicle_finishes_its_edge_before_it_turns():
    env = DispatchEnv(street([(0, 5, 6), (12, 0, 1)]))
    env.reset(seed=0)
    env.step([1])
    assert env.step([2])[4]["dt"] == 8 + 20


def test_the_first_to_arrive_keeps_a_customer_and_the_other_parks():
    env = DispatchEnv(street([(0, 8, 9)], (0, 10), 2, station_capacity=1))
    observation, _ = env.reset(seed=0)
    near = observation["vehicle_node"].argmax()
    observation, _, _, _, info = env.step([2, 2])
    assert (info["conflicts"], info["dt"], observation["vehicle_occupied"][near]) == (1, 20, 1)
    assert observation["vehicle_node"][1 - near] == 0
    assert env.step([3, 3])[4]["empty_slots"] == 2


def test_a_starved_customer_counts_with_the_time_so_far():
    metrics = list(play(DispatchEnv(street([(50, 3, 7)])), lambda _: [0]))[-1][2]["metrics"]
    assert (metrics["wait_time_s"], metrics["still_waiting"], metrics["waiting_customers"]) == (150, 1, 0.75)


def test_cancelling_boarding_and_their_costs():
    env = DispatchEnv(street([(0, 9, 1), (30, 2, 4)], patience_s=25, boarding_s=7), cancel_cost=100, distance_cost=10)
    env.reset(seed=0)
    _, reward, _, _, info = env.step([0])
    assert (info["dt"], info["reward_cancel"], reward) == (25, -1, pytest.approx(-1.25))
    env.step([0])
    observation, _, _, _, info = env.step([1])
    assert (observation["vehicle_free_in_s"], info["reward_distance"]) == (27, pytest.approx(-0.008))


def test_decisions_keep_their_least_interval():
    env = gym.make("MMDP-v0", decision_interval_s=90)
    steps_s = [info["dt"] for _, _, info in play(env, lambda _: env.action_space.sample())]
    assert min(steps_s[:-1]) == 90


def test_keywords_change_the_scenario():
    env = gym.make("MMDP-v0", n_vehicles=3, request_interval_s=10, horizon_s=20_000)
    metrics = metrics_of(env, mmdp_policies.make("greedy", env))
    assert env.action_space.nvec.tolist() == [13 + 6] * 3
    assert abs(metrics["requests"] - 2000) < 4 * 2000**0.5


def test_the_dynamics_of_v0_are_pinned():
    """A change that fails this needs a new environment id."""
    for scenario, pinned in [("paper", [201, 88.030686, 24.754534]), ("constrained", [201, 78.46257, 19.047408])]:
        env = gym.make("MMDP-v0", scenario=scenario)
        metrics = metrics_of(env, mmdp_policies.make("greedy", env), seed=7)
        assert [metrics[name] for name in ("requests", "wait_time_s", "travel_distance_km")] == pytest.approx(pinned)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_vehicle": 3}, "Did you mean 'n_vehicles'"),
        ({"scenario": "paper-lo"}, "Did you mean 'paper-low'"),
        ({"n_vehicles": -1}, "n_vehicles must be"),
        ({"n_vehicles": 10**9}, "20,000"),
        ({"horizon_s": float("nan")}, "horizon_s must be"),
        ({"request_interval_s": 1e-9}, "limit"),
        ({"station_capacity": 1, "n_vehicles": 14}, "hold 13 vehicles"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("MMDP-v0", **options)


@pytest.mark.parametrize("action", [[25] * 6, [-1] * 6, [0] * 5, [0.5] * 6, None])
def test_an_action_outside_the_space_changes_nothing(action):
    env = DispatchEnv()
    twin = DispatchEnv()
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match="outside the action space"):
        env.step(action)
    assert same(env.step([1] * 6)[0], twin.step([1] * 6)[0])
