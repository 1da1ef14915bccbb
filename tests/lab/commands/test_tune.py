"""mmdp tune."""

import json

import numpy as np
import pytest

import mmdp_lab
from helpers import keys, stored_json
from mmdp_gym import task_towns
from mmdp_gym.seeds import TUNING


def test_tuning_improves_on_fresh_episodes_and_ignores_the_workers(mmdp):
    command = [
        "tune",
        "--policy",
        "static:b1=0.001",
        "--param",
        "b1=0.01:3:log",
        "--trials",
        6,
        "--episodes",
        6,
        "--json",
    ]
    found = json.loads(mmdp(*command)[1])
    assert found == json.loads(mmdp(*command, "--jobs", 2)[1])
    assert found["params"] == min(found["trials"], key=lambda trial: trial["value"])["params"]
    assert found["check"]["difference"]["high"] < 0
    assert found["best"] == f"static:b1={found['params']['b1']}"


def geometric_score(policy, numbers):
    towns = task_towns("dense", "train", suite=2)
    played = [mmdp_lab.compare([policy], towns[k], episodes=1, seed=TUNING + k).results[0] for k in numbers]
    return np.exp(np.mean([np.log(result.mean("score_s")) for result in played]))


def test_a_task_is_tuned_on_its_first_training_towns_and_checked_on_the_next(mmdp):
    policy = "pavone:fill=0.1"
    command = ["--task", "dense", "--suite", 2, "--param", "fill=0.7:1", "--trials", 2, "--episodes", 2, "--json"]
    found = json.loads(mmdp("tune", "--policy", policy, *command)[1])
    assert found["trials"][0] == {"params": {}, "value": pytest.approx(geometric_score(policy, [0, 1])), "error": None}
    assert found["params"] == found["trials"][1]["params"]
    assert found["check"]["tuned"] == pytest.approx(geometric_score(found["best"], [2, 3]))
    assert found["check"]["ratio"]["mean"] == pytest.approx(found["check"]["tuned"] / found["check"]["untuned"])
    assert keys(stored_json("tune-2.json")) <= keys(found)


def test_the_defaults_are_kept_where_no_trial_beats_them(mmdp):
    out = mmdp(
        "tune", "--policy", "pavone", "--task", "paper", "--param", "fill=0:0.01", "--trials", 2, "--episodes", 2
    )[1]
    assert "--policy pavone\n" in out
    assert "ratio is 1.000" in out


@pytest.mark.parametrize(
    ("policy", "options"), [("constant", {"power", "thrift"}), ("pavone:taper=1", {"period_s", "power", "fill"})]
)
def test_a_tasks_default_space_leaves_out_what_is_given_or_has_no_effect(policy, options):
    assert mmdp_lab.tune(policy, task="paper", trials=2, episodes=1)["trials"][1]["params"].keys() == options


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--policy greedy", "--param"),
        ("--param b1=0:1:log", "low:high"),
        ("--param b2=0:1", "Unknown option"),
        ("--metric wait_time --episodes 1", "wait_time_s"),
        ("--task dense", "--suite 2"),
        ("--suite 2", "--task"),
        ("--task calm --vehicles 3", "own towns"),
        ("--task calm --scenario city", "own towns"),
        ("--task calm --metric wait", "by the score"),
    ],
)
def test_a_bad_search_names_its_cause(mmdp, arguments, cause):
    status, _, said = mmdp("tune", *arguments.split())
    assert status == 2
    assert cause in said
