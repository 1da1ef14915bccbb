"""Importing."""

import doctest
import importlib
import itertools
import pkgutil
import subprocess
import sys

import grimp
import networkx as nx
import pytest

from mmdp_gym import InputError, jit
from mmdp_gym.errors import import_extra

PACKAGES = ["mmdp_gym", "mmdp_policies", "mmdp_lab"]


def test_no_imports_run_in_a_circle():
    """Those inside functions, and those for types alone, count too."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = nx.DiGraph({module: graph.find_modules_directly_imported_by(module) for module in graph.modules})
    assert imports.number_of_edges() > 300
    assert [sorted(part) for part in nx.strongly_connected_components(imports) if len(part) > 1] == []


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
    packages = [importlib.import_module(name) for name in PACKAGES]
    modules = [
        info.name for package in packages for info in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ]
    modules.remove("mmdp_gym.envs.parallel")  # needs PettingZoo; tests/ecosystem has it
    results = [doctest.testmod(importlib.import_module(name)) for name in modules]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 5


def test_no_folders_import_each_other_in_a_circle():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    for package in (module for module in graph.modules if graph.find_children(module)):
        children = graph.find_children(package)
        imports = nx.DiGraph(
            (one, other)
            for one, other in itertools.permutations(children, 2)
            if graph.direct_import_exists(importer=one, imported=other, as_packages=True)
        )
        assert list(nx.simple_cycles(imports)) == []


def test_the_compile_stamp_follows_every_module_that_a_kernel_leans_on(monkeypatch):
    importlib.import_module(kernel := "mmdp_gym.engine.kernel.step")
    before = jit.source_stamp.__wrapped__(kernel)
    read = jit._source
    for edited in ("engine.kernel.state", "world.demand", "world.network"):
        monkeypatch.setattr(jit, "_source", lambda name, edited=edited: read(name) + b"#" * name.endswith(edited))
        assert jit.source_stamp.__wrapped__(kernel) != before
