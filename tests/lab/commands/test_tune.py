"""mmdp tune."""

import json

import pytest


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


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--policy greedy", "--param"),
        ("--param b1=0:1:log", "low:high"),
        ("--param b2=0:1", "Unknown option"),
        ("--metric wait_time --episodes 1", "wait_time_s"),
    ],
)
def test_a_bad_search_names_its_cause(mmdp, arguments, cause):
    status, _, said = mmdp("tune", *arguments.split())
    assert status == 2
    assert cause in said
