"""What users stored with a release opens whole. tests/stored/README.md says where each sample comes from."""

import json
import shutil
from pathlib import Path

import dimod
import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from dwave.system.testing import MockDWaveSampler
from gymnasium.envs.registration import EnvSpec

import mmdp_lab
from helpers import HARD, STORED, keys, stored_json
from mmdp_gym import load_scenario
from mmdp_lab.running.episodes import Run
from mmdp_policies.qubo import DispatchProblem, solve
from mmdp_policies.rl.agents.weights import read_model
from mmdp_policies.sb3 import PairPolicy
from stored_agents import played

POLICIES = ["greedy", "pickup"]


@pytest.mark.parametrize("version", [1, 2])
def test_a_scenario_keeps_its_fingerprint_and_plays_as_it_did(version):
    then = stored_json(f"comparison-{version}.json")
    world = load_scenario(STORED / f"imported-{version}")
    now = mmdp_lab.compare(POLICIES, world).to_dict()
    assert world.fingerprint == then["scenario"]["fingerprint"]
    for old, new in zip(then["results"], now["results"], strict=True):
        for name, values in old["episodes"].items():
            # Rounding picks one of two equally good assignments.
            assert new["episodes"][name] == pytest.approx(values, rel=0.01 if old["policy"] == "pickup" else 1e-6)


def test_a_scenario_with_every_option_keeps_its_fingerprint_when_saved_again():
    world = load_scenario(STORED / "scenario-2")
    world.save("again")
    assert world.fingerprint == load_scenario("again").fingerprint == "3a59da942eabc451"


def test_a_scenario_of_hard_days_opens_with_all_its_options():
    assert load_scenario(STORED / "scenario-3") == load_scenario("paper", **HARD).replace(name="hard")


def test_a_scenario_with_round_trips_opens_with_their_durations():
    world = load_scenario(STORED / "scenario-4")
    assert (world.replay.durations_s.tolist(), world.past.durations_s.tolist()) == ([90, 0], [0, 45])
    assert (world.round_trips_s.tolist(), world.prices.battery_kwh_day) == ([45, 120], 0.25)
    assert world.fingerprint == "cc2c21964a2f4e7a"


@pytest.mark.parametrize("version", [1, 2])
def test_a_comparisons_json_and_csv_keep_their_fields(version):
    found = mmdp_lab.compare(POLICIES, STORED / f"imported-{version}")
    found.save_csv("now.csv")
    assert keys(stored_json(f"comparison-{version}.json")) <= keys(found.to_dict())
    assert set(pd.read_csv(STORED / f"comparison-{version}.csv")) <= set(pd.read_csv("now.csv"))


def test_a_comparison_loads_with_its_figures():
    loaded = mmdp_lab.Comparison.load(STORED / "comparison-2.json", STORED / "imported-2")
    loaded.save_report("report.html")
    for result in stored_json("comparison-2.json")["results"]:
        for name, figures in result["metrics"].items():
            assert loaded[result["policy"]].mean(name) == pytest.approx(figures["mean"])


@pytest.mark.parametrize("version", [1, 2])
def test_stored_episodes_are_found_and_not_played_again(version, monkeypatch):
    shutil.copytree(STORED / f"store-{version}", "kept")
    monkeypatch.setattr("mmdp_lab.running.study.run_batch", lambda *_: pytest.fail("It played an episode."))
    found = mmdp_lab.compare(POLICIES, STORED / f"imported-{version}", store="kept", traces=False)
    for result in stored_json(f"comparison-{version}.json")["results"]:
        assert found[result["policy"]]["wait_time_s"].tolist() == result["episodes"]["wait_time_s"]


def test_logs_keep_their_columns_and_rows():
    mmdp_lab.compare(["greedy"], STORED / "imported-2", episodes=1, log="logs")
    for name in ("requests.csv", "legs.csv"):
        then = pd.read_csv(STORED / "logs-1" / name).drop(columns="format_version")
        pd.testing.assert_frame_equal(pd.read_csv(Path("logs", name))[then.columns], then)


def test_a_plan_with_a_target_keeps_its_fields():
    now = mmdp_lab.plan(STORED / "fd18823/scenario", target_wait_s=300, share=0.9, policy="greedy").to_dict()
    assert keys(stored_json("plan-2.json")) <= keys(now)


def test_a_plan_opens_and_its_json_keeps_its_fields():
    assert load_scenario(STORED / "plan-1").fingerprint == "1995bb573b0b18f5"
    now = mmdp_lab.plan(STORED / "imported-2", max_stations=3, policy="greedy").to_dict()
    assert keys(stored_json("plan-1/plan.json")) <= keys(now)


def test_exported_problems_keep_their_fields_and_energies():
    then = stored_json("problems-1/index.json")
    now = json.loads(mmdp_lab.export_problems("set", "dynamic", STORED / "imported-2", count=2).read_text())
    assert keys(then) <= keys(now)
    for old, new in zip(then["problems"], now["problems"], strict=True):
        bqm = dimod.BQM.from_serializable(stored_json(f"problems-1/{old['name']}.json"))
        bits = {label: int(list(label) in old["best_ones"]) for label in bqm.variables}
        assert bqm.energy(bits) == pytest.approx(new["best_energy"])


def test_a_qpus_answer_is_not_paid_for_again():
    shutil.copytree(STORED / "answers-1", "answers")
    problem = DispatchProblem([[10, 40], [30, 20]], [[50], [5]], tau=[0.2, 0.8])
    found = solve(problem, "qpu", reads=5, answers="answers", sampler=MockDWaveSampler(parameter_warnings=False))
    assert (found.info["stored_jobs"], found.plan.tolist()) == (1, [1, 2])


@pytest.mark.parametrize("spec", stored_json("specs-1.json"), ids=lambda spec: spec["id"])
def test_a_recorded_spec_makes_its_environment_again(spec):
    env = gym.make(EnvSpec.from_json(json.dumps(spec)))
    assert env.reset(seed=0)[0] in env.observation_space
    assert env.unwrapped.scenario.horizon_s == 400


def test_the_class_that_saved_sb3_models_name_stays_in_its_module():
    assert PairPolicy.__module__ == "mmdp_policies.rl.network"


def test_a_stored_batch_opens():
    assert Run.from_dict(stored_json("episodes-1.json")["run"]).metrics["wait_time_s"] == [30]


def test_a_model_acts_as_it_did_and_its_checkpoint_resumes():
    shutil.copytree(STORED / "run-1", "run")
    about, _ = read_model(Path("run/checkpoint.npz"))
    world = load_scenario(STORED / "scenario-1").without_future()
    result = mmdp_lab.compare(["ppo-b1:path=run"], world, episodes=1, seed=2 * 10**9).results[0]
    assert result["wait_time_s"] == pytest.approx(np.min(about["curve"], axis=0)[1:])
    curve = mmdp_lab.train("ppo-b1", "run", world, steps=about["steps"] + 1, eval_episodes=1, resume=True)
    assert [list(point) for point in curve[:-1]] == about["curve"]


def test_the_json_of_tune_keeps_its_fields():
    assert keys(stored_json("tune-1.json")) <= keys(mmdp_lab.tune(trials=2, episodes=2))


def test_the_first_ppo_any_and_the_first_rebalancing_environment_play_as_they_did():
    then = stored_json("agents-1.json")
    for name, (actions, rewards) in played().items():
        assert np.mean(np.equal(actions, then[name][0])) > 0.97  # ties fall differently by processor
        assert rewards == pytest.approx(then[name][1])


def test_a_checkpoint_of_the_first_ppo_any_resumes():
    shutil.copytree(STORED / "any-run-1", "run")
    about, _ = read_model(Path("run/checkpoint.npz"))
    world = load_scenario("paper", horizon_s=600)
    curve = mmdp_lab.train("ppo-any", "run", world, steps=about["steps"] + 1, eval_episodes=1, resume=True)
    assert [list(point) for point in curve[:-1]] == about["curve"]
    assert mmdp_lab.compare(["ppo-any:path=run"], episodes=1).results[0].mean() < 60


def test_a_model_that_names_its_factors_plays():
    about, _ = read_model(STORED / "ppo-any-3.npz")
    assert (about["format_version"], about["options"]["factors"][0]) == (3, "km_price_s")
    assert mmdp_lab.compare([f"ppo-any:path={STORED / 'ppo-any-3.npz'}"], episodes=1).results[0].mean() < 60
