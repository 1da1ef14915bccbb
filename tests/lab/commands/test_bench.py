"""The suite, and mmdp bench."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import mmdp_lab
import mmdp_policies
from helpers import keys, stored_json
from mmdp_gym import InputError, load_scenario, task_towns
from mmdp_gym.world.tasks import SUITES, task_town
from mmdp_lab.running.suite import REFERENCES, episodes_of

pytestmark = pytest.mark.usefixtures("two_towns")


def sketch(part):
    """A sum over all of a scenario's numbers, each with a weight of its own.

    A fingerprint would not do: the last bit of an exponential differs from one processor to another.
    """
    if dataclasses.is_dataclass(part):
        return sketch([getattr(part, field.name) for field in dataclasses.fields(part) if field.init])
    if isinstance(part, list | tuple):
        return sum(np.sqrt(k + 1) * sketch(one) for k, one in enumerate(part))
    if part is None or isinstance(part, str):
        return 0.0
    values = np.ravel(part).astype(float)
    return float(np.arcsinh(values @ np.sqrt(np.arange(1, len(values) + 1))))


def test_the_tasks_of_a_version_never_change():
    now = {
        f"{task} {split}": sketch(task_town(task, split, 1)) for task in SUITES[1].tasks for split in SUITES[1].splits
    }
    assert now == pytest.approx(stored_json(f"tasks-{1}.json"), rel=1e-11)


def test_no_town_is_in_two_splits():
    towns = [town.fingerprint for split in SUITES[1].splits for town in task_towns("calm", split)]
    assert len(set(towns)) == len(towns) == 88


def test_the_overall_figure_is_the_geometric_mean_of_the_towns_scores_over_greedys():
    found = mmdp_lab.bench(["pavone"], tasks=["paper", "short"], references=False)
    ratios = []
    for town, _, seeds, *_ in episodes_of("paper", "test")[:2] + episodes_of("short", "test")[:2]:
        own, greedy = mmdp_lab.compare(["pavone", "greedy"], town, episodes=1, seed=seeds[0]).results
        ratios.append(own.mean("score_s") / greedy.mean("score_s"))
    assert found["pavone"]["score"] == pytest.approx(np.exp(np.log(ratios).mean()))
    assert found["greedy"]["score"] == 1


def test_the_command_shows_every_reference_and_a_users_city(mmdp, own_policy):
    load_scenario("paper", horizon_s=600).replace(name="<mine>").save("city")
    arguments = ["--policy", "cover", "--policy", "mine:Mine:fail_at=100", "--task", "surge", "--scenario", "city"]
    status, out, _ = mmdp("bench", *arguments, "--jobs", 1, "--json", "--report", "report.html", "--store", "kept")
    found = json.loads(out)
    results = {result["policy"]: result for result in found["results"]}
    assert status == 1
    assert set(REFERENCES[1]) < set(results)
    assert keys(stored_json("bench-1.json")) - keys(found) == set()
    assert results["mine:Mine:fail_at=100"]["score"] is None
    assert results["foresight (out of reach)"]["score"] < results["cover"]["score"] < results["best constant"]["score"]
    assert set(results["cover"]["tasks"]) == {"surge", "<mine>"}
    assert "<mine>" not in Path("report.html").read_text("utf-8")


def test_a_policy_for_one_scenario_is_refused_with_the_way_out():
    with pytest.raises(InputError, match="lambda scenario"):
        mmdp_lab.bench([mmdp_policies.make("cover", "paper")])


def test_version_1_points_to_version_2_and_shows_foresight_as_a_heuristic():
    found = mmdp_lab.bench(tasks=["paper"])
    assert str(found).count("--suite 2") == 1
    assert "foresight (heuristic)" in str(found)
    assert "out of reach" not in str(found)
    assert found["foresight (out of reach)"] == found["foresight (heuristic)"]
    assert found.to_dict().keys() == stored_json("bench-1.json").keys()
    assert found["cover"].keys() == stored_json("bench-1.json")["results"][0].keys()
    assert found.matrix("cover").tolist() == [found["cover"]["by_task"]["paper"]["scores_s"]]
