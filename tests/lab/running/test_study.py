"""Workers and the store."""

import importlib
import sys
from pathlib import Path

import pytest

import mmdp_lab
from helpers import episodes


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
    from mmdp_lab.running.episodes import run_batch

    study = {"policies": ["static:solver=sqa"], "episodes": 4, "horizon_s": 400}
    played = []
    expected = episodes(mmdp_lab.compare(**study))

    def killed_once(scenario, policy, seeds, *wanted):
        played.extend(seeds)
        if played == [0, 1, 2]:
            raise KeyboardInterrupt
        return run_batch(scenario, policy, seeds, *wanted)

    monkeypatch.setattr("mmdp_lab.running.study.run_batch", killed_once)
    with pytest.raises(KeyboardInterrupt):
        mmdp_lab.compare(**study, store="kept")
    assert episodes(mmdp_lab.compare(**study, store="kept")) == expected
    assert played == [0, 1, 2, 2, 3]
    assert episodes(mmdp_lab.compare(**study, store="kept", n_vehicles=2)) != expected


PARKING = """
from place import STATION

class Parking:
    def predict(self, observation):
        return [STATION + 0] * 6, None
"""


@pytest.fixture
def parking(own_policy, monkeypatch):
    """A policy in two files. Gives its mean distance, which shows where it parks."""
    monkeypatch.delitem(sys.modules, "place", raising=False)
    Path("mine.py").write_text(PARKING), Path("place.py").write_text("STATION = 0")
    study = {"episodes": 1, "horizon_s": 500}
    return lambda **how: mmdp_lab.compare(["mine:Parking"], **study, **how).results[0].mean("travel_distance_km")


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("edited", ["mine.py", "place.py"])
def test_an_edit_while_python_runs_is_what_runs_and_is_stored(parking, edited, jobs):
    original = Path(edited).read_text()
    before = parking(store="kept", jobs=jobs)
    Path(edited).write_text(original.replace("0", "6"))
    assert before != parking(store="kept", jobs=jobs) == parking()
    Path(edited).write_text(original)
    assert (parking(store="kept"), len(list(Path("kept").iterdir()))) == (before, 2)


def test_a_module_that_the_user_imported_before_an_edit(parking):
    sys.path.append(str(Path.cwd()))
    importlib.import_module("mine")
    Path("place.py").write_text("STATION = 6")
    assert parking() != parking(store="kept")


def test_an_edit_during_the_study_stores_nothing(parking):
    Path("mine.py").write_text(PARKING.replace("return", "open('place.py', 'a').write('#'); return"))
    assert "changed while" in mmdp_lab.compare(["mine:Parking"], horizon_s=100, store="kept").results[0].error
    assert not Path("kept").exists()
