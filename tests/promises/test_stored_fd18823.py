"""What the release fd18823 stored opens whole. tests/stored/README.md says where each sample comes from."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import dimod
import pandas as pd
import pytest
from dwave.system.testing import MockDWaveSampler

import mmdp_lab
import mmdp_policies
from helpers import STORED, keys, stored_json
from live_fleet import real_grid
from mmdp_gym import load_scenario
from mmdp_lab.serving.audit import Audit
from mmdp_policies.qubo import DispatchProblem, solve
from mmdp_policies.rl.agents.weights import read_model

SAMPLES = STORED / "fd18823"
SCENARIO = SAMPLES / "scenario"
COMPARISON = stored_json("fd18823/comparison.json")


def test_a_scenario_keeps_its_fingerprint_and_plays_as_it_did():
    found = mmdp_lab.compare(["greedy", "pickup"], SCENARIO)
    found.save_csv("now.csv")
    assert load_scenario(SCENARIO).fingerprint == COMPARISON["scenario"]["fingerprint"]
    for name, values in COMPARISON["results"][0]["episodes"].items():
        assert found.to_dict()["results"][0]["episodes"][name] == pytest.approx(values)
    assert keys(COMPARISON) <= keys(found.to_dict())
    assert set(pd.read_csv(SAMPLES / "comparison.csv")) <= set(pd.read_csv("now.csv"))


def test_a_comparison_loads_with_its_figures():
    loaded = mmdp_lab.Comparison.load(SAMPLES / "comparison.json", SCENARIO)
    for result in COMPARISON["results"]:
        for name, figures in result["metrics"].items():
            assert loaded[result["policy"]].mean(name) == pytest.approx(figures["mean"])


def test_logs_keep_their_columns_and_rows():
    mmdp_lab.compare(["greedy"], SCENARIO, episodes=1, log="logs")
    for name in ("requests.csv", "legs.csv", "charging.csv"):
        then = pd.read_csv(SAMPLES / "logs" / name).drop(columns="format_version")
        pd.testing.assert_frame_equal(pd.read_csv(Path("logs", name))[then.columns], then)


def test_a_plan_opens_and_its_json_keeps_its_fields():
    assert load_scenario(SAMPLES / "plan").n_stations <= 3
    now = mmdp_lab.plan(STORED / "imported-2", max_stations=3, policy="greedy").to_dict()
    assert keys(stored_json("fd18823/plan/plan.json")) <= keys(now)


def test_the_json_of_tune_keeps_its_fields():
    assert keys(stored_json("fd18823/tune.json")) <= keys(mmdp_lab.tune(trials=2, episodes=2))


def test_exported_problems_keep_their_fields_and_energies():
    then = stored_json("fd18823/problems/index.json")
    now = json.loads(mmdp_lab.export_problems("set", "dynamic", STORED / "imported-2", count=2).read_text())
    assert keys(then) <= keys(now)
    for old, new in zip(then["problems"], now["problems"], strict=True):
        bqm = dimod.BQM.from_serializable(stored_json(f"fd18823/problems/{old['name']}.json"))
        bits = {label: int(list(label) in old["best_ones"]) for label in bqm.variables}
        assert bqm.energy(bits) == pytest.approx(new["best_energy"])


def test_a_qpus_answer_is_not_paid_for_again():
    shutil.copytree(SAMPLES / "answers", "answers")
    problem = DispatchProblem([[10, 40], [30, 20]], [[50], [5]], tau=[0.2, 0.8])
    found = solve(problem, "qpu", reads=5, answers="answers", sampler=MockDWaveSampler(parameter_warnings=False))
    assert (found.info["stored_jobs"], found.plan.tolist()) == (1, [1, 2])


def test_an_audit_is_answered_as_it_was_and_can_be_continued():
    shutil.copy(SAMPLES / "audit.jsonl", "audit.jsonl")
    then = [json.loads(line) for line in Path("audit.jsonl").read_text().splitlines()]
    world = real_grid(horizon_s=1500)
    decide = Audit(Path("audit.jsonl"), world, "greedy").decide(mmdp_policies.Controller(world, "greedy").decide)
    for line in then:
        assert decide(line["snapshot"]).items() >= line["answer"].items()
    now = [json.loads(line) for line in Path("audit.jsonl").read_text().splitlines()]
    assert now[: len(then)] == then
    assert sum("snapshot" in line for line in now) == 2 * len(then) == 8


@pytest.mark.parametrize(
    ("agent", "folder", "world"),
    [("ppo-any", "any-run", {"horizon_s": 600}), ("ppo-b1", "b1-run", {"scenario": STORED / "scenario-1"})],
)
def test_a_checkpoint_resumes(agent, folder, world):
    shutil.copytree(SAMPLES / folder, "run")
    about, _ = read_model(Path("run/checkpoint.npz"))
    curve = mmdp_lab.train(agent, "run", load_scenario(**world), steps=about["steps"] + 1, eval_episodes=1, resume=True)
    assert [list(point) for point in curve[:-1]] == about["curve"]


def test_the_shipped_ppo_any_still_plays_well():
    with pytest.warns(UserWarning, match="remoteness, reserve, absence, .* have no counterpart"):
        found = mmdp_lab.compare(["greedy", f"ppo-any:path={SAMPLES / 'ppo-any.npz'}"], episodes=4)
    assert found.results[1].mean() < 0.7 * found.results[0].mean()


def test_recorded_specs_make_their_environments_in_a_process_that_has_imported_nothing():
    code = (
        "import json, sys, gymnasium as gym\n"
        "for spec in reversed(json.load(open(sys.argv[1]))):\n"
        "    env = gym.make(gym.envs.registration.EnvSpec.from_json(json.dumps(spec)))\n"
        "    print(env.reset(seed=0)[0] in env.observation_space, env.unwrapped.scenario.horizon_s)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, SAMPLES / "specs.json"], text=True)
    assert printed.splitlines() == ["True 400.0"] * 4
