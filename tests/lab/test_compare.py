"""mmdp compare, from the command and from Python."""

import csv
import json
import shlex
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ttest_rel

import mmdp_lab
import mmdp_policies
from helpers import ROOT, metrics_of, street
from mmdp_gym import DispatchEnv, InputError, load_scenario
from mmdp_lab.store import Store

OWN = """
class Mine:
    def __init__(self, env, fail_at=None):
        self.n, self.fail_at = env.unwrapped.scenario.n_vehicles, fail_at
        assert env.unwrapped.scenario.replay is None

    def predict(self, observation):
        print("thinking")
        if self.fail_at and observation["time_s"][0] > self.fail_at:
            raise RuntimeError("out of ideas")
        return [13] * self.n, None
"""


@pytest.fixture
def own_policy(monkeypatch):
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(OWN)


def episodes(comparison):
    return [result["episodes"] for result in comparison.to_dict()["results"]]


def test_figures_equal_a_plain_loop_and_scipys_interval():
    found, env = (
        mmdp_lab.compare(["greedy", "dynamic:b1=0.5"], episodes=5, seed=3, n_vehicles=5),
        DispatchEnv(n_vehicles=5),
    )
    policies = mmdp_policies.make("greedy", env), mmdp_policies.make("dynamic", env, b1=0.5)
    greedy, dynamic = ([metrics_of(env, policy, seed)["wait_time_s"] for seed in range(3, 8)] for policy in policies)
    result = found.to_dict()["results"][1]
    assert result["metrics"]["wait_time_s"] == pytest.approx({"mean": np.mean(dynamic), "std": np.std(dynamic, ddof=1)})
    assert [result["wait_vs_first_s"][end] for end in ("low", "high")] == pytest.approx(
        ttest_rel(dynamic, greedy).confidence_interval()
    )
    traces = found["greedy"].run.traces
    assert sum(traces["waits"]) == found["greedy"]["requests"].sum()
    assert np.mean(traces["queue"]) / 5 == pytest.approx(found["greedy"]["waiting_customers"].mean(), rel=0.1)


def test_with_no_policy_the_dispatchers_are_compared(mmdp):
    status, printed, _ = mmdp("compare", "--episodes", 2, "--horizon", 1000)
    assert status == 0
    assert all(f"\n{name} " in printed for name in ("greedy", "vrp", "static", "dynamic", "pickup"))
    printed = mmdp("compare", "--scenario", "constrained", "--episodes", 1)[1]
    assert all(text in printed for text in ("vrp is left out", "cancelled", "energy (kWh)"))


def test_the_share_repaired_is_shown():
    found = mmdp_lab.compare(
        ["dynamic:solver=neal,reads=1,sweeps=2,beta_hot=0.1,beta_cold=0.1"], episodes=1, horizon_s=300
    )
    assert found.to_dict()["results"][0]["solver"]["repaired"] == 1
    assert "100.0%" in str(found)


def test_a_failing_policy_loses_no_other_and_json_stays_clean(mmdp, own_policy):
    policies = ["--policy=mine:Mine:fail_at=200", "--policy=mine:Mine", "--policy=greedy"]
    status, printed, _ = mmdp(
        "compare", *policies, "--episodes", 2, "--horizon", 500, "--json", "--csv", "out.csv", "--report", "out.html"
    )
    failed, mine, greedy = json.loads(printed)["results"]
    assert status == 1
    assert "RuntimeError: out of ideas" in failed["error"]
    assert mine["episodes"]["requests"] == greedy["episodes"]["requests"]
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert float(rows[2]["wait_time_s_mean"]) == greedy["metrics"]["wait_time_s"]["mean"]


def test_results_are_the_same_however_the_work_is_spread():
    from distributed import LocalCluster

    study = {"policies": ["random", "pickup", "static:solver=sqa,sweeps=2"], "episodes": 3, "horizon_s": 800}
    expected = episodes(mmdp_lab.compare(**study))
    assert episodes(mmdp_lab.compare(**study, jobs=2)) == expected
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        assert episodes(mmdp_lab.compare(**study, cluster=cluster.scheduler_address)) == expected
        assert cluster.scheduler.n_tasks > 0


def test_a_killed_study_resumes(monkeypatch):
    from mmdp_lab.episodes import run_batch

    study, played = {"policies": ["static:solver=sqa"], "episodes": 4, "horizon_s": 400}, []
    expected = episodes(mmdp_lab.compare(**study))

    def killed_once(scenario, policy, seeds, traced):
        played.extend(seeds)
        if played == [0, 1, 2]:
            raise KeyboardInterrupt
        return run_batch(scenario, policy, seeds, traced)

    monkeypatch.setattr("mmdp_lab.study.run_batch", killed_once)
    with pytest.raises(KeyboardInterrupt):
        mmdp_lab.compare(**study, store="kept")
    assert episodes(mmdp_lab.compare(**study, store="kept")) == expected
    assert played == [0, 1, 2, 2, 3]
    assert episodes(mmdp_lab.compare(**study, store="kept", n_vehicles=2)) != expected


def test_an_edited_policy_is_run_again(own_policy):
    for _ in range(2):
        mmdp_lab.compare(["mine:Mine"], episodes=1, horizon_s=100, store="kept")
        Path("mine.py").write_text(OWN + "# edited")
    assert len(list(Path("kept").iterdir())) == 2


def test_episodes_of_format_1_still_open():
    store = Store("kept")
    Path("kept").mkdir()
    store._file({}).write_bytes((ROOT / "tests/stored/episodes-1.json").read_bytes())
    assert store.load({}).metrics["wait_time_s"] == [30]


def test_a_replay_gives_no_more_episodes_than_days():
    with pytest.raises(InputError, match="replays 1 day"):
        mmdp_lab.compare(["greedy"], street([(5, 3, 7)]), episodes=2)


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(Path(file).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def test_names_stay_text_in_the_page_and_the_spreadsheet():
    name = "=1+1<script>$\\x$[/b]{{7*7}}"
    world = load_scenario(name=name, station_names=[name] * 13, horizon_s=500)
    found = mmdp_lab.compare({name: "greedy"}, world, episodes=2)
    found.save_report("out.html"), found.save_csv("out.csv")
    page = Page("out.html")
    assert "script" not in page.tags
    assert page.texts.count(name) == 13 + 3 + 1  # stations, tables, settings
    assert [link[:10] for link in page.links] == ["data:image"] * 4
    assert list(csv.reader(Path("out.csv").read_text().splitlines()))[1][0] == "'" + name
    assert name in str(found)


def test_the_reports_command_repeats_the_run(mmdp):
    first = mmdp(
        "compare",
        "--policy",
        "static:b1=1",
        "--vehicles",
        4,
        "--seed",
        9,
        "--horizon",
        600,
        "--json",
        "--report",
        "out.html",
    )[1]
    command = next(text for text in Page("out.html").texts if text.startswith("mmdp compare"))
    again = mmdp(*shlex.split(command)[1:], "--json")[1]
    assert json.loads(again)["results"][0]["episodes"] == json.loads(first)["results"][0]["episodes"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--episode 3", "--episodes"),
        ("--policy dinamic", "Did you mean 'dynamic'"),
        ("--policy dynamic:b1", "b1=0.5"),
        ("--policy absent:Policy", "No module named 'absent'"),
        ("--scenario papr", "Did you mean 'paper'"),
        ("--vehicles -3", "n_vehicles must be"),
        ("--horizon nan", "horizon_s must be"),
        ("--jobs 0", "jobs"),
        ("--csv taken.csv", "--force"),
    ],
)
def test_bad_input_ends_in_a_message(mmdp, arguments, cause):
    Path("taken.csv").write_text("mine")
    status, printed, said = mmdp("compare", *arguments.split())
    assert (status, printed, Path("taken.csv").read_text()) == (2, "", "mine")
    assert cause in said
