"""Random towns, the agent that is trained on them, and the rebalancing environment."""

import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import mmdp_lab
from helpers import STORED, episodes
from mmdp_gym import InputError, load_scenario, random_city
from mmdp_gym.world.tasks import SUITES
from mmdp_policies.rl.agents.ppo_any.control import FACTORS
from mmdp_policies.rl.agents.weights import SHIPPED, read_agent
from mmdp_policies.rl.legacy.station_env import DECISIONS_PER_STEP, StationVecEnv


def test_towns_repeat_differ_and_can_be_served():
    towns = [random_city(seed) for seed in range(40)]
    assert towns[7] == random_city(7)
    assert len({(town.n_vehicles, town.n_stations, town.network.n_nodes) for town in towns}) > 30
    assert {len(town.demand.request_rates) for town in towns} == {1, 24}
    assert all(len(set(town.stations)) == town.n_stations for town in towns)
    for town in towns[:8]:
        result = mmdp_lab.compare(["pavone"], town, episodes=1, horizon_s=30_000).results[0]
        assert result["picked_up"] > 0.9 * result["requests"]


def test_the_shipped_agent_is_small_and_runs_without_torch():
    assert (SHIPPED / "ppo-any.npz").stat().st_size < 10**6
    assert read_agent("ppo-any", None)[1]["scenario"] == "the suite's training towns"
    code = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None; import mmdp_lab;"
        "a, b = mmdp_lab.compare(['ppo-any', 'dynamic'], episodes=3).results; assert a.mean() < 0.85 * b.mean()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_first_formats_training_reward_ranks_good_scores_above_bad():
    means = []
    for score in (0, -6):
        env = StationVecEnv([load_scenario("paper")], copies=8)
        env.seed(0), env.reset()
        scores = np.full((env.num_envs, 4), [score, 0, score, 0], np.float32)
        means.append(np.mean([env.step(scores)[1] for _ in range(300 // DECISIONS_PER_STEP)]))
    assert means[0] > means[1] + 0.05


def test_untrained_it_is_cover(mmdp):
    assert mmdp("train", "ppo-any", "--steps=0", "--eval-episodes=1", "--out=run")[0] == 0
    agent, cover = episodes(mmdp_lab.compare(["ppo-any:path=run", "cover"], "constrained", episodes=2))
    assert agent["wait_time_s"] == cover["wait_time_s"]


@pytest.mark.filterwarnings("ignore:.*learned to adjust an earlier cover")
@pytest.mark.parametrize(("model", "suite"), [(STORED / "fd18823/ppo-any.npz", 1), (SHIPPED / "ppo-any.npz", 2)])
def test_a_run_resumes_on_the_version_of_the_suite_that_it_began_on(monkeypatch, model, suite):
    asked = set()
    town = load_scenario("paper", horizon_s=600)

    def short_town(task, split, number, version):
        asked.add((task, split, version))
        return town

    for module in ("recipes", "training"):
        monkeypatch.setattr(f"mmdp_lab.learning.{module}.task_town", short_town)
    Path("run").mkdir()
    shutil.copy(model, "run/checkpoint.npz")
    mmdp_lab.train(
        "ppo-any", "run", steps=read_agent("ppo-any", model).about["steps"] + 1, eval_episodes=7, resume=True
    )
    assert asked == {(task, split, suite) for task in SUITES[suite].tasks for split in ("train", "validation")}


def test_the_shipped_agent_has_the_factors_of_a_new_one():
    assert read_agent("ppo-any", None).about["options"]["factors"] == list(FACTORS)


def test_fine_tuning_starts_from_the_shipped_weights_and_moves_them(mmdp):
    arguments = ["--scenario=paper", "--horizon=900", "--eval-episodes=2", "--out=run"]
    assert mmdp("train", "ppo-any", "--steps=1", *arguments)[0] == 0
    _, about, moved = read_agent("ppo-any", "run/checkpoint.npz")
    shipped = read_agent("ppo-any", None)[2]
    before = mmdp_lab.compare(["ppo-any"], episodes=2, seed=2 * 10**9, horizon_s=900).results[0].mean()
    assert about["curve"][0] == [0, pytest.approx(before)]
    assert 0 < np.abs(moved["weights/action_net.bias"] - shipped["weights/action_net.bias"]).max() < 0.05


def test_the_rebalancing_action_says_where_vehicles_go():
    env = gym.make("MMDP-Rebalance-v0")
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    observation = env.step(np.where(np.arange(13) == 4, 1, -1))[0]
    assert observation[13 + 4] >= 4  # of six vehicles
    with pytest.raises(InputError, match="from -1 to 1"):
        env.step(np.full(13, np.nan))
