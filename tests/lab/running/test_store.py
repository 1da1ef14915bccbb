"""An earlier release's stored episodes are reused only where the probes show that the policy has not changed."""

import json
import shutil
from pathlib import Path

import pytest

import mmdp_lab
from helpers import ROOT, STORED, stored_json
from mmdp_gym import InputError, load_scenario
from mmdp_lab.running import store, study
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_policies.dispatchers.greedy import Greedy

RELEASES = json.loads((ROOT / "mmdp_lab/running/releases.json").read_text())
SCENARIO = STORED / "fd18823/scenario"


def spy(monkeypatch, module, name):
    """Record the positional arguments of each call of a function."""
    calls = []
    function = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(arguments) or function(*arguments))
    return calls


def resume(policies=("greedy", "pickup"), scenario=SCENARIO, **options):
    return mmdp_lab.compare(policies, scenario, store="kept", traces=False, **options)


def contents():
    return {file.name: file.read_bytes() for file in Path("kept").iterdir()}


def store_as(commit, policy, scenario, monkeypatch):
    """Store an episode under the name that an earlier release would have given its file."""
    file_of = store.Store._file
    with monkeypatch.context() as patch:
        patch.setattr(store.Store, "_file", lambda self, key, code=None: file_of(self, key, RELEASES[commit]["code"]))
        resume([policy], scenario, episodes=1)


@pytest.fixture
def sample():
    shutil.copytree(STORED / "fd18823/store", "kept")
    return contents()


def test_an_unchanged_policy_is_reused(sample, monkeypatch):
    played = spy(monkeypatch, study, "run_batch")
    found = resume()
    assert (played, contents()) == ([], sample)
    for result in stored_json("fd18823/comparison.json")["results"]:
        assert found[result["policy"]]["wait_time_s"].tolist() == result["episodes"]["wait_time_s"]


@pytest.mark.parametrize(
    "is_changed_in",
    [lambda world: True, lambda world: world.battery, lambda world: world.traffic],
    ids=["everywhere", "with batteries", "with traffic"],
)
def test_a_changed_policy_is_played_again_and_the_old_files_stay(sample, monkeypatch, is_changed_in):
    decide = Greedy.decide

    def changed(self, seen):
        actions = decide(self, seen)
        if is_changed_in(self.scenario):
            actions[actions == 0] = 1
        return actions

    monkeypatch.setattr(Greedy, "decide", changed)
    played = spy(monkeypatch, study, "run_batch")
    resume(["greedy"])
    assert len(played) == 1
    assert contents().items() > sample.items()


def test_a_policy_is_probed_once_and_only_for_an_earlier_releases_file(sample, monkeypatch):
    probed = spy(monkeypatch, store, "probe_digest")
    resume(["greedy"], "paper", episodes=1)
    assert probed == []
    resume(["greedy", "greedy"])
    assert [probe for probe, *_ in probed] == ["alone", "plain", "limits", "hard"]


@pytest.mark.parametrize("policy", ["dynamic:b1=0.123", "dynamic:solver=sqa", "mine:Mine"])
def test_a_policy_without_a_record_is_played_again_without_a_probe(policy, own_policy, monkeypatch):
    world = load_scenario("paper", horizon_s=300)
    store_as("fd18823", policy, world, monkeypatch)
    played = spy(monkeypatch, study, "run_batch")
    probed = spy(monkeypatch, store, "probe_digest")
    resume([policy], world, episodes=1)
    assert (len(played), probed) == (1, [])


@pytest.mark.parametrize(("commit", "n_played"), [("4bb30fc", 1), ("fd18823", 0)])
def test_a_replay_that_spans_days_is_reused_only_from_format_3_on(commit, n_played, monkeypatch):
    world = load_scenario(STORED / "imported-2", horizon_s=2 * 86_400)
    store_as(commit, "greedy", world, monkeypatch)
    played = spy(monkeypatch, study, "run_batch")
    resume(["greedy"], world, episodes=1)
    assert len(played) == n_played


@pytest.mark.parametrize(("plugs", "n_played"), [([1] * 13, 0), ([1] + [0] * 12, 1)])
def test_a_scenario_with_stations_without_plugs_is_played_again(plugs, n_played, monkeypatch):
    world = load_scenario("constrained", horizon_s=300, station_plugs=plugs)
    store_as("fd18823", "greedy", world, monkeypatch)
    played = spy(monkeypatch, study, "run_batch")
    resume(["greedy"], world, episodes=1)
    assert len(played) == n_played


def test_a_large_fleet_needs_the_large_probe(monkeypatch):
    world = load_scenario("paper", n_vehicles=70, horizon_s=300)
    store_as("fd18823", "greedy", world, monkeypatch)
    recorded = RELEASES["fd18823"]["digests"]["greedy"] | {"large": "another digest"}
    monkeypatch.setattr(store, "probe_digest", lambda probe, *_: recorded[probe])
    played = spy(monkeypatch, study, "run_batch")
    resume(["greedy"], world, episodes=1)
    assert len(played) == 1


def test_an_earlier_releases_checksum_is_checked(sample):
    for file in Path("kept").iterdir():
        saved = json.loads(file.read_text())
        saved["run"]["metrics"]["travel_distance_km"][0] += 1
        file.write_text(json.dumps(saved))
    with pytest.raises(InputError, match="was edited"):
        resume()


def test_no_paid_solver_and_no_code_of_a_user_is_ever_probed():
    specs = [PolicySpec.parse(text) for release in RELEASES.values() for text in release["digests"]]
    assert not [spec for spec in specs if ":" in spec.name or {"solver", "path", "term"} & spec.options.keys()]
