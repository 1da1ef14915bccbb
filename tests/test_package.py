"""Importing, and the public surface."""

import doctest
import importlib
import pkgutil
import subprocess
import sys

import pytest

from mmdp_gym import InputError
from mmdp_gym.errors import import_extra

# Released names stay. A new one is added here on purpose.
PUBLIC = {
    "mmdp_gym": "Battery Demand DispatchEnv DispatchVectorEnv History InputError "
    "Replay RoadNetwork Scenario load_scenario target_times",
    "mmdp_gym.data": "Imported Stations Trips import_scenario read_network read_stations read_trips",
    "mmdp_gym.wrappers": "PairFeatures VectorPairFeatures",
    "mmdp_policies": "Policy make names warm_up",
    "mmdp_policies.qubo": "BudgetSpent DispatchProblem Solution VrpProblem expected_station_times make_solver solve",
    "mmdp_policies.sb3": "NativeVecEnv PairPolicy clone",
    "mmdp_lab": "Comparison compare redo_paper train tune watch",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names(name):
    module = importlib.import_module(name)
    assert module.__all__ == PUBLIC[name].split()
    assert all(getattr(module, public).__doc__ for public in module.__all__)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import gymnasium; gymnasium.make('mmdp_gym:MMDP-v0').reset()", "pygame torch matplotlib dimod pandas"),
        ("import mmdp_lab.cli", "numba numpy"),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, absent):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not set(loaded.split()) & set(absent.split())


def test_a_missing_extra_is_one_line():
    with pytest.raises(InputError, match=r"^Training needs the 'rl' extra.*pip install[^\n]*$"):
        import_extra("not_installed", "rl", "Training")


def test_docstring_examples():
    packages = [importlib.import_module(name) for name in PUBLIC if "." not in name]
    modules = [
        info.name for package in packages for info in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ]
    results = [doctest.testmod(importlib.import_module(name)) for name in modules]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 5
