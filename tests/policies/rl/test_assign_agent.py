"""The network of ppo-assign, its distribution, its matching and its training."""

import itertools
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import mmdp_lab
from mmdp_gym import InputError, load_scenario, task_towns
from mmdp_policies import as_policy
from mmdp_policies.rl.agents.ppo_assign.matching import matched_actions
from mmdp_policies.rl.agents.ppo_assign.sb3_policy import Choices
from mmdp_policies.rl.agents.ppo_assign.scores import RULED_OUT, numpy_backend, pair_scores
from mmdp_policies.rl.agents.weights import SHIPPED, read_agent
from mmdp_policies.sb3 import AssignPolicy, NativeVecEnv, imitate

ENV_ID = "MMDP-Assign-v0"


def busy_batch(**sizes):
    envs = gym.make_vec(
        ENV_ID, 4, scenario="constrained", request_interval_s=25, patience_s=60, expert="greedy", **sizes
    )
    shown, info = envs.reset(seed=0)
    for _ in range(30):
        shown, *_, info = envs.step(info["expert_action"])
    return envs, shown


def test_torch_and_numpy_give_the_same_scores_whatever_the_padding():
    envs, shown = busy_batch()
    stored = read_agent("ppo-assign", None)
    network = AssignPolicy(envs.single_observation_space, envs.single_action_space, lambda _: 0)
    network.load_state_dict(stored.tensors())
    backend = numpy_backend({name.removeprefix("weights/layers."): array for name, array in stored.arrays.items()})
    scores = pair_scores(backend, shown)
    np.testing.assert_allclose(network._scores(network.obs_to_tensor(shown)[0]).detach(), scores, 1e-4, 1e-3)
    tight = pair_scores(backend, busy_batch(max_vehicles=8, max_stations=13)[1])
    np.testing.assert_allclose(scores[:, :8, :21], tight, 1e-4, 1e-3)
    assert (scores[shown["action_mask"] == 0] == RULED_OUT).all()


def test_the_chances_add_up_to_one_and_the_draws_follow_them():
    torch.manual_seed(0)
    count = 20_000
    stations, customers = torch.randn(1, 3, 2).log_softmax(dim=2), torch.randn(1, 3, 2)
    choices = Choices(stations.expand(count, -1, -1), customers.expand(count, -1, -1), torch.full((count, 1), 2))
    actions = [one for one in itertools.product(range(4), repeat=3) if one.count(2) < 2 and one.count(3) < 2]
    chances = Choices(*(part[: len(actions)] for part in choices)).log_chances(torch.tensor(actions)).exp()
    drawn = list(map(tuple, choices.sample().tolist()))
    assert chances.sum().item() == pytest.approx(1, abs=1e-5)
    assert [drawn.count(action) / count for action in actions] == pytest.approx(chances.tolist(), abs=0.01)


def test_customers_are_matched_exactly_and_only_one_vehicle_newly_heads_for_a_station():
    scores = np.array([[[0, 0, 9, 8], [0, 0, 7, 1], [0, 3, -1, -1], [0, 5, -1, -1]]], np.float32)
    targets, pairs = np.zeros((1, 4, 14), np.float32), np.zeros((1, 4, 4, 3), np.float32)
    targets[0, :2, 0] = targets[0, 2:, 1] = pairs[0, :, 0, 2] = 1
    shown = {"targets": targets, "pairs": pairs, "vehicle_mask": np.ones((1, 4), np.int8)}
    assert matched_actions(scores, shown).tolist() == [[3, 2, 0, 1]]


def test_imitation_learns_its_expert_and_the_model_plays_alike_in_every_form():
    town = load_scenario("paper", horizon_s=3000)
    options = {"scenario": town, "max_vehicles": 6, "max_stations": 13}
    model = PPO(AssignPolicy, NativeVecEnv(gym.make_vec(ENV_ID, 2, **options)), 1e-4, n_steps=8, batch_size=16, seed=0)

    def wait_s(policy):
        return mmdp_lab.compare([policy], town, episodes=3).results[0].mean()

    before_s = wait_s(as_policy(model, ENV_ID, town))
    imitate(model.policy, [gym.make_vec(ENV_ID, 16, expert="cover", **options)], 3000)
    model.learn(16).save("model.zip")
    after_s = wait_s(as_policy(model, ENV_ID, town))
    assert after_s == wait_s("sb3:path=model.zip") < 0.8 * min(before_s, wait_s("greedy"))
    with pytest.raises(InputError, match="expert="):
        imitate(model.policy, [gym.make_vec(ENV_ID, 2, **options)], 10)


def test_a_maskable_model_gets_its_masks_as_an_object_and_from_a_file():
    town = load_scenario("paper", horizon_s=1500)
    env = gym.make(ENV_ID, scenario=town, max_vehicles=6, max_stations=20)
    model = MaskablePPO("MultiInputPolicy", env, n_steps=8, batch_size=8, seed=0)
    model.save("model.zip")
    observation, info = env.reset(options={"town": 0, "episode": 0})
    while "metrics" not in info:
        action, _ = model.predict(observation, deterministic=True, action_masks=env.unwrapped.action_masks())
        observation, *_, info = env.step(action)
    found = mmdp_lab.compare({"object": as_policy(model, ENV_ID, town), "file": "sb3:path=model.zip"}, town, episodes=1)
    assert [result.mean() for result in found.results] == pytest.approx([info["metrics"]["wait_time_s"]] * 2)


def test_a_run_is_trained_resumed_and_played():
    town = load_scenario("paper", horizon_s=600)
    options = {"scenario": town, "eval_episodes": 1}
    assert len(mmdp_lab.train("ppo-assign", "run", steps=0, clone="greedy", **options)) == 1
    assert mmdp_lab.train("ppo-assign", "run", steps=10, resume=True, **options)[-1][0] > 0
    assert mmdp_lab.compare(["ppo-assign:path=run"], "constrained", episodes=1).results[0]["picked_up"] > 0


def test_the_shipped_agent_is_small_and_far_ahead_of_greedy_in_a_hard_town():
    assert (SHIPPED / "ppo-assign.npz").stat().st_size < 1e6
    town = task_towns("all", "validation", suite=2)[1]
    found = mmdp_lab.compare(["greedy", "ppo-assign"], town, episodes=1)
    assert found["ppo-assign"].mean("score_s") < 0.7 * found["greedy"].mean("score_s")


def test_the_shipped_agent_plays_without_torch():
    code = (
        "import sys; sys.modules['torch'] = None; import gymnasium as gym, mmdp_policies;"
        "env = gym.make('MMDP-v0'); print(len(mmdp_policies.make('ppo-assign', env).predict(env.reset(seed=0)[0])[0]))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300).stdout == "6\n"
