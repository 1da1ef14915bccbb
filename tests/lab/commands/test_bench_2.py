"""Version 2 of the suite in mmdp bench."""

import json
from pathlib import Path

import numpy as np
import pytest

import mmdp_lab
from helpers import keys, stored_json
from mmdp_gym import InputError, load_scenario
from mmdp_gym.world.tasks import SUITES
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.suite import BASELINES, REFERENCES, TUNED_FILE, episodes_of, reference

pytestmark = pytest.mark.usefixtures("two_towns")
RUNS = ["pavone:fill=0.6", "pavone:fill=0.9"]


def test_a_town_has_two_episodes_or_four_on_the_papers_grid():
    for task, count in {"dense": 2, "paper": 4}.items():
        assert [list(one.seeds) for one in episodes_of(task, "test", 2)] == [
            list(range(100 * k, 100 * k + count)) for k in range(32)
        ]


def test_every_baseline_has_options_for_every_task_and_takes_them():
    table = json.loads(TUNED_FILE.read_bytes())
    town = load_scenario("paper", horizon_s=600)
    for label, name in BASELINES.items():
        assert table[name].keys() == SUITES[2].tasks.keys()
        for task, options in table[name].items():
            assert reference(label, task, 2) == PolicySpec(name, options)
            reference(label, task, 2).build(town)
        assert reference(label, "a city", 2) == PolicySpec(name)


def test_runs_count_as_one_entry_whose_matrix_is_what_compare_gives():
    found = mmdp_lab.bench({"mine": RUNS}, suite=2, tasks=["dense"], references=False)
    scores_s = [
        [result.mean("score_s") for result in mmdp_lab.compare(RUNS, town, episodes=1, seed=seeds[0]).results]
        for town, _, seeds, *_ in episodes_of("dense", "test", 2)[:2]
    ]
    assert found.matrix("mine") == pytest.approx(np.transpose(scores_s))
    assert found["mine"]["tasks"]["dense"] == pytest.approx(np.prod(scores_s) ** (1 / 4))
    assert found["mine"]["score"] == pytest.approx(found["mine"]["tasks"]["dense"] / found["greedy"]["tasks"]["dense"])
    assert found["mine"]["vs_best_baseline"] is None
    assert "mine (2 runs)" in str(found)
    assert "--suite 2" not in str(found)


def test_the_command_writes_json_latex_and_a_report_and_builds_no_stored_reference(mmdp, own_policy, monkeypatch):
    label = r"[a_b] <i>&50%\x"
    command = ["bench", "--suite", 2, "--task", "paper", "--jobs", 1, "--store", "kept", "--json", "--latex", "t.tex"]
    command += [word for run in RUNS for word in ("--run", f"{label}={run}")]
    status, out, _ = mmdp(*command, "--report", "report.html")
    found = json.loads(out)
    assert status == 0
    assert [result["policy"] for result in found["results"]] == [label, *REFERENCES[2]]
    assert keys(stored_json("bench-2.json")) <= keys(found)
    best = next(result for result in found["results"] if result["policy"] == found["best_baselines"]["paper"])
    assert best["vs_best_baseline"] == {"mean": 1, "low": 1, "high": 1}
    assert found["results"][0]["worst_town"]["name"] in found["towns"]["paper"]
    escaped = r"{[}a\_b] \textless{}i\textgreater{}\&50\%\textbackslash{}x (2 runs) & "
    assert Path("t.tex").read_text("utf-8").count(f"\n{escaped}") == 2
    page = Path("report.html").read_text("utf-8")
    assert "Performance profile" in page
    assert label not in page

    status, _, said = mmdp(*command)
    assert status == 2
    assert "--force" in said
    built = set()
    build = PolicySpec.build
    monkeypatch.setattr(PolicySpec, "build", lambda spec, town: built.add(str(spec)) or build(spec, town))
    assert json.loads(mmdp(*command, "--force")[1]) == found
    assert built == set(RUNS)


def test_one_failed_run_leaves_its_entry_without_figures(own_policy):
    city = load_scenario("paper", horizon_s=600)
    entries = {"mine": ["greedy", "mine:Mine:fail_at=100"], "whole": RUNS}
    found = mmdp_lab.bench(entries, suite=2, tasks=["paper"], scenario=city, references=False)
    assert found["mine"]["score"] is None
    assert found["mine"]["error"].startswith("paper, run 2: ")
    with pytest.raises(InputError, match="failed on paper"):
        found.matrix("mine")
    assert found.matrix("whole").shape == (2, 2)
    assert np.shape(found["whole"]["by_task"]["paper (2)"]["runs_s"]) == (2, 10)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--suite 3", "suite"),
        ("--task dense", "--suite 2"),
        ("--run a=pavone --run a=mpc", "--suite 2"),
        ("--suite 2 --run a=pavone --run a=pavone", "same run twice"),
        ("--suite 2 --run pavone:fill=1", "Cannot read"),
        ("--suite 2 --run cover=pavone", "label of a reference"),
        ("--suite 2 --policy mpc --run mpc=pavone", "another label"),
        ("--latex same --report same", "different files"),
    ],
)
def test_bad_input_names_its_cause(mmdp, arguments, cause):
    status, _, said = mmdp("bench", *arguments.split())
    assert status == 2
    assert cause in " ".join(said.replace("│", " ").split())
