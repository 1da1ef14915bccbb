"""MMDP-Assign-v0: its features, its vector environment, and agents as policies."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import mmdp_lab
import mmdp_policies
from helpers import street
from mmdp_gym import InputError, load_scenario, target_times, task_towns
from mmdp_policies import as_policy
from mmdp_policies.rl.assign_v0.spaces import FLEET_FEATURES, PAIR_FEATURES, TARGET_FEATURES, VEHICLE_FEATURES

ENV_ID = "MMDP-Assign-v0"


@pytest.fixture(scope="module")
def towns():
    """Short days of a town without options, one with all of them, and a dense one."""
    hard = task_towns("all", "validation", suite=2)[0]
    outage = {"start_s": 200, "end_s": 3000, "vehicles": 1, "stations": 2}
    return [
        load_scenario("constrained", horizon_s=3000),
        hard.replace(horizon_s=6000, outages=outage, surges=(), demand_scale=10),
        load_scenario("paper", horizon_s=900, n_vehicles=20, decision_interval_s=20, request_interval_s=6),
    ]


def nearest(observation):
    """Give each customer the quickest vehicle that is left, and each other vehicle its nearest station."""
    times = np.where(observation["action_mask"], observation["pairs"][..., 0], np.inf)
    action = np.where(observation["targets"][:, 0] > 0, times, np.inf).argmin(axis=1)
    for customer in np.flatnonzero(observation["targets"][:, 1]):
        if np.isfinite(times[vehicle := times[:, customer].argmin(), customer]):
            action[vehicle], times[vehicle] = customer, np.inf
    return action


def play(env, agent, **options):
    observation, info = env.reset(options=options)
    total = 0
    while "metrics" not in info:
        observation, reward, _, _, info = env.step(agent(observation, info))
        total += reward
    return total


def test_it_follows_gymnasiums_interface():
    check_env(gym.make(ENV_ID, task="charge", split="train", suite=2).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("number", range(3))
def test_the_return_is_minus_the_score_of_the_same_agent_as_a_policy(towns, number):
    env = gym.make(ENV_ID, scenario=towns, expert="greedy")
    policies = {"own": as_policy(nearest, ENV_ID, towns[number]), "greedy": "greedy"}
    found = mmdp_lab.compare(policies, towns[number], episodes=1, seed=4)
    agents = {"own": lambda observation, _: nearest(observation), "greedy": lambda _, info: info["expert_action"]}
    for name, agent in agents.items():
        assert -play(env, agent, town=number, episode=4) == pytest.approx(found[name].mean("score_s"))


@pytest.mark.parametrize("number", range(3))
def test_the_masks_and_times_are_those_of_mmdp_v0(towns, number):
    town = towns[number]
    env, plain = gym.make(ENV_ID, scenario=town), gym.make("MMDP-v0", scenario=town)
    (shown, _), (seen, info) = env.reset(options={"episode": 1}), plain.reset(seed=1)
    trip_s = 200 * np.exp(shown["fleet"][FLEET_FEATURES.index("trip_length")])
    n, width = town.n_vehicles, min(town.n_targets, shown["target_mask"].size)
    while "metrics" not in info:
        assert env.observation_space.contains(shown)
        times_s = target_times(town, seen)[:, :width]
        allowed = np.isfinite(times_s)
        assert (shown["action_mask"][:n, :width] == allowed).all()
        np.testing.assert_allclose(trip_s * shown["pairs"][:n, :width, 0][allowed], times_s[allowed], 1e-5, 1e-3)
        assert shown["pairs"][:n, :, 2].argmax(axis=1).tolist() == seen["vehicle_target"].tolist()
        assert shown["target_mask"].sum() == min(town.n_stations + seen["waiting"][0], width)
        assert not shown["pairs"][n:].any() and not shown["targets"][shown["target_mask"] == 0].any()
        action = nearest(shown)
        shown, (seen, *_, info) = env.step(action)[0], plain.step(action[:n])


def test_the_features_of_a_case_that_was_worked_by_hand():
    world = street([(5, 3, 7), (900, 1, 2)], (0, 10), 3, patience_s=100)
    env = gym.make(ENV_ID, scenario=world, replay=True)
    shown, _ = env.reset(seed=0)
    starts = shown["pairs"][:3, :, PAIR_FEATURES.index("is_target")].argmax(axis=1)
    shown, *_ = env.step(np.r_[starts, np.zeros(17, int)])
    trip_s = 200 * np.exp(shown["fleet"][FLEET_FEATURES.index("trip_length")])
    vehicles = dict(zip(VEHICLE_FEATURES, shown["vehicles"][:3].T, strict=True))
    targets = dict(zip(TARGET_FEATURES, shown["targets"][:3].T, strict=True))
    counts = np.bincount(starts, minlength=2)
    edge_s = world.network.times_s[0]
    assert trip_s * shown["pairs"][:3, 2, 1] == pytest.approx(np.where(starts, 7, 3) * edge_s)
    assert (targets["is_station"].tolist(), targets["is_customer"].tolist()) == ([1, 1, 0], [0, 0, 1])
    assert 1.5 * targets["vehicles"][:2] == pytest.approx(counts)
    assert 1.5 * vehicles["ahead"] == pytest.approx([(starts[:i] == starts[i]).sum() for i in range(3)])
    assert trip_s * targets["patience_left"][2] == pytest.approx(100)
    assert targets["demand"][:2].mean() == pytest.approx(1) == targets["recent_demand"][:2].mean()
    assert targets["surprise"][0] > 0 > targets["surprise"][1]


def test_an_observation_tells_nothing_of_the_future():
    worlds = street([(5, 3, 7), (60, 1, 2)], (0, 10), 2), street([(5, 3, 9), (70, 8, 0), (80, 2, 2)], (0, 10), 2)
    envs = [gym.make(ENV_ID, scenario=world, replay=True) for world in worlds]
    first = [env.reset(seed=0)[0] for env in envs]
    np.testing.assert_equal(*(env.step(nearest(first[0]))[0] for env in envs))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_copy_is_the_single_environment_on_any_number_of_threads(towns, mode):
    options = {"scenario": [town.replace(horizon_s=400) for town in towns], "expert": "greedy"}
    native = gym.make_vec(ENV_ID, 26, threads=2, autoreset_mode=mode, **options)
    joined = gym.make_vec(ENV_ID, 26, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    (ours, info), (theirs, _) = native.reset(seed=5), joined.reset(seed=5)
    assert len(set(native.call("scenario"))) == 3
    n_finished = 0
    for _ in range(40):
        np.testing.assert_equal(dict(ours), dict(theirs))
        actions = info["expert_action"]
        (ours, *results, info), (theirs, *expected, their_info) = native.step(actions), joined.step(actions)
        np.testing.assert_equal(results, expected)
        np.testing.assert_equal(*([one[key] for key in ("town", "dt", "expert_action")] for one in (info, their_info)))
        np.testing.assert_equal(*(one.get("final_info", one).get("metrics") for one in (info, their_info)))
        n_finished += results[-1].sum()
    assert n_finished > 26


def test_a_vector_environment_can_be_copied_and_handed_to_another_thread(towns):
    envs = gym.make_vec(ENV_ID, 3, scenario=towns)
    envs.reset(seed=0)
    actions = np.ones((3, 20), int)
    envs.step(actions)
    twins = copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))
    with ThreadPoolExecutor(1) as pool:
        expected = pool.submit(envs.step, actions).result()
    for twin in twins:
        np.testing.assert_equal(twin.step(actions), expected)


def test_the_spaces_follow_the_task_and_any_sampled_action_is_carried_out():
    for task, shape in (("calm", (20, 52)), (["calm", "dense"], (100, 132))):
        envs = gym.make_vec(ENV_ID, 2, task=task, suite=2)
        assert envs.reset(seed=0)[0]["action_mask"].shape == (2, *shape)
        envs.action_space.seed(0)
        assert all(envs.observation_space.contains(envs.step(envs.action_space.sample())[0]) for _ in range(10))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gym.make(ENV_ID, task="dense"), "suite=2"),
        (lambda: gym.make(ENV_ID, scenario="paper", max_vehicles=3), "max_vehicles=6"),
        (lambda: gym.make(ENV_ID, scenario="paper", n_vehicles=5000), "pairs in each"),
        (lambda: gym.make(ENV_ID, scenario="paper", task="calm"), "either"),
        (lambda: gym.make_vec(ENV_ID, 2, expert="covr"), "Did you mean 'cover'"),
        (lambda: as_policy(nearest, "MMDP-Rebalance-v1", "paper", max_vehicles=20), "belongs to MMDP-Assign-v0"),
    ],
)
def test_bad_arguments_name_the_fix(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize("action", [np.full(20, -1), np.full(20, 52), np.zeros(6, int), np.zeros(20)])
def test_an_action_outside_the_space_is_refused(action):
    env, envs = gym.make(ENV_ID, scenario="paper"), gym.make_vec(ENV_ID, 1, scenario="paper")
    env.reset(seed=0), envs.reset(seed=0)
    policy = mmdp_policies.as_policy(lambda _: action, ENV_ID, "paper")
    seen = gym.make("MMDP-v0").reset(seed=0)[0]
    for step in (lambda: env.step(action), lambda: envs.step(action[None]), lambda: policy.predict(seen)):
        with pytest.raises(InputError, match="20 whole numbers from 0 to 51"):
            step()
