"""Each use of numba's undocumented interfaces falls back to the same results."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from helpers import ROOT
from mmdp_gym import jit, numba_internals, splitmix
from trajectories import trajectory

# numba needs the name itself, so it is hidden only while the package is imported.
WITHOUT_NAME = """
import numba.core.cgutils, numba.core.codegen, numba.core.compiler, numba.core.cpu, numba.experimental.structref
owner = {owner}
owner = next((base for base in getattr(owner, "__mro__", ()) if {name!r} in vars(base)), owner)
saved = getattr(owner, {name!r})
delattr(owner, {name!r})
from mmdp_gym import numba_internals
setattr(owner, {name!r}, saved)
assert not numba_internals.AVAILABLE
assert numba_internals.speed_options(allocates=False, inner=True, inline=True) == {{}}
"""


def run_without(owner, name, code, cache):
    """Run code after importing the package from a numba that lacks a name, and read the JSON that it prints."""
    script = f"import json, sys; sys.path.append({str(ROOT / 'tests')!r})"
    script += WITHOUT_NAME.format(owner=f"numba.{owner}", name=name) + code
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))


def test_the_installed_numba_needs_no_fall_back():
    """If this fails, the package still works, but more slowly: adapt numba_internals.py to the new numba."""
    assert numba_internals.AVAILABLE
    assert numba_internals.cache_folder(splitmix._fill)


def test_the_simulator_takes_the_same_steps_without_numbas_internals(tmp_path):
    case = "MMDP-v0 constrained"
    code = f"from trajectories import trajectory; print(json.dumps(trajectory({case!r})))"
    assert run_without("core.cgutils", "get_item_pointer", code, tmp_path) == trajectory(case)


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        ("core.codegen", "JITCodeLibrary"),
        ("core.codegen.JITCodeLibrary", "_finalize_final_module"),
        ("core.cpu.CPUTargetOptions", "_nrt"),
        ("experimental.structref._Utils", "get_data_struct"),
    ],
)
def test_code_compiles_when_a_private_name_is_gone(owner, name, tmp_path):
    code = "from mmdp_gym.splitmix import hashed_units; print(hashed_units(3).tolist())"
    assert run_without(owner, name, code, tmp_path) == splitmix.hashed_units(3).tolist()


def test_binding_and_precompiling_do_without_a_dispatchers_undocumented_members():
    def unboxed(box):
        """This stands for a compiled function that has neither ``compile`` nor ``stats``."""
        return box.original

    assert jit.bind(unboxed, np.arange(3))().tolist() == [0, 1, 2]
    assert not jit.awaits_compiling(unboxed)
